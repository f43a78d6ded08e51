"""The loops over blocks, as templates. `kernel.py` and `rules.py` bind the names below and compile them."""

from typing import Any

import numpy as np

from vidfilt.native.jit import kernel

BATCH = 8  # rows of weights that are summed together
WIDEST = 16  # lanes. A table of fades holds each so many times, so that it is read as a vector
SIZE = DEPTH = SLICES = PATCH = SLICE = SAMPLE_BYTES = 0
NEEDS_AROUND = False
_UNBOUND: Any = None
address_of = advance = floats_at = samples_at = _UNBOUND
block_of_stack = slice_of_stack = addresses_of_stack = copy_row = add_row = error_saved = _UNBOUND
forward_time = inverse_time = forward_space = inverse_space = slice_power = sum_rows = rows_of_stack = _UNBOUND
call_rule = average_neighbours = rule_arguments = scalar_rule = _UNBOUND


def lane_order(size: int) -> list[int]:
    """The frequency at each place in a row of a spectrum. An FFT gives and takes them in these groups of four."""
    return [first + quarter * size // 4 for first in range(size // 4) for quarter in range(4)]


def filter_blocks(
    sources: Any,
    sums: Any,
    height: int,
    width: int,
    origins: Any,
    noise_scales: Any,
    windows: Any,
    fades: Any,
    leaks: Any,
    separate_means: bool,
    restore_means: bool,
    rule: int,
    noise: Any,
    gates: Any,
    parameters: Any,
    tables: Any,
    means: Any,
    powers: Any,
) -> None:
    """Analyse, shrink and synthesise each block, and add it to `sums`.

    `sources` and `sums` hold the address of each frame's plane. `windows` and `fades` hold the
    analysis window, the synthesis window and their product, and `leaks` the spectrum of the first fade.
    If `powers` is not empty, it receives the blocks' power spectra and nothing is synthesised.
    """
    work, spare, power, gain = block_of_stack(), slice_of_stack(), slice_of_stack(), slice_of_stack()
    overhang, nothing = block_of_stack(), slice_of_stack()
    patches, shrunk, targets = addresses_of_stack(), addresses_of_stack(), addresses_of_stack()
    area, columns = SIZE * SIZE, rows_of_stack()
    window, fade = floats_at(windows.ctypes.data, 0), floats_at(fades.ctypes.data, 0)
    for i in range(SLICE):
        nothing[i] = 0
    for b in range(len(origins)):
        inside = True
        for t in range(DEPTH):
            top, left = origins[b, t, 0], origins[b, t, 1]
            inside &= (top >= 0) & (top <= height - SIZE) & (left >= 0) & (left <= width - SIZE)
            place = top * width + left
            patches[t], targets[t] = sources[t] + SAMPLE_BYTES * place, sums[t] + 4 * place
        # A block that hangs over an edge is filtered in a copy.
        for t in range(0 if inside else DEPTH):
            top, left = origins[b, t, 0], origins[b, t, 1]
            patches[t] = targets[t] = address_of(advance(overhang, t * PATCH))
            for x in range(SIZE):
                columns[x] = mirrored(left + x, width)
            for y in range(SIZE):
                start, copy = mirrored(top + y, height) * width, samples_at(patches[t], y * SIZE)
                if 0 <= left <= width - SIZE:
                    copy_row(samples_at(sources[t], start + left), copy)
                else:
                    pixels = samples_at(sources[t], start)
                    for x in range(SIZE):
                        copy[x] = pixels[columns[x]]
        stride = width if inside else SIZE
        total = forward_time(patches, stride, window, fade, work)
        means[b] = mean = total / np.float32(area * DEPTH) if separate_means else np.float32(0)

        for k in range(SLICES):
            data, shrunk[k] = advance(work, k * SLICE), address_of(nothing)
            leak = floats_at(leaks.ctypes.data, 2 * k)
            if not len(powers) and gates[k] and slice_power(data, window, leak, mean) < gates[k] * noise_scales[b]:
                continue
            forward_space(data, window, leak, mean, spare, power)
            if len(powers):
                found = floats_at(powers.ctypes.data, (b * SLICES + k) * area)
                for i in range(area):
                    found[i] = power[i]
            elif call_rule(
                rule,
                power,
                floats_at(noise.ctypes.data, k * area),
                noise_scales[b],
                floats_at(parameters.ctypes.data, 0),
                floats_at(tables.ctypes.data, k * area),
                SLICES * area,
                gain,
            ):
                inverse_space(data, spare, gain)
                shrunk[k] = address_of(data)
        if len(powers):
            continue

        if not inside:
            for i in range(DEPTH * PATCH):
                overhang[i] = 0
        inverse_time(shrunk, window, fade, mean if restore_means else np.float32(0), targets, stride)
        for t in range(0 if inside else DEPTH):
            top, left, patch = origins[b, t, 0], origins[b, t, 1], advance(overhang, t * PATCH)
            for y in range(max(0, -top), min(SIZE, height - top)):
                pixels = floats_at(sums[t], (top + y) * width + left)
                if 0 <= left <= width - SIZE:
                    add_row(pixels, advance(patch, y * SIZE), np.float32(1))
                else:
                    for x in range(max(0, -left), min(SIZE, width - left)):
                        pixels[x] += patch[y * SIZE + x]


@kernel
def mirrored(place: int, size: int) -> int:
    while not 0 <= place < size:
        place = -1 - place if place < 0 else 2 * size - 1 - place
    return place


def normalise(
    total: Any, origins: Any, levels: Any, edge: Any, source: Any, share: float, fallback: float, work: Any, lists: Any
) -> None:
    """As `reference.normalise`, or with an empty `source`, `total` becomes the weights themselves.

    The window is separable. So a block adds only its top row, to a ring of rows that stays in the
    cache, and a row's weight is a sum down that ring. `work` holds it, with a row to spare so that it can
    start on a cache line, and `lists` the blocks of each row.
    """
    height, width = total.shape
    stride = work.shape[1]
    ring, taps = floats_at(work.ctypes.data, -int(work.ctypes.data // 4) % 16), floats_at(edge.ctypes.data, 0)
    heads, rows = len(origins), rows_of_stack()
    for y in range(height + SIZE):
        lists[heads + y] = -1
    for b in range(len(origins) - 1, -1, -1):
        if -SIZE < origins[b, 0] < height and -SIZE < origins[b, 1] < width:
            lists[b], lists[heads + origins[b, 0] + SIZE] = lists[heads + origins[b, 0] + SIZE], b
    for y in range(1 - SIZE, height + BATCH - 1):
        row = advance(ring, y % (SIZE + BATCH) * stride)
        for x in range(stride):
            row[x] = 0
        b = lists[heads + y + SIZE] if y < height else -1
        while b >= 0:
            add_row(advance(row, origins[b, 1] + SIZE), taps, levels[b])
            b = lists[b]
        if y < 0 or y % BATCH < BATCH - 1:
            continue
        batch, first = advance(ring, (SIZE + BATCH) * stride), y + 1 - BATCH
        for n in range(SIZE + BATCH - 1):
            rows[n] = address_of(advance(ring, (first + 1 - SIZE + n) % (SIZE + BATCH) * stride + SIZE))
        sum_rows(batch, rows, stride, taps, floats_at(total.ctypes.data, first * width), width)
        for line in range(first, min(y + 1, height)):
            weights, pixels = advance(batch, (line - first) * stride), floats_at(total.ctypes.data, line * width)
            if not len(source):
                for x in range(width):
                    pixels[x] = weights[x]
                continue
            original, faint = samples_at(source.ctypes.data, line * width), False
            for x in range(width):
                faint |= weights[x] < fallback * np.float32(1e7)
            if faint:  # rare, and reading the source is half the cost
                for x in range(width):
                    pixels[x] += share * np.float32(original[x])
            for x in range(width):
                pixels[x] /= weights[x] + fallback


def add_advantage(a: Any, b: Any, corners: Any, offsets: Any, advantage: Any) -> None:
    """As `reference.add_advantage`."""
    height, width = a.shape
    for n in range(len(corners) if min(height, width) >= SIZE else 0):
        top, left = min(max(corners[n, 0], 0), height - SIZE), min(max(corners[n, 1], 0), width - SIZE)
        y, x = top + offsets[n, 0], left + offsets[n, 1]
        if (y != top or x != left) and 0 <= y <= height - SIZE and 0 <= x <= width - SIZE:
            own, still = samples_at(a.ctypes.data, top * width + left), samples_at(b.ctypes.data, top * width + left)
            advantage[n] += error_saved(own, still, samples_at(b.ctypes.data, y * width + x), width)


def apply_rule(power: Any, noise: Any, scale: float, parameters: Any, tables: Any, stride: int, gain: Any) -> bool:
    """Fill one slice's gains, and say whether any is not 0."""
    around = slice_of_stack()
    if NEEDS_AROUND:
        average_neighbours(power, around)
    total = np.float32(0)
    for i in range(SIZE * SIZE):
        gain[i] = np.float32(scalar_rule(*rule_arguments(power, noise, scale, around, parameters, tables, stride, i)))
        total += abs(gain[i])
    for i in range(0 if total < np.float32(1e30) else SIZE * SIZE):  # a NaN would spoil the whole block
        gain[i] = gain[i] if abs(gain[i]) < np.float32(1e30) else np.float32(1)
    return bool(total != np.float32(0))
