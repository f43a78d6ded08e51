"""An 8x8 block of floats that numba code handles as one value, held in eight vector registers.

numba leaves loops as short as a block's row unvectorised. Rows of eight floats fill an AVX2 register, and
LLVM splits them for narrower machines. Nothing here checks bounds. Importing this module imports numba.
"""

import operator
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from vidfilt_bm3d.transforms import SIZE, cosine_basis

I32 = ir.IntType(32)
ROW = ir.VectorType(ir.FloatType(), SIZE)
ROWS = ir.ArrayType(ROW, SIZE)
FUSABLE = ("contract", "nsz")
HALF = SIZE // 2
BASIS = cosine_basis(SIZE).tolist()

Rows = Sequence[Any]


class BlockType(types.Type):  # type: ignore[misc]
    pass


BLOCK = BlockType("vidfilt_block")
register_model(BlockType)(lambda manager, kind: models.PrimitiveModel(manager, kind, ROWS))


class Emitter:
    """Writes the LLVM code of one operation."""

    def __init__(self, context: Any, builder: Any) -> None:
        self.context, self.builder = context, builder

    def unpack(self, kind: Any, value: Any) -> Any:
        """A block as its rows, a float as rows that are full of it, and an array as its structure."""
        if kind == BLOCK:
            return [self.builder.extract_value(value, row) for row in range(SIZE)]
        if isinstance(kind, types.Float):
            single = self.context.cast(self.builder, value, kind, types.float32)
            first = self.builder.insert_element(ir.Constant(ROW, None), single, I32(0))
            return [self.shuffle(first, first, [0] * SIZE)] * SIZE
        if isinstance(kind, types.Array):
            return self.context.make_array(kind)(self.context, self.builder, value)
        return self.context.cast(self.builder, value, kind, types.intp)

    def shuffle(self, a: Any, b: Any, order: Sequence[int]) -> Any:
        return self.builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(I32, SIZE), list(order)))

    def add(self, a: Any, b: Any) -> Any:
        return self.builder.fadd(a, b, flags=FUSABLE)

    def subtract(self, a: Any, b: Any) -> Any:
        return self.builder.fsub(a, b, flags=FUSABLE)

    def multiply(self, a: Any, b: Any) -> Any:
        return self.builder.fmul(a, b, flags=FUSABLE)

    def divide(self, a: Any, b: Any) -> Any:
        return self.builder.fdiv(a, b)

    def exceeds(self, a: Any, b: Any) -> Any:
        return self.builder.select(self.builder.fcmp_ordered(">", a, b), _constant(1), _constant(0))

    def combine(self, rows: Rows, weights: Sequence[float]) -> Any:
        return reduce(self.add, map(self.multiply, rows, map(_constant, weights)))

    def addresses(self, stack: Any, place: Sequence[Any]) -> Rows:
        """Of the rows at [frame, y, x] in a stack of planes, or at [number] in a stack of blocks."""
        builder, index = self.builder, place[0]
        if len(place) == 1:
            width = index.type(SIZE)
            start = builder.mul(index, index.type(SIZE * SIZE))
        else:
            _, height, width = cgutils.unpack_tuple(builder, stack.shape)
            start = builder.add(builder.mul(builder.add(builder.mul(index, height), place[1]), width), place[2])
        corner = builder.gep(stack.data, [start])
        pointers = (builder.gep(corner, [builder.mul(width, index.type(row))]) for row in range(SIZE))
        return [builder.bitcast(pointer, ROW.as_pointer()) for pointer in pointers]

    def transpose(self, rows: Rows) -> Rows:
        """Three rounds of the shuffles that x86 has single instructions for."""
        rows = list(rows)
        for gap, low, high in (
            (1, (0, 8, 1, 9, 4, 12, 5, 13), (2, 10, 3, 11, 6, 14, 7, 15)),
            (2, (0, 1, 8, 9, 4, 5, 12, 13), (2, 3, 10, 11, 6, 7, 14, 15)),
            (4, (0, 1, 2, 3, 8, 9, 10, 11), (4, 5, 6, 7, 12, 13, 14, 15)),
        ):
            for upper in (row for row in range(SIZE) if not row & gap):
                pair = rows[upper], rows[upper + gap]
                rows[upper], rows[upper + gap] = self.shuffle(*pair, low), self.shuffle(*pair, high)
        return [rows[row] for row in (0, 2, 1, 3, 4, 6, 5, 7)]

    def forward(self, rows: Rows) -> Rows:
        """The DCT down the columns. Even basis functions are symmetric, and odd ones antisymmetric."""
        halves = [list(map(fold, rows[:HALF], rows[::-1])) for fold in (self.add, self.subtract)]
        return [self.combine(halves[k % 2], BASIS[k]) for k in range(SIZE)]

    def inverse(self, rows: Rows) -> Rows:
        even, odd = ([self.combine(rows[p::2], [each[n] for each in BASIS[p::2]]) for n in range(HALF)] for p in (0, 1))
        return [*map(self.add, even, odd), *map(self.subtract, even[::-1], odd[::-1])]


