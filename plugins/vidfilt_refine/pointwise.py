"""The vector loops that take each pixel of the slow maps by itself. numba's own logarithm is not vectorised."""

import math
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from vidfilt import Emitter, routine

LANES = 4  # every map has a multiple of so many pixels
_ROOT_HALF, _FRACTION_BITS = 0x3F3504F3, 23  # of a float32


def _llvm(name: str, *vectors: Any) -> Any:
    code = vectors[0].code
    kind = ir.FunctionType(code.type, [code.type] * len(vectors))
    function = cgutils.get_or_insert_function(code.builder.module, kind, f"llvm.{name}.v{LANES}f32")
    return code.vector(code.builder.call(function, [each.value for each in vectors]))


def _log(vector: Any) -> Any:
    """Of numbers above 0: a power of two is taken out, and a series gives the rest to within 1e-7."""
    code, builder, whole = vector.code, vector.code.builder, ir.VectorType(ir.IntType(32), LANES)
    bits, shift, one = builder.bitcast(vector.value, whole), whole([_FRACTION_BITS] * LANES), code.vector(1)
    power = builder.ashr(builder.sub(bits, whole([_ROOT_HALF] * LANES)), shift)
    rest = code.vector(builder.bitcast(builder.sub(bits, builder.shl(power, shift)), code.type))
    ratio = (rest - one) / (rest + one)
    square = ratio * ratio
    series = one + square * (code.vector(1 / 3) + square * (code.vector(1 / 5) + square * (1 / 7)))
    return ratio * series * 2 + code.vector(builder.sitofp(power, code.type)) * math.log(2)


@routine(LANES, types.void)
def judge(code: Emitter, terms: Any, slow: Any, scales: Any, *planes: Any) -> None:
    """See `loops.judge`."""
    least, most, power, known = (code.broadcast(terms.data, n) for n in range(4))
    count, number = planes[0].nitems, code.vector
    with code.across(count) as x:
        taken, noted, contrast, wider, small, smaller = (code.load(code.at(each.data, x)) for each in planes)
        taken, noted = taken + least, known * noted + (number(1) - known) * taken + least
        variance, coarse = (taken + noted) * 0.5, small - smaller
        # A codec's error is no noise that could be measured or removed. It grows with the contrast, up to a limit.
        doubt = variance + _llvm("minnum", wider * 0.6, most)
        sigma, unit, spread = (_llvm("sqrt", each) for each in (variance, doubt, contrast + doubt * 0.05))
        maps = (
            coarse * 4 / (unit + _llvm("fabs", coarse)),
            _log(contrast / variance + number(0.003)) * 0.5 + number(1),
            _log(variance * power * (1 / 36)) * 0.25,
            _llvm("minnum", _llvm("maxnum", _log(taken / noted), number(-3)), number(3)),
        )
        for result, values in (slow, maps), (scales, (sigma, unit, spread)):
            for place, value in enumerate(values):
                code.store(code.at(code.at(result.data, count, place), x), 0, value)


@routine(LANES, types.void)
def log_weights(code: Emitter, weights: Any, result: Any) -> None:
    with code.across(weights.nitems) as x:
        code.store(code.at(result.data, x), 0, _log(code.load(code.at(weights.data, x))) - code.vector(2))
