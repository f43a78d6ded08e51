"""Everything in a file but the filtered video: which of it the output can hold, and its packets in time order."""

import io
import re
from collections import Counter, deque
from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import partial
from typing import Any

import av
from av.stream import Disposition

from vidfilt.media.containers import Container
from vidfilt.media.read.origin import Origin
from vidfilt.media.read.source import is_cover, packet_time
from vidfilt.media.times import fraction
from vidfilt.media.write.tags import label_stream, tags_of
from vidfilt.media.write.tracks import Copied, RecodedSound, RecodedSubtitles

_KINDS = {"audio": "sound", "subtitle": "subtitles", "video": "other video", "attachment": "attachments"}
_EXACT_SOUND = "pcm_.*|flac|alac|truehd|mlp|wavpack|tta|ape|wmalossless|s302m"
_TEXT_SUBTITLES = "subrip|srt|ass|ssa|webvtt|mov_text|text|microdvd|sami|subviewer"
_AUDIBLE = 0.04  # seconds between sound and picture
_INTERLEAVE = 10  # seconds by which one stream's packets may trail another's


class Passengers:
    def __init__(self, origin: Origin, container: Container, warn: Callable[[str], None]) -> None:
        self._origin, self._container, self._warn = origin, container, warn
        source = origin.source
        others = len(source.container.streams) > 1 or source.has_running_clock  # in which one can begin late
        # A second reading gives this output decoders of its own, and leaves the video's reader free to seek.
        again = others and container.new_sound and not source.once
        self._input = source.open_with_all_tracks(origin.until) if again else source.container
        self._known = len(self._input.streams)
        self.tracks: dict[int, Copied] = {}
        self.kept: Counter[str] = Counter()
        self.dropped: Counter[str] = Counter()
        self.unplayable: list[str] = []  # what is kept, but refused by common players
        self._covers: list[Any] = []
        self._packets: Iterator[Any] = iter(())
        self._tap: deque[Any] = deque()
        self._waiting: Any = None

    def board(self, output: Any, add_video: Callable[[], None]) -> None:
        """Add every stream that fits to the output, in the source's order."""
        source, refused = self._origin.source, Counter[tuple[str, str]]()
        for stream in self._input.streams:
            if stream.index == source.video.index:
                add_video()
            elif not self._is_implied(stream):
                kind = "cover art" if is_cover(stream) else _KINDS.get(stream.type, "data tracks")
                if self._add(stream, output):
                    self.kept[kind] += 1
                else:
                    self.dropped[kind] += 1
                    refused[kind, _codec(stream)] += 1
        for (kind, codec), count in refused.items():
            advice = "Only the original keeps them" if kind == "data tracks" else "A .mkv would hold it"
            if kind != "data tracks" and self._container.muxer == "matroska":
                advice = "Only the original keeps it"
            which = f"{count} x {codec}" if count > 1 else codec
            self._warn(f"{self._container.suffix} cannot hold the {kind} ({which}), so that is left out. {advice}.")
        if self.tracks and source.once:
            self._tap = self._origin.taps.add()
        elif self.tracks:
            self._packets = source.other_packets(self._input, set(self.tracks), self._origin.since)

    def check_none_was_missed(self) -> None:
        """Once the source has been read."""
        source = self._origin.source
        if (late := source.track_count - self._known) > 0:
            why = "could not be known in time. Give it as a file" if source.once else "cannot be held. Write a .mkv"
            self._warn(f"{source.label} has {late} more track{'s' * (late > 1)}, left out: one that starts late {why}.")

    def _is_implied(self, stream: Any) -> bool:
        """QuickTime's timecode and chapter tracks, which are carried as tags and chapters."""
        if stream.type != "data" or not self._input.format.name.startswith("mov"):
            return False
        text = stream.name == "bin_data" and "gopro" not in tags_of(stream).get("handler_name", "").lower()
        return "timecode" in tags_of(stream) or (text and bool(self._input.chapters()))

    def _add(self, stream: Any, output: Any) -> bool:
        if is_cover(stream):
            return self._add_cover(stream, output)
        if stream.type == "attachment":
            if "attachments" in self._container.holds:
                tags = tags_of(stream)
                kind = tags.get("mimetype", "application/octet-stream")
                label_stream(output.add_attachment(tags.get("filename", "attachment"), kind, stream.data), stream)
            return "attachments" in self._container.holds
        settings = self._origin, "edit lists" in self._container.holds, self._warn
        for codec, make in self._ways(stream):
            if self._works(lambda trial: make(stream, trial, *settings)):  # noqa: B023
                track = self.tracks[stream.index] = make(stream, output, *settings)
                label_stream(track.stream, stream, recoded=bool(codec) or self._origin.since is not None)
                late = (stream.start_time or 0) * (fraction(stream.time_base) or 0) - self._origin.shift
                if "timestamps" not in self._container.holds and late > _AUDIBLE:
                    self._warn(
                        f"{self._container.suffix} cannot say that the sound starts {float(late):.2f} s in, "
                        "so it may play out of sync. A .mkv would keep it."
                    )
                if codec:
                    self._warn(
                        f"{self._container.label} cannot hold {_codec(stream)} {_KINDS[stream.type]}, "
                        f"so that is converted to {codec.removeprefix('lib')}."
                    )
                sound = (codec or _codec(stream)).removeprefix("lib")
                if stream.type == "audio" and self._container.muxer == "mp4" and sound not in ("aac", "mp3"):
                    self.unplayable.append(f"{sound} sound")
                return True
        return False

    def _ways(self, stream: Any) -> Iterator[tuple[str | None, Callable[..., Copied]]]:
        """How a stream could be carried, best first, each with the codec that it becomes."""
        container, codec = self._container, _codec(stream)
        if stream.type == "data":
            gopro = tags_of(stream).get("handler_name", "").strip().endswith("GoPro MET")
            if (gopro and "edit lists" in container.holds) or (codec == "klv" and container.muxer == "mpegts"):
                yield None, Copied
        elif stream.codec_context is None:
            return
        elif stream.type == "video" and "video" in container.holds:
            yield None, Copied
        elif stream.type == "audio" and container.new_sound:
            if re.fullmatch(container.sound, codec):
                yield None, Copied
            lossy, exact = container.new_sound
            for new in (exact, lossy) if re.fullmatch(_EXACT_SOUND, codec) else (lossy,):
                yield new, partial(RecodedSound, new)
        elif stream.type == "subtitle":
            if re.fullmatch(container.subtitles, codec):
                yield None, Copied
            if container.new_subtitles and re.fullmatch(_TEXT_SUBTITLES, codec):
                yield container.new_subtitles, partial(RecodedSubtitles, container.new_subtitles)

    def _works(self, add: Callable[[Any], object]) -> bool:
        """A stream cannot be taken back, and only writing a header shows if the muxer accepts it. So rehearse."""
        try:
            with av.open(io.BytesIO(), "w", self._container.muxer) as trial:
                add(trial)
                trial.start_encoding()
        except (av.FFmpegError, ValueError, AttributeError, IndexError):  # also a stream that never says its format
            return False
        return True

    def _add_cover(self, stream: Any, output: Any) -> bool:
        data, codec, tags = self._origin.source.covers.get(stream.index), _codec(stream), tags_of(stream)
        if data is None or "cover art" not in self._container.holds:
            return False
        if "attachments" in self._container.holds:
            kind = "jpeg" if codec == "mjpeg" else codec
            name = tags.get("filename", f"cover.{kind.replace('jpeg', 'jpg')}")
            output.add_attachment(name, tags.get("mimetype", f"image/{kind}"), data)
            return True
        if codec not in ("mjpeg", "png", "bmp"):
            return False
        cover = output.add_stream_from_template(stream, opaque=True)
        cover.disposition = Disposition.attached_pic
        packet: Any = av.Packet(data)
        packet.stream, packet.pts, packet.dts, packet.is_keyframe = cover, 0, 0, True
        self._covers.append(packet)
        return True

    def until(self, time: Fraction | None) -> Iterator[Any]:
        """Packets for the output that are due by a time of the clip; with None, all that are left."""
        while self._covers:
            yield self._covers.pop()
        origin = self._origin
        while (packet := self._next()) is not None:
            due = packet_time(packet) or Fraction(0)
            if origin.until is not None and due > origin.until + _INTERLEAVE:
                self._packets = iter(())
            elif time is not None and due - origin.shift > time:
                self._waiting = packet
                return
            else:
                yield from self.tracks[packet.stream.index].carry(packet)
        if time is None:
            for track in self.tracks.values():
                yield from track.flush()

    def _next(self) -> Any:
        packet, self._waiting = self._waiting, None
        while packet is None and self._tap:
            if (shared := self._tap.popleft()).stream.index in self.tracks:
                packet = _copy(shared)
        return next(self._packets, None) if packet is None else packet


def _codec(stream: Any) -> str:
    if stream.codec_context is not None:
        return str(stream.codec_context.codec.canonical_name)
    return str(stream.name or tags_of(stream).get("handler_name", "unknown").strip())


def _copy(packet: Any) -> Any:
    """One whose times can be changed without another output seeing it."""
    new: Any = av.Packet(packet.size)
    new.update(packet)
    for name in ("stream", "time_base", "pts", "dts", "duration", "is_keyframe"):
        setattr(new, name, getattr(packet, name))
    for each in packet.iter_sidedata():
        new.set_sidedata(each)
    return new
