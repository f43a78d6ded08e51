"""Frames to PyAV's pictures, and back."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cache
from typing import Any

import av
import numpy as np
from av.video.reformatter import Interpolation

from vidfilt.core.frame import Format, Frame
from vidfilt.core.planes import read_only
from vidfilt.media import colour, colour_tags
from vidfilt.media.layouts import Layout, layout_of, layouts, nearest
from vidfilt.media.samples import Channel, rounding, to_plane
from vidfilt.media.times import fraction, time_base
from vidfilt.native.series import in_series

FLOAT_WHITE = 256  # what a float of 1 is read as: a 16-bit step above the peak, and exact both ways
_CAREFUL = Interpolation.BICUBIC | Interpolation.ACCURATE_RND | Interpolation.FULL_CHR_H_INT | Interpolation.BITEXACT


def to_av(frame: Frame, format: Format) -> av.VideoFrame:
    layout = _nearest(replace(format, origin=None))
    picture = av.VideoFrame(format.width, format.height, layout.name)
    stored = colour.stored_as(format, layout)
    fill(channels(picture, layout), colour.convert(frame, format, stored), stored, layout.depth)
    colour_tags.write_tags(picture, stored)
    picture.time_base = tick = time_base(format)
    picture.pts, picture.duration = round(frame.time / tick), round((frame.duration or 0) / tick)
    return picture


def from_av(picture: av.VideoFrame, index: int = 0) -> Frame:
    tick = fraction(picture.time_base) or Fraction(0)
    return unpack(picture, readable(picture), (picture.pts or 0) * tick, index, picture.duration * tick or None)


def format_of(picture: av.VideoFrame, like: Format | None = None) -> Format:
    layout = readable(picture)
    return replace(
        like or Format(0, 0),
        width=picture.width,
        height=picture.height,
        family=layout.family,
        subsampling=layout.subsampling,
        depth=layout.depth,
        alpha=layout.alpha,
        **colour_tags.read_tags(picture),
    )


@cache
def _nearest(format: Format) -> Layout:
    return nearest(format, layouts(sorted(av.video.format.names)))


def readable(picture: Any) -> Layout:
    """A picture's own layout, or else the one that FFmpeg should unpack it to."""
    source = picture.format
    if layout := layout_of(source.name):
        return layout
    if source.has_palette:
        clear = np.frombuffer(picture.planes[1], np.uint32).min() < 0xFF000000
        return layouts(["rgba" if clear else "rgb24"])[0]
    parts = source.components
    alpha = any(part.is_alpha for part in parts)
    family: Any = "rgb" if source.is_rgb or "xyz" in source.name else "yuv" if len(parts) > 2 else "gray"
    depth = sum(part.bits for part in parts) if source.is_bayer else max(part.bits for part in parts)
    subsampling = 16 // source.chroma_width(16), 16 // source.chroma_height(16)
    return _nearest(Format(0, 0, family, subsampling, min(max(depth, 8), 16), alpha))


def unpack(
    picture: Any,
    layout: Layout,
    time: Fraction,
    index: int,
    duration: Fraction | None,
    size: tuple[int, int] | None = None,
) -> Frame:
    """Copy a picture out of the decoder's memory, through FFmpeg's scaler if it has another layout or size."""
    width, height = size or (picture.width, picture.height)
    if (picture.format.name, picture.width, picture.height) != (layout.name, width, height):
        if layout.float_bytes:  # which the scaler cannot write
            layout = _nearest(Format(0, 0, layout.family, depth=16, alpha=layout.alpha))
        picture = picture.reformat(width, height, layout.name, interpolation=_CAREFUL, threads=1)
    rows = channels(picture, layout)
    chroma_width = -(-width // layout.subsampling[0])
    planes = {
        name: _to_plane(samples[:, : chroma_width if name in "uv" else width], layout)
        for name, samples in rows.items()
        if name != "0"
    }
    names = "y" if layout.family == "gray" else layout.family
    return Frame(tuple(planes[name] for name in names), time, index, duration, planes.get("a"))


def _to_plane(samples: Channel, layout: Layout) -> Channel:
    if samples.dtype == np.uint8:  # a frame copies those
        return samples
    if not layout.float_bytes:
        return to_plane(samples, layout.depth)
    with np.errstate(all="ignore"):
        return np.multiply(samples, FLOAT_WHITE, dtype=np.float32)


def channels(picture: Any, layout: Layout) -> dict[str, Channel]:
    """A view of each channel by its letter. Rows keep their padding, so that they stay contiguous."""

    def rows(plane: Any) -> Channel:
        size, step = np.dtype(layout.dtype).itemsize, abs(plane.line_size)
        view: Channel = np.ndarray((plane.height, step // size), layout.dtype, plane, strides=(step, size))
        return view[::-1] if plane.line_size < 0 else view

    views: Sequence[Channel] = [rows(plane) for plane in picture.planes]
    if layout.packed:
        views = [views[0][:, place :: len(layout.channels)] for place in range(len(layout.channels))]
    return dict(zip(layout.channels, views, strict=False))


def fill(rows: dict[str, Channel], frame: Frame, format: Format, depth: int, dither: bool = False) -> None:
    """Round a frame into channels of some depth. This is the only place where a job rounds."""
    shift = 2.0 ** (depth - 8)
    # Limited range deepens by a shift. In full range, white must stay the highest value.
    stretch = 2.0 ** (format.depth - 8) * (2**depth - 1) / (2**format.depth - 1)
    gain = stretch if format.is_full_range else shift
    in_series(
        rounding(plane, rows[name], gain, 128 * (shift - gain) if name in "uv" else 0.0, depth, dither)
        for name, plane in zip(format.plane_names, frame.samples, strict=True)
    )
    if "a" in rows and frame.alpha is not None:
        rounding(read_only(frame.alpha), rows["a"], stretch, 0.0, depth)()
    elif spare := {"a", "0"} & rows.keys():
        rows[spare.pop()][:] = 2**depth - 1
