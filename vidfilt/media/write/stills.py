"""Turns a frame into what a player would show, ready for a picture file."""

from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction

import numpy as np

from vidfilt.core.frame import Format, Frame
from vidfilt.core.planes import Plane
from vidfilt.media import colour
from vidfilt.media.containers import container_for
from vidfilt.media.write.choice import choose
from vidfilt.media.write.orientation import Turn
from vidfilt.media.write.plan import Request


def as_shown(format: Format, name: str) -> tuple[Format, Callable[[Frame], Frame]]:
    """A format that the picture `name` holds whole, upright and with square pixels, and the way there."""
    turn = Turn.of(format)
    width = max(1, round(format.width * (format.aspect or Fraction(1))))

    plain = replace(format, aspect=None, field_order="progressive", origin=None)
    rgb = replace(plain, family="rgb", subsampling=(1, 1), full_range=True, matrix="gbr")
    plan = choose(rgb, container_for(name), Request())
    stored = replace(plan.stored, depth=plan.layout.depth)
    if "colour tags" in plan.lost_tags():
        stored = replace(stored, primaries=None, transfer=None)

    def place(plane: Plane) -> Plane:
        return turn.plane(_stretched(plane, width))

    def show(frame: Frame) -> Frame:
        alpha = place(frame.alpha) if stored.alpha and frame.alpha is not None else None
        planes = colour.convert(frame, format, stored).planes
        return Frame(tuple(map(place, planes)), frame.time, frame.index, alpha=alpha)

    return turn.format(replace(stored, width=width)), show


def _stretched(plane: Plane, width: int) -> Plane:
    old = plane.shape[1]
    if width == old:
        return plane
    places = (np.arange(width) + 0.5) * old / width - 0.5
    return np.array([np.interp(places, np.arange(old), row) for row in plane], np.float32)
