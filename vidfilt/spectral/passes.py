"""The vector passes that the block kernel is made of, emitted for one block shape.

A block lies in `work` as one square patch after another. The transform along time turns the
patches into one slice for each temporal frequency: a real and an imaginary patch for the DFT, a
real one for the DCT. A slice's spectrum is held transposed, as [kx, ky].
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from functools import cache, reduce
from operator import add, mul
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from vidfilt.spectral import butterflies
from vidfilt.spectral.butterflies import Number
from vidfilt.spectral.vectors import FLOATS, I64, Emitter, Vector, routine, stack_floats

VOID, INDEX, SCALAR = types.void, types.intp, types.float32
TINY_POWER = 1e-12
BATCH = 4  # rows of weights that are summed together
# (power, noise, noise scale, parameters, tables, table stride, gain out) -> whether any gain is not 0
RULE = types.int32(FLOATS, FLOATS, SCALAR, FLOATS, FLOATS, INDEX, FLOATS)


def patch_passes(size: int, lanes: int) -> dict[str, Any]:
    """Routines that move one patch between a picture and the work area."""

    def rows(code: Emitter, picture: Any, stride: Any) -> Iterator[tuple[Any, int, int]]:
        for y in range(size):
            for x in range(0, size, lanes):
                yield picture, x, y * size + x
            picture = code.at(picture, stride)

    @routine(lanes, SCALAR, FLOATS, INDEX, FLOATS)
    def copy_patch(code: Emitter, picture: Any, stride: Any, patch: Any) -> Any:
        sums = [code.zero] * 4
        for n, (row, x, i) in enumerate(rows(code, picture, stride)):
            pixels = code.load(row, x)
            code.store(patch, i, pixels)
            sums[n % 4] += pixels
        return code.total(reduce(add, sums))

    @routine(lanes, VOID, FLOATS, INDEX, FLOATS, SCALAR, FLOATS, SCALAR)
    def add_patches(code: Emitter, picture: Any, stride: Any, a: Any, a_scale: Any, b: Any, b_scale: Any) -> None:
        a_scale, b_scale = code.splat(a_scale), code.splat(b_scale)
        for row, x, i in rows(code, picture, stride):
            code.store(row, x, code.load(row, x) + code.load(a, i) * a_scale + code.load(b, i) * b_scale)

    @routine(lanes, VOID, FLOATS, FLOATS, SCALAR)
    def add_row(code: Emitter, target: Any, row: Any, scale: Any) -> None:
        for x in range(0, size, lanes):
            code.store(target, x, code.load(target, x) + code.load(row, x) * code.splat(scale))

    @routine(lanes, VOID, FLOATS, FLOATS, INDEX, INDEX, FLOATS, INDEX)
    def sum_rows(code: Emitter, target: Any, ring: Any, newest: Any, stride: Any, taps: Any, width: Any) -> None:
        """Convolve down a ring of rows, for the last BATCH of them at once: they share their loads."""
        places = (code.builder.add(newest, I64(size + BATCH - age)) for age in range(size + BATCH - 1))
        rows = [code.at(ring, code.builder.mul(code.builder.srem(each, I64(size + BATCH)), stride)) for each in places]
        scales = [code.broadcast(taps, y) for y in range(size)]
        with code.across(width) as x:
            values = [code.load(code.at(row, x)) for row in rows]
            for n in range(BATCH):
                terms = map(mul, values[BATCH - 1 - n :], scales)
                code.store(code.at(code.at(target, stride, n), x), 0, reduce(add, terms))

    @routine(lanes, SCALAR, FLOATS, FLOATS, FLOATS, INDEX)
    def error_saved(code: Emitter, own: Any, still: Any, moved: Any, stride: Any) -> Any:
        terms = []
        for each in zip(*(rows(code, picture, stride) for picture in (own, still, moved)), strict=True):
            a, b, c = (code.load(row, x) for row, x, _ in each)
            terms.append((c - b) * (a * 2.0 - b - c))  # (a - b)² - (a - c)²
        return code.total(reduce(add, terms))

    return {
        "SIZE": size,
        "BATCH": BATCH,
        "copy_patch": copy_patch,
        "add_patches": add_patches,
        "add_row": add_row,
        "sum_rows": sum_rows,
        "error_saved": error_saved,
    }


def transform_passes(size: int, depth: int, cosine: bool, lanes: int) -> dict[str, Any]:
    """Routines that take a block in the work area to its spectrum and back."""
    area = size * size
    patch = area + 16  # the spare cache line keeps a pixel's frames out of each other's L1 sets
    parts, slices = (1, depth) if cosine else (2, depth // 2 + 1)

    def along(read: Callable[[int], Number], sign: int) -> Iterator[tuple[int, Number]]:
        if cosine:
            return ((k, (v,)) for k, v in butterflies.cosine([read(i)[0] for i in range(size)], sign))
        return butterflies.fft(read, range(size), sign)

    def row_reader(code: Emitter, source: Any) -> Callable[[int], Number]:
        return lambda i: tuple(code.load(source, part * patch + i * size) for part in range(parts))

    def column_reader(code: Emitter, source: Any) -> Callable[[int], Number]:
        source = code.opaque(source)  # or LLVM transposes in registers, and runs out of them
        group = cache(lambda part, first: code.load_columns(source, part * patch + first, size))
        return lambda i: tuple(group(part, i - i % 4)[i % 4] for part in range(parts))

    def write(code: Emitter, target: Any, i: int, z: Number) -> None:
        for part, vector in enumerate(z):
            code.store(target, part * patch + i * size, vector)

    @routine(lanes, VOID, FLOATS, SCALAR, FLOATS, FLOATS)
    def forward_time(code: Emitter, work: Any, mean: Any, window: Any, fade: Any) -> None:
        with code.across(area) as i:
            pixel, weight, level = code.at(work, i), code.load(code.at(window, i)), code.splat(mean)

            def read(t: int) -> Vector:
                return (code.load(pixel, t * patch) - level) * weight * code.broadcast(fade, t)

            if cosine:
                result = [v for _, v in butterflies.cosine([read(t) for t in range(depth)], -1)]
            else:
                result = [v for z in butterflies.rfft(read, range(depth)) for v in z]
            for slot, vector in enumerate(result):
                code.store(pixel, slot * patch, vector)

    @routine(lanes, VOID, FLOATS, FLOATS)
    def inverse_time(code: Emitter, work: Any, window: Any) -> None:
        with code.across(area) as i:
            pixel, weight = code.at(work, i), code.load(code.at(window, i))
            z = [code.load(pixel, slot * patch) for slot in range(parts * slices)]
            samples = butterflies.cosine(z, +1) if cosine else butterflies.irfft([*zip(z[::2], z[1::2], strict=True)])
            for t, sample in samples:
                code.store(pixel, t * patch, sample * weight)

    @routine(lanes, VOID, FLOATS, FLOATS, FLOATS)
    def forward_space(code: Emitter, data: Any, spare: Any, power: Any) -> None:
        with code.across(size) as x:
            for ky, z in along(row_reader(code, code.at(data, x)), -1):
                write(code, code.at(spare, x), ky, z)
        with code.across(size) as ky:
            for kx, z in along(column_reader(code, code.at(spare, ky, size)), -1):
                write(code, code.at(data, ky), kx, z)
                code.store(code.at(power, ky), kx * size, reduce(add, (v * v for v in z)))

    @routine(lanes, VOID, FLOATS, FLOATS, FLOATS)
    def inverse_space(code: Emitter, data: Any, spare: Any, gain: Any) -> None:
        with code.across(size) as ky:
            coefficient, gains = row_reader(code, code.at(data, ky)), code.at(gain, ky)

            def shrunk(kx: int) -> Number:
                g = code.load(gains, kx * size)
                return tuple(v * g for v in coefficient(kx))

            for x, z in along(shrunk, +1):
                write(code, code.at(spare, ky), x, z)
        with code.across(size) as x:
            for y, z in along(column_reader(code, code.at(spare, x, size)), +1):
                write(code, code.at(data, x), y, z)

    @routine(lanes, SCALAR, FLOATS)
    def slice_power(code: Emitter, data: Any) -> Any:
        """The sum of the powers that the transform in space would give, by Parseval's theorem."""
        values = [code.load(data, part * patch + i) for part in range(parts) for i in range(0, area, lanes)]
        return code.total(reduce(add, (reduce(add, (v * v for v in values[n::4])) for n in range(4))) * area)

    @routine(lanes, VOID, FLOATS)
    def clear_slice(code: Emitter, data: Any) -> None:
        for i in range(0, parts * patch, lanes):
            code.store(data, i, code.zero)

    @routine(lanes, RULE.return_type, INDEX, *RULE.args)
    def call_rule(code: Emitter, address: Any, *arguments: Any) -> Any:
        kind = ir.FunctionType(ir.IntType(32), [a.type for a in arguments])
        return code.builder.call(code.builder.inttoptr(address, kind.as_pointer()), arguments)

    return {
        "DEPTH": depth,
        "SLICES": slices,
        "PATCH": patch,
        "SLICE": parts * patch,
        "block_of_stack": stack_floats(slices * parts * patch),
        "slice_of_stack": stack_floats(parts * patch),
        "forward_time": forward_time,
        "inverse_time": inverse_time,
        "forward_space": forward_space,
        "inverse_space": inverse_space,
        "slice_power": slice_power,
        "clear_slice": clear_slice,
        "call_rule": call_rule,
    }


def neighbour_pass(size: int) -> Any:
    """A routine that gives each coefficient the mean power of its four neighbours in space."""

    @routine(size, VOID, FLOATS, FLOATS)
    def average_neighbours(code: Emitter, power: Any, around: Any) -> None:
        row = cache(lambda kx: code.load(power, kx * size))
        for kx in range(size):
            own = row(kx).value
            beside = (Vector(code, code.shuffle(own, own, [(i + s) % size for i in range(size)])) for s in (-1, 1))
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
