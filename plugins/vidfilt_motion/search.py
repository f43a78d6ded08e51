"""Optical flow that holds up under noise: block matching down a pyramid, then one sub-pixel step.

Every penalty is relative to the mismatch itself, so the search needs no noise level: where a patch
holds only noise, no vector wins by enough, and it keeps that of its neighbours.
"""

from functools import cache, partial

import numpy as np
from numpy.typing import NDArray

from vidfilt import Plane, Samples, in_series, kernel, new_plane, routines

patches = routines("vidfilt_motion.patches")

PATCH = 8
AROUND = (-1, -1), (-1, 0), (-1, 1), (0, -1), (0, 1), (1, -1), (1, 0), (1, 1)
STRIDE = 4  # pixels of a level between patches
RIM = 16  # pixels added round each level, so that patches can hang over its edge
FIRST = RIM - (PATCH - STRIDE) // 2  # the top and left of the first cell's patch
SMALLEST = 24
POOL = 2  # cells on each side that share their equations
DOUBT = np.float32(0.18)  # how much better a vector must fit for each pixel that it strays from its neighbours
PRIOR = np.float32(8)  # the pull of the sub-pixel step towards the whole pixel
GAIN = np.float32(0.72)  # central differences understate fine gradients, which makes a full step overshoot
FOLLOWED = 6  # vectors that a cell takes from others

Vectors = NDArray[np.int32]  # [(dy, dx), row, column]
_STILL = np.zeros((2, 1, 1), np.int32)


