"""The stage that notes each frame's motion."""

from collections.abc import Iterator
from itertools import chain, pairwise

import numpy as np
from pydantic import Field

from vidfilt import Clip, Frame, Motion, Plane, Stage, parallel
from vidfilt_motion.search import STRIDE, flow, pyramid

Measured = tuple[Frame, list[Plane]]


class EstimateMotion(Stage):
    """Measure how the picture moves between frames, so that blocks can follow it."""

    gives = (Motion,)

    shrink: int = Field(1, ge=1, le=4, description="Halve the picture this many times first. Each is 4 times quicker.")

    @property
    def context(self) -> int:
        return 1

    def apply(self, clip: Clip) -> Clip:
        return clip.map_scenes(self._noted)

    def _noted(self, scene: Iterator[Frame]) -> Iterator[Frame]:
        zoom = 2**self.shrink

        def measure(frame: Frame) -> Measured:
            return frame, pyramid(frame.planes[0], self.shrink)

        def both_ways(pair: tuple[Measured, Measured | None]) -> tuple[Frame, Plane, Plane]:
            (frame, here), following = pair
            if following is None:
                still = np.zeros((*(-(-size // (STRIDE * zoom)) for size in frame.planes[0].shape), 2), np.float32)
                return frame, still, still
            return frame, flow(here, following[1]) * zoom, flow(following[1], here) * zoom

        to_previous = None
        for frame, to_next, back in parallel(both_ways, pairwise(chain(map(measure, scene), [None]))):  # type: ignore[arg-type]
            yield frame.with_note(Motion(np.zeros_like(to_next) if to_previous is None else to_previous, to_next, STRIDE * zoom))
            to_previous = back
