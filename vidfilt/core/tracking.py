"""The loops that find where each 8 x 8 cell of a picture lies in another, and fetch it from there.

A cell moves as a whole, so its interpolation is separable and reads whole rows: no pixel is gathered.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from vidfilt.native.jit import kernel, routines

simd = routines("vidfilt.core.cells")
Floats = NDArray[np.float32]
Samples = NDArray[Any]  # floats or bytes

CELL = 8
RIM = 16  # pixels round the picture that is aligned to, so that its cells can hang over the edge
PHASES = 64  # places between two pixels
TRIES = 8  # candidates for a cell
FITS = np.float32(0.08)  # a mismatch this small, against the gradients' power, ends the search for a better one
DOUBT = np.float32(1.2)  # how much better than the expected vector another must fit
SETTLED = np.float32(0.2)  # a step this short needs no other after it
GAIN = np.float32(0.8)  # central differences understate fine gradients, which makes a full step overshoot
PRIOR = np.float32(0.5)  # the pull towards where a step starts, against gradients in units of the mismatch
ALIKE = np.float32(0.6)  # the squared difference of vectors at which an adjacent cell counts a quarter
LEVEL = np.float32(0.8 / CELL**2)  # most of a change in brightness is no sign of motion
ZERO, HALF, ONE = np.float32(0), np.float32(0.5), np.float32(1)


def lanczos(taps: int) -> Floats:
    """[phase, tap], corrected so that a ramp is moved by exactly the phase."""
    distances = np.arange(1 - taps // 2, 1 + taps // 2) - np.arange(PHASES)[:, None] / PHASES
    weights = np.sinc(distances) * np.sinc(distances / (taps / 2))
    weights[0] = distances[0] == 0
    weights /= weights.sum(axis=1, keepdims=True)
    drift = (weights * distances).sum(axis=1)
    weights[:, taps // 2 - 1] += drift
    weights[:, taps // 2] -= drift
    return np.asarray(weights, np.float32)


SHORT, LONG = lanczos(4), lanczos(6)


@kernel
def copy_clamped(pixels: Any, height: int, width: int, top: int, left: int, size: int, result: Any) -> None:
    """A square that reaches over the edge, where the last pixels repeat."""
    for y in range(size):
        row = min(max(top + y, 0), height - 1) * width
        for x in range(size):
            result[y * size + x] = pixels[row + min(max(left + x, 0), width - 1)]


@kernel
def locate(pixel: int, shift: np.float32, taps: int) -> tuple[int, int]:
    """The first pixel that an interpolation reads, and where its weights start in their table."""
    steps = int(np.floor(shift * np.float32(PHASES) + HALF))
    return pixel + (steps >> 6) + 1 - taps // 2, (steps & (PHASES - 1)) * taps


@kernel
def carry(vectors: Floats, top: int, left: int, field: Floats, cell: int, result: Floats) -> None:
    """Each vector, continued by the motion at the place where it ends."""
    scale = np.float32(1 / cell)
    for i in range(vectors.shape[0]):
        for j in range(vectors.shape[1]):
            dy, dx = vectors[i, j, 0], vectors[i, j, 1]
            row = min(max(int((np.float32(top + CELL * i + CELL // 2) + dy) * scale), 0), field.shape[0] - 1)
            column = min(max(int((np.float32(left + CELL * j + CELL // 2) + dx) * scale), 0), field.shape[1] - 1)
            result[i, j, 0], result[i, j, 1] = dy + field[row, column, 0], dx + field[row, column, 1]


@kernel
def search(
    here: Floats, there: Floats, guesses: Floats, places: tuple[int, int, int, int], weights: Floats, found: Floats
) -> None:
    """Each cell's best vector, and the Lucas-Kanade equations there: found[(dy, dx, yy, xy, xx, y, x), row, column].

    `places` has the top and left of the cells, and of the guesses' cells. A cell tries the mean of the guesses that it
    overlaps, each of them, the cells just done, and standing still. `here` has a rim, and `found` one of a cell.
    """
    (height, width), stride = there.shape, here.shape[1]
    rows, columns = guesses.shape[:2]
    pixels, table = simd.floats_at(there.ctypes.data, 0), simd.floats_at(weights.ctypes.data, 0)
    tries, edge, patch = simd.scratch(), simd.scratch(), simd.scratch()
    for i in range(rows):
        top = places[0] + CELL * i
        upper, lower = max((top - places[2]) >> 3, 0), min((top + CELL - 1 - places[2]) >> 3, rows - 1)
        for j in range(columns):
            left = places[1] + CELL * j
            first, last = max((left - places[3]) >> 3, 0), min((left + CELL - 1 - places[3]) >> 3, columns - 1)
            for axis in range(2):
                a, b = guesses[upper, first, axis], guesses[upper, last, axis]
                c, d = guesses[lower, first, axis], guesses[lower, last, axis]
                tries[axis * TRIES] = (a + b + c + d) * np.float32(0.25)
                others = a, d, b, c, found[axis, i + 1, j], found[axis, i, j + 1], ZERO
                for n in range(1, TRIES):
                    tries[axis * TRIES + n] = others[n - 1]
            cell = simd.floats_at(here.ctypes.data, (top + RIM) * stride + left + RIM)
            yy, xy, xx, y, x = simd.structure(cell, stride)
            yy, xy, xx = yy - LEVEL * y * y, xy - LEVEL * x * y, xx - LEVEL * x * x
            best, mismatch, dy, dx, pull_y, pull_x = np.float32(np.inf), ONE, ZERO, ZERO, ZERO, ZERO
            untried, try_y, try_x, stepped = (1 << TRIES) - 1, tries[0], tries[TRIES], False
            while True:
                (row, down), (column, across) = locate(top, try_y, 4), locate(left, try_x, 4)
                source, pitch = simd.advance(pixels, row * width + column), width
                if not (0 <= row <= height - CELL - 3 and 0 <= column <= width - CELL - 3):
                    source, pitch = edge, CELL + 3
                    copy_clamped(pixels, height, width, row, column, pitch, edge)
                simd.rough_cell(source, pitch, simd.advance(table, down), simd.advance(table, across), patch, CELL)
                tt, yt, xt, t = simd.difference(cell, stride, patch)
                tt = tt - LEVEL * t * t + np.float32(0.01)
                cost = tt if untried & 1 or stepped else tt * DOUBT
                if cost < (mismatch if stepped else best):
                    best, mismatch, dy, dx = cost, tt, try_y, try_x
                    pull_y, pull_x = (GAIN + GAIN) * (yt - LEVEL * y * t), (GAIN + GAIN) * (xt - LEVEL * x * t)
                if stepped:
                    break
                untried &= simd.distant(tries, try_y, try_x)
                if untried and mismatch > FITS * (yy + xx):
                    n = simd.lowest_bit(untried)
                    try_y, try_x = tries[n], tries[TRIES + n]
                    continue
                a, d = yy + PRIOR * mismatch, xx + PRIOR * mismatch
                scale = ONE / (a * d - xy * xy)
                step_y, step_x = (d * pull_y - xy * pull_x) * scale, (a * pull_x - xy * pull_y) * scale
                if not max(abs(step_y), abs(step_x)) >= SETTLED:
                    break
                try_y, try_x, stepped = dy + min(max(step_y, -ONE), ONE), dx + min(max(step_x, -ONE), ONE), True
            scale = ONE / mismatch
            values = dy, dx, yy * scale, xy * scale, xx * scale, pull_y * scale, pull_x * scale
            for n in range(7):
                found[n, i + 1, j + 1] = values[n]


@kernel
def pool(found: Floats, sums: Floats, result: Floats) -> None:
    """One more step for each cell, by its own equations and those of the adjacent cells that move with it."""
    rows, columns = result.shape[:2]
    side = found.shape[1] - rows + 1  # 3. As a constant, it would have LLVM compile nine copies of the loops
    for i in range(rows):
        own_y, own_x = found[0, i + 1][1:], found[1, i + 1][1:]
        for j in range(columns):
            sums[0, j], sums[1, j], sums[2, j], sums[3, j], sums[4, j] = PRIOR, 0, PRIOR, 0, 0
        for k in range(i, i + side):
            for m in range(side):
                shift = np.uintp(m)
                for j in range(columns):
                    at = np.uintp(j) + shift
                    dy, dx = found[0, k, at] - own_y[j], found[1, k, at] - own_x[j]
                    share = ALIKE / (ALIKE + dy * dy + dx * dx)
                    sums[5, j] = share * share
                    sums[6, j] = found[5, k, at] + found[2, k, at] * dy + found[3, k, at] * dx
                    sums[7, j] = found[6, k, at] + found[3, k, at] * dy + found[4, k, at] * dx
                for n in range(3):
                    for j in range(columns):
                        sums[n, j] += sums[5, j] * found[2 + n, k, np.uintp(j) + shift]
                for n in range(2):
                    for j in range(columns):
                        sums[3 + n, j] += sums[5, j] * sums[6 + n, j]
        for j in range(columns):
            yy, xy, xx, y, x = sums[0, j], sums[1, j], sums[2, j], sums[3, j], sums[4, j]
            scale = ONE / max(yy * xx - xy * xy, PRIOR * PRIOR)
            result[i, j, 0] = own_y[j] + min(max((xx * y - xy * x) * scale, -ONE), ONE)
            result[i, j, 1] = own_x[j] + min(max((yy * x - xy * y) * scale, -ONE), ONE)


@kernel
def warp(
    plane: Samples, other: Samples, vectors: Floats, grid: NDArray[np.int64], table: Floats, top: int, left: int,
    result: Floats,
) -> None:  # fmt: skip
    """Fill `result[0]` from a plane, and any `result[1]` from the other, which has the same type and size.

    The result starts at `top` and `left`. `grid` has the cells' top, left, height and width, all in this plane.
    """
    cells = grid[0], grid[1], grid[2], grid[3]
    (height, width), (count, rows, columns), taps = plane.shape, result.shape, table.shape[1]
    size, reach, span = (
        (CELL, CELL + 5, 2 * CELL) if taps > 4 else (CELL // 2, CELL - 1, CELL)
    )  # `span` pixels are loaded
    tall, wide = min(cells[2], size), min(cells[3], size)
    first_pixel, weights = int(np.intp(plane.ctypes.data)), simd.floats_at(table.ctypes.data, 0)
    apart = (int(np.intp(other.ctypes.data)) - first_pixel) // plane.itemsize
    scale_y, scale_x = np.float32(cells[2] / CELL), np.float32(cells[3] / CELL)
    edge, patch = simd.address_of(simd.scratch()), simd.scratch()
    for y in range(-((top - cells[0]) % tall), rows, tall):
        i, first = (top + y - cells[0]) // cells[2], (left - cells[1]) // wide
        for number, x in enumerate(range(-((left - cells[1]) % wide), columns, wide)):
            j = (first + number) >> (cells[3] > wide)
            row, down = locate(top + y, vectors[i, j, 0] * scale_y, taps)
            column, across = locate(left + x, vectors[i, j, 1] * scale_x, taps)
            source, start, stride, gap = first_pixel, row * width + column, width, apart
            if not (0 <= row <= height - reach and 0 <= column <= width - span):
                source, start, stride, gap = edge, 0, span, span * span
                for n in range(2):
                    pixels, copy = simd.samples_at(plane, first_pixel, n * apart), simd.samples_at(plane, edge, n * gap)
                    copy_clamped(pixels, height, width, row, column, span, copy)
            inside = 0 <= y <= rows - size and 0 <= x <= columns - size
            target, pitch, second = patch, size, size * size
            if inside:
                target, pitch = simd.floats_at(result.ctypes.data, y * columns + x), columns
                second = (count - 1) * rows * columns
            steps = simd.advance(weights, down), simd.advance(weights, across)
            if taps > 4:
                for n in range(count):
                    cell = simd.samples_at(plane, source, start + n * gap)
                    simd.fine_cell(cell, stride, steps[0], steps[1], simd.advance(target, n * second), pitch)
            else:
                cell = simd.samples_at(plane, source, start)
                simd.half_cells(cell, gap, stride, steps[0], steps[1], target, second, pitch)
            for n in range(0 if inside else count):
                for m in range(max(-y, 0), min(tall, rows - y)):
                    for k in range(max(-x, 0), min(wide, columns - x)):
                        result[n, y + m, x + k] = patch[n * second + m * size + k]