def pyramid(luma: Samples, finest: int) -> list[Plane]:
    """The picture halved `finest` times, and then again and again, each level with its rim."""

    levels: list[Plane] = []
    calls = []
    plane, rim = luma, 0
    while len(levels) < finest or min(plane.shape) - 2 * RIM >= 2 * SMALLEST:
        height, width = plane.shape
        result = new_plane(((height + 1) // 2 - rim + 2 * RIM, (width + 1) // 2 - rim + 2 * RIM))
        calls.append(partial(halve, plane, rim, result))
        plane, rim = result.view(), RIM
        plane.setflags(write=False)  # like a frame's planes, so that one compiled form serves both
        levels.append(plane)
    in_series(calls)
    return levels[finest - 1 :]


def cells(level: Plane) -> tuple[int, int]:
    height, width = level.shape
    return -((2 * RIM - height) // STRIDE), -((2 * RIM - width) // STRIDE)


def flow(here: list[Plane], there: list[Plane]) -> Plane:
    """[row, column, (dy, dx)] in pixels of the finest level, for cells of STRIDE of them."""
    vectors, calls = _STILL, []
    for number, (a, b) in enumerate(zip(here[::-1], there[::-1], strict=True)):
        coarse, vectors = vectors, np.empty((2, *cells(a)), np.int32)
        calls.append(partial(match, a, b, coarse, _tries(0 if number else 4).copy(), vectors))
    rows, columns = vectors.shape[1:]
    # Cells beyond the edge have no equations.
    equations, result = np.zeros((7, rows + 2 * POOL, columns + 2 * POOL), np.float32), new_plane((rows, columns, 2))
    calls.append(partial(linearise, here[0], there[0], vectors, equations))
    in_series([*calls, partial(solve, equations, np.empty((6, columns), np.float32), result)])
    return result


@cache
def _tries(reach: int) -> Vectors:
    """Room for the vectors that are followed, and then all within `reach` of standing still."""
    steps = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1)
    return np.pad(steps.astype(np.int32), ((0, 0), (FOLLOWED, 0)))


@kernel
def halve(plane: Samples, rim: int, result: Plane) -> None:
    """Means of 2 x 2 pixels, with the edge repeated into a rim. `rim` is that of the input."""
    height, width = plane.shape[0] - 2 * rim, plane.shape[1] - 2 * rim
    rows, columns, f = (height + 1) // 2, (width + 1) // 2, np.float32
    for y in range(rows + 2 * RIM):
        top = 2 * min(max(y - RIM, 0), rows - 1)
        upper, lower = plane[rim + top][rim:], plane[rim + min(top + 1, height - 1)][rim:]
        line = result[y][RIM:]
        for x in range(width // 2):
            line[x] = (f(upper[2 * x]) + f(upper[2 * x + 1]) + f(lower[2 * x]) + f(lower[2 * x + 1])) * f(0.25)
        if width % 2:
            line[columns - 1] = (f(upper[width - 1]) + f(lower[width - 1])) * f(0.5)
        for x in range(RIM):
            result[y, x], line[columns + x] = line[0], line[columns - 1]


@kernel
def median(a: int, b: int, c: int) -> int:
    return max(min(a, b), min(max(a, b), c))


@kernel
def doubt(dy: int, dx: int) -> np.float32:
    """The factor on the mismatch of a vector that strays so far from its neighbours'."""
    return np.float32(1) + DOUBT * np.float32(min(abs(dy) + abs(dx), 3))


@kernel
def match(a: Plane, b: Plane, coarse: Vectors, tries: Vectors, vectors: Vectors) -> None:
    """Whole-pixel vectors for one level.

    Each cell tries the vectors of the level above and of the cells just done, which it writes to the first of
    `tries[(dy, dx), n]`, then the rest of those, and then the eight around the best.
    """
    rows, columns = vectors.shape[1:]
    last_row, last_column = coarse.shape[1] - 1, coarse.shape[2] - 1
    bottom, right = a.shape[0] - PATCH - 1, a.shape[1] - PATCH - 1
    for i in range(rows):
        top, up = FIRST + i * STRIDE, np.uintp(min(i // 2, last_row))
        for j in range(columns):
            left, over = FIRST + j * STRIDE, np.uintp(min(j // 2, last_column))
            for axis in range(2):
                tries[axis, 1] = parent = 2 * coarse[axis, up, over]
                tries[axis, 2] = before = vectors[axis, i, j - 1] if j else parent
                tries[axis, 3] = above = vectors[axis, i - 1, np.uintp(min(j + 1, columns - 1))] if i else parent
                tries[axis, 4] = 2 * coarse[axis, np.uintp(min(i // 2 + 2, last_row)), over]
                tries[axis, 5] = 2 * coarse[axis, up, np.uintp(min(j // 2 + 2, last_column))]
                tries[axis, 0] = median(parent, before, above)
            usual_y, usual_x = top + tries[0, 0], left + tries[1, 0]
            best, best_y, best_x = np.float32(1e30), top, left
            for n in range(tries.shape[1]):
                y, x = top + tries[0, n], left + tries[1, n]
                if (y != usual_y or x != usual_x or not n) and 0 < y < bottom and 0 < x < right:
                    cost = patches.mismatch(a, top, left, b, y, x) * doubt(y - usual_y, x - usual_x)
                    if cost < best:
                        best, best_y, best_x = cost, y, x
            costs, centre_y, centre_x = patches.mismatches_around(a, top, left, b, best_y, best_x), best_y, best_x
            for n in range(len(AROUND) if min(costs) < best else 0):
                y, x = centre_y + AROUND[n][0], centre_x + AROUND[n][1]
                cost = costs[n] * doubt(y - usual_y, x - usual_x)
                if cost < best and 0 < y < bottom and 0 < x < right:
                    best, best_y, best_x = cost, y, x
            vectors[0, i, j], vectors[1, i, j] = best_y - top, best_x - left


@kernel
def linearise(a: Plane, b: Plane, vectors: Vectors, equations: Plane) -> None:
    """Each cell's Lucas-Kanade equations for its whole vector, and then that vector's whole pixels."""
    zero, quarter = np.float32(0), np.float32(0.25)
    for i in range(vectors.shape[1]):
        for j in range(vectors.shape[2]):
            top, left = FIRST + i * STRIDE, FIRST + j * STRIDE
            yy, xy, xx, yt, xt, tt = patches.gradient_sums(
                a, top, left, b, top + vectors[0, i, j], left + vectors[1, i, j]
            )
            dy, dx = np.float32(vectors[0, i, j]), np.float32(vectors[1, i, j])
            trust = quarter * np.float32(PATCH * PATCH) / (tt + np.float32(1e-3))
            yy, xx = max(yy, zero) * trust, max(xx, zero) * trust
            limit = np.sqrt(yy * xx)
            xy = min(max(xy * trust * np.float32(0.5), -limit), limit)
            row = yy, xy, xx, yt * trust * GAIN + yy * dy + xy * dx, xt * trust * GAIN + xy * dy + xx * dx, dy, dx
            for n in range(7):
                equations[n, i + POOL, j + POOL] = row[n]


@kernel
def solve(equations: Plane, sums: Plane, result: Plane) -> None:
    """Each cell pools its equations with the neighbours that move with it."""
    rows, columns = result.shape[:2]
    one, shares = np.float32(1), sums[5]
    for i in range(rows):
        own_y, own_x = equations[5, i + POOL][POOL:], equations[6, i + POOL][POOL:]
        for j in range(columns):
            sums[0, j], sums[1, j], sums[2, j] = PRIOR, 0, PRIOR
            sums[3, j], sums[4, j] = PRIOR * own_y[j], PRIOR * own_x[j]
        for k in range(i, i + 2 * POOL + 1):
            for m in range(2 * POOL + 1):
                shift = np.uintp(m)
                for j in range(columns):
                    at = np.uintp(j) + shift
                    shares[j] = max(abs(equations[5, k, at] - own_y[j]), abs(equations[6, k, at] - own_x[j])) <= one
                for n in range(5):
                    for j in range(columns):
                        sums[n, j] += shares[j] * equations[n, k, np.uintp(j) + shift]
        for j in range(columns):
            yy, xy, xx, yt, xt = sums[0, j], sums[1, j], sums[2, j], sums[3, j], sums[4, j]
            scale = one / (yy * xx - xy * xy)
            result[i, j, 0] = min(max((xx * yt - xy * xt) * scale, own_y[j] - one), own_y[j] + one)
            result[i, j, 1] = min(max((yy * xt - xy * yt) * scale, own_x[j] - one), own_x[j] + one)


@kernel
def invert(forward: Plane, cell: int, backward: Plane) -> None:
    """The flow the other way: minus the vector of the cell that lands here, found by two fixed-point steps."""
    rows, columns = forward.shape[:2]
    scale = np.float32(1 / cell)
    for i in range(rows):
        for j in range(columns):
            y, x = i, j
            for _ in range(2):
                down, across = forward[y, x, 0] * scale, forward[y, x, 1] * scale
                y, x = min(max(int(i + 0.5 - down), 0), rows - 1), min(max(int(j + 0.5 - across), 0), columns - 1)
            backward[i, j, 0], backward[i, j, 1] = -forward[y, x, 0], -forward[y, x, 1]
