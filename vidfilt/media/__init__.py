"""Read and write video. This is the only code that opens containers, and PyAV is imported on first use."""

import os
from collections.abc import Mapping
from fractions import Fraction
from typing import TYPE_CHECKING, Literal

from vidfilt.core.clip import Clip
from vidfilt.core.frame import Format, Frame
from vidfilt.media.logs import ffmpeg_log
from vidfilt.media.outputs import safe_output, write_at_end
from vidfilt.media.own.claims import sink_for, source_for, stand_in
from vidfilt.stages.job import Job

if TYPE_CHECKING:
    import av

__all__ = ["ffmpeg_log", "format_of", "from_av", "read_clip", "safe_output", "to_av", "write_at_end", "write_clip"]


def read_clip(
    path: str | os.PathLike[str],
    job: Job | None = None,
    *,
    start: Fraction | float | None = None,
    end: Fraction | float | None = None,
    stream: int | None = None,
    rate: Fraction | None = None,
    field_order: Literal["progressive", "top", "bottom"] | None = None,
) -> Clip:
    """Open a video, a picture, numbered pictures, a URL or "-". Without a job, warnings go to the log.

    `start` and `end` are seconds from the beginning of the file, and with `start` the first frame has
    the time 0. `stream` counts video streams from 0. `rate` times pictures and raw streams.
    `field_order` overrules what the file says.
    With a job, a suffix that a plugin's `Source` claims is read by that.
    """
    if job and (own := source_for(path, job.registry)):
        given = {"start": start, "end": end, "stream": stream, "rate": rate, "field_order": field_order}
        return stand_in(own, os.fspath(path), **given)._clip(os.fspath(path), job)
    from vidfilt.media.read import reader

    return reader.read(os.fspath(path), job, start, end, stream, rate, field_order)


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
    playable: bool = False,
) -> Clip:
    """The same frames, each written as it is read. The parameters are those of the `encode` stage.

    Whatever can be checked is checked at once. The file gets its name when `job.resources` is left without an error.
    """
    if own := sink_for(path, job.registry):
        given = {"lossless": lossless, "codec": codec, "crf": crf, "options": options, "depth": depth, "dither": dither}
        return stand_in(own, os.fspath(path), **given, playable=playable)._written(clip, os.fspath(path), job)
    from vidfilt.media.write import plan, writer

    request = plan.Request(lossless, codec, crf, options or {}, depth, dither, playable)
    return writer.write(clip, os.fspath(path), job, request)


def to_av(frame: Frame, format: Format) -> "av.VideoFrame":
    """A new PyAV frame, rounded to the format's depth, with its colour tags and its time."""
    from vidfilt.media import pixels

    return pixels.to_av(frame, format)


def from_av(picture: "av.VideoFrame", index: int = 0) -> Frame:
    """A copy of a PyAV frame, in the format that `format_of` gives. Without a timestamp, its time is 0."""
    from vidfilt.media import pixels

    return pixels.from_av(picture, index)


def format_of(picture: "av.VideoFrame", like: Format | None = None) -> Format:
    """The size, samples and colour tags of a PyAV frame. The rest, such as the rate, comes from `like`."""
    from vidfilt.media import pixels

    return pixels.format_of(picture, like)
