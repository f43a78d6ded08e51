"""Optical flow that holds up under noise: block matching down a pyramid, then one sub-pixel step.

Every penalty is relative to the mismatch itself, so the search needs no noise level: where a patch
holds only noise, no vector wins by enough, and it keeps that of its neighbours.
"""

import os

import numpy as np
from numpy.typing import NDArray

from vidfilt import Plane, kernel

PATCH = int(os.environ.get("PATCH", 8))  # pixels of a level
STRIDE = int(os.environ.get("STRIDE", 4))
RIM = 16  # pixels added round each level, so that patches can hang over its edge
SMALLEST = 24
DOUBT = float(os.environ.get("DOUBT", 0.25))  # how much better a vector must fit for each pixel that it strays from its neighbours
PRIOR = float(os.environ.get("PRIOR", 4))
SMOOTH = int(os.environ.get("SMOOTH", 2))
SPREAD = float(os.environ.get("SPREAD", 1))

Vectors = NDArray[np.int32]


def pyramid(luma: Plane, finest: int) -> list[Plane]:
    """The picture halved `finest` times, and then again and again, each level with its rim."""
    level = halve(luma, 0)
    for _ in range(finest - 1):
        level = halve(level, RIM)
    levels = [level]
    while min(level.shape) - 2 * RIM >= 2 * SMALLEST:
        levels.append(level := halve(level, RIM))
    return levels


