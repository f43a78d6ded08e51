"""Colour conversion, for outputs that cannot hold a clip's own family or subsampling."""

from dataclasses import replace

import numpy as np

from vidfilt.core.colour import levels
from vidfilt.core.frame import Format, Frame
from vidfilt.core.planes import Plane
from vidfilt.media.layouts import Layout


def stored_as(format: Format, layout: Layout, full_range: bool | None = None) -> Format:
    """The format that `convert` should make for a layout. The depth stays: rounding deals with it."""
    stored = replace(format, family=layout.family, subsampling=layout.subsampling, alpha=layout.alpha)
    if layout.family == "rgb" != format.family:
        stored = replace(stored, full_range=True, matrix="gbr")
    elif layout.family == "yuv" and format.family == "rgb":
        stored = replace(stored, full_range=False, matrix="bt2020nc" if format.primaries == "bt2020" else "bt709")
    elif layout.family != format.family:
        stored = replace(stored, full_range=format.is_full_range)
    return stored if full_range is None else replace(stored, full_range=full_range)


def convert(frame: Frame, old: Format, new: Format) -> Frame:
    """Change family, subsampling, matrix or range. Finer chroma repeats samples, which can be undone."""
    planes = list(frame.planes)
    recoded = old.family != new.family and "rgb" in (old.family, new.family)
    recoded |= old.family == new.family == "yuv" and old.matrix != new.matrix
    if not recoded and old.is_full_range != new.is_full_range:  # plane by plane, since resampling would blur the chroma
        return convert(_in_range(frame, old, new.is_full_range), replace(old, full_range=new.is_full_range), new)
    if not recoded and (old.family, old.subsampling) == (new.family, new.subsampling):
        return frame
    if old.field_order != "progressive" and old.height % 4 == 0 and max(old.subsampling[1], new.subsampling[1]) == 2:
        field = replace(old, field_order="progressive")  # chroma lines belong to each field in turn
        top, bottom = (convert(frame.with_planes(each[n::2] for each in planes), field, new).planes for n in (0, 1))
        return frame.with_planes(
            np.stack(pair, 1).reshape(-1, pair[0].shape[1]) for pair in zip(top, bottom, strict=True)
        )
    shape, steps = planes[0].shape, old.subsampling
    if old.family == "gray":
        planes += [np.full(shape, 128, np.float32)] * 2
    if recoded:
        planes[1:] = [_interpolated(plane, steps, shape) for plane in planes[1:]]
        rows = old.colour_map(new)[:3].astype(np.float32)
        planes = [a * planes[0] + b * planes[1] + c * planes[2] + offset for a, b, c, offset in rows]
    else:
        planes[1:] = [p.repeat(steps[1], 0).repeat(steps[0], 1)[: shape[0], : shape[1]] for p in planes[1:]]
    chroma = [] if new.family == "gray" else [_averaged(plane, new.subsampling) for plane in planes[1:]]
    return frame.with_planes([planes[0], *chroma])


def _in_range(frame: Frame, format: Format, full: bool) -> Frame:
    black, luma, chroma = levels(format)
    new_black, new_luma, new_chroma = levels(replace(format, full_range=full))
    return frame.with_planes(
        (plane - 128) * (new_chroma / chroma) + 128 if name in "uv" else (plane - black) * (new_luma / luma) + new_black
        for name, plane in zip(format.plane_names, frame.planes, strict=True)
    )


def _interpolated(plane: Plane, steps: tuple[int, int], shape: tuple[int, ...]) -> Plane:
    for axis, step in zip((1, 0), steps, strict=True):
        if step > 1:
            places = np.clip((np.arange(shape[axis]) + 0.5) / step - 0.5, 0, plane.shape[axis] - 1)
            share = np.expand_dims(places % 1, 1 - axis).astype(np.float32)
            low, high = (plane.take(each.astype(int), axis) for each in (np.floor(places), np.ceil(places)))
            plane = low + share * (high - low)
    return plane


def _averaged(plane: Plane, steps: tuple[int, int]) -> Plane:
    across, down = steps
    plane = np.pad(plane, ((0, -plane.shape[0] % down), (0, -plane.shape[1] % across)), "edge")
    return np.asarray(sum(plane[y::down, x::across] for y in range(down) for x in range(across)) / (across * down))
