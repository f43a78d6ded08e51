"""Puts video packets and the rest of the source into one file. It does not care who encoded the video."""

import struct
from collections.abc import Callable, Iterable
from contextlib import suppress
from fractions import Fraction
from pathlib import Path
from typing import Any

import av

from vidfilt.media.names import for_ffmpeg
from vidfilt.media.read.origin import origin_of
from vidfilt.media.read.side_data import DOLBY_VISION
from vidfilt.media.read.source import ANY_TAGS, packet_time
from vidfilt.media.times import time_base
from vidfilt.media.write import matroska, tags
from vidfilt.media.write.passengers import Passengers
from vidfilt.media.write.plan import Plan
from vidfilt.native import threads


class Muxer:
    def __init__(
        self,
        path: Path,
        plan: Plan,
        passengers: Passengers | None,
        add_video: Callable[[Any], Any],
        warn: Callable[[str], None],
    ) -> None:
        """`add_video` adds the video stream to a PyAV container, and returns it."""
        container, format = plan.container, plan.shape
        self._path, self._plan, self._container, self._format = path, plan, container, format
        self._passengers, self._warn = passengers, warn
        self._origin = origin = origin_of(format)
        self._tags = tags.file_tags(origin) if origin and "tags" in container.holds else {}
        self._output: Any = av.open(for_ffmpeg(path), "w", container.muxer, **ANY_TAGS)

        def add() -> None:
            self._video = video = add_video(self._output)
            if origin:
                tags.label_stream(video, origin.source.video, recoded=True)
            if origin and "timecode" in container.holds and (code := tags.timecode(origin, format.rate)):
                video.metadata["timecode"] = code

        if passengers:
            passengers.board(self._output, add)
        else:
            add()
        self._output.metadata.update(self._tags)
        if origin and "chapters" in container.holds:
            self._output.set_chapters(tags.chapters(origin))
        self._output.container_options.update(self._options())
        self._labels = [
            (tags.tags_of(each), int(each.disposition))
            for each in self._output.streams
            if each.type in ("video", "audio", "subtitle") and not each.disposition & av.stream.Disposition.attached_pic
        ]
        self._shaped = container.muxer in ("matroska", "webm") and bool(format.aspect not in (None, 1) or plan.crop)
        self._fast_avi = container.muxer == "avi" and format.rate > 1000
        if self._fast_avi and not path.is_file():
            warn(".avi on a pipe cannot state a rate above 1000 fps, and plays at 600. A .nut would keep it.")
        if self._shaped and path.is_file():
            self._video.metadata["title"] = self._video.metadata.get("title", "") + matroska.ROOM
        elif self._shaped:
            lost = "crop flags" if plan.crop else "aspect ratio, which only H.264 and HEVC carry within"
            warn(f"{container.suffix} on a pipe cannot state the {lost}.")
        self._output.start_encoding()  # every stream's time base is settled only now

    def _options(self) -> dict[str, str]:
        muxer = self._container.muxer
        if muxer in ("matroska", "webm"):  # or sound's run-in, just before zero, would move every timestamp
            return {"avoid_negative_ts": "disabled"}
        if muxer not in ("mp4", "mov"):
            return {}
        covered = self._passengers and self._passengers.kept["cover art"]  # keyed tags leave no room for it
        flags = "+write_colr" + "+use_metadata_tags" * (tags.needs_keys(self._tags, muxer) and not covered)
        # With the index at the front, a player can begin before it has the whole file. A pipe cannot go back to it.
        flags += "+faststart" if self._path.is_file() else "+frag_keyframe+delay_moov+default_base_moof"
        dolby = {"strict": "unofficial"} if DOLBY_VISION in self._plan.carries else {}  # or its box is left out
        # A late start is stored in the film's own ticks, which are milliseconds unless set.
        return {"movflags": flags, "movie_timescale": str(time_base(self._format).denominator)} | dolby

    def write(self, packets: Iterable[Any]) -> None:
        """Video packets, each with whatever else is due by its time."""
        for packet in packets:
            self._carry(packet_time(packet) or Fraction(0))
            if self._fast_avi:  # FFmpeg puts 600 fps in its place, so frames are counted in that until the end
                packet.time_base = self._video.time_base
            self._output.mux(packet)

    def _carry(self, time: Fraction | None) -> None:
        crew = threads.current.get()
        for packet in self._passengers.until(time) if self._passengers else ():
            self._output.mux(packet)
            if crew:
                crew.check()

    def finish(self) -> None:
        self._carry(None)
        self._output.close()
        if self._shaped and self._path.is_file():
            matroska.set_display(self._path, self._format, self._plan.crop, self._container.muxer == "webm")
        if self._fast_avi and self._path.is_file():
            _set_avi_rate(self._path, self._format.rate)
        if self._origin and self._container.new_sound and self._path.is_file():
            with suppress(av.FFmpegError):  # the check must never cost the work
                if lost := tags.missing(self._path, self._tags, self._labels):
                    advice = "" if self._container.muxer == "matroska" else " A .mkv would."
                    self._warn(f"{self._container.suffix} cannot hold the {', '.join(lost)}.{advice}")

    def abandon(self) -> None:
        with suppress(av.FFmpegError):
            self._output.close()


def _set_avi_rate(path: Path, rate: Fraction) -> None:
    with path.open("rb+") as file:
        head = file.read(1 << 20)
        file.seek(head.index(b"avih") + 8)
        file.write(struct.pack("<I", round(10**6 / rate)))
        file.seek(head.index(b"strh8\0\0\0vids") + 28)
        file.write(struct.pack("<II", rate.denominator, rate.numerator))