@kernel
def halve(plane: Plane, rim: int) -> Plane:
    """Means of 2 x 2 pixels, with the edge repeated into a rim. `rim` is that of the input."""
    height, width = plane.shape[0] - 2 * rim, plane.shape[1] - 2 * rim
    rows, columns = (height + 1) // 2, (width + 1) // 2
    result = np.empty((rows + 2 * RIM, columns + 2 * RIM), np.float32)
    for y in range(rows + 2 * RIM):
        top = 2 * min(max(y - RIM, 0), rows - 1)
        upper, lower = plane[rim + top, rim:], plane[rim + min(top + 1, height - 1), rim:]
        line = result[y, RIM:]
        for x in range(width // 2):
            line[x] = (upper[2 * x] + upper[2 * x + 1] + lower[2 * x] + lower[2 * x + 1]) * np.float32(0.25)
        if width % 2:
            line[columns - 1] = (upper[width - 1] + lower[width - 1]) * np.float32(0.5)
        for x in range(RIM):
            result[y, x], line[columns + x] = line[0], line[columns - 1]
    return result


def flow(here: list[Plane], there: list[Plane]) -> Plane:
    """[row, column, (dy, dx)] in pixels of the finest level, for cells of STRIDE of them."""
    vectors = np.zeros((1, 1, 2), np.int32)
    for number, (a, b) in enumerate(zip(here[::-1], there[::-1], strict=True)):
        vectors = match(a, b, vectors, 1 if number else 4)
    return refine(here[0], there[0], vectors)


@kernel
def mismatch(a: Plane, b: Plane, top: int, left: int, dy: int, dx: int) -> np.float32:
    """The squared difference between a patch and its shifted twin; infinite if that leaves the rim."""
    height, width = a.shape
    if not (0 < top + dy < height - PATCH - 1 and 0 < left + dx < width - PATCH - 1):
        return np.float32(1e30)
    total = np.float32(0)
    for y in range(PATCH):
        for x in range(PATCH):
            difference = a[np.uintp(top + y), np.uintp(left + x)] - b[np.uintp(top + dy + y), np.uintp(left + dx + x)]
            total += difference * difference
    return total


@kernel
def middle_of(a: int, b: int, c: int) -> int:
    return max(min(a, b), min(max(a, b), c))


@kernel
def match(a: Plane, b: Plane, coarse: Vectors, reach: int) -> Vectors:
    """Whole-pixel vectors for one level, from those of the level above and of the cells just done."""
    rows, columns = -(-(a.shape[0] - 2 * RIM) // STRIDE), -(-(a.shape[1] - 2 * RIM) // STRIDE)
    vectors = np.empty((rows, columns, 2), np.int32)
    last_row, last_column = coarse.shape[0] - 1, coarse.shape[1] - 1
    tries = np.empty((7, 2), np.int32)
    for i in range(rows):
        for j in range(columns):
            top, left = RIM + i * STRIDE - (PATCH - STRIDE) // 2, RIM + j * STRIDE - (PATCH - STRIDE) // 2
            up, over = min(i // 2, last_row), min(j // 2, last_column)
            for axis in range(2):
                parent = 2 * coarse[up, over, axis]
                tries[1, axis] = parent
                tries[2, axis] = vectors[i, j - 1, axis] if j else parent
                tries[3, axis] = vectors[i - 1, min(j + 1, columns - 1), axis] if i else parent
                tries[4, axis] = 2 * coarse[min(up + 2, last_row), over, axis]
                tries[5, axis] = 2 * coarse[up, min(over + 2, last_column), axis]
                tries[6, axis] = 0
                tries[0, axis] = middle_of(parent, tries[2, axis], tries[3, axis])
            usual_y, usual_x = tries[0, 0], tries[0, 1]
            best, best_y, best_x = np.float32(1e30), 0, 0
            side = 2 * reach + 1
            centre_y = centre_x = 0
            for n in range(len(tries) + side * side):
                if n < len(tries):
                    dy, dx = tries[n, 0], tries[n, 1]
                    if n and dy == usual_y and dx == usual_x:
                        continue
                else:
                    if n == len(tries):
                        centre_y, centre_x = best_y, best_x
                    dy, dx = centre_y + (n - len(tries)) // side - reach, centre_x + (n - len(tries)) % side - reach
                    if dy == centre_y and dx == centre_x:
                        continue
                stray = min(abs(dy - usual_y) + abs(dx - usual_x), 3)
                cost = mismatch(a, b, top, left, dy, dx) * np.float32(1 + DOUBT * stray)
                if cost < best:
                    best, best_y, best_x = cost, dy, dx
            vectors[i, j, 0], vectors[i, j, 1] = best_y, best_x
    return vectors


@kernel
def refine(a: Plane, b: Plane, vectors: Vectors) -> Plane:
    """One Lucas-Kanade step, in which each cell pools its equations with the neighbours that move with it."""
    rows, columns = vectors.shape[:2]
    equations = np.empty((rows, columns, 5), np.float32)
    for i in range(rows):
        for j in range(columns):
            top, left = RIM + i * STRIDE - (PATCH - STRIDE) // 2, RIM + j * STRIDE - (PATCH - STRIDE) // 2
            dy, dx = vectors[i, j, 0], vectors[i, j, 1]
            yy = xy = xx = yt = xt = tt = np.float32(0)
            one = np.uintp(1)
            for y in range(PATCH):
                ay, by = np.uintp(top + y), np.uintp(top + dy + y)
                for x in range(PATCH):
                    ax, bx = np.uintp(left + x), np.uintp(left + dx + x)
                    ady, bdy = a[ay + one, ax] - a[ay - one, ax], b[by + one, bx] - b[by - one, bx]
                    adx, bdx = a[ay, ax + one] - a[ay, ax - one], b[by, bx + one] - b[by, bx - one]
                    difference = a[ay, ax] - b[by, bx]
                    yy += ady * bdy
                    xx += adx * bdx
                    xy += ady * bdx + adx * bdy
                    yt += (ady + bdy) * difference
                    xt += (adx + bdx) * difference
                    tt += difference * difference
            trust = np.float32(PATCH * PATCH) / (tt + np.float32(1e-3))
            yy, xx, xy = max(yy, 0) * trust / 4, max(xx, 0) * trust / 4, xy * trust / 8
            limit = np.sqrt(yy * xx)
            xy = min(max(xy, -limit), limit)
            equations[i, j, 0], equations[i, j, 1], equations[i, j, 2] = yy, xy, xx
            equations[i, j, 3] = yt * trust / 4 * GAIN + yy * dy + xy * dx
            equations[i, j, 4] = xt * trust / 4 * GAIN + xy * dy + xx * dx
    result = np.empty((rows, columns, 2), np.float32)
    for i in range(rows):
        for j in range(columns):
            dy, dx = vectors[i, j, 0], vectors[i, j, 1]
            yy = xx = np.float32(PRIOR)
            xy, yt, xt = np.float32(0), yy * dy, xx * dx
            for k in range(max(i - SMOOTH, 0), min(i + SMOOTH + 1, rows)):
                for m in range(max(j - SMOOTH, 0), min(j + SMOOTH + 1, columns)):
                    if abs(vectors[k, m, 0] - dy) <= SPREAD and abs(vectors[k, m, 1] - dx) <= SPREAD:
                        yy += equations[k, m, 0]
                        xy += equations[k, m, 1]
                        xx += equations[k, m, 2]
                        yt += equations[k, m, 3]
                        xt += equations[k, m, 4]
            determinant = yy * xx - xy * xy
            result[i, j, 0] = min(max((xx * yt - xy * xt) / determinant, dy - 1), dy + 1)
            result[i, j, 1] = min(max((yy * xt - xy * yt) / determinant, dx - 1), dx + 1)
    return result


GAIN = float(os.environ.get("GAIN", 0.8))
