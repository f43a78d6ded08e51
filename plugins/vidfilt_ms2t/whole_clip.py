"""One transform of a whole clip, by which the poster of Komatsu, Tyon and Saito sets the DFT against the DCT."""

import math
from collections.abc import Iterator
from itertools import islice
from typing import Literal

import numpy as np
from pydantic import Field

from vidfilt import Clip, Frame, NoiseProfile, PipelineError, Plane, Stage, VidfiltError
from vidfilt_ms2t.shrinkage import REDUNDANT_COLOURS


class WholeClipShrink(Stage):
    """Hard colour shrinkage in one 3-D transform of a whole RGB clip, which it holds in memory.

    It is for experiments: blocks denoise better, and they stream.
    """

    needs = (NoiseProfile,)

    basis: Literal["dft", "dct"] = Field("dft", description="The transform.")
    sum_threshold: float = Field(2, ge=0, le=100, description="For R + G + B, in units of its noise's magnitude.")
    difference_threshold: float = Field(2.8, ge=0, le=100, description="The same for R - G, G - B and B - R.")
    max_megapixels: float = Field(
        64, gt=0, le=4096, description="Refuse a clip whose frames have more in all. Each takes about 50 MB."
    )

    @property
    def context(self) -> int:
        return 1 << 20  # every frame waits for the last

    @property
    def frames_held(self) -> float:
        return math.inf

    @property
    def splittable(self) -> bool:
        return False

    def apply(self, clip: Clip) -> Clip:
        format = clip.format
        if format.family != "rgb":
            raise PipelineError(
                f"whole_clip_shrink works on RGB, and this clip is {format}. "
                "Put 'convert_colour: {to: rgb}' before estimate_noise."
            )
        limit = int(self.max_megapixels * 1e6 / (format.width * format.height))

        def frames() -> Iterator[Frame]:
            held = list(islice(clip, limit + 1))
            if len(held) > limit:
                raise VidfiltError(
                    f"whole_clip_shrink holds the clip in memory, up to {self.max_megapixels:g} megapixels: {limit} "
                    f"frames of {format.width}x{format.height}. Shorten the clip, or raise max_megapixels."
                )
            if held:
                yield from map(Frame.with_planes, held, self._filter(held))

        return Clip(format, frames())

    def _filter(self, frames: list[Frame]) -> Plane:
        """[frame, channel, y, x]"""
        mix = np.array(REDUNDANT_COLOURS, np.float32)
        profiles = [profile for frame in frames if (profile := frame.note(NoiseProfile))]
        variances = np.mean([[plane.sigma**2 for plane in profile.planes] for profile in profiles], axis=0)
        thresholds = np.sqrt(mix**2 @ variances) * [self.sum_threshold, *[self.difference_threshold] * 3]
        result = np.zeros((len(frames), 3, *frames[0].planes[0].shape), np.float32)
        for row, column, threshold in zip(mix, np.linalg.pinv(mix).T, thresholds, strict=True):
            component = np.stack([np.einsum("c,cyx->yx", row, frame.planes) for frame in frames])
            component = self._shrink(component, threshold)
            for channel, weight in enumerate(column):
                result[:, channel] += weight * component
        return result

    def _shrink(self, pixels: Plane, threshold: float) -> Plane:
        from scipy import fft

        forward, inverse = (fft.rfftn, fft.irfftn) if self.basis == "dft" else (fft.dctn, fft.idctn)
        coefficients = forward(pixels, norm="ortho")
        coefficients[np.abs(coefficients) < threshold] = 0
        return np.asarray(inverse(coefficients, s=pixels.shape, norm="ortho"))
