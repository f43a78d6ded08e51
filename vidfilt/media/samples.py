"""Whole-number samples to float planes and back, each in one pass that does not hold the GIL."""

import math
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vidfilt.core.planes import Plane, copy_as, new_plane
from vidfilt.native.jit import kernel

Channel = NDArray[Any]

_WORTH_COMPILING = 1 << 16  # pixels
_STRIP = 64  # rows that stay in the cache; a multiple of the dither pattern


def to_plane(samples: Channel, depth: int) -> Plane:
    return np.multiply(samples, np.float32(2.0 ** (8 - depth)), out=new_plane(samples.shape), dtype=np.float32)


def rounding(
    plane: Channel, rows: Channel, gain: float, offset: float, depth: int, dither: bool = False
) -> "partial[None]":
    """The call that scales, rounds and clips a plane into `rows`, which may be wider than it."""
    if plane.dtype == np.uint8:
        if (gain, offset) == (1, 0):
            return partial(np.copyto, rows[:, : plane.shape[1]], plane)
        plane = copy_as(plane, np.float32)
    # With a gain that is a power of two, the two ways agree to the bit.
    quick = plane.size >= _WORTH_COMPILING and math.log2(gain).is_integer()
    loop = quantise if quick and rows.flags.c_contiguous and rows.dtype.isnative else quantise_reference
    offsets = _offsets(plane.shape[1], offset, dither)
    return partial(loop, plane, rows, np.float32(gain), offsets, np.float32(2**depth - 1))


@lru_cache(maxsize=16)
def _offsets(width: int, offset: float, dither: bool) -> Plane:
    """What to add to each row in turn. Bayer's pattern stays within half a step, so whole values do not move."""
    order = np.zeros((1, 1))
    while dither and len(order) < 8:
        order = np.block([[4 * order, 4 * order + 2], [4 * order + 3, 4 * order + 1]])
    pattern = (order + 0.5) / order.size - 0.5
    return np.ascontiguousarray(offset + pattern[:, np.arange(width) % len(order)], np.float32)


@kernel
def quantise(plane: Plane, rows: Channel, gain: np.float32, offsets: Plane, peak: np.float32) -> None:
    zero = np.float32(0)
    for y in range(plane.shape[0]):
        source, target, offset = plane[y], rows[y], offsets[y % offsets.shape[0]]
        for x in range(plane.shape[1]):
            value = source[x] * gain + offset[x]
            value = value if value > zero else zero  # NaN too
            target[x] = np.int32(np.rint(value if value < peak else peak))


def quantise_reference(plane: Plane, rows: Channel, gain: np.float32, offsets: Plane, peak: np.float32) -> None:
    offsets = offsets[np.arange(_STRIP) % len(offsets)]
    for top in range(0, len(plane), _STRIP):
        values = plane[top : top + _STRIP] * gain
        values += offsets[: len(values)]
        np.fmin(np.fmax(values, 0, out=values), peak, out=values)
        rows[top : top + _STRIP, : plane.shape[1]] = np.rint(values, out=values)
