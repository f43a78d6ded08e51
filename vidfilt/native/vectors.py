"""Float32 vector arithmetic, written out as LLVM code for numba to compile."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import reduce
from itertools import zip_longest
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

FLOATS, ADDRESSES = types.CPointer(types.float32), types.CPointer(types.intp)
VOID, INDEX, SCALAR = types.void, types.intp, types.float32
I8, I32, I64 = ir.IntType(8), ir.IntType(32), ir.IntType(64)
FUSABLE = ("contract", "nsz")


@dataclass(frozen=True)
class Vector:
    """An LLVM value times a constant that is not yet applied.

    Putting the constant off lets the next sum take it in as one fused multiply-add, so that
    twiddle factors and signs cost no instruction of their own. A factor of 0 is the zero vector.
    """

    code: "Emitter"
    raw: Any
    factor: float = 1.0

    @property
    def value(self) -> Any:
        if self.factor == 0:
            return self.code.constant(0.0)
        if math.isclose(self.factor, 1):
            return self.raw
        return self.code.builder.fmul(self.raw, self.code.constant(self.factor), flags=FUSABLE)

    def applied(self) -> "Vector":
        """With the constant multiplied in now, for a value that is used many times."""
        return Vector(self.code, self.value)

    def __mul__(self, other: "Vector | float") -> "Vector":
        if not isinstance(other, Vector):
            return Vector(self.code, self.raw, self.factor * other if abs(other) > 1e-9 else 0.0)
        product = self.code.builder.fmul(self.raw, other.raw, flags=FUSABLE)
        return Vector(self.code, product, self.factor * other.factor)

    def __add__(self, other: "Vector") -> "Vector":
        if self.factor == 0 or other.factor == 0:
            return other if self.factor == 0 else self
        base, rest = sorted((self, other), key=lambda v: (round(abs(abs(v.factor) - 1), 9), v.factor < 0))
        ratio, builder = rest.factor / base.factor, self.code.builder
        if math.isclose(ratio, -1):
            raw = builder.fsub(base.raw, rest.raw, flags=FUSABLE)
        elif math.isclose(ratio, 1):
            raw = builder.fadd(base.raw, rest.raw, flags=FUSABLE)
        else:
            raw = self.code.multiply_add(rest.raw, self.code.constant(ratio), base.raw)
        return Vector(self.code, raw, base.factor)

    def __truediv__(self, other: "Vector") -> "Vector":
        return Vector(self.code, self.code.builder.fdiv(self.value, other.value))

    def __gt__(self, other: "Vector") -> "Vector":
        """1 in the lanes where it is greater, and 0 in the others."""
        code, greater = self.code, self.code.builder.fcmp_ordered(">", self.value, other.value)
        return Vector(code, code.builder.select(greater, code.constant(1.0), code.constant(0.0)))

    def __neg__(self) -> "Vector":
        return self * -1.0

    def __sub__(self, other: "Vector") -> "Vector":
        return self + -other


class Emitter:
    """Writes the code of a `routine`: loads, stores, shuffles and loops for float32 vectors of one width.

    The vectors that it gives take +, -, *, / and >. Nothing checks bounds.
    """

    def __init__(self, builder: Any, lanes: int) -> None:
        self.builder, self.lanes = builder, lanes
        self.type = ir.VectorType(ir.FloatType(), lanes)

    @property
    def zero(self) -> Vector:
        return Vector(self, self.constant(0.0), 0.0)

    def constant(self, number: float) -> Any:
        return ir.Constant(self.type, [number] * self.lanes)

    def vector(self, value: Any) -> Vector:
        """From a number, or from an LLVM value."""
        return Vector(self, self.constant(float(value)) if isinstance(value, int | float) else value)

    def multiply_add(self, a: Any, b: Any, c: Any) -> Any:
        kind = ir.FunctionType(self.type, [self.type] * 3)
        name = f"llvm.fmuladd.v{self.lanes}f32"
        return self.builder.call(cgutils.get_or_insert_function(self.builder.module, kind, name), [a, b, c])

    def at(self, pointer: Any, index: Any, times: int = 1) -> Any:
        """The address `index * times` elements after a pointer."""
        offset = I64(index * times) if isinstance(index, int) else self.builder.mul(index, I64(times))
        return self.builder.gep(pointer, [offset])

    def element(self, array: Any, *place: Any) -> tuple[Any, Any]:
        """The address of `array[place]` in a C-contiguous array, and the length of a row."""
        sizes, index = cgutils.unpack_tuple(self.builder, array.shape), I64(0)
        for size, step in zip_longest(sizes, place, fillvalue=I64(0)):
            index = self.builder.add(self.builder.mul(index, size), step)
        return self.builder.gep(array.data, [index]), sizes[-1]

    def address(self, table: Any, index: int, size: int = 4) -> Any:
        """The floats that an entry of a table of addresses points to. With a `size` of 1, the bytes."""
        kind = I8 if size == 1 else ir.FloatType()
        return self.builder.inttoptr(self.builder.load(self.at(table, index)), kind.as_pointer())

    def running_sum(self) -> Any:
        """The address of a vector of zeros, which LLVM keeps in a register."""
        memory = self.builder.bitcast(cgutils.alloca_once(self.builder, self.type), ir.FloatType().as_pointer())
        self.store(memory, 0, self.zero)
        return memory

    def _read(self, pointer: Any, index: int, kind: Any) -> Any:
        return self.builder.load(self.builder.bitcast(self.at(pointer, index), kind.as_pointer()), align=1)

    def load(self, pointer: Any, index: int = 0) -> Vector:
        """From floats, or from unsigned bytes."""
        if pointer.type.pointee != I8:
            return Vector(self, self._read(pointer, index, self.type))
        whole = self.builder.zext(
            self._read(pointer, index, ir.VectorType(I8, self.lanes)), ir.VectorType(I32, self.lanes)
        )
        return Vector(self, self.builder.sitofp(whole, self.type))

    def store(self, pointer: Any, index: int, vector: Vector) -> None:
        self.builder.store(vector.value, self.builder.bitcast(self.at(pointer, index), self.type.as_pointer()), align=4)

    def splat(self, scalar: Any) -> Vector:
        first = self.builder.insert_element(ir.Constant(self.type, None), scalar, I32(0))
        return Vector(self, self.shuffle(first, first, [0] * self.lanes))

    def broadcast(self, pointer: Any, index: int) -> Vector:
        return self.splat(self.builder.load(self.at(pointer, index)))

    def shuffle(self, a: Any, b: Any, order: Sequence[int]) -> Any:
        return self.builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(I32, len(order)), list(order)))

    def load_quads(self, pointer: Any, places: Sequence[Any]) -> Vector:
        """Four floats from each of some places. Loads cross 128-bit groups for free, where x86's shuffles are slow."""
        parts = [self._read(pointer, place, ir.VectorType(ir.FloatType(), 4)) for place in places]
        while len(parts) > 1:
            order = range(2 * parts[0].type.count)
            parts = [self.shuffle(a, b, order) for a, b in zip(parts[::2], parts[1::2], strict=True)]
        return Vector(self, parts[0])

    def transpose_quads(self, rows: Sequence[Vector]) -> list[Vector]:
        """Four vectors, with the 4 x 4 matrix in each group of four lanes transposed."""

        def pick(a: Any, b: Any, pattern: tuple[int, ...]) -> Any:
            order = [g + i % 4 + i // 4 * self.lanes for g in range(0, self.lanes, 4) for i in pattern]
            return self.shuffle(a, b, order)

        values, columns = [row.value for row in rows], []
        for half in (0, 1, 4, 5), (2, 3, 6, 7):
            upper, lower = pick(values[0], values[1], half), pick(values[2], values[3], half)
            columns += [Vector(self, pick(upper, lower, p)) for p in ((0, 2, 4, 6), (1, 3, 5, 7))]
        return columns

    def opaque(self, value: Any, *anew: Any) -> Any:
        """The same address or index, of which LLVM knows nothing, and nothing again whenever `anew` changes.

        It must then read from memory what was stored there, and cannot hoist more than the registers hold.
        """
        kind = ir.FunctionType(value.type, [each.type for each in (value, *anew)])
        return self.builder.asm(kind, "", "=r,0" + ",r" * len(anew), [value, *anew], False)

    def _fence(self) -> None:
        """Keep LLVM from moving loads and stores across this place. It hoists more than the registers hold."""
        self.builder.asm(ir.FunctionType(ir.VoidType(), []), "", "~{memory}", [], True)

    def prefetch(self, pointer: Any, soon: bool = False) -> None:
        """Ask for a cache line: into the first cache if it is needed `soon`, else the second. Any address is safe."""
        kind = ir.FunctionType(ir.VoidType(), [I8.as_pointer(), I32, I32, I32])
        function = cgutils.get_or_insert_function(self.builder.module, kind, "llvm.prefetch.p0")
        self.builder.call(function, [self.builder.bitcast(pointer, kind.args[0]), I32(0), I32(2 + soon), I32(1)])

    def total(self, vector: Vector) -> Any:
        """The sum of a vector's lanes."""
        value, step = vector.value, self.lanes
        while step := step // 2:
            value = self.builder.fadd(value, self.shuffle(value, value, [i ^ step for i in range(self.lanes)]))
        return self.builder.extract_element(value, I32(0))

    def dot(self, a: Sequence[Vector], b: Sequence[Vector]) -> Vector:
        """The sum of products, lane by lane, in whatever order LLVM finds quickest."""
        flags = (*FUSABLE, "reassoc")
        products = (self.builder.fmul(x.value, y.value, flags=flags) for x, y in zip(a, b, strict=True))
        return Vector(self, reduce(lambda x, y: self.builder.fadd(x, y, flags=flags), products))

    def totals(self, vectors: Sequence[Vector]) -> list[Any]:
        """The sum of each vector's lanes, all at once. It takes as many vectors as there are lanes, or fewer."""
        sums = [each.value for each in (*vectors, *[self.zero] * (self.lanes - len(vectors)))]
        halves = [range(first, 2 * self.lanes, 2) for first in (0, 1)]
        while len(sums) > 1:
            pairs = zip(sums[::2], sums[1::2], strict=True)
            sums = [self.builder.fadd(*(self.shuffle(*pair, half) for half in halves)) for pair in pairs]
        return [self.builder.extract_element(sums[0], I32(n)) for n in range(len(vectors))]

    @contextmanager
    def across(self, count: Any) -> Iterator[Any]:
        """A loop over the first index of each vector that `count` floats reach into."""
        padded = self.builder.add(I64(count) if isinstance(count, int) else count, I64(self.lanes - 1))
        with cgutils.for_range(self.builder, self.builder.sdiv(padded, I64(self.lanes))) as loop:
            yield self.builder.mul(loop.index, I64(self.lanes))


def routine(lanes: int, result: Any, *arguments: Any) -> Callable[[Callable[..., Any]], Any]:
    """Turn a function that emits vector code into one that a `kernel` calls. numba leaves short loops scalar.

    The function gets an `Emitter` of so many lanes, and the call's arguments as LLVM values. `result` and `arguments`
    are numba's types. Without `arguments`, integers come as indices and arrays as `Emitter.element` takes them.
    """

    def define(emit: Callable[..., Any]) -> Any:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            def converted(value: Any, kind: Any, wanted: Any) -> Any:
                if isinstance(kind, types.Array):
                    return context.make_array(kind)(context, builder, value)
                if wanted is None:
                    wanted = INDEX if isinstance(kind, types.Integer) else kind
                return context.cast(builder, value, kind, wanted)

            kinds = signature.args[0]
            given = zip(cgutils.unpack_tuple(builder, values[0]), kinds, arguments or [None] * len(kinds), strict=True)
            value = emit(Emitter(builder, lanes), *(converted(*each) for each in given))
            return context.make_tuple(builder, result, value) if isinstance(value, list) else value

        def typer(_: Any, *values: Any) -> Any:
            return result(types.StarArgTuple.from_types(values)), lower

        return intrinsic(typer)

    return define


def on_stack(kind: Any, count: int) -> Any:
    """A routine that gives `count` numbers on the stack, which start on a cache line and alias nothing."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        memory = cgutils.alloca_once(builder, context.get_data_type(kind), size=count)
        memory.align = 64
        return memory

    return intrinsic(lambda _: (types.CPointer(kind)(), lower))


def reader_of(kind: Any) -> Any:
    """A routine that gives a pointer to numbers of some kind, from an address and an index."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.gep(builder.inttoptr(values[0], context.get_data_type(kind).as_pointer()), [values[1]])

    return intrinsic(lambda _, address, index: (types.CPointer(kind)(INDEX, INDEX), lower))


floats_at = reader_of(SCALAR)


@routine(1, FLOATS, FLOATS, types.intp)
def advance(code: Emitter, pointer: Any, index: Any) -> Any:
    return code.at(pointer, index)


@routine(1, types.intp, FLOATS)
def address_of(code: Emitter, pointer: Any) -> Any:
    return code.builder.ptrtoint(pointer, I64)


@routine(16, VOID, FLOATS, INDEX)
def stream_zeros(code: Emitter, target: Any, count: Any) -> None:
    """Write whole cache lines of zeros past the cache."""
    builder = code.builder
    with code.across(count) as i:
        store = builder.store(code.constant(0.0), builder.bitcast(code.at(target, i), code.type.as_pointer()), align=64)
        store.set_metadata("nontemporal", builder.module.add_metadata([I32(1)]))
    builder.fence("seq_cst")
