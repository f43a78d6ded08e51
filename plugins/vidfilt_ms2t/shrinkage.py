"""Rules that compare a coefficient with the noise."""

from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from vidfilt import Blocks, Clip, Gain, NoiseProfile, PipelineError, Plane, Spectrum, Stage, shrink_rule

Threshold = Annotated[float, Field(ge=0, le=1000, description="In units of the noise's mean power.")]
FAST = 1 / 16  # cycles a frame
SINGLE_PICTURE = 1.2, 2.6  # factors on the threshold, for white noise and for noise that is far from white
REDUNDANT_COLOURS = ((1, 1, 1), (1, -1, 0), (0, 1, -1), (-1, 0, 1))


@shrink_rule
def hard_shrink(power: float, noise: float, threshold: Threshold = 5.5) -> float:
    """Keep the coefficients whose power is above a threshold, and drop the rest."""
    return 1.0 if power > threshold * noise else 0.0


def neighbourhood_gain(power: float, noise: float, around: float, threshold: float, own_share: float) -> float:
    # One division is quicker than two, and the scale keeps fourth powers within float32.
    signal, limit = (own_share * 1e-4) * power + ((1.0 - own_share) * 1e-4) * around, threshold * noise * 1e-4
    signal, limit = signal * signal, limit * limit
    return signal * signal / (signal * signal + limit * limit)


class Slant(NamedTuple):
    """Factors on the threshold, low where picture is likelier.

    They are fitted to natural footage under white noise and grain, with a bound on the worst local error: PSNR
    alone would raise them at fast, coarse frequencies, and fade small moving objects.
    """

    # A row each for 0, 1 and 3 sixteenths of a cycle a frame; a column each for 0, 2, 4, 8 and 11 of a cycle a pixel.
    factors: tuple[tuple[float, ...], ...]
    upright: float  # for horizontal and vertical edges

    def at(self, rate: Plane, down: Plane, across: Plane) -> Plane:
        rows = (np.interp(16 * np.hypot(down, across), (0, 2, 4, 8, 11), row) for row in self.factors)
        shares = (np.interp(16 * rate, (0, 1, 3), each) for each in np.eye(3))
        factor = sum(row * share for row, share in zip(rows, shares, strict=True))
        return np.asarray(factor * np.where(down * across, 1, self.upright), np.float32)


LUMA = Slant(((0.65, 0.65, 0.7, 0.9, 1), (1.5, 1.5, 0.87, 1, 1.2), (1.03, 1.03, 0.87, 1, 1.2)), 0.87)
CHROMA = Slant(((0.45, 0.7, 0.75, 1.2, 1.2), (1.1, 1.1, 0.8, 1.05, 1.05), (1.2, 1.1, 0.97, 1.15, 1.15)), 0.8)


class NeighbourhoodShrink(Stage):
    """Fade out coefficients that are weak together with their neighbours. Detail comes in clusters; noise does not."""

    needs = (NoiseProfile,)

    threshold: Threshold = 4
    own_share: float = Field(0.25, ge=0, le=1, description="A coefficient's weight against its four neighbours'.")
    tilt: float = Field(
        1,
        ge=0,
        le=4,
        description="How far the threshold falls at the frequencies where picture is likelier. 0 is flat.",
    )
    gate: float = Field(
        0,
        ge=0,
        le=10,
        description="Drop a fast temporal frequency whole, and quickly, under this multiple of the noise.",
    )
    margin: float = Field(
        0,
        ge=0,
        le=4,
        description="How far threshold and gate rise in single pictures and short scenes. 1 is as fitted.",
    )

    def apply(self, spectrum: Spectrum) -> Spectrum:
        rate, down, across = np.abs(np.broadcast_arrays(*np.ix_(*spectrum.transform.frequencies)))
        gates = self.gate * (rate[:, 0, 0] >= FAST)
        luma, chroma = (self.threshold * slant.at(rate, down, across) ** self.tilt for slant in (LUMA, CHROMA))

        def gain(blocks: Blocks) -> Gain:
            thresholds = chroma if blocks.plane and blocks.format.family == "yuv" else luma
            factor = _margin(blocks) ** self.margin if self.margin else 1
            return Gain(
                neighbourhood_gain, {"threshold": thresholds * factor, "own_share": self.own_share}, gates * factor
            )

        return spectrum.shrink(gain)


def _margin(blocks: Blocks) -> float:
    """Few frames average little, and the threshold does best higher. Most so for the lumpy noise of a camera's JPEG."""
    if (frames := len(set(blocks.frames))) > 8:
        return 1.0
    profile = blocks.frames[len(blocks.frames) // 2].note(NoiseProfile)
    coarseness = profile.planes[blocks.plane].coarseness if profile else 0
    return float(np.interp(coarseness, (0, 1), SINGLE_PICTURE) ** (1 - np.log2(frames) / 4))


def hard_magnitude(power: float, noise: float, threshold: float) -> float:
    return 1.0 if power > threshold * threshold * noise else 0.0


class PphcsShrink(Stage):
    """Phase-preserving hard colour shrinkage of RGB (Komatsu, Tyon and Saito, eq. 14 to 16).

    It thresholds the sum of the three channels, and each difference of two.
    """

    needs = (NoiseProfile,)

    sum_threshold: float = Field(2.3, ge=0, le=100, description="For R + G + B, in units of its noise's magnitude.")
    difference_threshold: float = Field(2.7, ge=0, le=100, description="The same for R - G, G - B and B - R.")
    source_luma: bool = Field(
        False, description="If the pipeline's input is YUV, take its luma for the sum, which keeps chroma's noise out."
    )

    def apply(self, spectrum: Spectrum, source: Clip | None = None) -> Spectrum:
        mix = np.array(REDUNDANT_COLOURS, np.float32)
        if source:
            source.close()
            if self.source_luma and source.format.family == "yuv":
                weights = spectrum.format.colour_map(source.format)[0, :3]
                mix[0] = 3 * weights / weights.sum()
        if spectrum.format.family != "rgb":
            raise PipelineError(
                f"pphcs_shrink works on RGB, and this clip is {spectrum.format}. "
                "Put 'convert_colour: {to: rgb}' between estimate_noise and ms2t_analysis."
            )

        def gain(blocks: Blocks) -> Gain:
            return Gain(
                hard_magnitude, {"threshold": self.difference_threshold if blocks.plane else self.sum_threshold}
            )

        # The DFT is linear, so mixing the pixels is the same as mixing the coefficients.
        return spectrum.mixed(mix).shrink(gain)
