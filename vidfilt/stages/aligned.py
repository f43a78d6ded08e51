"""The kind of filter that sees its neighbours aligned."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from vidfilt.core.alignment import align
from vidfilt.core.clip import Clip
from vidfilt.core.frame import Frame
from vidfilt.core.motion import Motion
from vidfilt.core.planes import Plane, new_plane
from vidfilt.native.jit import kernel
from vidfilt.native.threads import parallel
from vidfilt.stages.filters import Window, neighbourhoods
from vidfilt.stages.stage import Stage

SIDE = 5  # of the square over which two frames are compared
LEAST_MISMATCH = 1.0  # what rounding and interpolation leave between clean frames


class AlignedFilter(Stage):
    """A stage that makes each plane from that plane of the frames around it, moved to lie over it.

    Beyond a cut or an end of the clip, the window holds the middle frame again, with a trust of 0.
    """

    needs = (Motion,)

    radius: int = Field(2, ge=0, le=64, description="Frames on each side.")

    @abstractmethod
    def filter(self, window: Window, trust: Window) -> ArrayLike:
        """Called on several threads at once.

        `trust` has the window's shape. It is 1 where a neighbour differs from the middle frame by no more than is
        usual, which is the noise, and it falls to 0 where the neighbour shows something else.
        """

    @property
    def context(self) -> int:
        return self.radius

    @property
    def frames_held(self) -> float:
        return 2 * self.radius + 1

    def apply(self, clip: Clip) -> Clip:
        return Clip(clip.format, parallel(lambda each: self._filtered(*each), neighbourhoods(clip, self.radius)))

    def _filtered(self, frames: Sequence[Frame], middle: int) -> Frame:
        alignments, first = align(frames, middle), self.radius - middle
        planes = []
        for number, own in enumerate(frames[middle].planes):
            window, trust = (new_plane((2 * self.radius + 1, *own.shape)) for _ in range(2))
            window[:], trust[:] = own, 0
            for place, (frame, alignment) in enumerate(zip(frames, alignments, strict=True), first):
                if place != self.radius:
                    window[place] = alignment.warp(frame.planes[number])
            present = slice(first, first + len(frames))
            weigh(window[present], middle, trust[present])
            planes.append(self.filter(window, trust))
        return frames[middle].with_planes(planes)


def weigh(window: Window, middle: int, trust: Window) -> None:
    """Fill `trust`. The usual mismatch is the median in the adjacent frame that fits better."""
    for there, result in zip(window, trust, strict=True):
        mismatch(window[middle], there, np.empty(there.shape[1] + SIDE - 1, np.float32), result)
    adjacent = [place for place in (middle - 1, middle + 1) if 0 <= place < len(window)]
    usual = min((float(np.median(trust[place, ::SIDE, ::SIDE])) for place in adjacent), default=0)
    trust *= np.float32(0.4 / (usual + LEAST_MISMATCH))  # a half at 2.5 times the usual
    for _ in range(2):
        np.square(np.minimum(trust, 1e4, out=trust), out=trust)
    np.reciprocal(np.add(trust, 1, out=trust), out=trust)


@kernel
def mismatch(here: Plane, there: Plane, line: Plane, result: Plane) -> None:
    """The mean squared difference over a square, with the edge repeated."""
    (height, width), half = here.shape, SIDE // 2
    inner = line[half:]
    for y in range(height):
        for x in range(width):
            inner[x] = 0
        for near in range(y - half, y + half + 1):
            row = min(max(near, 0), height - 1)
            for x in range(width):
                inner[x] += (here[row, x] - there[row, x]) ** 2
        for x in range(half):
            line[x], inner[width + x] = inner[0], inner[width - 1]
        for x in range(width):
            result[y, x] = (line[x] + line[x + 1] + line[x + 2] + line[x + 3] + line[x + 4]) * np.float32(1 / SIDE**2)
