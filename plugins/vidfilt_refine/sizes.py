"""Between a clip's planes and those that the network takes: whole multiples of 8, with chroma at half size."""

from collections.abc import Sequence
from itertools import pairwise, product
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from vidfilt import Plane, Samples

MULTIPLE = 8
TILE = 400  # the most pixels that tiles keep on average, along each side
MARGIN = 32  # pixels round those, which the network only looks at

Area = tuple[slice, slice]
Picture = TypeVar("Picture", bound=NDArray[Any])


class Tile(NamedTuple):
    seen: Area
    kept: Area  # within the picture
    inner: Area  # the same pixels, within `seen`


def padded_shape(shape: Sequence[int]) -> tuple[int, int]:
    return shape[0] + -shape[0] % MULTIPLE, shape[1] + -shape[1] % MULTIPLE


def halved_area(area: Area, times: int = 1) -> Area:
    rows, columns = (slice(part.start >> times, part.stop >> times) for part in area)
    return rows, columns


def tiles(shape: Sequence[int]) -> list[Tile]:
    """They depend on the picture's size alone, so any number of threads gives the same result.

    All see an area of one size, and so can reuse each other's memory.
    """

    def spans(length: int) -> list[tuple[slice, slice, slice]]:
        count = -(-length // TILE)
        size = MULTIPLE * -(-(length + 2 * MARGIN * (count - 1)) // (count * MULTIPLE))
        starts = [(length - size) // MULTIPLE * number // max(count - 1, 1) * MULTIPLE for number in range(count)]
        edges = pairwise([0, *(start + MARGIN for start in starts[1:]), length])
        return [(slice(a, a + size), slice(b, c), slice(b - a, c - a)) for a, (b, c) in zip(starts, edges, strict=True)]

    return [Tile((y[0], x[0]), (y[1], x[1]), (y[2], x[2])) for y, x in product(*map(spans, shape))]


def conformed(planes: Sequence[Samples], subsampling: tuple[int, int]) -> list[Samples]:
    shape = padded_shape(planes[0].shape)
    fitted = (conformed_plane(plane, number, shape, subsampling) for number, plane in enumerate(planes))
    return [cast(Samples, np.ascontiguousarray(each)) for each in fitted]  # or each warp would keep a copy as floats


def conformed_plane(plane: Picture, number: int, shape: Sequence[int], subsampling: tuple[int, int]) -> Picture | Plane:
    """`shape` is that of the padded luma."""
    return _resized(plane, subsampling, (2, 2), (shape[0] // 2, shape[1] // 2)) if number else _fitted(plane, shape)


def restored(changes: Sequence[Plane], subsampling: tuple[int, int], like: Sequence[Samples]) -> list[Plane]:
    """Undo `conformed`. In chroma of over half the luma's size, the finest detail stays unchanged."""
    chroma = (_resized(change, (2, 2), subsampling, like[1].shape) for change in changes[1:])
    return [_fitted(changes[0], like[0].shape), *chroma]


def _fitted(plane: Picture, shape: Sequence[int]) -> Picture:
    part = plane[: shape[0], : shape[1]]
    missing = [(0, wanted - size) for wanted, size in zip(shape, part.shape, strict=True)]
    return cast(Picture, np.pad(part, missing, "symmetric") if part.shape != tuple(shape) else part)


def _resized(plane: Picture, old: tuple[int, int], new: tuple[int, int], shape: Sequence[int]) -> Picture | Plane:
    """From one subsampling to another: by means of pairs, or by linear interpolation."""
    if old == new:
        return _fitted(plane, shape)
    result = plane.astype(np.float32, copy=False)
    for axis, before, after in zip((1, 0), old, new, strict=True):
        lines = result.swapaxes(0, axis)
        if after > before:
            lines = _fitted(lines, (len(lines) + len(lines) % 2, lines.shape[1]))
            lines = (lines[::2] + lines[1::2]) / 2
        elif after < before:
            beside = np.concatenate([lines[:1], lines, lines[-1:]]) / 4
            lines = np.stack([0.75 * lines + beside[:-2], 0.75 * lines + beside[2:]], 1).reshape(-1, lines.shape[1])
        result = lines.swapaxes(0, axis)
    return _fitted(result, shape)
