"""Sums over a pair of 8 x 8 patches, with one row in each vector. numba would leave loops so short scalar."""

from collections.abc import Callable
from functools import reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

PATCH = 8
AROUND = (-1, -1), (-1, 0), (-1, 1), (0, -1), (0, 1), (1, -1), (1, 0), (1, 1)
_ROW, _LANES = ir.VectorType(ir.FloatType(), PATCH), ir.VectorType(ir.IntType(32), PATCH)
_FUSED = ("contract", "nsz")
_FAST = (*_FUSED, "reassoc")
Reader = Callable[[int, int], Any]


def _readers(context: Any, builder: Any, signature: Any, values: Any) -> tuple[Reader, Reader]:
    """For each of (array, top, left) twice: a function from (dy, dx) to that row of the patch."""

    def reader(first: int) -> Reader:
        array = context.make_array(signature.args[first])(context, builder, values[first])
        width = builder.extract_value(array.shape, 1)
        top, left = (context.cast(builder, values[n], signature.args[n], types.intp) for n in (first + 1, first + 2))
        corner = builder.gep(array.data, [builder.add(builder.mul(top, width), left)])

        def row(dy: int, dx: int) -> Any:
            start = builder.gep(corner, [builder.add(builder.mul(width, width.type(dy)), width.type(dx))])
            return builder.load(builder.bitcast(start, _ROW.as_pointer()), align=4)

        return row

    return reader(0), reader(3)


def _dot(builder: Any, pairs: list[tuple[Any, Any]]) -> Any:
    """The sum of products, over all rows and lanes."""
    total = reduce(lambda a, b: builder.fadd(a, b, flags=_FAST), (builder.fmul(a, b, flags=_FAST) for a, b in pairs))
    for step in 4, 2, 1:
        order = ir.Constant(_LANES, [lane ^ step for lane in range(PATCH)])
        total = builder.fadd(total, builder.shuffle_vector(total, total, order))
    return builder.extract_element(total, ir.IntType(32)(0))


def _type_mismatch(_: Any, a: Any, a_top: Any, a_left: Any, b: Any, b_top: Any, b_left: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        here, there = _readers(context, builder, signature, values)
        differences = [builder.fsub(here(y, 0), there(y, 0)) for y in range(PATCH)]
        return _dot(builder, [(each, each) for each in differences])

    return types.float32(a, a_top, a_left, b, b_top, b_left), lower


def _type_mismatches_around(_: Any, a: Any, a_top: Any, a_left: Any, b: Any, b_top: Any, b_left: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        here, there = _readers(context, builder, signature, values)
        sums = [ir.Constant(_ROW, None)] * len(AROUND)
        for y in range(PATCH):
            for n, (dy, dx) in enumerate(AROUND):
                difference = builder.fsub(here(y, 0), there(y + dy, dx))
                sums[n] = builder.fadd(sums[n], builder.fmul(difference, difference, flags=_FUSED), flags=_FUSED)
        while len(sums) > 1:  # add up all eight at once, each into a lane of its own
            halves = [ir.Constant(_LANES, list(range(first, 2 * PATCH, 2))) for first in (0, 1)]
            pairs = zip(sums[::2], sums[1::2], strict=True)
            sums = [builder.fadd(*(builder.shuffle_vector(*pair, half) for half in halves)) for pair in pairs]
        lanes = [builder.extract_element(sums[0], _LANES.element(n)) for n in range(len(AROUND))]
        return context.make_tuple(builder, signature.return_type, lanes)

    return types.UniTuple(types.float32, len(AROUND))(a, a_top, a_left, b, b_top, b_left), lower


def _type_gradient_sums(_: Any, a: Any, a_top: Any, a_left: Any, b: Any, b_top: Any, b_left: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        both = _readers(context, builder, signature, values)
        rows = range(PATCH)
        ay, by = ([builder.fsub(read(y + 1, 0), read(y - 1, 0)) for y in rows] for read in both)
        ax, bx = ([builder.fsub(read(y, 1), read(y, -1)) for y in rows] for read in both)
        t = [builder.fsub(both[0](y, 0), both[1](y, 0)) for y in rows]
        products = (ay, by), (ay + ax, bx + by), (ax, bx), (ay + by, t + t), (ax + bx, t + t), (t, t)
        sums = [_dot(builder, list(zip(*each, strict=True))) for each in products]
        return context.make_tuple(builder, signature.return_type, sums)

    return types.UniTuple(types.float32, 6)(a, a_top, a_left, b, b_top, b_left), lower


mismatch = intrinsic(_type_mismatch)
"""The squared difference."""

mismatches_around = intrinsic(_type_mismatches_around)
"""The same with the second patch moved by each of AROUND."""

gradient_sums = intrinsic(_type_gradient_sums)
"""yy, xy, xx, yt, xt and tt of Lucas and Kanade. Each gradient meets the other patch's, so noise cancels."""
