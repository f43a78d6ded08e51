"""A clip as a file, as pictures, or on a pipe."""

import os
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from fractions import Fraction
from pathlib import Path
from typing import Protocol

import av

from vidfilt.clip import Clip
from vidfilt.errors import VidfiltError
from vidfilt.frame import Frame
from vidfilt.job import Job
from vidfilt.media.containers import container_for
from vidfilt.media.muxer import VideoFile
from vidfilt.media.names import is_url
from vidfilt.media.outputs import safe_output, writing
from vidfilt.media.pictures import PictureFiles
from vidfilt.media.plan import Plan, Request, choose
from vidfilt.media.source import check_size
from vidfilt.media.times import Timeline
from vidfilt.media.y4m import Y4mFile


class Sink(Protocol):
    def write(self, frame: Frame, time: Fraction) -> None: ...
    def finish(self) -> None: ...
    def abandon(self) -> None: ...


def write_clip(
    clip: Clip,
    path: str | os.PathLike[str],
    job: Job,
    *,
    lossless: bool = False,
    codec: str | None = None,
    crf: float | None = None,
    options: Mapping[str, str] | None = None,
    depth: int | None = None,
    dither: bool = False,
) -> Clip:
    """The same frames, each written as it is read. The parameters are those of the `encode` stage.

    Whatever can be checked is checked at once. The file gets its name when `job.resources` is left without an error.
    """
    name = os.fspath(path)
    if is_url(name):
        raise VidfiltError(f"{name} is a URL. Write a file, or pipe - to a program that sends it.")
    check_size(clip.format.width, clip.format.height, "the output")
    plan = choose(clip.format, container_for(name), Request(lossless, codec, crf, options or {}, depth, dither))
    output = _Output(plan, name, job)
    job.resources.push(output.leave)
    return Clip(clip.format, output.tee(clip))


class _Output:
    def __init__(self, plan: Plan, name: str, job: Job) -> None:
        self._plan, self._job = plan, job
        self._name = "standard output" if name == "-" else name
        self._timeline = Timeline(1 / plan.format.rate, lambda words: job.warn(f"{self._name}: {words}"))
        self._lock = threading.Lock()  # the job can end while the thread that writes is still busy
        self._count, self._open = 0, True
        self._first: Fraction | None = None
        with self._failures():
            self._sink = self._make_sink(name)
        for words in plan.warnings():
            job.warn(words)

    def _make_sink(self, name: str) -> Sink:
        plan, job = self._plan, self._job
        if plan.container.pictures:
            return PictureFiles(plan, name, job)
        if name == "-":
            return Y4mFile(plan, None)
        path: Path = job.resources.enter_context(safe_output(name, job))
        return Y4mFile(plan, path) if plan.container.muxer == "y4m" else VideoFile(plan, path, job.threads, job.warn)

    @contextmanager
    def _failures(self) -> Iterator[None]:
        try:
            with writing(self._name):
                yield
        except av.FFmpegError as error:
            if isinstance(error, BrokenPipeError):
                raise
            raise VidfiltError(f"cannot write {self._name}: {error.strerror}.") from error

    def tee(self, clip: Clip) -> Iterator[Frame]:
        for frame in clip:
            with self._lock, self._failures():
                if not self._open:
                    return
                self._sink.write(frame, self._timeline.place(frame.time))
                self._count += 1
            yield frame
        self._finish()

    def _finish(self) -> None:
        with self._lock, self._failures():
            if not self._open:
                return
            if not self._count:
                raise VidfiltError(f"no frame reached {self._name}, so it was not written.")
            self._sink.finish()
            self._open = False

    def leave(self, kind: object, error: BaseException | None, traceback: object) -> None:
        try:
            if error is None:
                self._finish()
        finally:
            if self._lock.acquire(timeout=0.1):
                if self._open:
                    self._open = False
                    self._sink.abandon()
                self._lock.release()
