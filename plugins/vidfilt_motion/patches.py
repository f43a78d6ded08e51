"""Sums over a pair of 8 x 8 patches, with one row in each vector. numba would leave loops so short scalar."""

from collections.abc import Callable
from typing import Any

from numba import types

from vidfilt import Emitter, routine
from vidfilt_motion.search import AROUND, PATCH

Reader = Callable[[int, int], Any]


def _readers(code: Emitter, places: tuple[Any, ...]) -> tuple[Reader, Reader]:
    """For each of (array, top, left) twice: a function from (dy, dx) to that row of the patch."""

    def reader(*place: Any) -> Reader:
        corner, width = code.element(*place)
        width = code.opaque(width, corner)  # or each row's offset is kept on the stack
        return lambda dy, dx: code.load(code.at(corner, width, dy), dx)

    return reader(*places[:3]), reader(*places[3:])


@routine(PATCH, types.float32)
def mismatch(code: Emitter, *places: Any) -> Any:
    """The squared difference."""
    here, there = _readers(code, places)
    differences = [here(y, 0) - there(y, 0) for y in range(PATCH)]
    return code.total(code.dot(differences, differences))


@routine(PATCH, types.UniTuple(types.float32, len(AROUND)))
def mismatches_around(code: Emitter, *places: Any) -> list[Any]:
    """The same with the second patch moved by each of AROUND."""
    here, there = _readers(code, places)
    sums = [code.vector(0)] * len(AROUND)
    for y in range(PATCH):
        for n, (dy, dx) in enumerate(AROUND):
            difference = here(y, 0) - there(y + dy, dx)
            sums[n] += difference * difference
    return code.totals(sums)


@routine(PATCH, types.UniTuple(types.float32, 6))
def gradient_sums(code: Emitter, *places: Any) -> list[Any]:
    """yy, xy, xx, yt, xt and tt of Lucas and Kanade. Each gradient meets the other patch's, so noise cancels."""
    a, b = _readers(code, places)
    sums = [code.vector(0)] * 6
    for y in range(PATCH):  # row by row, so that the registers hold all
        ay, by, t = a(y + 1, 0) - a(y - 1, 0), b(y + 1, 0) - b(y - 1, 0), a(y, 0) - b(y, 0)
        ax, bx = a(y, 1) - a(y, -1), b(y, 1) - b(y, -1)
        products = (ay, by), (ay, bx), (ax, bx), (ay + by, t), (ax + bx, t), (t, t)
        sums = [total + first * second for total, (first, second) in zip(sums, products, strict=True)]
        sums[1] += ax * by
    return code.totals(sums)
