"""The vector passes that the block kernel is made of, emitted for one block shape.

The transform along time reads a square patch from each frame, and leaves in `work` one slice for each
temporal frequency: a real and an imaginary patch for the DFT, a real one for the DCT. The block's mean
is known only after that, so it is taken out as the slices are read. A slice's spectrum is held
transposed, as [kx, ky].
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from functools import cache, reduce
from operator import add
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from vidfilt.spectral import butterflies
from vidfilt.spectral.butterflies import Number
from vidfilt.spectral.vectors import ADDRESSES, FLOATS, I64, Emitter, Vector, on_stack, routine

VOID, INDEX, SCALAR = types.void, types.intp, types.float32
TINY_POWER = 1e-12
AHEAD = 32  # pixels to the right of a block that are fetched for the blocks that follow
BATCH = 8  # rows of weights that are summed together
# (power, noise, noise scale, parameters, tables, table stride, gain out) -> whether any gain is not 0
RULE = types.int32(FLOATS, FLOATS, SCALAR, FLOATS, FLOATS, INDEX, FLOATS)


def patch_passes(size: int, lanes: int) -> dict[str, Any]:
    """Routines on the rows of one patch."""

    def rows(code: Emitter, picture: Any, stride: Any) -> Iterator[tuple[Any, int, int]]:
        for y in range(size):
            for x in range(0, size, lanes):
                yield picture, x, y * size + x
            picture = code.at(picture, stride)

    @routine(lanes, VOID, FLOATS, FLOATS)
    def copy_row(code: Emitter, row: Any, target: Any) -> None:
        for x in range(0, size, lanes):
            code.store(target, x, code.load(row, x))

    @routine(lanes, VOID, FLOATS, FLOATS, SCALAR)
    def add_row(code: Emitter, target: Any, row: Any, scale: Any) -> None:
        for x in range(0, size, lanes):
            code.store(target, x, code.load(target, x) + code.load(row, x) * code.splat(scale))

    @routine(lanes, VOID, FLOATS, ADDRESSES, INDEX, FLOATS, FLOATS, INDEX)
    def sum_rows(code: Emitter, target: Any, rows: Any, stride: Any, taps: Any, picture: Any, width: Any) -> None:
        """Convolve down `rows` into BATCH rows, which share their loads. It prefetches as many of `picture`."""
        with code.across(width) as x:
            rows, taps, x = code.opaque(rows, x), code.opaque(taps, x), code.opaque(x)
            sums = [code.zero] * BATCH
            for y in range(size + BATCH - 1):
                value = code.load(code.at(code.address(rows, y), x))
                for n in range(max(0, y + 1 - size), min(y + 1, BATCH)):
                    sums[n] += value * code.broadcast(taps, n + size - 1 - y)
            for n, each in enumerate(sums):
                code.store(code.at(code.at(target, stride, n), x), 0, each)
                code.prefetch(code.at(code.at(picture, width, n), x))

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
        "rows_of_stack": on_stack(INDEX, size + BATCH),
        "copy_row": copy_row,
        "add_row": add_row,
        "sum_rows": sum_rows,
        "error_saved": error_saved,
    }


def transform_passes(size: int, depth: int, cosine: bool, lanes: int) -> dict[str, Any]:
    """Routines that take a block from the pictures to its spectrum, and back."""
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

    def pixels(code: Emitter, patches: Any, stride: Any, i: Any) -> Callable[[int], Any]:
        """Gives the address of pixel `i` of the patch in each frame."""
        builder, patches = code.builder, code.opaque(patches, i)
        offset = builder.add(builder.mul(builder.udiv(i, I64(size)), stride), builder.urem(i, I64(size)))
        offset = code.opaque(offset)

        def place(t: int) -> Any:
            pixel = code.at(code.address(patches, t), offset)
            code.prefetch(code.at(pixel, AHEAD))  # a block's rows are too many streams for the processor to foresee
            return pixel

        return place

    @routine(lanes, SCALAR, ADDRESSES, INDEX, FLOATS, FLOATS, FLOATS)
    def forward_time(code: Emitter, patches: Any, stride: Any, window: Any, fade: Any, work: Any) -> Any:
        """Window the patches and transform them along time. Gives the sum of their pixels."""
        total = code.running_sum()
        with code.across(area) as i:
            place, weight = pixels(code, patches, stride, i), code.load(code.at(window, i))
            fade = code.opaque(fade, i)
            sums = [code.load(total), code.zero]

            def read(t: int) -> Vector:
                sample = code.load(place(t))
                sums[t % 2] += sample
                return sample * code.broadcast(fade, t)

            spectrum: Sequence[Number]
            if cosine:
                spectrum = [(v,) for _, v in butterflies.cosine([read(t) for t in range(depth)], -1)]
            else:
                spectrum = butterflies.rfft(read, range(depth))
            for k, z in enumerate(spectrum):
                write(code, code.at(code.at(work, i), k * parts * patch), 0, tuple(v * weight for v in z))
            code.store(total, 0, sums[0] + sums[1])
        return code.total(code.load(total))

    def less_mean(code: Emitter, data: Any, window: Any, leak: Any, mean: Any) -> Callable[[int], Number]:
        """Reads a slice without what the block's mean put into it, which is the window times `leak`."""
        levels = [code.broadcast(leak, part) * code.splat(mean) for part in range(parts)]
        return lambda i: tuple(code.load(data, n * patch + i) - code.load(window, i) * levels[n] for n in range(parts))

    @routine(lanes, SCALAR, FLOATS, FLOATS, FLOATS, SCALAR)
    def slice_power(code: Emitter, data: Any, window: Any, leak: Any, mean: Any) -> Any:
        """The sum of the powers that the transform in space would give, by Parseval's theorem."""
        read, sums = less_mean(code, data, code.opaque(window, data), leak, mean), [code.zero] * 4
        for n, value in enumerate(v for i in range(0, area, lanes) for v in read(i)):
            sums[n % 4] += value * value
        return code.total(reduce(add, sums) * area)

    @routine(lanes, VOID, ADDRESSES, FLOATS, FLOATS, SCALAR, ADDRESSES, INDEX)
    def inverse_time(
        code: Emitter, spectrum: Any, windows: Any, fades: Any, mean: Any, patches: Any, stride: Any
    ) -> None:
        """Add the block whose slices are at `spectrum`, with this mean, to the patches."""
        with code.across(area) as i:
            level = (code.load(code.at(windows, i)) * code.splat(mean) * (area * depth)).applied()
            weight = (code.load(code.at(windows, i), area) * (1 / (area * depth))).applied()
            place = pixels(code, patches, stride, i)
            spectrum, fades, j = code.opaque(spectrum, i), code.opaque(fades, i), code.opaque(i)
            z = [row_reader(code, code.at(code.address(spectrum, k), j))(0) for k in range(slices)]
            for t, sample in butterflies.cosine([v for (v,) in z], +1) if cosine else butterflies.irfft(z):
                value = (sample + level * code.broadcast(fades, t)) * code.broadcast(fades, depth + t)
                pixel = place(t)
                code.store(pixel, 0, code.load(pixel) + value * weight)

    @routine(lanes, VOID, FLOATS, FLOATS, FLOATS, SCALAR, FLOATS, FLOATS)
    def forward_space(code: Emitter, data: Any, window: Any, leak: Any, mean: Any, spare: Any, power: Any) -> None:
        with code.across(size) as x:
            read = less_mean(code, code.at(code.opaque(data), x), code.at(code.opaque(window, data), x), leak, mean)
            for ky, z in along(lambda y: read(y * size), -1):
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

    @routine(lanes, RULE.return_type, INDEX, *RULE.args)
    def call_rule(code: Emitter, address: Any, *arguments: Any) -> Any:
        kind = ir.FunctionType(ir.IntType(32), [a.type for a in arguments])
        return code.builder.call(code.builder.inttoptr(address, kind.as_pointer()), arguments)

    return {
        "DEPTH": depth,
        "SLICES": slices,
        "PATCH": patch,
        "SLICE": parts * patch,
        "block_of_stack": on_stack(SCALAR, slices * parts * patch),
        "addresses_of_stack": on_stack(INDEX, depth),
        "slice_of_stack": on_stack(SCALAR, parts * patch),
        "forward_time": forward_time,
        "inverse_time": inverse_time,
        "forward_space": forward_space,
        "inverse_space": inverse_space,
        "slice_power": slice_power,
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
