"""A forward-only stream of frames."""

import math
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial
from itertools import chain, groupby

from vidfilt.core.errors import VidfiltError
from vidfilt.core.frame import Format, Frame
from vidfilt.core.retiming import retimed
from vidfilt.native import threads


class Clip:
    """A format, and frames that can be read once, by iterating over it."""

    def __init__(self, format: Format, frames: Iterable[Frame]) -> None:
        self.format: Format = format
        self._frames = threads.closable(iter(frames))
        self._feeds: Iterable[Clip] = ()  # closed with it: a generator that never started cannot do that
        # Makes the clip anew, for a survey.
        self._again: Callable[[], Clip] | None = partial(Clip, format, frames) if isinstance(frames, Sequence) else None

    def __iter__(self) -> Iterator[Frame]:
        return self._frames

    def close(self) -> None:
        """Say that no more frames will be read."""
        threads.close(self._frames)
        for feed in self._feeds:
            feed.close()

    def map(self, function: Callable[[Frame], Frame], format: Format | None = None) -> "Clip":
        """Apply a function to each frame, on the job's threads. Give `format` if it changes."""
        return fed_by([self], format or self.format, threads.parallel(function, self))

    def scenes(self) -> Iterator[Iterator[Frame]]:
        """The frames of each scene in turn. Read a scene before asking for the next."""
        number = 0

        def scene_number(frame: Frame) -> int:
            nonlocal number
            number += frame.starts_scene
            return number

        return (frames for _, frames in groupby(self, scene_number))

    def map_scenes(self, function: Callable[[Iterator[Frame]], Iterable[Frame]]) -> "Clip":
        """Apply a generator function to each scene apart, so that nothing reaches across a cut."""
        return fed_by([self], self.format, chain.from_iterable(map(function, self.scenes())))

    def retime(
        self, ratio: Fraction, function: Callable[["Clip"], Iterable[Frame]], format: Format | None = None
    ) -> "Clip":
        """Apply a generator function that gives `ratio` frames for each that it reads, in the same time.

        Its clip begins on a multiple of the ratio's denominator. It yields input frames, or `with_planes` of them,
        and they get their indices, times, durations and cuts here. Give `format` if more than the rate changes.
        """
        old, ratio = self.format, Fraction(ratio)
        count = old.frame_count and math.ceil(old.frame_count * ratio)
        frames = retimed(self, old.rate, ratio, lambda frames: function(Clip(old, frames)))
        return fed_by([self], replace(format or old, rate=old.rate * ratio, frame_count=count), frames)

    def fork(self, count: int) -> list["Clip"]:
        """Clips that each yield every frame. This is how one computation feeds several outputs."""
        if count == 1:
            return [self]
        fork = _Fork(self, count)
        return [Clip(self.format, _Branch(fork, number)) for number in range(count)]


def repeatable(make: Callable[[], Clip]) -> Clip:
    """A clip that a survey can have a copy of."""
    clip = make()
    clip._again = make
    return clip


def fed_by(feeds: Iterable[Clip], format: Format, frames: Iterable[Frame]) -> Clip:
    clip = Clip(format, frames)
    clip._feeds = feeds
    return clip


class _Fork:
    """Holds each frame until every open branch has read it."""

    def __init__(self, clip: Clip, count: int) -> None:
        self.clip = clip
        self.backlogs: dict[int, deque[Frame]] = {number: deque() for number in range(count)}
        self._failure: BaseException | None = None
        self._lock = threading.Lock()

    def read(self, number: int) -> Frame:
        backlog = self.backlogs[number]
        while not backlog:
            # The holder of the lock may fetch this branch's frame, then wait long for a later one.
            if self._lock.acquire(timeout=0.05):
                try:
                    if not backlog:
                        self._fetch()
                finally:
                    self._lock.release()
        return backlog.popleft()

    def _fetch(self) -> None:
        if self._failure:
            raise self._failure
        crew, backlogs = threads.current.get(), list(self.backlogs.values())
        try:
            if crew and max(map(len, backlogs)) > crew.backlog_limit:
                raise VidfiltError(
                    f"one branch of the pipeline ran over {crew.backlog_limit:.0f} frames ahead of another. "
                    "A stage reads further ahead than its `context` declares."
                )
            frame = next(iter(self.clip))
        except BaseException as failure:  # the end of the clip too: every branch must hear of it
            self._failure = failure
            raise
        for backlog in backlogs:
            backlog.append(frame)


class _Branch(Iterator[Frame]):
    def __init__(self, fork: _Fork, number: int) -> None:
        self._fork, self._number = fork, number

    def __next__(self) -> Frame:
        return self._fork.read(self._number)

    def close(self) -> None:
        if self._fork.backlogs.pop(self._number, None) is not None and not self._fork.backlogs:
            self._fork.clip.close()
