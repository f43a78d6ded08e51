"""Applies a filter of its own to each of eight pixels at once. numba would gather the weights one by one."""

from typing import Any

from numba import types

from vidfilt import Emitter, routine
from vidfilt_fields.following import LANES, TAPS


@routine(LANES, types.void)
def weigh(code: Emitter, filters: Any, sorts: Any, taps: Any, result: Any, y: Any, row: Any, x: Any) -> None:
    """`result[y, x:]` is the last row of `taps`, plus the others times the filters that `sorts[row, x:]` name."""
    builder, numbers = code.builder, code.element(sorts, row, x)[0]
    starts = [builder.mul(builder.sext(builder.load(code.at(numbers, n)), x.type), x.type(TAPS)) for n in range(LANES)]
    weights: dict[int, Any] = {}
    for first in (min(each, TAPS - 4) for each in range(0, TAPS, 4)):
        rows = [code.load_quads(code.at(filters.data, first), starts[n::4]) for n in range(4)]
        weights |= dict(enumerate(code.transpose_quads(rows), first))
    column, width = code.element(taps, x.type(0), x)
    *values, base = (code.load(code.at(column, width, n)) for n in range(TAPS + 1))
    code.store(code.element(result, y, x)[0], 0, base + code.dot(list(weights.values()), values))
