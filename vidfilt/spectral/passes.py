"""The vector passes that the block kernel is made of, emitted for one block shape.

The transform along time reads a square patch from each frame, and leaves in `work` one slice for each
temporal frequency: a real and an imaginary patch for the DFT, a real one for the DCT. The block's mean
is known only after that, so it is taken out as the slices are read. A slice's spectrum is held
transposed, as [kx, ky], with ky in `lane_order`.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, reduce
from operator import add
from typing import Any

from vidfilt.native.vectors import ADDRESSES, FLOATS, I64, INDEX, SCALAR, VOID, Emitter, Vector, on_stack, routine
from vidfilt.spectral import butterflies
from vidfilt.spectral.butterflies import Number
from vidfilt.spectral.loops import WIDEST

AHEAD = 24  # pixels to the right of a block that are fetched for the blocks that follow


@dataclass(frozen=True)
class _Faded(Vector):
    """A product that its sum and its difference each take in as a multiply-add. LLVM would fuse neither."""

    factors: tuple[Any, ...] = ()

    @classmethod
    def of(cls, sample: Vector, fade: Vector) -> "_Faded":
        return cls(sample.code, (sample * fade).value, factors=(sample.value, fade.value))

    def __add__(self, other: Vector) -> Vector:
        return Vector(self.code, self.code.multiply_add(self.factors[0], self.factors[1], other.value))


def transform_passes(size: int, depth: int, cosine: bool, lanes: int, sample_bytes: int) -> dict[str, Any]:
    """Routines that take a block from the pictures to its spectrum, and back."""
    area, quads = size * size, size // 4
    patch = area + 16  # the spare cache line keeps a pixel's frames out of each other's L1 sets
    parts, slices = (1, depth) if cosine else (2, depth // 2 + 1)

    def along(read: Callable[[int], Number], sign: int) -> Iterator[tuple[int, Number]]:
        if cosine:
            return ((k, (v,)) for k, v in butterflies.cosine([read(i)[0] for i in range(size)], sign))
        return butterflies.fft(read, range(size), sign)

    def row_reader(code: Emitter, source: Any) -> Callable[[int], Number]:
        return lambda i: tuple(code.load(source, part * patch + i * size) for part in range(parts))

    def column_reader(code: Emitter, source: Any) -> Callable[[int], Number]:
        """Reads the columns of rows that are in `lane_order`."""
        source = code.opaque(source)  # or LLVM transposes in registers, and runs out of them

        @cache
        def group(part: int, first: int) -> list[Vector]:
            start = part * patch + 4 * first
            rows = [code.load_quads(source, [start + y * size for y in range(row, lanes, 4)]) for row in range(4)]
            return code.transpose_quads(rows)

        return lambda i: tuple(group(part, i % quads)[i // quads] for part in range(parts))

    def write_turned(code: Emitter, target: Any, rows: Iterator[tuple[int, Number]]) -> None:
        """Half of a transposition, of each four rows while they are in registers. `turned_reader` does the rest."""
        groups: defaultdict[int, dict[int, Number]] = defaultdict(dict)
        for k, z in rows:
            (group := groups[k % quads])[k // quads] = z
            for part in range(parts if len(group) == 4 else 0):
                for n, vector in enumerate(code.transpose_quads([group[each][part] for each in range(4)])):
                    code.store(target, part * patch + (k % quads * 4 + n) * size, vector)

    def turned_reader(code: Emitter, source: Any) -> Callable[[int], Number]:
        source = code.opaque(source)
        return lambda x: tuple(
            code.load_quads(source, [part * patch + row * size + x - x % 4 for row in range(x % 4, lanes, 4)])
            for part in range(parts)
        )

    def write(code: Emitter, target: Any, i: int, z: Number) -> None:
        for part, vector in enumerate(z):
            code.store(target, part * patch + i * size, vector)

    def pixels(code: Emitter, patches: Any, stride: Any, i: Any, size_of: int, ahead: bool) -> Callable[[int], Any]:
        """Gives the address of pixel `i` of the patch in each frame.

        A block's rows are too many streams for the processor to foresee, and too many lines for its L1 cache. So this
        asks for both ends of the next row, and with `ahead` for what the blocks to the right will need.
        """
        builder, patches, column = code.builder, code.opaque(patches, i), code.builder.urem(i, I64(size))
        offset = builder.add(builder.mul(builder.udiv(i, I64(size)), stride), column)
        end = builder.select(builder.icmp_signed(">", column, I64(0)), I64(lanes - 1), I64(0))
        offset, below = code.opaque(offset), code.opaque(builder.add(builder.add(offset, stride), end))

        def place(t: int) -> Any:
            start = code.address(patches, t, size_of)
            if ahead:
                code.prefetch(code.at(code.at(start, offset), AHEAD))
            code.prefetch(code.at(start, below), soon=True)
            return code.at(start, offset)

        return place

    @routine(lanes, SCALAR, ADDRESSES, INDEX, FLOATS, FLOATS, FLOATS)
    def forward_time(code: Emitter, patches: Any, stride: Any, window: Any, fade: Any, work: Any) -> Any:
        """Window the patches and transform them along time. Gives the sum of their pixels."""
        total = code.running_sum()
        with code.across(area) as i:
            place, weight = (
                pixels(code, patches, stride, i, sample_bytes, sample_bytes > 1),
                code.load(code.at(window, i)),
            )
            fade = code.opaque(fade, i)
            sums = [code.load(total), code.zero]

            def read(t: int) -> Vector:
                sums[t % 2] += (sample := code.load(place(t)))
                return _Faded.of(sample, code.load(fade, t * WIDEST))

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
            place = pixels(code, patches, stride, i, 4, True)
            spectrum, fades, j = code.opaque(spectrum, i), code.opaque(fades, i), code.opaque(i)
            z = [row_reader(code, code.at(code.address(spectrum, k), j))(0) for k in range(slices)]
            for t, sample in butterflies.cosine([v for (v,) in z], +1) if cosine else butterflies.irfft(z):
                value = (sample + level * code.load(fades, t * WIDEST)) * code.load(fades, (depth + t) * WIDEST)
                pixel = place(t)
                code.store(pixel, 0, code.load(pixel) + value * weight)

    @routine(lanes, VOID, FLOATS, FLOATS, FLOATS, SCALAR, FLOATS, FLOATS)
    def forward_space(code: Emitter, data: Any, window: Any, leak: Any, mean: Any, spare: Any, power: Any) -> None:
        with code.across(size) as x:
            read = less_mean(code, code.at(code.opaque(data), x), code.at(code.opaque(window, data), x), leak, mean)
            write_turned(code, code.at(spare, x), along(lambda y: read(y * size), -1))
        with code.across(size) as ky:
            for kx, z in along(turned_reader(code, code.at(spare, ky, size)), -1):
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
    }
