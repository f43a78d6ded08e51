"""The vector routines that `tracking` is made of."""

from collections.abc import Iterable, Iterator
from functools import reduce
from operator import add
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from vidfilt.core.tracking import CELL, TRIES
from vidfilt.native import vectors
from vidfilt.native.vectors import FLOATS, I64, INDEX, SCALAR, VOID, Emitter, Vector, on_stack, routine

AHEAD = 64  # pixels along a row that are asked for before they are needed
DISTINCT = 0.6  # pixels by which a candidate must differ from those already tried

address_of, advance, floats_at = vectors.address_of, vectors.advance, vectors.floats_at


def _rows(code: Emitter, pointer: Any, stride: Any, count: int) -> list[Any]:
    return [code.at(pointer, stride, row) for row in range(count)]


def _weighed(weights: list[Vector], values: list[Vector]) -> Vector:
    """In one fixed order, so that bytes and floats give the same bits."""
    code, total = weights[0].code, (weights[0] * values[0]).value
    for weight, value in zip(weights[1:], values[1:], strict=True):
        total = code.multiply_add(weight.value, value.value, total)
    return Vector(code, total)


def _filtered(code: Emitter, rows: Iterable[list[Vector]], taps: int, down: Any, across: Any) -> Iterator[Vector]:
    """The rows of a cell, from what lies under each tap in the rows around it."""
    weights = [code.broadcast(across, tap) for tap in range(taps)]
    lines = [_weighed(weights, row) for row in rows]
    weights = [code.broadcast(down, tap) for tap in range(taps)]
    return (_weighed(weights, lines[y : y + taps]) for y in range(len(lines) + 1 - taps))


def _sources(code: Emitter, source: Any, stride: Any, size: int, taps: int) -> list[Any]:
    starts = _rows(code, source, code.opaque(stride, source), size + taps - 1)  # or each row's offset is spilled
    for start in starts[-size:]:  # the processor follows no more than a few rows by itself
        code.prefetch(code.at(start, AHEAD))
    return starts


def _targets(code: Emitter, result: Any, pitch: Any, size: int, ahead: bool) -> Iterator[Any]:
    for start in _rows(code, result, code.opaque(pitch, result) if ahead else pitch, size):
        if ahead:  # a store that misses the cache holds up all after it
            code.prefetch(code.at(start, 3 * CELL), soon=True)
        yield start


def _interpolator(taps: int, to_picture: bool) -> Any:
    @routine(CELL, VOID, None, INDEX, FLOATS, FLOATS, FLOATS, INDEX)
    def interpolate(code: Emitter, source: Any, stride: Any, down: Any, across: Any, result: Any, pitch: Any) -> None:
        rows = ([code.load(row, tap) for tap in range(taps)] for row in _sources(code, source, stride, CELL, taps))
        for start, line in zip(
            _targets(code, result, pitch, CELL, to_picture), _filtered(code, rows, taps, down, across), strict=True
        ):
            code.store(start, 0, line)

    return interpolate


@routine(CELL, VOID, None, INDEX, INDEX, FLOATS, FLOATS, FLOATS, INDEX, INDEX)
def half_cells(
    code: Emitter, source: Any, other: Any, stride: Any, down: Any, across: Any, result: Any, second: Any, pitch: Any
) -> None:
    """Two cells of half the size, side by side in a vector. The second lies `other` samples and `second` floats on."""
    half, narrow = CELL // 2, Emitter(code.builder, CELL // 2)
    rows = []
    for start in _sources(code, source, stride, half, 4):
        code.prefetch(code.at(code.at(start, other), AHEAD))
        both = code.load(start).value, code.load(code.at(start, other)).value
        picks = ([first + tap + x for first in (0, CELL) for x in range(half)] for tap in range(4))
        rows.append([Vector(code, code.shuffle(*both, each)) for each in picks])
    for start, line in zip(
        _targets(code, result, pitch, half, True), _filtered(code, rows, 4, down, across), strict=True
    ):
        for place, first in (code.at(start, second), half), (start, 0):
            narrow.store(place, 0, Vector(narrow, code.shuffle(line.value, line.value, range(first, first + half))))


rough_cell, fine_cell = _interpolator(4, to_picture=False), _interpolator(6, to_picture=True)
scratch = on_stack(types.float32, 8 * CELL * CELL)


@intrinsic  # type: ignore[untyped-decorator]
def samples_at(_: Any, plane: Any, address: Any, index: Any) -> Any:
    """Like `floats_at`, for samples of a plane's type."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.gep(builder.inttoptr(values[1], context.get_value_type(signature.return_type)), [values[2]])

    return types.CPointer(plane.dtype)(plane, INDEX, INDEX), lower


def _gradients(code: Emitter, here: Any, stride: Any) -> tuple[list[Vector], list[Vector], list[Vector]]:
    """A cell's rows, and twice their slopes down and across."""
    starts = _rows(code, code.at(here, stride, -1), stride, CELL + 2)
    rows = [code.load(start) for start in starts]
    down = [below - above for above, below in zip(rows, rows[2:], strict=False)]
    return rows[1:-1], down, [code.load(start, 1) - code.load(start, -1) for start in starts[1:-1]]


@routine(CELL, types.UniTuple(SCALAR, 5), FLOATS, INDEX)
def structure(code: Emitter, here: Any, stride: Any) -> list[Any]:
    """The sums yy, xy, xx, y and x of a cell's gradients."""
    _, y, x = _gradients(code, here, stride)
    for start in _rows(code, here, stride, CELL):
        code.prefetch(code.at(start, AHEAD))
    return code.totals([code.dot(y, y), code.dot(x, y), code.dot(x, x), reduce(add, y), reduce(add, x)])


@routine(CELL, types.UniTuple(SCALAR, 4), FLOATS, INDEX, FLOATS)
def difference(code: Emitter, here: Any, stride: Any, there: Any) -> list[Any]:
    """The sums tt, yt, xt and t of a cell's difference from another."""
    rows, y, x = _gradients(code, here, stride)
    t = [row - code.load(there, CELL * n) for n, row in enumerate(rows)]
    return code.totals([code.dot(t, t), code.dot(y, t), code.dot(x, t), reduce(add, t)])


@routine(TRIES, INDEX, FLOATS, SCALAR, SCALAR)
def distant(code: Emitter, tries: Any, dy: Any, dx: Any) -> Any:
    """A bit for each candidate that is distinct from a vector. None is, if either is NaN."""
    apart = [code.load(tries) - code.splat(dy), code.load(tries, TRIES) - code.splat(dx)]
    far = code.builder.fcmp_ordered(">", code.dot(apart, apart).value, code.constant(DISTINCT**2))
    return code.builder.zext(code.builder.bitcast(far, ir.IntType(TRIES)), I64)


@routine(1, INDEX, INDEX)
def lowest_bit(code: Emitter, bits: Any) -> Any:
    return code.builder.cttz(bits, ir.IntType(1)(0))
