"""The base of a plugin's own kind of output."""

import io
import sys
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from dataclasses import replace
from fractions import Fraction
from typing import BinaryIO, ClassVar

import numpy as np
from pydantic import Field

from vidfilt.core.clip import Clip, fed_by
from vidfilt.core.frame import Format, Frame
from vidfilt.media.names import is_stream, refuse_url_output
from vidfilt.media.outputs import job_output, standard_output, writing
from vidfilt.media.segments import JoinJob, Packet, SegmentJob, Uncuttable
from vidfilt.stages.job import Job
from vidfilt.stages.stage import Stage


class Sink(Stage):
    """A stage that writes the job's output in place of `encode`, and passes its frames on.

    The file appears only if the job succeeds, and never replaces the input. `encode` itself hands it the outputs that
    have one of its `suffixes`. Of the frames' notes, it gets those that it `needs`, and then the job is not split.
    """

    by_field = False
    suffixes: ClassVar[tuple[str, ...]] = ()  # in lower case, with the dot

    path: str | None = Field(None, min_length=1, description="Write here in place of the job's output: a second file.")

    @abstractmethod
    def writer(self, file: BinaryIO, format: Format) -> AbstractContextManager[Callable[[Frame], object]]:
        """A context manager that gives a function to call with each frame in turn, and finishes the file when left."""

    @property
    def splittable(self) -> bool:
        return not self.needs

    def apply(self, clip: Clip, job: Job) -> Clip:
        name = self.path or job.destination
        return clip if name is None else self._written(clip, name, job)

    def _written(self, clip: Clip, name: str, job: Job) -> Clip:
        refuse_url_output(name)
        if isinstance(job, JoinJob) and (self.needs or is_stream(name)):
            raise Uncuttable(f"the stage {self.name} " + ("needs the frames' notes" if self.needs else "writes a pipe"))
        write = _keeper(job) if isinstance(job, SegmentJob) else self._opened(name, clip.format, job)
        if isinstance(job, JoinJob):
            job.outputs.append(_Joined(write))

        def frames() -> Iterator[Frame]:
            for frame in clip:
                write(replace(frame, notes={kind: note for kind, note in frame.notes.items() if kind in self.needs}))
                yield frame

        return fed_by([clip], clip.format, frames())

    def _opened(self, name: str, format: Format, job: Job) -> Callable[[Frame], object]:
        enter = job.resources.enter_context
        if name == "-":
            enter(standard_output(job))
            file: BinaryIO = sys.stdout.buffer
        else:
            temporary = enter(job_output(name, job))
            enter(writing(name))
            file = enter(temporary.open("wb"))
        write = enter(self.writer(file, format))
        job._list("output", {"path": name, "codec": self.name})

        def guarded(frame: Frame) -> None:
            with writing(name):
                write(frame)

        return guarded


def _keeper(job: SegmentJob) -> Callable[[Frame], None]:
    """A segment cannot write its part of such a file, so it stores the frames as they are for the join."""
    number, times = len(job.headers), list[Fraction]()
    job.headers.append("")
    job.times.append(times)

    def keep(frame: Frame) -> None:
        if job.owns(frame):
            times.append(frame.time)
            planes = [*frame.planes, *([] if frame.alpha is None else [frame.alpha])]
            facts = [str(frame.duration or ""), "cut" * frame.starts_scene, str(len(frame.planes))]
            np.savez(data := io.BytesIO(), np.array(facts), *planes)
            job.store(Packet(number, frame.index, frame.index, 1, True, data.getvalue()))

    return keep


class _Joined:
    def __init__(self, write: Callable[[Frame], object]) -> None:
        self._write = write
        self._times: Iterator[Fraction] = iter(())

    def check_times(self, times: Iterable[Fraction]) -> None:
        pass

    def begin_segment(self, header: str, times: Iterable[Fraction]) -> None:
        self._times = iter(times)

    def add(self, packet: Packet) -> None:
        (duration, cut, count), *planes = np.load(io.BytesIO(packet.data)).values()
        length, alpha = Fraction(duration) if duration else None, next(iter(planes[int(count) :]), None)
        self._write(Frame(tuple(planes[: int(count)]), next(self._times), packet.pts, length, alpha, bool(cut)))

    def finish(self) -> None:
        pass
