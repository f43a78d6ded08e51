"""Colour tags, and conversion for outputs that cannot hold a clip's own family or subsampling."""

from dataclasses import replace
from typing import Any

import numpy as np

from vidfilt.errors import VidfiltError
from vidfilt.frame import Format, Frame
from vidfilt.media.layouts import Layout
from vidfilt.planes import Plane


def _numbered(names: str, **others: int) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split()) if name != "-"} | others


# Field of Format: PyAV's attribute, and the code points of ITU-T H.273 under FFmpeg's names.
_TAGS = {
    "matrix": (
        "colorspace",
        _numbered(
            "gbr bt709 - - fcc bt470bg smpte170m smpte240m ycgco bt2020nc bt2020c smpte2085 "
            "chroma-derived-nc chroma-derived-c ictcp ipt-c2 ycgco-re ycgco-ro"
        ),
    ),
    "primaries": (
        "color_primaries",
        _numbered("- bt709 - - bt470m bt470bg smpte170m smpte240m film bt2020 smpte428 smpte431 smpte432", ebu3213=22),
    ),
    "transfer": (
        "color_trc",
        _numbered(
            "- bt709 - - bt470m bt470bg smpte170m smpte240m linear log100 log316 iec61966-2-4 bt1361e "
            "iec61966-2-1 bt2020-10 bt2020-12 smpte2084 smpte428 arib-std-b67"
        ),
    ),
}
_UNSPECIFIED = 2
_RANGES = {None: 0, False: 1, True: 2}
_RED_AND_BLUE = {
    "bt709": (0.2126, 0.0722),
    "bt470bg": (0.299, 0.114),
    "smpte170m": (0.299, 0.114),
    "fcc": (0.30, 0.11),
    "smpte240m": (0.212, 0.087),
    "bt2020nc": (0.2627, 0.0593),
}


def read_tags(picture: Any) -> dict[str, Any]:
    """The colour fields of a Format, from a PyAV frame."""
    tags: dict[str, Any] = {
        field: next((name for name, number in names.items() if number == getattr(picture, attribute)), None)
        for field, (attribute, names) in _TAGS.items()
    }
    if tags["matrix"] == "gbr" and not picture.format.is_rgb:
        tags["matrix"] = None
    full = picture.format.name.startswith("yuvj") or {1: False, 2: True}.get(picture.color_range)
    return tags | {"full_range": full}


def write_tags(target: Any, format: Format) -> None:
    """Tag a PyAV frame or encoder."""
    for field, (attribute, names) in _TAGS.items():
        name = getattr(format, field)
        if name is not None and name not in names:
            raise VidfiltError(f"'{name}' is not a colour {field} tag. Choose from: {', '.join(names)}.")
        setattr(target, attribute, names.get(name, _UNSPECIFIED))
    if format.family == "rgb":
        target.colorspace = 0
    elif format.matrix == "gbr":
        target.colorspace = _UNSPECIFIED
    target.color_range = _RANGES[format.full_range]


def is_full(format: Format) -> bool:
    return format.family != "yuv" if format.full_range is None else format.full_range


def stored_as(format: Format, layout: Layout, full_range: bool | None = None) -> Format:
    """The format that `convert` should make for a layout. The depth stays: rounding deals with it."""
    stored = replace(format, family=layout.family, subsampling=layout.subsampling, alpha=layout.alpha)
    if layout.family == "rgb" != format.family:
        stored = replace(stored, full_range=True, matrix="gbr")
    elif layout.family == "yuv" and format.family == "rgb":
        stored = replace(stored, full_range=False, matrix="bt2020nc" if format.primaries == "bt2020" else "bt709")
    elif layout.family != format.family:
        stored = replace(stored, full_range=is_full(format))
    return stored if full_range is None else replace(stored, full_range=full_range)


def convert(frame: Frame, old: Format, new: Format) -> Frame:
    """Change family, subsampling, matrix or range. Finer chroma repeats samples, which can be undone."""
    planes = list(frame.planes)
    recoded = old.family != new.family and "rgb" in (old.family, new.family)
    recoded |= old.family == new.family == "yuv" and old.matrix != new.matrix
    if not recoded and is_full(old) != is_full(new):  # plane by plane, since resampling would blur the chroma
        return convert(_in_range(frame, old, is_full(new)), replace(old, full_range=is_full(new)), new)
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
        matrix = np.linalg.inv(_to_rgb(new, new.family)) @ _to_rgb(old, old.family)
        rows = matrix[:3].astype(np.float32)
        planes = [a * planes[0] + b * planes[1] + c * planes[2] + offset for a, b, c, offset in rows]
    else:
        planes[1:] = [p.repeat(steps[1], 0).repeat(steps[0], 1)[: shape[0], : shape[1]] for p in planes[1:]]
    chroma = [] if new.family == "gray" else [_averaged(plane, new.subsampling) for plane in planes[1:]]
    return frame.with_planes([planes[0], *chroma])


def _levels(depth: int, full: bool) -> tuple[float, float, float]:
    """Black, and the spans of luma and chroma."""
    white = 256 - 2.0 ** (8 - depth)
    return (0, white, white) if full else (16, 219, 224)


def _in_range(frame: Frame, format: Format, full: bool) -> Frame:
    black, luma, chroma = _levels(format.depth, is_full(format))
    new_black, new_luma, new_chroma = _levels(format.depth, full)
    return frame.with_planes(
        (plane - 128) * (new_chroma / chroma) + 128 if name in "uv" else (plane - black) * (new_luma / luma) + new_black
        for name, plane in zip(format.plane_names, frame.planes, strict=True)
    )


def _to_rgb(format: Format, family: str) -> Any:
    """The affine map from a format's planes to R, G and B between 0 and 1."""
    black, luma, chroma = _levels(format.depth, is_full(format))
    scale, shift = np.diag([1 / luma, 1 / luma, 1 / luma, 1]), np.eye(4)
    shift[:3, 3] = -black
    if family == "rgb":
        return scale @ shift
    scale[1, 1] = scale[2, 2] = 1 / chroma
    shift[1:3, 3] = -128
    guess = "bt709" if format.height > 576 else "bt470bg"  # as players guess
    if (name := format.matrix if family == "yuv" and format.matrix else guess) not in _RED_AND_BLUE:
        raise VidfiltError(f"colour with the matrix {name} cannot be converted. Write .mkv, which holds it as it is.")
    red, blue = _RED_AND_BLUE[name]
    y, mix = np.array([red, 1 - red - blue, blue]), np.eye(4)
    mix[:3, :3] = y, ([0, 0, 1] - y) / (2 - 2 * blue), ([1, 0, 0] - y) / (2 - 2 * red)
    return np.linalg.inv(mix) @ scale @ shift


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
