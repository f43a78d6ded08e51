"""Decodes one video stream to pictures with sound times, and notices damage."""

import copy
import re
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import chain
from typing import Any

import av

from vidfilt.core.errors import VidfiltError
from vidfilt.media.read.rates import field_period, nominal_rate
from vidfilt.media.read.refusals import MAX_PIXELS
from vidfilt.media.read.source import Source, packet_time
from vidfilt.media.read.taps import Taps
from vidfilt.media.times import Timeline, clock, fraction
from vidfilt.native import threads

_MAX_THREADS = 8  # each holds pictures of its own, and more would only wait for the filters
_SEEK_MARGINS = (0, 2, 16, 128)  # seconds


@dataclass(frozen=True)
class Decoded:
    picture: Any  # the decoder's own memory: read it, never write it
    time: Fraction  # on the source's clock
    duration: Fraction
    aspect: Fraction | None  # of a pixel, as the decoder has it by now


class Decoder:
    def __init__(self, source: Source, rate: Fraction | None, thread_count: int, warn: Callable[[str], None]) -> None:
        self.source, self._warn, self._threads = source, warn, min(thread_count, _MAX_THREADS)
        format = source.container.format
        self.untimed = bool(format.flags & av.format.Flags.no_timestamps.value) or format.name.endswith("_pipe")
        if rate and not (self.untimed or format.name in ("image2", "yuv4mpegpipe", "rawvideo")):
            raise VidfiltError(f"{source.label} has timestamps of its own. `rate` is for pictures and raw streams.")
        self.untimed |= bool(rate)
        self.rate = rate or nominal_rate(source, self.untimed, warn)
        tick = fraction(source.video.time_base) or 1 / self.rate
        self.untimed |= self.rate > 1000 and tick > 1 / self.rate  # a clock too coarse to tell the frames apart
        self._field = field_period(source) if self.untimed and not rate else None
        self.time_base = (self._field or 1 / self.rate) if self.untimed else tick
        self._aspect: Fraction | None = None
        self.taps = Taps()
        self.repaired = False  # whether any time so far has been
        self._packets: Iterator[Any] = iter(())
        self._damaged = 0
        self._read = 0  # packets of the video
        self._reached = Fraction(0)  # by any stream
        self._sought = False
        self._byte: int | None = None

    @property
    def _own_length(self) -> bool:
        """Whether the video's stated duration is its own. ASF gives each stream that of the file."""
        return bool(self.source.video.duration) and self.source.container.format.name != "asf"

    @property
    def stated_end(self) -> Fraction | None:
        """When the header says that the video ends or, if it is silent on that, the file."""
        video, container = self.source.video, self.source.container
        if self.untimed:
            return None
        if self._own_length:
            return Fraction((video.start_time or 0) + video.duration) * self.time_base
        if video.duration:  # the length of the whole file
            return Fraction(video.duration) * self.time_base
        if match := re.fullmatch(r"(\d{1,9}):(\d\d?):(\d\d?(?:\.\d{0,12})?)", video.metadata.get("DURATION", "")):
            stated = int(match[1]) * 3600 + int(match[2]) * 60 + Fraction(match[3])
            return min(stated, Fraction(container.duration or 10**18, av.time_base))
        return Fraction(container.duration, av.time_base) if container.duration else None

    def pictures(self, since: Fraction | None = None) -> Generator[Decoded, None, None]:
        """Those from a time on, the same as a reading from the top would give."""
        timeline = Timeline(1 / self.rate, self.source.label, self._warn)
        last: Decoded | None = None
        first_damage, previous, counted = None, None, self.source.container.format.name == "avi"
        for picture in self._from_before(since):
            ticks = None if self.untimed else picture.best_effort_timestamp
            # Where a file has only decoding times, the frame that is held back until the end has none of its own.
            unknown = ticks is None or (ticks == previous and (picture.dts is None or counted))
            following = last.time + last.duration if last and self._field else None
            time, previous = timeline.place(following if unknown else (ticks or 0) * self.time_base), ticks
            self.repaired = timeline.repaired
            last = Decoded(picture, time, self._duration(picture), self._aspect)
            if since is not None and time < since:
                self._damaged = 0  # what a seek leaves undecodable, or what is not wanted anyway
                self.taps.forget(time - 30)
                continue
            self._damaged += picture.is_corrupt or bool(getattr(picture, "decode_error_flags", 0))
            if self._damaged and first_damage is None:
                first_damage = time
                self._warn(
                    f"{self.source.label} is damaged near {clock(time - self.source.start)}. "
                    "Frames from there on may be missing or patched up."
                )
            yield last
        if last:
            self._check_end(last.time + last.duration, self._damaged > 0 and first_damage is None)

    def anew(self) -> "Decoder":
        """One that goes on from a seek in the same opening of the input."""
        other = copy.copy(self)
        other.taps, other._read = Taps(), 0
        return other

    def _duration(self, picture: Any) -> Fraction:
        if self._field:  # a raw stream's only clock is the count of fields that each picture asks for
            fields = round(picture.duration * (fraction(self.source.video.time_base) or 0) / self._field)
            return self._field * (fields if 2 < fields <= 6 else 2)
        return picture.duration * self.time_base if picture.duration > 0 and not self.untimed else 1 / self.rate

    def read_on(self, until: Fraction) -> None:
        """Let the other streams catch up, when the video of an input that is read once is left early."""
        while self.taps and self._reached < until and next(self._packets, None) is not None:
            pass
        self._packets = iter(())  # it refers back to this decoder, and would keep it alive
        self.source.count_tracks()

    @property
    def seekable(self) -> bool:
        """Whether a late frame can be reached without decoding all before it."""
        name, context = self.source.container.format.name, self.source.video.codec_context
        # AVI has no times to show reordered frames by, and those that FFmpeg makes up change with a seek.
        made_up = name == "avi" and (context.has_b_frames or context.name in ("h264", "hevc"))
        return not (self.source.once or self.untimed or made_up or name == "gif")

    def _from_before(self, since: Fraction | None) -> Iterator[Any]:
        source = self.source
        if since is None or not self.seekable:
            return self._decode()
        # A seek can land late, as in MPEG-TS, or on a frame that needs earlier ones, as in an open GOP.
        for target in (since - margin for margin in _SEEK_MARGINS if since - margin > source.start):
            if not source.seek(target):
                break
            pictures = self._decode()
            for picture in pictures:
                if picture.pts is None or picture.pts * self.time_base > since:
                    break
                if picture.key_frame:
                    self._sought = True
                    return chain([picture], pictures)
        source.rewind()
        self._damaged, self._reached = 0, Fraction(0)
        return self._decode()

    def _context(self) -> Any:
        video = self.source.video
        context = video.codec_context
        with_alpha = {"vp8": "libvpx", "vp9": "libvpx-vp9"}.get(context.name)  # FFmpeg's own decoders ignore it
        if with_alpha and {key.lower(): value for key, value in video.metadata.items()}.get("alpha_mode") == "1":
            own, context = context, av.CodecContext.create(with_alpha, "r")
            for tag in ("colorspace", "color_primaries", "color_trc", "color_range"):
                setattr(context, tag, getattr(own, tag))
        if not context.is_open:
            context.thread_type, context.thread_count = "AUTO", self._threads
            context.options = {"max_pixels": str(MAX_PIXELS * 9 // 8)}  # decoders count their padding
        return context

    def _decode(self) -> Iterator[Any]:
        context = self._context()
        self._packets = self._video_packets()
        crew = threads.current.get()
        broken = None
        for packet in chain(filter(None, self._packets), [None]):
            if crew:
                crew.check()
            # Half a packet at the very end can make a threaded decoder give up the whole frames that it holds.
            batch = [broken, packet] if broken is not None and packet is not None else [packet]
            broken = batch.pop() if packet is not None and packet.is_corrupt else None
            self._damaged += broken is not None
            for each in batch:
                try:
                    pictures = context.decode(each)
                    self._aspect = fraction(context.sample_aspect_ratio)
                    yield from pictures
                except av.FFmpegError as error:
                    if isinstance(error, MemoryError):
                        raise
                    self._damaged += 1

    def _video_packets(self) -> Iterator[Any]:
        """Yields False for a packet of another stream, so that a caller can stop at any time."""
        for packet in self.source.packets():
            self._count(packet)
            if packet.stream.index == self.source.video.index:
                self._byte = None if packet.pos is None else packet.pos + packet.size
                yield packet
            else:
                if self.source.once:
                    self.taps.put(packet)
                yield False

    def _count(self, packet: Any) -> None:
        self._read += packet.stream.index == self.source.video.index
        if (time := packet_time(packet)) is not None:
            self._reached = max(self._reached, time + (packet.duration or 0) * (fraction(packet.time_base) or 0))

    def _cut_short(self, end: Fraction, stated: Fraction, damaged: bool) -> bool:
        source = self.source
        complete = 0 < source.video.frames <= self._read and not damaged
        reached = end if self._own_length else max(end, self._reached)  # it may be the sound that is longer
        short = not complete and stated - reached > max(Fraction(1, 10), 2 / self.rate)
        if short and self._sought:  # what the seek passed over may account for it, such as a long subtitle
            self._sought, self._read, whole = False, 0, source.open()
            for packet in source.other_packets(whole, set(range(len(whole.streams))), None):
                self._count(packet)
            return self._cut_short(end, stated, damaged)
        return short

    def _check_end(self, end: Fraction, damaged: bool) -> None:
        source, stated = self.source, self.stated_end
        name, at = source.container.format.name, clock(end - source.start)
        source.count_tracks()
        # Where FFmpeg has to estimate the length, it says nothing of what is missing.
        reliable = name.startswith(("mov", "matroska", "avi", "mxf", "asf", "flv"))
        if reliable and stated and self._cut_short(end, stated, damaged):
            self._warn(
                f"{source.label} was cut short: the picture ends at {at}, but should last until "
                f"{clock(stated - source.start)}. About {round((stated - end) * self.rate)} frames are missing."
            )
        elif name == "avi" and source.video.frames * self.time_base - end > 2 / self.rate:
            missing = round((source.video.frames * self.time_base - end) * self.rate)
            self._warn(f"{source.label} was cut short at {at}. About {missing} frames are missing.")
        elif source.failure:
            self._warn(f"{source.label} cannot be read beyond {at} ({source.failure}). The rest is missing.")
        elif damaged or source.is_cut_short(self._byte):
            self._warn(f"{source.label} was cut short or is damaged at its end. What follows {at} is missing.")
