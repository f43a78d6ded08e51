"""A first filling of a field's missing rows: from the fields around it where they hold still, else from its own."""

import numpy as np

from vidfilt import Plane, kernel, new_plane

CAUTION = np.float32(2)  # how much motion counts against weaving
STILL = np.float32(0.9)  # a share of weaving above which the rows are simply woven


def draft(own: Plane, parity: int, missing: tuple[Plane, Plane], known: tuple[Plane, Plane]) -> tuple[Plane, Plane]:
    """A whole plane from the rows `parity::2` of `own`, and for each filled pixel how far it was woven, from 0 to 1.

    `missing` are the planes that hold the other rows a field earlier and later, and `known` these rows two fields away.
    """
    result = new_plane(own.shape)
    result[:] = own
    energies = new_plane((2, len(own[1 - parity :: 2]), own.shape[1]))
    if len(own) < 2:
        return result, energies[0]
    measure(own, parity, *missing, *known, result, energies)
    motion, detail = (pooled(each) for each in energies)
    blend(parity, *missing, motion, detail, result, woven := new_plane(motion.shape))
    return result, woven


def pooled(energy: Plane) -> Plane:
    """The mean over 3 rows and 5 columns, with the edge repeated."""
    pool(energy, np.empty(energy.shape[1] + 4, np.float32), result := new_plane(energy.shape))
    return result


@kernel
def pool(energy: Plane, line: Plane, result: Plane) -> None:
    for y in range(len(energy)):
        pool_row(energy[max(y - 1, 0)], energy[y], energy[min(y + 1, len(energy) - 1)], line, result[y])


@kernel
def pool_row(above: Plane, own: Plane, below: Plane, line: Plane, out: Plane) -> None:
    width, inner = len(out), line[2:]
    for x in range(width):
        inner[x] = above[x] + own[x] + below[x]
    line[0] = line[1] = inner[0]
    line[width + 2] = line[width + 3] = inner[width - 1]
    for x in range(width):
        out[x] = (line[x] + line[x + 1] + line[x + 2] + line[x + 3] + line[x + 4]) * np.float32(1 / 15)


@kernel
def inside(row: int, height: int) -> int:
    """The nearest row of the same field."""
    return min(max(row, row & 1), height - 1 - ((height - 1 - row) & 1))


@kernel
def measure(
    own: Plane, parity: int, last: Plane, coming: Plane, older: Plane, later: Plane, result: Plane, energies: Plane
) -> None:
    """Fill the rows from their own field, with the finest detail of the fields around. Note motion and detail."""
    height, width = own.shape
    half, f = np.float32(0.5), np.float32
    for y in range(1 - parity, height, 2):
        up, down = inside(y - 1, height), inside(y + 1, height)
        up2, down2 = inside(y - 2, height), inside(y + 2, height)
        up3, down3 = inside(y - 3, height), inside(y + 3, height)
        out, motion, detail = result[y], energies[0, y // 2], energies[1, y // 2]
        for x in range(width):
            out[x] = f(0.575) * (own[up, x] + own[down, x]) - f(0.075) * (own[up3, x] + own[down3, x])
        for x in range(width):
            detail[x] = (half * (last[y, x] + coming[y, x]) - out[x]) ** 2
        for x in range(width):
            outer = last[up2, x] + coming[up2, x] + last[down2, x] + coming[down2, x]
            out[x] += f(0.05) * (last[y, x] + coming[y, x] - half * outer)
        for x in range(width):
            above = (own[up, x] - older[up, x]) ** 2 + (own[up, x] - later[up, x]) ** 2
            below = (own[down, x] - older[down, x]) ** 2 + (own[down, x] - later[down, x]) ** 2
            motion[x] = f(1 / 8) * (last[y, x] - coming[y, x]) ** 2 + f(1 / 32) * (above + below)


@kernel
def blend(parity: int, last: Plane, coming: Plane, motion: Plane, detail: Plane, result: Plane, woven: Plane) -> None:
    """The two fillings differ by the sum of their errors, and motion tells the error of weaving."""
    for y in range(1 - parity, result.shape[0], 2):
        out, row = result[y], y // 2
        for x in range(result.shape[1]):
            share = max(np.float32(1) - CAUTION * motion[row, x] / (detail[row, x] + np.float32(1e-3)), np.float32(0))
            woven[row, x] = np.float32(1) if share > STILL else share
        for x in range(result.shape[1]):
            out[x] += woven[row, x] * (np.float32(0.5) * (last[y, x] + coming[y, x]) - out[x])
