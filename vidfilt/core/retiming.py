"""Gives frames their numbers, times and cuts when a stage changes the rate."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction

from vidfilt.core.errors import VidfiltError
from vidfilt.core.frame import Frame
from vidfilt.core.motion import Motion

_ROUNDING = Fraction(501, 10**6)  # seconds by which a container that counts milliseconds moves a frame


class _Input:
    """Watches the frames that a stage reads, and keeps their times for as long as they are needed."""

    def __init__(self, rate: Fraction) -> None:
        self.rate = rate
        self.first = self.stop = 0  # the indices that `times` covers
        self.times: deque[Fraction] = deque()
        self.cuts: deque[int] = deque()
        self.last_duration = 1 / rate

    def watch(self, frames: Iterable[Frame], cycle: int) -> Iterator[Frame]:
        """A segment can begin anywhere, but the stage must meet whole cycles."""
        skip = None
        for frame in frames:
            if skip is None:
                skip = -frame.index % cycle
                self.first = self.stop = frame.index + skip
            if skip:
                skip -= 1
                continue
            self.times.append(frame.time)
            self.last_duration = frame.duration or 1 / self.rate
            if frame.starts_scene:
                self.cuts.append(frame.index)
            self.stop += 1
            yield frame

    def time(self, position: Fraction) -> Fraction:
        """Of a place between two frames, or beyond the last."""
        index = min(math.floor(position), self.stop - 1)
        start = self.times[index - self.first]
        if position == index:
            return start
        if index + 1 == self.stop:
            return self._exact(start) + self._exact(self.last_duration) * (position - index)
        start, end = self._exact(start), self._exact(self.times[index + 1 - self.first])
        return start + (end - start) * (position - index)

    def _exact(self, time: Fraction) -> Fraction:
        """Undo a container's rounding, which would make the new frames' steps uneven."""
        nearest = round(time * self.rate) / self.rate
        return nearest if abs(nearest - time) <= min(_ROUNDING, 1 / (8 * self.rate)) else time

    def cut_up_to(self, index: int) -> bool:
        """Whether a scene began at or before this frame, since the last call."""
        found = False
        while self.cuts and self.cuts[0] <= index:
            found = True
            self.cuts.popleft()
        return found

    def forget_before(self, position: Fraction) -> None:
        while self.first + 1 <= position and len(self.times) > 1:
            self.times.popleft()
            self.first += 1


def retimed(
    frames: Iterable[Frame], rate: Fraction, ratio: Fraction, function: Callable[[Iterator[Frame]], Iterable[Frame]]
) -> Iterator[Frame]:
    """Output frame k lies where input frame k / ratio would. `rate` is the input's."""
    seen = _Input(rate)
    read = seen.watch(frames, ratio.denominator)
    waiting: deque[Frame] = deque()  # for the time at which they end
    index: int | None = None

    def stamped(frame: Frame, index: int) -> Frame:
        start, end = index / ratio, (index + 1) / ratio
        time = seen.time(start)
        duration = seen.time(min(end, Fraction(seen.stop)) if start < seen.stop else end) - time
        seen.forget_before(end)
        cut = seen.cut_up_to(frame.index)
        return frame.without_notes(Motion).replace(index=index, time=time, duration=duration, starts_scene=cut)

    for frame in function(read):
        if not seen.times:
            raise VidfiltError("a stage that changes the rate gave a frame before it had read one.")
        index = int(seen.first * ratio) if index is None else index
        waiting.append(frame)
        while waiting and math.ceil((index + 1) / ratio) < seen.stop:
            yield stamped(waiting.popleft(), index)
            index += 1
    deque(read, 0)
    for number, frame in enumerate(waiting, index or 0):
        yield stamped(frame, number)
