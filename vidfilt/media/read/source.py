"""Opens an input, chooses its video, and hands out packets."""

import errno
import os
import re
import warnings
import weakref
from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import suppress
from fractions import Fraction
from functools import lru_cache, partial
from itertools import islice, pairwise
from pathlib import Path
from typing import Any

import av
from av.stream import Discard, Disposition

from vidfilt.core.errors import VidfiltError
from vidfilt.media.logs import ffmpeg_log
from vidfilt.media.names import Numbered, for_ffmpeg, is_picture, is_url, local_path
from vidfilt.media.read import stacks
from vidfilt.media.read.joins import CLEARANCE, Clock, Survey
from vidfilt.media.read.pipes import BUFFER_BYTES, Ends, Pipe
from vidfilt.media.read.refusals import check_size, diagnose
from vidfilt.media.read.waiting import heeding, patient, patiently
from vidfilt.media.times import clock, fraction

_NETWORK_SECONDS = 30.0
_RUN_UP = 30  # seconds, enough for any interleaving and for a key frame of another video track
_SAME_SHAPE = 0.01  # containers round a picture's width
_MPEG = ("mpeg", "mpegts")  # in which a track can begin anywhere, and a reading too
_JOINABLE = ("matroska,webm", "nut", "flv")  # they have no running clock, but can be joined end to end
_TEXT_FORMATS = {"tty", "bin", "xbin", "adf", "idf"}  # FFmpeg would draw these as video
# PyAV 18 fails on tags that are not UTF-8 unless told how to carry them. Later versions just do.
ANY_TAGS: dict[str, Any] = {"metadata_errors": "surrogateescape"} if av.__version__.startswith("18.") else {}

# Options have to be given before it is known which demuxer will read the file.
warnings.filterwarnings("ignore", "The demuxer did not use these options", module=__name__)


