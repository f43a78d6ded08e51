"""A clip as a file, as pictures, or on a pipe."""

import heapq
import threading
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from fractions import Fraction
from itertools import pairwise
from pathlib import Path
from typing import Any, Protocol

import av

from vidfilt.core.clip import Clip
from vidfilt.core.errors import VidfiltError
from vidfilt.core.frame import Frame
from vidfilt.media.containers import container_for
from vidfilt.media.layouts import losses
from vidfilt.media.names import is_stream, local_path, refuse_url_output
from vidfilt.media.outputs import STANDARD_OUTPUT, has_files_under_way, job_output, standard_output, writing
from vidfilt.media.read.refusals import check_size
from vidfilt.media.segments import JoinJob, Packet, SegmentJob, Uncuttable
from vidfilt.media.times import Timeline, clock
from vidfilt.media.write import tags
from vidfilt.media.write.choice import choose
from vidfilt.media.write.encoder import VideoEncoder
from vidfilt.media.write.muxer import Muxer
from vidfilt.media.write.passengers import Passengers
from vidfilt.media.write.pictures import PictureFiles
from vidfilt.media.write.plan import Plan, Request
from vidfilt.media.write.segment_writer import write_segment
from vidfilt.media.write.tiff import TiffFile
from vidfilt.media.write.y4m import Y4mFile
from vidfilt.stages.job import Job


def write(clip: Clip, name: str, job: Job, request: Request) -> Clip:
    refuse_url_output(name)
    name = str(local_path(name)) if name.lower().startswith("file://") else name
    check_size(clip.format.width, clip.format.height, "the output")
    plan = choose(clip.format, container_for(name), request)
    if isinstance(job, SegmentJob):
        return write_segment(clip, plan, job)
    if isinstance(job, JoinJob):
        _check_joinable(plan, name)
    output = Output(plan, name, job)
    job.resources.push(output.leave)
    if isinstance(job, JoinJob):
        job.outputs.append(output)
    return Clip(clip.format, output.tee(clip))


def _check_joinable(plan: Plan, name: str) -> None:
    if is_stream(name):
        raise Uncuttable("an output is a pipe")
    if plan.codec.name == "gif":
        raise Uncuttable("each frame of a GIF builds on the one before")
    if plan.codec.name == "vp9" and plan.layout.alpha:
        raise Uncuttable("VP9 keeps alpha outside its packets")


class _ReaderLeft(VidfiltError, BrokenPipeError):
    """No stage is to blame, and the command line ends quietly, as after `| head`."""


class _Sink(Protocol):
    def write(self, frame: Frame, time: Fraction) -> None: ...
    def add(self, packet: Packet) -> None: ...
    def finish(self) -> None: ...
    def abandon(self) -> None: ...


class _VideoFile:
    def __init__(
        self, plan: Plan, path: Path, passengers: Passengers | None, thread_count: int, warn: Callable[[str], None]
    ) -> None:
        def add_video(container: Any) -> Any:
            self.encoder = VideoEncoder(plan, thread_count, container)
            return self.encoder.stream

        self._muxer = Muxer(path, plan, passengers, add_video, warn)
        self._unshown: list[int] = []  # a heap of the added packets' times
        self._zero: int | None = None
        self._under_way = False

    def write(self, frame: Frame, time: Fraction) -> None:
        self._muxer.write(self.encoder.encode(frame, time))

    def add(self, stored: Packet) -> None:
        packet: Any = av.Packet(len(stored.data))
        packet.update(stored.data)
        packet.stream, packet.time_base = self.encoder.stream, self.encoder.tick
        packet.pts, packet.duration, packet.is_keyframe = stored.pts, stored.duration, stored.key
        # An encoder that reorders frames makes up its first decoding times, which can fall among those of the
        # segment before. So only the first segment keeps them, and the rest are the times of showing, in order.
        self._zero = stored.pts if self._zero is None else self._zero
        heapq.heappush(self._unshown, stored.pts)
        if stored.dts < self._zero and not self._under_way:
            packet.dts = stored.dts
        else:
            packet.dts, self._under_way = heapq.heappop(self._unshown), True
        self._muxer.write([packet])

    def finish(self) -> None:
        self._muxer.write(self.encoder.flush())
        self._muxer.finish()

    def abandon(self) -> None:
        self._muxer.abandon()


