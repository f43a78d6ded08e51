"""The part of a synthesis that will be looked at."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from vidfilt.core.frame import Frame
from vidfilt.spectral.blocks import Blocks

Area = tuple[int, int, int, int]
"""Left, top, width and height, in pixels of the first plane."""


@dataclass(frozen=True)
class Focus:
    """Some frames, and perhaps only an area of them. They come out to the bit, and all else holds nonsense."""

    frames: range
    area: Area | None = None

    def holds_any(self, frames: Sequence[Frame]) -> bool:
        return any(frame.index in self.frames for frame in frames)

    def touched_by(self, blocks: Blocks) -> NDArray[np.bool_]:
        """For each block, whether it adds to a pixel that is in focus."""
        if self.area is None:
            return np.ones(len(blocks), np.bool_)
        left, top, width, height = self.area
        planes, size = blocks.frames[0].samples, blocks.transform.block
        down, across = np.rint(np.divide(planes[0].shape, planes[blocks.plane].shape)).astype(int).tolist()
        moments = {t % blocks.origins.shape[1] for t, frame in enumerate(blocks.frames) if frame.index in self.frames}
        tops, lefts = blocks.origins[:, sorted(moments)].T
        rows = (tops > top // down - size) & (tops * down < top + height)
        return np.asarray((rows & (lefts > left // across - size) & (lefts * across < left + width)).any(axis=0))