class Source:
    """An open input. A file can be opened again; a pipe or a URL is read once."""

    def __init__(self, name: str, stream: int | None, warn: Callable[[str], None]) -> None:
        self.name, self.label = name, "standard input" if name == "-" else name
        self.path: Path | None = None  # of an ordinary file
        self.picture_count: int | None = None
        self.first_picture: Path | None = None  # the file that it is in
        self.stack: stacks.Stack | None = None
        self._pipe: Pipe | None = None
        self._warn = warn
        self.once = True
        # Whatever a local file refers to must be local too.
        self._options = {"protocol_whitelist": "file,crypto,data"}
        self._url = self._locate()
        self.container = patient(self.open) if self.once else self.open()
        self.video = self._choose(stream)
        self._aspects = [fraction(each.sample_aspect_ratio) for each in (self.video, self.video.codec_context)]
        self.covers: dict[int, bytes] = {}  # by stream; they are the first packets of any input
        self.failure: str | None = None  # why reading stopped early
        self.joined = False  # whether any reading has had to mend the clock
        self.track_count = len(self.container.streams)  # those that begin late too, once they have been met
        self._steady = {self.video.index, *(each.index for each in self.container.streams.audio)}
        self._offset = 0.0  # of the clock, where the input stands
        self._told = False
        self._ahead: deque[Any] = deque()  # packets of an input that is read once, which have been looked at
        self._unread: Iterator[Any] | None = None

    @property
    def start(self) -> Fraction:
        """The time that a player shows as zero."""
        return max(Fraction(self.container.start_time or 0, av.time_base), Fraction(0))

    @property
    def has_index(self) -> bool:
        """Whether a seek leaves it as a new opening would be. One of those decodes some frames, which is slow."""
        return not self.once and self.container.format.name.startswith(("mov", "matroska"))

    @property
    def has_running_clock(self) -> bool:
        return bool(self.container.format.flags & av.format.Flags.ts_discont.value)

    def aspect(self, pictured: Fraction | None, from_the_top: bool) -> Fraction | None:
        """Of a pixel, given a picture's own. A container can overrule its pictures, or only repeat the first."""
        stated, coded = self._aspects

        def alike(first: Fraction | None, second: Fraction | None) -> bool:
            return bool(first and second and abs(first / second - 1) < _SAME_SHAPE)

        # DV says it in each picture alone. For a raw tape, FFmpeg states the last that it has seen.
        tape = self.container.format.name == "dv" or (self.video.codec_context.name == "dvvideo" and not from_the_top)
        repeats = tape or alike(stated, coded)
        return (pictured if repeats and not alike(stated, pictured) else stated) or stated or pictured

    def _locate(self) -> str:
        if self.name == "-":
            if os.isatty(0):
                raise VidfiltError("standard input is a terminal. Pipe a video in, or name a file.")
            self._options = {"protocol_whitelist": "pipe"}
            return "pipe:0"
        if is_url(self.name):
            self._options = {}
            return self.name
        path = local_path(self.name)
        if numbered := Numbered.of(path):
            if not (numbers := numbered.numbers()):
                raise VidfiltError(f"no picture matches {self.name}.")
            last = next((a for a, b in pairwise(numbers) if b != a + 1), numbers[-1])
            if last != numbers[-1]:
                left = len(numbers) - numbers.index(last) - 1
                self._warn(f"{numbered.path(last + 1)} is missing, so the {left} pictures after it are left out.")
            self.once, self.picture_count = False, last - numbers[0] + 1
            self.first_picture = numbered.path(numbers[0])
            self._options |= {"pattern_type": "sequence", "start_number": str(numbers[0])}
            return numbered.for_ffmpeg()
        if not path.exists():
            raise VidfiltError(f"{self.name} does not exist.")
        if path.is_dir():
            raise VidfiltError(f"{self.name} is a folder. Name a video, or pictures as in {path / '%04d.png'}.")
        if path.is_file():
            if not path.stat().st_size:
                raise VidfiltError(f"{self.name} is empty.")
            self.once, self.path, self.first_picture = False, path, path
            if stacks.is_stack(path):
                self.stack = stacks.Stack(path)
                self.stack.close()  # each opening has one of its own
                self.picture_count, self._options = self.stack.count, self.stack.options
                for words in self.stack.notes:
                    self._warn(words)
                return ""
        if is_picture(path) and set(str(path.absolute())) & set("%*?[{"):
            self._options["pattern_type"] = "none"
        return for_ffmpeg(path)

    def open(self, decoded: bool = True, **options: str) -> Any:
        """FFmpeg looks into the first pictures, unless they are not to be `decoded`."""
        timeout = _NETWORK_SECONDS if is_url(self.name) else None
        file = self._file()
        try:
            opening = partial(
                av.open,
                file or self._url,
                "r",
                "rawvideo" if self.stack else None,
                options={} if decoded else {"skip_frame": "all"},
                container_options=self._options | options,
                timeout=timeout,
                buffer_size=BUFFER_BYTES,
                **ANY_TAGS,
            )
            container = patient(opening) if self.stack else opening()
        except av.FFmpegError as error:
            raise VidfiltError(self._explain(error)) from error
        # A container and its streams refer to each other, and would keep a decoder's pictures until a collection.
        weakref.finalize(self, container.close).atexit = False
        return container

    def _file(self) -> Any:
        """What FFmpeg reads through, if it is not to open the name itself."""
        file: stacks.Stack | Pipe
        if self.stack and self.path:
            file = stacks.Stack(self.path)
        elif self.name == "-" or (not is_url(self.name) and local_path(self.name).is_fifo()):
            try:
                file = self._pipe = Pipe(None if self.name == "-" else local_path(self.name))
            except OSError as error:
                raise VidfiltError(f"cannot read {self.label}: {error.strerror}.") from error
        else:
            return None
        weakref.finalize(self, file.close).atexit = False
        return file

    def open_with_all_tracks(self, until: Fraction | None) -> Any:
        """A second opening of a file. In MPEG, only reading up to `until` shows what tracks there are."""
        if self.container.format.name not in _MPEG:
            return self.open()
        seconds = 10**9 if until is None else min(10**9, max(int(until - self.start), 0) + _RUN_UP)
        options = {
            "probesize": str(1 << 62),
            "analyzeduration": str(seconds * av.time_base),
            "fflags": "+nobuffer",
        }
        if self.container.format.name == "mpegts":
            options["scan_all_pmts"] = "1"
        return patient(partial(self.open, True, **options))

    @property
    def ends(self) -> Ends | None:
        return self._pipe.ends if self._pipe else Ends.of(self.path) if self.path else None

    def is_cut_short(self, last_packet_end: int | None) -> bool:
        """Once it has been read to its end: whether that comes in the middle of something."""
        if self._pipe and self._pipe.ends_inside_an_element:
            return True
        return bool((ends := self.ends) and ends.cut_short(self.container.format.name, last_packet_end))

    def description(self) -> str:
        """FFmpeg's own, which has what PyAV does not show."""
        with ffmpeg_log("info"):
            av.logging.set_libav_level(av.logging.VERBOSE)
            try:
                return str(self.container.dumps_format())
            finally:
                av.logging.set_libav_level(av.logging.INFO)

    def count_tracks(self) -> None:
        if self.has_running_clock or self.container.format.name == "flv":
            self.track_count = len(set(re.findall(r"^ *Stream #0:(\d+)", self.description(), re.MULTILINE)))

    def _explain(self, error: Any) -> str:
        if isinstance(error, av.ExitError) and is_url(self.name):
            return f"{self.label} did not answer in {_NETWORK_SECONDS:.0f} seconds."
        if is_url(self.name) or error.errno == errno.EACCES:
            return f"cannot read {self.label}: {error.strerror}."
        if (ends := self.ends) and not (self.once and ends.head[4:8] == b"ftyp"):
            diagnose(ends.head, self.label)
        if self.once:
            return f"{self.label} is empty, or is not video that can be read from a pipe, such as y4m or Matroska."
        return f"{self.label} is not a video, or is too damaged or too large to read ({error.strerror})."

    def _choose(self, number: int | None) -> Any:
        streams = self.container.streams
        videos = [each for each in streams.video if not is_cover(each)]
        if self.container.format.name in _TEXT_FORMATS:
            raise VidfiltError(f"{self.label} is not a video.")
        if not videos:
            raise VidfiltError(f"{self.label} has {'sound but ' * bool(streams.audio)}no video.")
        if number is not None and number >= len(videos):
            have = "only video stream 0" if len(videos) == 1 else f"video streams 0 to {len(videos) - 1}"
            raise VidfiltError(f"{self.label} has {have}, so there is no stream {number}.")
        usual = next((each for each in videos if each.disposition & Disposition.default), videos[0])
        video = usual if number is None else videos[number]
        if video.codec_context is None:
            raise VidfiltError(f"the video in {self.label} is in a format for which there is no decoder.")
        check_size(video.codec_context.width, video.codec_context.height, self.label)
        return video

    def first_packets(self, count: int) -> list[Any]:
        """Of the video, before any has been taken. They are still to come from `packets`."""
        if not self.once:
            return list(
                islice(self.other_packets(self.open(decoded=not self.has_index), {self.video.index}, None), count)
            )
        unread = self._unread = self._unread or patiently(self._mended(self.container, 0.0, self._tell))
        while len(found := [each for each in self._ahead if each.stream_index == self.video.index]) < count:
            if len(self._ahead) > 50 * count or (packet := next(unread, None)) is None:
                break
            self._ahead.append(packet)
        return found[:count]

    def packets(self) -> Generator[Any, None, None]:
        """Of all streams, from where the input stands."""
        if not self.once:
            yield from self._mended(self.container, self._offset, self._tell)
            return
        unread, self._unread = self._unread, None  # it refers back to this source, and would keep it alive
        while self._ahead:
            yield self._ahead.popleft()
        yield from unread or patiently(self._mended(self.container, 0.0, self._tell))

    def seek(self, time: Fraction) -> bool:
        """Go to a key frame near a time, if that can be done."""
        offset = self._seek(self.container, time, self.video)
        self._offset = offset or 0.0
        return offset is not None

    def rewind(self) -> None:
        self.container, self.failure, self._offset = self.open(), None, 0.0
        self.video = self.container.streams[self.video.index]

    def other_packets(self, container: Any, wanted: set[int], since: Fraction | None) -> Generator[Any, None, None]:
        """Packets of some streams, from a second opening of the file, starting at or before `since`."""
        # Subtitles that are still showing can have begun at any time.
        subtitled = any(container.streams[index].type == "subtitle" for index in wanted)
        far = since and since > self.start + _RUN_UP and not subtitled
        offset = self._seek(container, since - _RUN_UP, None) if since and far else None
        for stream in container.streams:
            if stream.index not in wanted and not (self._can_join and stream.index in self._steady):
                stream.discard = Discard.all
        packets = self._mended(container, offset or 0.0, self._note_join)
        yield from (packet for packet in packets if packet.stream_index in wanted)

    def _seek(self, container: Any, time: Fraction, stream: Any) -> float | None:
        """The clock's offset where it lands, or None if it cannot go there."""
        with suppress(av.FFmpegError, OverflowError):
            if self.has_running_clock and not (survey := self._survey(float(time))).is_plain(float(time)):
                if container.format.name in _MPEG and (landmark := survey.before(float(time))):
                    container.seek(landmark.byte, unsupported_byte_offset=True)
                    return landmark.offset
                return None
            tick = fraction(stream.time_base) if stream else None
            seeking = partial(container.seek, int(time / (tick or Fraction(1, av.time_base))), stream=stream)
            patient(seeking) if self.stack else seeking()
            return 0.0
        return None

    def _survey(self, time: float) -> Survey:
        """One that reaches well beyond a time. The segments of a job share it."""
        assert self.path
        status = self.path.stat()
        known = _surveys(status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, self.video.index)
        if not known or known[0].extent < time + 2 * CLEARANCE:
            start, survey = float(self.start), Survey()
            until = max(time + 2 * CLEARANCE, 2 * known[0].extent - start if known else 0)
            clock = Clock(self.video.index, self._steady, True, survey.joins.append)
            survey.take(clock, heeding(self._demux(self.open())), self.video.index, until)
            known[:] = [survey]
        return known[0]

    @property
    def _can_join(self) -> bool:
        return self.has_running_clock or self.container.format.name in _JOINABLE

    def _mended(self, container: Any, offset: float, joined: Callable[[float], None]) -> Iterator[Any]:
        if self.stack:
            return patiently(self._demux(container))
        if not self._can_join:
            return self._demux(container)
        clock = Clock(self.video.index, self._steady, self.has_running_clock, joined, offset)
        return clock.mended(self._demux(container))

    def _note_join(self, _: float) -> None:
        self.joined = True

    def _tell(self, time: float) -> None:
        self.joined = True
        if not self._told:
            self._told = True
            self._warn(
                f"the clock of {self.label} starts again or leaps, first at {clock(Fraction(time) - self.start)}. "
                "Picture and sound are repaired together, and play on in sync."
            )

    def _demux(self, container: Any) -> Generator[Any, None, None]:
        covers = {stream.index for stream in container.streams if is_cover(stream)}
        try:
            for packet in container.demux():
                if packet.stream.index in covers and packet.size:
                    self.covers[packet.stream.index] = bytes(packet)
                elif packet.size:  # the empty ones only ask for a flush
                    yield packet
        except av.FFmpegError as error:
            self.failure = error.strerror
        except IndexError:  # PyAV's flush trips over streams that appeared in mid-file
            pass


def is_cover(stream: Any) -> bool:
    return bool(stream.disposition & Disposition.attached_pic)


def packet_time(packet: Any) -> Fraction | None:
    """When a packet is due at the decoder."""
    ticks = packet.pts if packet.dts is None else packet.dts
    return None if ticks is None else ticks * (fraction(packet.time_base) or Fraction(0))


@lru_cache(4)
def _surveys(*identity: int) -> list[Survey]:
    """The place where a file's survey is kept."""
    return []
