"""The two simple kinds of filter, for which the host does the threading and the buffering."""

from abc import abstractmethod
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field

from vidfilt.core.clip import Clip
from vidfilt.core.frame import Frame
from vidfilt.native.threads import parallel
from vidfilt.stages.stage import Stage

Window = NDArray[np.float32]
"""One plane of 2 * radius + 1 frames, as [time, y, x]. The frame to filter is in the middle."""


class FrameFilter(Stage):
    """A stage that makes each frame from one frame."""

    @abstractmethod
    def filter(self, frame: Frame) -> Frame:
        """Called on several threads at once."""

    def apply(self, clip: Clip) -> Clip:
        return clip.map(self.filter)


class WindowFilter(Stage):
    """A stage that makes each plane from that plane of the frames around it.

    Time is mirrored at cuts and at the ends of the clip, so the window is always full.
    """

    radius: int = Field(1, ge=0, le=64, description="Frames on each side.")

    @abstractmethod
    def filter(self, window: Window) -> ArrayLike:
        """Called on several threads at once."""

    @property
    def context(self) -> int:
        return self.radius

    @property
    def frames_held(self) -> float:
        return 2 * self.radius + 1

    def apply(self, clip: Clip) -> Clip:
        def filter_frame(frames: Sequence[Frame]) -> Frame:
            planes = zip(*(frame.planes for frame in frames), strict=True)
            return frames[self.radius].with_planes(self.filter(np.stack(plane)) for plane in planes)

        windows = (mirrored(*each, self.radius) for each in neighbourhoods(clip, self.radius))
        return Clip(clip.format, parallel(filter_frame, windows))


def neighbourhoods(clip: Clip, radius: int) -> Iterator[tuple[list[Frame], int]]:
    """For each frame, those of its scene within `radius` of it, and its own place among them."""
    for scene in clip.scenes():
        held: deque[Frame | None] = deque([None] * 2 * radius, maxlen=2 * radius + 1)
        for frame in chain(scene, [None] * radius):
            held.append(frame)
            if (middle := held[radius]) is not None:
                frames = [each for each in held if each is not None]
                yield frames, frames.index(middle)


def mirrored(frames: Sequence[Frame], middle: int, radius: int) -> list[Frame]:
    """Fill a window by reflection about the end frames. Not repeating them keeps their noise from counting twice."""
    places = np.pad(np.arange(len(frames)), (radius - middle, radius + middle + 1 - len(frames)), "reflect")
    return [frames[place] for place in places.tolist()]
