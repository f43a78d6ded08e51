"""The stage that runs a libavfilter graph."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import Field, field_validator

from vidfilt import Clip, Format, Frame, Job, Motion, Stage, VidfiltError, media
from vidfilt_ffmpeg.syntax import parse

if TYPE_CHECKING:
    from av import VideoFrame

    from vidfilt_ffmpeg.graph import Graph

LOOK_AHEAD = 160  # frames; atadenoise at its widest waits for 64
# After these the pixel format is the one that was asked for. After any other it goes back to the clip's.
CHOOSE_FORMAT = {"format", "extractplanes", "alphaextract", "alphamerge", "mergeplanes"}
RETAG = {"colormatrix", "colorspace", "scale", "setparams", "setrange", "tonemap", "zscale"}
RETIME = {
    "bwdif", "decimate", "detelecine", "estdif", "fps", "framerate", "framestep", "interlace", "minterpolate",
    "separatefields", "setpts", "telecine", "tile", "tinterlace", "untile", "w3fdif", "weave", "yadif", "zoompan",
}  # fmt: skip
RATE_FRAMES = 21  # 20 intervals hold whole cycles of pulldown


class Ffmpeg(Stage):
    """Run a graph of FFmpeg's video filters, written as for `ffmpeg -vf`.

    Frames are rounded to the clip's depth on the way in. Filters and options that open files, load
    code or use the network are refused.
    """

    by_field = False

    graph: str = Field(
        max_length=20_000, description="Such as `nlmeans=s=4`, or `split[a][b];[a]hflip[c];[b][c]hstack`."
    )

    @field_validator("graph")
    @classmethod
    def _builds(cls, text: str) -> str:
        from vidfilt_ffmpeg.graph import Graph

        if "\0" in text:  # FFmpeg would read only as far as that
            raise ValueError("it holds a null character")
        Graph(parse(text))
        return text

    @property
    def context(self) -> int:
        return LOOK_AHEAD

    @property
    def frames_held(self) -> float:
        return 1  # most filters hold none, and the rest do not say

    @property
    def splittable(self) -> bool:
        return False  # a filter may remember every frame that it has seen

    @property
    def ends_branch(self) -> bool:
        return False

    def apply(self, clip: Clip, job: Job) -> Clip:
        try:
            format = self._probe(clip.format, job.threads)
            return Clip(format, self._frames(clip, self._connected(clip.format, job.threads), format))
        except ValueError as error:
            raise VidfiltError(f"ffmpeg: {self.graph} on {clip.format}: {error}.") from error

    def _uses(self, names: set[str]) -> bool:
        return any(filter.name in names for filter in parse(self.graph))

    def _connected(self, format: Format, threads: int) -> "Graph":
        from vidfilt_ffmpeg.graph import Graph

        filters, like = parse(self.graph), _blank(format)
        source = {
            "video_size": f"{format.width}x{format.height}",
            "pix_fmt": like.format.name,
            "time_base": f"{_fraction(like.time_base)}",
            "frame_rate": f"{format.rate}",
            "pixel_aspect": f"{format.aspect or 1}",
            "colorspace": f"{int(like.colorspace)}",
            "range": f"{int(like.color_range)}",
        }
        fields = {"progressive": "prog", "top": "tff", "bottom": "bff"}[format.field_order]
        back = f"pix_fmts={like.format.name}"
        if format.family == "yuv" and not self._uses(RETAG | CHOOSE_FORMAT):
            # A detour through RGB must come back to the same levels.
            levels = {None: "unknown", False: "tv", True: "pc"}[format.full_range]
            back += f":color_spaces={format.matrix or 'unknown'}:color_ranges={levels}"
        graph = Graph(filters, threads)
        graph.connect(source, [("setfield", fields)], [] if filters[-1].name in CHOOSE_FORMAT else [("format", back)])
        return graph

    def _probe(self, format: Format, threads: int) -> Format:
        """PyAV does not say what a graph will give, so blank frames go through a copy of it."""

        def blanks() -> Iterator["VideoFrame"]:
            for index in range(4 * LOOK_AHEAD):
                yield _blank(format, index)

        pictures = self._connected(format, threads).run(blanks())
        if (first := next(pictures, None)) is None:
            raise ValueError(f"it gives no frame for the first {4 * LOOK_AHEAD}")
        new = media.format_of(first, format)
        if not self._uses(RETAG | CHOOSE_FORMAT):  # FFmpeg fills in tags that were not there
            new = replace(new, full_range=format.full_range, matrix=format.matrix)
        if self._uses(RETIME) and (later := [_time(each) for each in islice(pictures, RATE_FRAMES - 1)]):
            rate = len(later) / span if (span := later[-1] - _time(first)) > 0 else format.rate
            factor = (rate / format.rate).limit_denominator(12)  # timestamps are rounded
            rate = format.rate * factor if abs(format.rate * factor / rate - 1) < 5e-4 else rate.limit_denominator(1001)
            new = replace(
                new, rate=rate, frame_count=format.frame_count and round(format.frame_count * rate / format.rate)
            )
        return new if first.interlaced_frame else replace(new, field_order="progressive")

    def _frames(self, clip: Clip, graph: "Graph", format: Format) -> Iterator[Frame]:
        # Each frame's rounded time, and the frame without its pixels.
        waiting: deque[tuple[Fraction, Frame]] = deque(maxlen=4 * LOOK_AHEAD)

        def pictures() -> Iterator["VideoFrame"]:
            for frame in clip:
                picture = media.to_av(frame, clip.format)
                notes = {
                    kind: note for kind, note in frame.notes.items() if kind is not Motion or format == clip.format
                }
                waiting.append((_time(picture), replace(frame, planes=(), alpha=None, notes=notes)))
                yield picture

        source, first = None, None
        for count, picture in enumerate(graph.run(pictures())):
            first = (waiting[0][1].index if waiting else 0) if first is None else first
            frame, cut = media.from_av(picture, first + count), False
            while waiting and (waiting[0][0] <= frame.time or source is None):
                rounded, source = waiting.popleft()
                cut |= source.starts_scene
                if rounded == frame.time:
                    frame = replace(frame, time=source.time)
            if format.rate != clip.format.rate:
                frame = replace(frame, duration=1 / format.rate)
            yield replace(frame, starts_scene=cut, notes=source.notes if source else {})
        clip.close()


def _blank(format: Format, index: int = 0) -> "VideoFrame":
    planes = tuple(np.full(shape, 128, np.float32) for shape in format.plane_shapes)
    return media.to_av(Frame(planes, index / format.rate, index, 1 / format.rate), format)


def _fraction(rational: Any) -> Fraction:
    return Fraction(rational.numerator, rational.denominator)


def _time(picture: "VideoFrame") -> Fraction:
    return (picture.pts or 0) * _fraction(picture.time_base)
