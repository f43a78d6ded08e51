"""Opens an input, chooses its video, and hands out packets."""

import errno
import os
import queue
import threading
import warnings
import weakref
from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import suppress
from fractions import Fraction
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeVar

import av
from av.stream import Discard, Disposition

from vidfilt.core.errors import VidfiltError
from vidfilt.media.names import Numbered, for_ffmpeg, is_picture, is_url, local_path
from vidfilt.media.times import fraction
from vidfilt.native import threads

T = TypeVar("T")

MAX_SIDE = 16384
MAX_PIXELS = 16384 * 8704
_NETWORK_SECONDS = 30.0
_RUN_UP = 30  # seconds, enough for any interleaving and for a key frame of another video track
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
        self.once = True
        # Whatever a local file refers to must be local too.
        self._options = {"protocol_whitelist": "file,crypto,data"}
        self._url = self._locate(warn)
        self.container = next(_patiently(self.open() for _ in "1")) if self.once else self.open()
        self.video = self._choose(stream)
        self.covers: dict[int, bytes] = {}  # by stream; they are the first packets of any input
        self.failure: str | None = None  # why reading stopped early

    @property
    def start(self) -> Fraction:
        """The time that a player shows as zero."""
        return max(Fraction(self.container.start_time or 0, av.time_base), Fraction(0))

    def _locate(self, warn: Callable[[str], None]) -> str:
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
                warn(f"{numbered.path(last + 1)} is missing, so the {left} pictures after it are left out.")
            self.once, self.picture_count = False, last - numbers[0] + 1
            self._options |= {"pattern_type": "sequence", "start_number": str(numbers[0])}
            return numbered.for_ffmpeg()
        if not path.exists():
            raise VidfiltError(f"{self.name} does not exist.")
        if path.is_dir():
            raise VidfiltError(f"{self.name} is a folder. Name a video, or pictures as in {path / '%04d.png'}.")
        if path.is_file():
            if not path.stat().st_size:
                raise VidfiltError(f"{self.name} is empty.")
            self.once, self.path = False, path
        if is_picture(path) and set(str(path.absolute())) & set("%*?[{"):
            self._options["pattern_type"] = "none"
        return for_ffmpeg(path)

    def open(self) -> Any:
        timeout = _NETWORK_SECONDS if is_url(self.name) else None
        try:
            container = av.open(self._url, "r", container_options=self._options, timeout=timeout, **ANY_TAGS)
        except av.FFmpegError as error:
            raise VidfiltError(self._explain(error)) from error
        # A container and its streams refer to each other, and would keep a decoder's pictures until a collection.
        weakref.finalize(self, container.close).atexit = False
        return container

    def _explain(self, error: Any) -> str:
        if isinstance(error, av.ExitError):
            return f"{self.label} did not answer in {_NETWORK_SECONDS:.0f} seconds."
        if is_url(self.name) or error.errno == errno.EACCES:
            return f"cannot read {self.label}: {error.strerror}."
        head = b""
        if self.path:
            with self.path.open("rb") as file:
                head = file.read(4096)
        if head[4:8] == b"ftyp":
            return f"{self.label} is damaged or was cut short: it lacks the index that an MP4 or MOV file needs."
        if head.startswith((b"#EXTM3U", b"ffconcat", b"v=0", b"<?xml")) and b"://" in head:
            return f"{self.label} cannot be read. A local file may not refer to the network: give the URL itself."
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

    def packets(self) -> Generator[Any, None, None]:
        """Of all streams, from where the input stands."""
        return _patiently(self._demux(self.container)) if self.once else self._demux(self.container)

    def other_packets(self, container: Any, wanted: set[int], since: Fraction | None) -> Generator[Any, None, None]:
        """Packets of some streams, from a second opening of the file, starting at or before `since`."""
        # Subtitles that are still showing can have begun at any time.
        subtitled = any(container.streams[index].type == "subtitle" for index in wanted)
        if since and since > self.start + _RUN_UP and not subtitled:
            with suppress(av.FFmpegError):
                container.seek(int((since - _RUN_UP) * av.time_base))
        for stream in container.streams:
            if stream.index not in wanted:
                stream.discard = Discard.all
        yield from (packet for packet in self._demux(container) if packet.stream.index in wanted)

    def _demux(self, container: Any) -> Generator[Any, None, None]:
        try:
            for packet in container.demux():
                if is_cover(packet.stream) and packet.size:
                    self.covers[packet.stream.index] = bytes(packet)
                elif packet.size:  # the empty ones only ask for a flush
                    yield packet
        except av.FFmpegError as error:
            self.failure = error.strerror
        except IndexError:  # PyAV's flush trips over streams that appeared in mid-file
            pass


class Taps:
    """Holds the other streams' packets, from an input that is read once, until each output has taken them."""

    def __init__(self) -> None:
        self._early: deque[Any] | None = deque()  # read before the outputs were set up
        self._queues: list[deque[Any]] = []

    def __bool__(self) -> bool:
        return bool(self._queues)

    def add(self) -> deque[Any]:
        self._queues.append(deque(self._early or ()))
        return self._queues[-1]

    def put(self, packet: Any) -> None:
        for each in self._queues if self._early is None else [self._early, *self._queues]:
            each.append(packet)

    def forget(self, before: Fraction) -> None:
        while self._early and (packet_time(self._early[0]) or 0) < before:
            self._early.popleft()

    def seal(self) -> None:
        self._early = None


def is_cover(stream: Any) -> bool:
    return bool(stream.disposition & Disposition.attached_pic)


def packet_time(packet: Any) -> Fraction | None:
    """When a packet is due at the decoder."""
    ticks = packet.pts if packet.dts is None else packet.dts
    return None if ticks is None else ticks * (fraction(packet.time_base) or Fraction(0))


def check_size(width: int, height: int, label: str) -> None:
    if max(width, height) > MAX_SIDE or width * height > MAX_PIXELS:
        raise VidfiltError(
            f"{label} is {width}x{height}. The limit is {MAX_SIDE} a side and {MAX_PIXELS // 10**6} megapixels."
        )


def _patiently(items: Iterator[T]) -> Generator[T, None, None]:
    """Read on a thread that can be left behind, since FFmpeg's own wait for a silent pipe ignores Ctrl-C."""
    asked: queue.SimpleQueue[bool] = queue.SimpleQueue()
    ready: queue.SimpleQueue[tuple[T] | Exception] = queue.SimpleQueue()

    def read() -> None:
        try:
            while asked.get():
                ready.put((next(items),))
        except Exception as error:
            ready.put(error)

    threading.Thread(target=read, name="vidfilt-input", daemon=True).start()
    try:
        while True:
            asked.put(True)
            item = None
            while item is None:
                if crew := threads.current.get():
                    crew.check()
                with suppress(queue.Empty):
                    item = ready.get(timeout=0.1)
            if isinstance(item, StopIteration):
                return
            if isinstance(item, Exception):
                raise item
            yield item[0]
    finally:
        asked.put(False)