def _constant(number: float) -> Any:
    return ir.Constant(ROW, [float(number)] * SIZE)


def _lowering(emit: Callable[..., Any]) -> Callable[..., Any]:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        code, kinds = Emitter(context, builder), signature.args
        if isinstance(kinds[0], types.BaseTuple):
            kinds, values = kinds[0], cgutils.unpack_tuple(builder, values[0])
        result = emit(code, *map(code.unpack, kinds, values))
        return cgutils.pack_array(builder, result) if signature.return_type == BLOCK else result

    return lower


def _operation(result: Any) -> Callable[[Callable[..., Any]], Any]:
    """Turn a function that emits code into one that numba code calls."""

    def define(emit: Callable[..., Any]) -> Any:
        def typer(_: Any, *kinds: Any) -> Any:
            return result(types.StarArgTuple.from_types(kinds)), _lowering(emit)

        return intrinsic(typer)

    return define


def _define_operator(symbol: Any, method: Callable[[Emitter, Any, Any], Any]) -> None:
    """Element by element, between a block and a block or a float."""
    type_callable(symbol)(lambda _: lambda a, b: BLOCK if a == BLOCK else None)
    for other in BlockType, types.Float:
        lower_builtin(symbol, BlockType, other)(
            _lowering(lambda code, a, b: [method(code, *pair) for pair in zip(a, b, strict=True)])
        )


_define_operator(operator.add, Emitter.add)
_define_operator(operator.sub, Emitter.subtract)
_define_operator(operator.mul, Emitter.multiply)
_define_operator(operator.truediv, Emitter.divide)
_define_operator(operator.gt, Emitter.exceeds)  # 1 or 0


@_operation(BLOCK)
def load(code: Emitter, stack: Any, *place: Any) -> Rows:
    """`load(stack, frame, y, x)` or `load(blocks, number)`. Arrays are C-contiguous float32."""
    return [code.builder.load(address, align=4) for address in code.addresses(stack, place)]


@_operation(types.void)
def store(code: Emitter, block: Rows, stack: Any, *place: Any) -> None:
    for row, address in zip(block, code.addresses(stack, place), strict=True):
        code.builder.store(row, address, align=4)


@_operation(types.float32)
def total(code: Emitter, block: Rows) -> Any:
    row = code.add(reduce(code.add, block[:HALF]), reduce(code.add, block[HALF:]))
    for gap in 4, 2, 1:
        row = code.add(row, code.shuffle(row, row, [lane ^ gap for lane in range(SIZE)]))
    return code.builder.extract_element(row, I32(0))


@_operation(BLOCK)
def dct(code: Emitter, block: Rows) -> Rows:
    """The orthonormal 2-D DCT, left transposed: [horizontal, vertical] frequency."""
    return code.forward(code.transpose(code.forward(block)))


@_operation(BLOCK)
def inverse_dct(code: Emitter, block: Rows) -> Rows:
    return code.inverse(code.transpose(code.inverse(block)))
