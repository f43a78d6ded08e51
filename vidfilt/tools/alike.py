"""Lets a frame stand beside another: of its moment, size and colour format, and rounded as in a file."""

from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction

import numpy as np

from vidfilt.core.colour import levels
from vidfilt.core.frame import Format, Frame
from vidfilt.core.planes import Plane
from vidfilt.jobs.ondemand.server import FrameServer
from vidfilt.media import colour


def rounded(frame: Frame, format: Format) -> Frame:
    """In whole code values, and clipped to their range."""
    step = np.float32(2.0 ** (8 - format.depth))
    return frame.with_planes(np.clip(np.rint(plane / step) * step, 0, 256 - step) for plane in frame.planes)


def source_frame(server: FrameServer, index: int) -> Frame:
    """The one that shows when a frame of the result does."""
    return server.source[server.source.index_at(max(server.time_of(index), Fraction(0)))]


def with_matrix(format: Format) -> Format:
    """Untagged YUV has the matrix that suits its size, which must hold for a part or a scaled copy of it too."""
    return replace(format, matrix=format.assumed_matrix) if format.family == "yuv" else format


def made_like(old: Format, new: Format) -> Callable[[Frame], Frame]:
    """The whole picture in its own shape, centred on black. Pixels are repeated or skipped, so noise stays as it is."""
    old, new = with_matrix(old), with_matrix(new)
    recoloured = replace(new, width=old.width, height=old.height, field_order=old.field_order)
    wider = float(_shape(old) / _shape(new))
    shares = (1.0, 1.0) if abs(wider - 1) < 0.02 else (min(1.0, 1 / wider), min(1.0, wider))
    blacks = [128 if name in "uv" else levels(new)[0] for name in new.plane_names]

    def fitted(plane: Plane, shape: tuple[int, int], black: float) -> Plane:
        if plane.shape == shape and shares == (1, 1):
            return plane
        for axis, (size, share) in enumerate(zip(shape, shares, strict=True)):
            places = ((np.arange(size) + 0.5) / size - 0.5) / share + 0.5
            plane = plane.take((places * plane.shape[axis]).astype(int), axis, mode="clip")
            plane.swapaxes(0, axis)[(places < 0) | (places >= 1)] = black
        return plane

    def convert(frame: Frame) -> Frame:
        planes = map(fitted, colour.convert(frame, old, recoloured).planes, new.plane_shapes, blacks)
        alpha = None
        if new.alpha:
            opaque = np.full((old.height, old.width), new.peak, np.float32)
            alpha = fitted(opaque if frame.alpha is None else frame.alpha, new.plane_shapes[0], new.peak)
        return replace(frame, planes=tuple(planes), alpha=alpha)

    return convert


def _shape(format: Format) -> Fraction:
    return Fraction(format.width, format.height) * (format.aspect or 1)
