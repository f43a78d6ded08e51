"""The base of a plugin's own kind of input."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction
from functools import partial
from itertools import chain, dropwhile, islice, takewhile
from pathlib import Path
from typing import ClassVar, Self

from pydantic import Field, model_validator

from vidfilt.core.clip import Clip, fed_by
from vidfilt.core.errors import VidfiltError
from vidfilt.core.frame import Format, Frame
from vidfilt.media.names import is_stream
from vidfilt.media.segments import Entry, FrameIndex, JoinJob, SegmentJob, Uncuttable
from vidfilt.stages.job import Job
from vidfilt.stages.parameters import Time
from vidfilt.stages.stage import Stage


class Source(Stage):
    """A stage that reads the job's input in place of `decode`, with `--start`, `--end` and segments seen to.

    `decode` itself hands it the files that have one of its `suffixes`.
    """

    by_field = False
    suffixes: ClassVar[tuple[str, ...]] = ()  # in lower case, with the dot

    start: Time | None = Field(None, description="Start this long after the beginning: seconds, or 1:30.")
    end: Time | None = Field(None, description="Stop before this time. Sound and subtitles are cut to match.")

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.end is not None and self.end <= (self.start or 0):
            raise ValueError(f"end ({float(self.end):g} s) should be later than start ({float(self.start or 0):g} s)")
        return self

    @abstractmethod
    def read(self, name: str, first: int) -> Clip:
        """The input's frames from the index `first` on, numbered and timed as in the whole of it.

        Earlier frames are skipped, so a format that cannot seek may ignore `first`.
        """

    @property
    def ends_branch(self) -> bool:
        return False

    def apply(self, job: Job) -> Clip:
        if not isinstance(given := job.source, Clip):
            return self._clip(given, job)
        if not self.start and self.end is None:
            return given
        if given.format.origin is not None:
            job.warn("a clip that is cut after it was read loses its file's sound and tags. Give read_clip the times.")
        return _Part(given, None, self.start, self.end).clip()

    def _clip(self, name: str, job: Job) -> Clip:
        job.protect(name)
        if isinstance(job, JoinJob | SegmentJob):
            if name != job.source:
                raise Uncuttable(f"{job._seat.label} also reads {name}")
            if not Path(name).is_file():
                raise Uncuttable(f"the stage {self.name} reads no single file")
        try:
            whole = self.read(name, 0)
        except OSError as error:
            raise VidfiltError(f"{name} cannot be read: {error.strerror or error}.") from error
        part = _Part(whole, None if is_stream(name) else partial(self.read, name), self.start, self.end)
        if isinstance(job, JoinJob):
            job.scans.append(part.index)
        if isinstance(job, SegmentJob):
            return part.clip(job.segment.read_first, None if job.segment.last else job.segment.read_stop)
        return part.clip()


class _Part:
    """The frames between two times, numbered from 0 and, if the start is cut off, timed from 0."""

    def __init__(
        self, whole: Clip, seek: Callable[[int], Clip] | None, start: Fraction | None, end: Fraction | None
    ) -> None:
        self._whole, self._seek, self._end = whole, seek, end
        self._frames: Iterator[Frame] = iter(whole)
        head = next(self._frames, None)
        self._zero = head.time if head else Fraction(0)
        if head and start:
            head = self._find(head, self._zero + start)
        if head is None or not self._before_end(head):
            raise VidfiltError("the clip has no frame" + " between start and end" * bool(start or end) + ".")
        self._frames = chain([head], self._frames)
        self._first, self._first_time = head.index, head.time
        self._shift = head.time if start else Fraction(0)

    def _find(self, head: Frame, time: Fraction) -> Frame | None:
        format = self._whole.format
        guess = min(int((time - self._zero) * format.rate), format.frame_count or 0) - 1
        if self._seek and guess > 0:
            sought = iter(self._seek(guess))
            if (found := next(sought, None)) and found.time <= time:  # an uneven rate can make the guess late
                head, self._frames = found, sought
        return next(dropwhile(lambda frame: frame.time < time, chain([head], self._frames)), None)

    def _before_end(self, frame: Frame) -> bool:
        return self._end is None or frame.time - self._zero < self._end

    @property
    def _format(self) -> Format:
        format = self._whole.format
        late = self._first_time - self._zero
        ends = [format.frame_count, self._end and math.ceil(self._end * format.rate)]
        count = min((end - round(late * format.rate) for end in ends if end), default=0)
        whole = self._end is None and not late
        return replace(
            format,
            frame_count=count if count > 0 else None,
            origin=format.origin if whole else None,
            time_zero=self._zero - self._shift,
        )

    def _from(self, first: int) -> Iterator[Frame]:
        frames = self._seek(self._first + first) if first and self._seek else self._frames
        wanted = dropwhile(lambda frame: frame.index < self._first + first, frames)
        for index, frame in enumerate(takewhile(self._before_end, wanted), first):
            yield frame.replace(index=index, time=frame.time - self._shift)

    def clip(self, first: int = 0, stop: int | None = None) -> Clip:
        return fed_by([self._whole], self._format, islice(self._from(first), stop and stop - first))

    def index(self, by_reading: bool, pulse: Callable[[], None]) -> FrameIndex:
        """Without `by_reading`, a clip whose last frame is where its rate says is taken to be steady."""
        format, times = self._format, []
        if format.frame_count and not by_reading:
            times = [self._first_time - self._shift + index / format.rate for index in range(format.frame_count)]
            if format.frame_count == 1 or [frame.time for frame in islice(self._from(len(times) - 1), 2)] != times[-1:]:
                times = []
        if not times:
            for frame in self._from(0):
                times.append(frame.time)
                pulse()
        return FrameIndex([Entry(time, True, 0) for time in times], Fraction(0), True)
