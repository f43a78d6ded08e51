"""How the kernel calls a rule, and the routines that gather the rule's arguments."""

from collections.abc import Collection, Sequence
from functools import cache, reduce
from operator import add
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from vidfilt.native.vectors import FLOATS, INDEX, SCALAR, VOID, Emitter, Vector, routine
from vidfilt.spectral.loops import lane_order

TINY_POWER = 1e-12
# (power, noise, noise scale, parameters, tables, table stride, gain out) -> whether any gain is not 0
RULE = types.int64(FLOATS, FLOATS, SCALAR, FLOATS, FLOATS, INDEX, FLOATS)


@routine(1, RULE.return_type, INDEX, *RULE.args)
def call_rule(code: Emitter, address: Any, *arguments: Any) -> Any:
    # A bare function also takes a place for an exception. C lets the other kind ignore that, and nothing reads it.
    given = *arguments, cgutils.alloca_once(code.builder, cgutils.voidptr_t)
    kind = ir.FunctionType(ir.IntType(64), [a.type for a in given])
    return code.builder.call(code.builder.inttoptr(address, kind.as_pointer()), given)


def neighbour_pass(size: int) -> Any:
    """A routine that gives each coefficient the mean power of its four neighbours in space."""

    order = lane_order(size)
    sides = [[order.index((ky + step) % size) for ky in order] for step in (-1, 1)]

    @routine(size, VOID, FLOATS, FLOATS)
    def average_neighbours(code: Emitter, power: Any, around: Any) -> None:
        row = cache(lambda kx: code.load(power, kx * size))
        for kx in range(size):
            own = row(kx).value
            beside = (Vector(code, code.shuffle(own, own, places)) for places in sides)
            code.store(around, kx * size, reduce(add, beside, row((kx - 1) % size) + row((kx + 1) % size)) * 0.25)

    return average_neighbours


def argument_pass(names: Sequence[str], tables: Collection[str]) -> Any:
    """A routine that gathers a rule's arguments for one coefficient."""

    @routine(1, types.UniTuple(SCALAR, len(names)), FLOATS, FLOATS, SCALAR, FLOATS, FLOATS, FLOATS, INDEX, INDEX)
    def rule_arguments(code: Emitter, *arguments: Any) -> Any:
        power, noise, scale, around, parameter, table, stride, i = arguments
        builder, values = code.builder, []
        for name in names:
            if name in ("power", "around"):  # never 0, so that a rule can divide by it
                value = builder.load(code.at(power if name == "power" else around, i))
                values.append(builder.fadd(value, value.type(TINY_POWER)))
            elif name == "noise":
                values.append(builder.fmul(builder.load(code.at(noise, i)), scale))
            elif name in tables:
                values.append(builder.load(code.at(table, i)))
                table = code.at(table, stride)
            else:
                values.append(builder.load(parameter))
                parameter = code.at(parameter, 1)
        return cgutils.pack_array(builder, values)

    return rule_arguments
