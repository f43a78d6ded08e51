"""One stream of the source on its way to the output: copied, or converted to a codec that fits."""

import io
import math
from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction
from typing import Any

import av

from vidfilt.media.read.origin import Origin
from vidfilt.media.read.source import packet_time
from vidfilt.media.times import fraction
from vidfilt.media.write.silence import silent_frame, silent_packet

_RUN_IN = Fraction(1, 10)  # seconds of sound before the first sample, which a decoder needs to settle
_ROUNDING = Fraction(1, 500)
_JITTER = Fraction(1, 100)
_LONGEST_GAP = 10
_BITS_A_CHANNEL = 128_000
_USUAL_LAYOUTS = ("mono", "stereo", "3.0", "4.0", "5.0", "5.1", "6.1", "7.1")


class Copied:
    """Packets go through as they are. Only their times move, and only those inside the clip are kept."""

    def __init__(self, source: Any, output: Any, origin: Origin, hides: bool, warn: Callable[[str], None]) -> None:
        """`hides` says whether the container can hold packets before its start without playing them."""
        self.source, self._origin, self._hides, self._warn = source, origin, hides, warn
        self._kind = source.type
        self._start = origin.shift if origin.since is None else origin.since
        self._run_in: list[Any] = []
        self._begun = False
        self._offset = Fraction(0)
        self._last: tuple[int, int] | None = None  # when the last packet was due, and its length
        self._heard: tuple[Fraction, Fraction] | None = None  # when the last packet of sound began and ended
        self._owed = Fraction(0)  # silence, where gaps were not a whole number of packets
        self.stream = self._add(output)

    def _add(self, output: Any) -> Any:
        return output.add_stream_from_template(self.source, opaque=True)

    def carry(self, packet: Any) -> Iterator[Any]:
        for each in self._inside(packet):
            yield from map(self._retimed, self._converted(each))

    def flush(self) -> Iterator[Any]:
        return map(self._retimed, self._converted(None))

    def _converted(self, packet: Any) -> Iterable[Any]:
        if packet is None:
            return ()
        timed = self._kind == "audio" and packet.duration and packet.pts is not None
        return self._in_step(packet) if timed else (packet,)

    def _in_step(self, packet: Any) -> list[Any]:
        """Many players only count samples. So at a join, sound that overlaps is left out, and a gap is filled."""
        tick = fraction(packet.time_base) or Fraction(0)
        time, length = packet.pts * tick, packet.duration * tick
        began, ended = self._heard or (time, time)
        fillers = []
        if self._origin.source.joined and _ROUNDING < abs(time - ended) < _LONGEST_GAP:
            gap = time - ended + self._owed
            if gap < -length / 2 or time <= began:
                return []
            count = round(gap / length)
            if silence := count and silent_packet(self.source.codec_context, bytes(packet), length):
                times = (began + (time - began) * number / (count + 1) for number in range(1, count + 1))
                fillers = [_like(packet, silence, round(each / tick)) for each in times]
            self._owed = gap - count * length
        self._heard = time, time + length
        return [*fillers, packet]

    def _inside(self, packet: Any) -> list[Any]:
        tick, until = fraction(packet.time_base) or Fraction(0), self._origin.until
        due = packet_time(packet)
        if due is None:
            return [packet] if self._begun else []
        begin = due if packet.pts is None else packet.pts * tick
        end = begin + (packet.duration or 0) * tick
        if until is not None and due >= until:
            return []
        if self._kind == "video":
            return self._from_key_frame(packet, begin)
        if self._kind == "audio":
            if packet.is_discard and begin > self._start:  # beyond the end of an edit list
                return []
            run_in = _RUN_IN if self._hides or self._origin.since is None else 0
            if end <= self._start - run_in and not self._begun:
                return []
        elif begin < self._start and end <= self._start:
            return []
        elif tick and packet.duration:  # a subtitle that shows across a cut
            begin, end = max(begin, self._start), end if until is None else min(end, until)
            packet.pts = packet.dts = math.ceil(begin / tick)
            packet.duration = round((end - begin) / tick)
        self._begun = True
        return [packet]

    def _from_key_frame(self, packet: Any, time: Fraction) -> list[Any]:
        if self._begun:
            return [packet]
        if packet.is_keyframe and (time <= self._start or not self._run_in):
            self._run_in = [packet]
        elif self._run_in:
            self._run_in.append(packet)
        if time < self._start or not self._run_in:
            if not self._hides:
                self._run_in = []
            return []
        if len(self._run_in) == 1 and time > self._start and self._origin.since is not None:
            self._warn("a video track that is only copied starts at its next key frame, later than the cut.")
        self._begun = True
        return self._run_in

    def _retimed(self, packet: Any) -> Any:
        """In the output's own ticks, in which a muxer insists that times rise."""
        old, new = fraction(packet.time_base) or Fraction(0), fraction(self.stream.time_base) or Fraction(1)

        def moved(ticks: int | None) -> int | None:
            return None if ticks is None else round((ticks * old - self._origin.shift + self._offset) / new)

        pts, dts, length = moved(packet.pts), moved(packet.dts), round((packet.duration or 0) * old / new)
        if self._kind != "video":
            pts = dts = next((each for each in (pts, dts) if each is not None), sum(self._last or ()))
        if dts is not None and self._last and dts <= self._last[0]:
            if (self._last[0] - dts) * new > 1 and self._kind != "subtitle":  # the clock started again
                step = sum(self._last) - dts
                self._offset += step * new
                pts, dts = None if pts is None else pts + step, dts + step
            elif self._kind != "subtitle" or self._hides or dts < self._last[0]:
                dts = self._last[0] + 1
        if dts is not None:
            self._last = dts, max(length, 1)
            pts = dts if pts is None else max(pts, dts)
        packet.stream, packet.time_base = self.stream, new
        packet.pts, packet.dts, packet.duration = pts, dts, length
        return packet


