"""The vector routines on the rows of one patch, emitted for one block size."""

from collections.abc import Iterator
from functools import reduce
from operator import add
from typing import Any

from llvmlite import ir
from numba import types

from vidfilt.native import vectors
from vidfilt.native.vectors import ADDRESSES, FLOATS, INDEX, SCALAR, VOID, Emitter, on_stack, routine
from vidfilt.spectral.loops import BATCH


def patch_passes(size: int, lanes: int, sample_bytes: int) -> dict[str, Any]:
    sample = types.uint8 if sample_bytes == 1 else SCALAR
    samples = types.CPointer(sample)

    def rows(code: Emitter, picture: Any, stride: Any) -> Iterator[tuple[Any, int, int]]:
        for y in range(size):
            for x in range(0, size, lanes):
                yield picture, x, y * size + x
            picture = code.at(picture, stride)

    @routine(lanes, VOID, samples, samples)
    def copy_row(code: Emitter, row: Any, target: Any) -> None:
        builder, whole = code.builder, ir.VectorType(row.type.pointee, size).as_pointer()
        builder.store(builder.load(builder.bitcast(row, whole), align=1), builder.bitcast(target, whole), align=1)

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

    @routine(lanes, SCALAR, samples, samples, samples, INDEX)
    def error_saved(code: Emitter, own: Any, still: Any, moved: Any, stride: Any) -> Any:
        terms = []
        for each in zip(*(rows(code, picture, stride) for picture in (own, still, moved)), strict=True):
            a, b, c = (code.load(row, x) for row, x, _ in each)
            terms.append((c - b) * (a * 2.0 - b - c))  # (a - b)² - (a - c)²
        return code.total(reduce(add, terms))

    return {
        "SIZE": size,
        "SAMPLE_BYTES": sample_bytes,
        "samples_at": vectors.reader_of(sample),
        "floats_at": vectors.floats_at,
        "advance": vectors.advance,
        "address_of": vectors.address_of,
        "rows_of_stack": on_stack(INDEX, size + BATCH),
        "copy_row": copy_row,
        "add_row": add_row,
        "sum_rows": sum_rows,
        "error_saved": error_saved,
    }
