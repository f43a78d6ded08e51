"""Colour conversion, for outputs that cannot hold a clip's own family or subsampling."""

from dataclasses import replace

from vidfilt.core.conversion import convert_colour
from vidfilt.core.frame import Format, Frame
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
    """To store or to show, without the notes."""
    plain = frame.replace(notes={})
    return plain if _look(old) == _look(new) else convert_colour(plain, old, new, reversible=False)


def _look(format: Format) -> tuple[object, ...]:
    return format.family, format.subsampling, format.matrix, format.is_full_range, format.depth