def _like(packet: Any, data: bytes, time: int) -> Any:
    new: Any = av.Packet(len(data))
    new.update(data)
    new.time_base, new.pts, new.dts, new.duration, new.is_keyframe = packet.time_base, time, time, packet.duration, True
    return new


class RecodedSound(Copied):
    def __init__(self, codec: str, source: Any, *others: Any) -> None:
        self._codec, self._decoder = codec, source.codec_context
        self._resampler: Any = None
        self._kind_of_frame: tuple[object, ...] = ()
        self._next: Fraction | None = None
        super().__init__(source, *others)

    def _add(self, output: Any) -> Any:
        if self._origin.source.once:  # outputs share the one input, and each needs a decoder of its own
            self._spare = av.open(io.BytesIO(), "w", "null")
            self._decoder = self._spare.add_stream_from_template(self.source, opaque=True).codec_context
        codec, decoder = av.Codec(self._codec, "w"), self._decoder
        rates = codec.audio_rates or [decoder.sample_rate]
        rate = min(rates, key=lambda each: (each < decoder.sample_rate, abs(each - decoder.sample_rate)))
        formats = sorted(codec.audio_formats or (), key=lambda each: each.bits)
        stream = output.add_stream(self._codec, rate, time_base=Fraction(1, rate))
        encoder, count = stream.codec_context, decoder.layout.nb_channels
        encoder.format = next((each for each in formats if each.bits >= decoder.format.bits), formats[-1])
        encoder.layout = _USUAL_LAYOUTS[count - 1] if count <= len(_USUAL_LAYOUTS) else decoder.layout
        encoder.bit_rate = min(_BITS_A_CHANNEL, 4 * rate) * count
        encoder.open()
        return stream

    def _converted(self, packet: Any) -> Iterator[Any]:
        try:
            frames = self._decoder.decode(packet)
        except av.FFmpegError:
            self._warn("some sound is damaged, and is left out where it had to be converted.")
            frames = []
        for frame in frames:
            stated = None if frame.pts is None else frame.pts * (fraction(self.source.time_base) or Fraction(0))
            if self._next is None:
                self._next = stated if stated is not None else packet_time(packet) if packet else None
            # Samples are counted, since containers round their times. A real gap is filled, to stay in sync.
            gap = 0 if stated is None or self._next is None else stated - self._next
            samples = round(gap * frame.sample_rate)
            if _JITTER < gap < _LONGEST_GAP:
                yield from self._encoded(silent_frame(frame.format, frame.layout, frame.sample_rate, samples))
            elif self._origin.source.joined and -1 < gap < -_JITTER:  # the end of one recording overlaps the next
                if -samples >= frame.samples:
                    continue
                frame = _without_start(frame, -samples)
            elif abs(gap) > _RUN_IN:
                self._next = stated
            yield from self._encoded(frame)
        if packet is None:
            encoder = self.stream.codec_context
            for each in [*(self._resampler.resample(None) if self._resampler else ()), None]:
                yield from encoder.encode(each)

    def _encoded(self, frame: Any) -> Iterator[Any]:
        encoder, time = self.stream.codec_context, self._next or Fraction(0)
        # Broadcasts change their channels in mid-stream, which the encoder's own resampler refuses.
        if (kind := (frame.format.name, frame.layout.name, frame.sample_rate)) != self._kind_of_frame:
            self._kind_of_frame = kind
            self._resampler = av.AudioResampler(encoder.format, encoder.layout, encoder.sample_rate)
        frame.time_base, frame.pts = Fraction(1, frame.sample_rate), round(time * frame.sample_rate)
        self._next = time + Fraction(frame.samples, frame.sample_rate)
        for each in self._resampler.resample(frame):
            yield from encoder.encode(each)


def _without_start(frame: Any, samples: int) -> Any:
    rest = silent_frame(frame.format, frame.layout, frame.sample_rate, frame.samples - samples)
    size = frame.format.bytes * (1 if frame.format.is_planar else frame.layout.nb_channels)
    for old, new in zip(frame.planes, rest.planes, strict=True):
        new.update(bytes(old)[samples * size : frame.samples * size].ljust(new.buffer_size, b"\0"))
    return rest


class RecodedSubtitles(Copied):
    def __init__(self, codec: str, source: Any, *others: Any) -> None:
        self._codec, self._decoder = codec, source.codec_context
        super().__init__(source, *others)

    def _add(self, output: Any) -> Any:
        self._decoder.open(strict=False)
        stream = output.add_stream(self._codec, time_base=Fraction(1, 1000))
        stream.time_base = Fraction(1, 1000)
        if output.format.name == "mov":
            stream.codec_context.codec_tag = "tx3g"  # the default is QuickTime's older text track
        stream.codec_context.subtitle_header = self._decoder.subtitle_header
        stream.codec_context.open()
        return stream

    def _converted(self, packet: Any) -> Iterator[Any]:
        if packet is None:
            return
        try:
            lines = self._decoder.decode2(packet)
            new = self.stream.codec_context.encode_subtitle(lines) if lines else None
        except av.FFmpegError:
            self._warn("some subtitles are damaged or are not UTF-8, and are left out. A .mkv would copy them.")
            return
        if new is not None and new.size:
            new.time_base, new.pts, new.dts, new.duration = packet.time_base, packet.pts, packet.pts, packet.duration
            yield new
