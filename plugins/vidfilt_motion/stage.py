"""The stage that notes each frame's motion."""

from collections.abc import Iterator
from itertools import chain, pairwise

import numpy as np
from pydantic import Field

from vidfilt import Clip, Frame, Motion, Plane, Stage, new_plane, parallel
from vidfilt_motion import search

Measured = tuple[Frame, list[Plane]]


class EstimateMotion(Stage):
    """Measure how the picture moves between frames, so that blocks can follow it."""

    gives = (Motion,)
    shares_thread = True

    shrink: int = Field(1, ge=1, le=4, description="Halve the picture this many times first. Each is 4 times quicker.")

    @property
    def context(self) -> int:
        return 1

    def apply(self, clip: Clip) -> Clip:
        return clip.map_scenes(self._noted)

    def _noted(self, scene: Iterator[Frame]) -> Iterator[Frame]:
        zoom = 2**self.shrink
        cell = search.STRIDE * zoom

        def measure(frame: Frame) -> Measured:
            return frame, search.pyramid(frame.samples[0], self.shrink)

        def both_ways(pair: tuple[Measured | None, Measured | None]) -> tuple[Frame, Plane, Plane]:
            assert pair[0]
            frame, here = pair[0]
            if pair[1] is None:
                still = np.zeros((*search.cells(here[0]), 2), np.float32)
                return frame, still, still
            forward = search.flow(here, pair[1][1])
            forward *= zoom
            search.invert(forward, cell, backward := new_plane(forward.shape))
            return frame, forward, backward

        to_previous = None
        for frame, to_next, back in parallel(both_ways, pairwise(chain(map(measure, scene), [None]))):
            yield frame.with_note(Motion(np.zeros_like(to_next) if to_previous is None else to_previous, to_next, cell))
            to_previous = back
