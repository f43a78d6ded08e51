"""An 8x8 block of floats that numba code handles as one value, held in eight vector registers.

numba leaves loops as short as a block's row unvectorised. Rows of eight floats fill an AVX2 register, and
LLVM splits them for narrower machines. Nothing here checks bounds. Importing this module imports numba.
"""

from collections.abc import Sequence
from functools import reduce
from operator import add, gt, mul, sub, truediv
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from vidfilt import Emitter, routine
from vidfilt_bm3d.transforms import SIZE, cosine_basis

ROWS = ir.ArrayType(ir.VectorType(ir.FloatType(), SIZE), SIZE)
HALF = SIZE // 2
AHEAD = 32  # pixels
_PAIRS = (0, 2, 8, 10, 4, 6, 12, 14), (1, 3, 9, 11, 5, 7, 13, 15)
_HALVES = (0, 1, 2, 3, 8, 9, 10, 11), (4, 5, 6, 7, 12, 13, 14, 15)
BASIS = cosine_basis(SIZE).tolist()

Rows = Sequence[Any]


class BlockType(types.Type):  # type: ignore[misc]
    pass


BLOCK = BlockType("vidfilt_block")
register_model(BlockType)(lambda manager, kind: models.PrimitiveModel(manager, kind, ROWS))


def _rows(code: Emitter, block: Any) -> Rows:
    return [code.vector(code.builder.extract_value(block, row)) for row in range(SIZE)]


def _block(code: Emitter, rows: Rows) -> Any:
    return cgutils.pack_array(code.builder, [row.value for row in rows])


def _define_operator(symbol: Any) -> None:
    """Element by element, between a block and a block or a float."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        code, kind = Emitter(builder, SIZE), signature.args[1]
        if kind == BLOCK:
            others = _rows(code, values[1])
        else:
            others = [code.splat(context.cast(builder, values[1], kind, types.float32))] * SIZE
        return _block(code, list(map(symbol, _rows(code, values[0]), others)))

    type_callable(symbol)(lambda _: lambda a, b: BLOCK if a == BLOCK else None)
    for other in BlockType, types.Float:
        lower_builtin(symbol, BlockType, other)(lower)


for _symbol in add, sub, mul, truediv, gt:  # the last gives 1 or 0
    _define_operator(_symbol)


def _addresses(code: Emitter, stack: Any, place: Sequence[Any]) -> Rows:
    """Of the rows at [frame, y, x] in a stack of planes, or at [number] in a stack of blocks."""
    if len(place) == 1:
        return [code.at(code.at(stack.data, place[0], SIZE * SIZE), SIZE * row) for row in range(SIZE)]
    corner, width = code.element(stack, *place)
    return [code.at(corner, width, row) for row in range(SIZE)]


def _transposed(code: Emitter, rows: Rows) -> Rows:
    """Three rounds of the shuffles that x86 has single instructions for."""
    values = [row.value for row in rows]
    for gap, low, high in (
        (1, (0, 8, 1, 9, 4, 12, 5, 13), (2, 10, 3, 11, 6, 14, 7, 15)),
        (2, (0, 1, 8, 9, 4, 5, 12, 13), (2, 3, 10, 11, 6, 7, 14, 15)),
        (4, *_HALVES),
    ):
        for upper in (row for row in range(SIZE) if not row & gap):
            pair = values[upper], values[upper + gap]
            values[upper], values[upper + gap] = code.shuffle(*pair, low), code.shuffle(*pair, high)
    return [code.vector(values[row]) for row in (0, 2, 1, 3, 4, 6, 5, 7)]


def _combined(code: Emitter, rows: Rows, weights: Sequence[float]) -> Any:
    return reduce(add, map(mul, rows, map(code.vector, weights)))


def _forward(code: Emitter, rows: Rows) -> Rows:
    """The DCT down the columns. Even basis functions are symmetric, and odd ones antisymmetric."""
    halves = [list(map(fold, rows[:HALF], rows[::-1])) for fold in (add, sub)]
    return [_combined(code, halves[k % 2], BASIS[k]) for k in range(SIZE)]


def _inverse(code: Emitter, rows: Rows) -> Rows:
    even, odd = ([_combined(code, rows[p::2], [each[n] for each in BASIS[p::2]]) for n in range(HALF)] for p in (0, 1))
    return [*map(add, even, odd), *map(sub, even[::-1], odd[::-1])]


@routine(SIZE, BLOCK)
def load(code: Emitter, stack: Any, *place: Any) -> Any:
    """`load(stack, frame, y, x)` or `load(blocks, number)`. Arrays are C-contiguous, of floats or bytes."""
    return _block(code, [code.load(address) for address in _addresses(code, stack, place)])


@routine(SIZE, types.void)
def store(code: Emitter, block: Any, stack: Any, *place: Any) -> None:
    for row, address in zip(_rows(code, block), _addresses(code, stack, place), strict=True):
        code.store(address, 0, row)


@routine(SIZE, types.void)
def foresee(code: Emitter, stack: Any, *place: Any) -> None:
    """Ask for what the groups to the right of a block will need. The processor cannot follow so many rows."""
    for address in _addresses(code, stack, place):
        code.prefetch(code.at(address, AHEAD))


@routine(SIZE, types.float32)
def total(code: Emitter, block: Any) -> Any:
    rows = _rows(code, block)
    return code.total(reduce(add, rows[:HALF]) + reduce(add, rows[HALF:]))


@routine(SIZE, types.void)
def store_squares(code: Emitter, block: Any, rows: Any, number: Any) -> None:
    """The sum of squares down each column, as one of `rows`."""
    values = _rows(code, block)
    upper, lower = (reduce(add, (row * row for row in half)) for half in (values[:HALF], values[HALF:]))
    code.store(code.at(rows.data, number, SIZE), 0, upper + lower)


@routine(SIZE, types.void)
def total_rows(code: Emitter, rows: Any, count: Any, extra: Any, totals: Any) -> None:
    """Each row's sum plus `extra`, eight at a time, so that no sum waits for its own shuffles."""
    with code.across(count) as first:
        sums = [code.load(code.at(rows.data, first, SIZE), SIZE * row) for row in range(SIZE)]
        for picks in _PAIRS, _PAIRS, _HALVES:
            pairs = [(a.value, b.value) for a, b in zip(sums[::2], sums[1::2], strict=True)]
            sums = [reduce(add, (code.vector(code.shuffle(*pair, each)) for each in picks)) for pair in pairs]
        code.store(code.at(totals.data, first), 0, sums[0] + code.splat(extra))


@routine(SIZE, BLOCK)
def dct(code: Emitter, block: Any) -> Any:
    """The orthonormal 2-D DCT, left transposed: [horizontal, vertical] frequency."""
    return _block(code, _forward(code, _transposed(code, _forward(code, _rows(code, block)))))


@routine(SIZE, BLOCK)
def inverse_dct(code: Emitter, block: Any) -> Any:
    return _block(code, _inverse(code, _transposed(code, _inverse(code, _rows(code, block)))))