class _HeldWarnings:
    """Kept back until the output is accepted, so that one that is refused gets a single line."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self._held: list[str] | None = []

    def warn(self, words: str) -> None:
        (self._job.warn if self._held is None else self._held.append)(words)

    def release(self) -> None:
        held, self._held = self._held, None
        for words in held or ():
            self._job.warn(words)


class _Deserted:
    """A pipe whose reader left during the header. That is told at the first frame, when all outputs are known."""

    def write(self, *_: object, **__: object) -> None:
        raise BrokenPipeError

    add = finish = write

    def abandon(self) -> None:
        pass


class Output:
    def __init__(self, plan: Plan, name: str, job: Job) -> None:
        self._plan, self._job = plan, job
        self._name = STANDARD_OUTPUT if name == "-" else name
        self._timeline = Timeline(1 / plan.format.rate, self._name, job.warn)
        self._lock = threading.Lock()  # the job can end while the thread that writes is still busy
        self._count, self._open = 0, True
        self._first: Fraction | None = None
        self._steady = "timestamps" not in plan.container.holds
        notes = _HeldWarnings(job)
        self._passengers = passengers = Passengers(plan.origin, plan.container, notes.warn) if plan.origin else None
        with self._failures():
            try:
                self._sink = self._make_sink(name, passengers)
            except BrokenPipeError:
                self._sink = _Deserted()
        for words in plan.warnings():
            job.warn(words)
        notes.release()
        if advice := plan.playback_warning(passengers.unplayable if passengers else []):
            job.warn(advice)
        self._report(passengers)

    def _make_sink(self, name: str, passengers: Passengers | None) -> _Sink:
        plan, job = self._plan, self._job
        if passengers and plan.container.muxer in ("y4m", "image2"):
            passengers.board(None, lambda: None)  # nothing fits, and this says so
        if plan.container.pictures and not plan.container.paged:
            return PictureFiles(plan, name, job)
        if name == "-":
            job.resources.enter_context(standard_output(job))
            return Y4mFile(plan, None)
        path = job.resources.enter_context(job_output(name, job))
        if plan.container.muxer == "y4m":
            return Y4mFile(plan, path)
        if plan.container.paged:
            return TiffFile(plan, path, name)
        return _VideoFile(plan, path, passengers, job.threads, job.warn)

    def _report(self, passengers: Passengers | None) -> None:
        plan, job, origin = self._plan, self._job, self._plan.origin
        kept, dropped = (
            (Counter(passengers.kept), Counter(passengers.dropped)) if passengers else (Counter(), Counter())
        )
        dropped.update(plan.lost_tags())
        if origin:
            present = {
                "chapters": len(tags.chapters(origin)),
                "timecode": int(bool(tags.timecode(origin, plan.format.rate))),
                "tags": int(bool(tags.file_tags(origin))),
                "rotation": int(bool(origin.display_matrix) and "rotation" not in dropped and not plan.turn),
                "HDR10 data": int(bool(plan.hdr10) and "HDR10 data" not in dropped),
            }
            held = plan.container.holds | {"HDR10 data"}
            kept.update({name: count for name, count in present.items() if count and name in held})
            if lost := {name: count for name, count in present.items() if count and name not in held}:
                dropped.update(lost)
                job.warn(f"{plan.container.suffix} cannot hold the source's {', '.join(lost)}. A .mkv would.")
            kept.update([*sorted(origin.embedded & plan.carries), *["crop flags"] * bool(plan.crop)])
            dropped.update(
                [*sorted(origin.embedded - plan.carries), *["crop flags"] * bool(origin.crop and not plan.crop)]
            )
            for words in plan.lost_data(plan.carries):
                job.warn(words)
            if origin.unwritable:
                dropped.update(origin.unwritable)
                job.warn(f"no output can be given {', '.join(origin.unwritable)}, so only the original keeps that.")
        exact = (plan.request.lossless or plan.codec.always_exact) and not losses(plan.wanted, plan.layout)
        exact &= not (plan.squeezed or (origin and origin.white and not plan.layout.float_bytes))
        facts = {"path": self._name, "codec": plan.codec.name, "pixel_format": plan.layout.name, "lossless": exact}
        job._list("output", facts)
        for topic, counts in (("kept", +kept), ("dropped", +dropped)):
            if counts:
                job._list(topic, {"path": self._name, "items": dict(counts)})

    @contextmanager
    def _failures(self) -> Iterator[None]:
        try:
            with writing(self._name):
                yield
        except BrokenPipeError as error:
            words = f"the program that reads {self._name} has stopped."
            if len(self._job.report.data.get("output", ())) < 2 and not has_files_under_way(self._job):
                raise _ReaderLeft(words) from error
            self._open = False
            self._sink.abandon()
            self._job.warn(f"{words} The other outputs go on.")
        except av.FFmpegError as error:
            raise VidfiltError(f"cannot write {self._name}: {error.strerror}.") from error

    def tee(self, clip: Clip) -> Iterator[Frame]:
        for frame in clip:
            with self._lock, self._failures():
                if self._open:
                    time = self._timeline.place(frame.time)
                    self._check_rate(time)
                    self._sink.write(frame, time)
                    self._count += 1
            yield frame
        self.finish()

    def check_times(self, times: Iterable[Fraction]) -> None:
        """Refuse to join frames that the encoder would move to keep them apart."""
        if isinstance(self._sink, _VideoFile):
            tick = self._sink.encoder.tick
            if any(a >= b for a, b in pairwise(round(time / tick) for time in times)):
                raise Uncuttable(f"{self._name} cannot hold the varying frame rate")

    def begin_segment(self, header: str, times: Iterable[Fraction]) -> None:
        if isinstance(self._sink, _VideoFile) and header != self._sink.encoder.header:
            raise Uncuttable(f"{self._plan.codec.name} gives each segment a header of its own")
        for time in times:
            self._check_rate(time)
            self._count += 1

    def add(self, packet: Packet) -> None:
        with self._failures():
            self._sink.add(packet)

    def _check_rate(self, time: Fraction) -> None:
        rate = self._plan.format.rate
        self._first = time if self._first is None else self._first
        if self._steady and abs((time - self._first) * rate - self._count) > Fraction(1, 2):
            self._steady = False
            self._job.warn(
                f"the frame rate varies, first at {clock(time)}, but {self._plan.container.suffix} cannot hold "
                f"timestamps and is written at {float(rate):.5g} fps. A .mkv or .mp4 would keep them."
            )

    def finish(self, early: bool = False) -> None:
        with self._lock, self._failures():
            if not self._open:
                return
            if not self._count:
                raise VidfiltError(f"no frame reached {self._name}, so it was not written.")
            self._sink.finish()
            self._open = False
            if self._passengers:
                self._passengers.check_none_was_missed()
            if not isinstance(self._job, JoinJob):  # each segment has spoken for itself
                for words in self._plan.lost_data(
                    self._sink.encoder.carried if isinstance(self._sink, _VideoFile) else ()
                ):
                    self._job.warn(words)
            if early:
                self._job.warn(f"the job stopped reading before the clip ended: {self._name} has {self._count} frames.")

    def leave(self, kind: object, error: BaseException | None, traceback: object) -> None:
        try:
            if error is None:
                self.finish(early=True)
        finally:
            if self._lock.acquire(timeout=0.1):
                try:
                    if self._open:
                        self._open = False
                        self._sink.abandon()
                finally:
                    self._lock.release()
