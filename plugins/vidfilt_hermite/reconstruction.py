"""The stage that rebuilds a clip from few coefficients."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from vidfilt import Clip, Format, Frame, Job, Plane, Stage
from vidfilt_hermite.blocks import MAX_SPAN, Mask, to_cube
from vidfilt_hermite.projection import keep_by_ratio
from vidfilt_hermite.stationarity import BlockActivity, activity, analysed_spans, plane_masks
from vidfilt_hermite.target import Rebuilt, fidelity, frame_figures, keep_by_target


class Hermite(Stage):
    """Rebuild a fixed camera's clip from few coefficients, and report their share and the PSNR.

    Each DCT coefficient keeps one value for a still stretch. For a moving stretch of K frames it keeps
    a baseline and N Hermite coefficients (Stankovic, Orovic and Krylov, 2010).
    """

    needs = (BlockActivity,)
    by_field = False

    dc_ratio: float = Field(1.4, ge=1, le=64, description="K/N for DC: frames for each Hermite coefficient.")
    ac_ratio: float = Field(1.6, ge=1, le=64, description="K/N for the other 63 coefficients.")
    smooth: bool = Field(False, description="Average each moving value's two neighbours in time, for high ratios.")
    psnr: float | None = Field(
        None, ge=20, le=55, description="In place of the ratios, choose each N so that every plane meets this many dB."
    )
    span: int = Field(128, ge=2, le=MAX_SPAN, description="The longest stretch, if stationarity's span allows it.")

    @model_validator(mode="after")
    def _one_mode(self) -> Self:
        for name in "dc_ratio", "ac_ratio", "smooth":
            if self.psnr is not None and getattr(self, name) != type(self).model_fields[name].default:
                raise ValueError(f"psnr chooses the coefficients itself, so leave out {name}")
        return self

    @property
    def context(self) -> int:
        return self.span - 1

    @property
    def frames_held(self) -> float:
        return self.span

    def apply(self, clip: Clip, job: Job) -> Clip:
        return Clip(clip.format, self._frames(clip, job))

    def finish_data(self, topic: str, data: Any) -> Any:
        return fidelity(data)

    def _frames(self, clip: Clip, job: Job) -> Iterator[Frame]:
        for frames in analysed_spans(clip, self.span):
            yield from self._span(frames, clip.format, job)

    def _span(self, frames: Sequence[Frame], format: Format, job: Job) -> Iterator[Frame]:
        results: list[Rebuilt] = []
        moving = np.stack([activity(frame).moving for frame in frames])
        for number, mask in enumerate(plane_masks(moving, format)):
            # Chroma would meet the target with next to nothing, and smear. So it is never coarser than luma.
            ceiling = results[0].setting if results else math.inf
            results.append(self._plane([f.planes[number] for f in frames], mask, format.depth, ceiling))
        for time, frame in enumerate(frames):
            job.add_up("hermite", frame, frame_figures(results, time, format))
            yield frame.with_planes(result.planes[time] for result in results)

    def _plane(self, originals: Sequence[Plane], moving: Mask, depth: int, ceiling: float) -> Rebuilt:
        if self.psnr is not None:
            return keep_by_target(originals, moving, self.psnr, depth, ceiling)
        cube = to_cube(originals)
        kept = keep_by_ratio(cube, moving, self.dc_ratio, self.ac_ratio, self.smooth)
        return Rebuilt.of(cube, originals, depth, kept=kept)
