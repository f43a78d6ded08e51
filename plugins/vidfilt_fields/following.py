"""Fills a field's missing rows from the fields before and after it, moved to lie over it.

The neighbours are aligned in two ways. Each against this field is exact where motion is uneven, but aliasing misleads
it. One against the other compares like rows with like, and suits steady motion. Each pixel is then sorted by how well
they all agree, and a linear filter for its sort, fitted by least squares, weighs them.
"""

from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vidfilt import Alignment, Frame, Motion, Plane, align, kernel, new_plane, routines
from vidfilt_fields.drafts import pool_row

weighing = routines("vidfilt_fields.weighing")

FILTERS = Path(__file__).with_name("filters.npy")
TAPS = 18
LANES = 8  # pixels that are weighed at once, which a picture must have across
PHASES, FITS, SIDES, LEVELS, WAYS = 3, 5, 5, 4, 4
SORTS = 2 * PHASES * FITS * SIDES * LEVELS * WAYS  # twice, for fields at an end of the clip

Flow = Callable[[list[Frame]], list[Frame]]  # gives frames their Motion
Sorts = NDArray[np.int32]
Neighbours = tuple[Plane, Plane, Plane, Plane]


class Evidence(NamedTuple):
    """What the filters work on."""

    own: Plane  # the draft
    parity: int
    neighbours: Neighbours  # before and after; aligned to this field, and then to each other
    sorts: Sorts  # of each missing pixel


def gather(before: Plane | None, own: Plane, after: Plane | None, parity: int, flow: Flow) -> Evidence:
    """From the drafts of three fields. One of the neighbours may be missing."""
    if before is None or after is None:
        other = after if before is None else before
        assert other is not None
        forward = align(flow([_frame(_softened(own)), _frame(_softened(other))]), 0)[1]
        warped = forward.warp(other)
        neighbours, rise = (warped, warped, warped, warped), forward.vectors[..., 0]
    else:
        first, last = flow([_frame(before), _frame(after)])
        across = align([first, last], 0)[1]
        onwards, backwards = first.notes[Motion], last.notes[Motion]
        guess = Motion(backwards.to_previous / 2, onwards.to_next / 2, onwards.cell)
        guides = [_frame(_softened(plane)) for plane in (before, own, after)]
        back, _, forward = align([guides[0], guides[1].with_note(guess), guides[2]], 1)
        steady = _scaled(across, -0.5).warp(before), _scaled(across, 0.5).warp(after)
        neighbours, rise = (back.warp(before), forward.warp(after), *steady), forward.vectors[..., 0]
    # A neighbour that has moved by an odd number of rows brings only rows that this field has.
    phases = np.rint(np.abs((rise + 1) % 2 - 1) * (PHASES - 1)).astype(np.int32)
    phases += PHASES * (before is None or after is None)
    return sorted_evidence(own, parity, neighbours, phases)


def sorted_evidence(own: Plane, parity: int, neighbours: Neighbours, phases: Sorts) -> Evidence:
    """`phases` has one number for each square of 8 pixels."""
    sorts, width = np.empty(own[1 - parity :: 2].shape, np.int32), own.shape[1]
    ring, line, pooled = (np.empty(shape, np.float32) for shape in ((3, 7, width), (width + 4,), (7, width)))
    sort(own, parity, neighbours, phases.repeat(8, axis=1), ring, line, pooled, sorts)
    return Evidence(own, parity, neighbours, sorts)


def filled(evidence: Evidence, filters: Plane | None = None) -> Plane:
    own, parity, neighbours, sorts = evidence
    assert own.shape[1] >= LANES
    result = new_plane(own.shape)
    result[parity::2] = own[parity::2]
    taps = np.empty((TAPS + 1, own.shape[1]), np.float32)
    weigh(own, parity, neighbours, sorts, _shipped() if filters is None else filters, taps, result)
    return result


@cache
def _shipped() -> Plane:
    return np.asarray(np.load(FILTERS), np.float32)


def _frame(plane: Plane) -> Frame:
    return Frame((plane,), Fraction(0), 0)


def _scaled(alignment: Alignment, factor: float) -> Alignment:
    return replace(alignment, vectors=alignment.vectors * np.float32(factor))


def _softened(plane: Plane) -> Plane:
    soften(plane, result := new_plane(plane.shape))
    return result


@kernel
def inside(row: int, height: int) -> int:
    return abs(row) if row < height else 2 * (height - 1) - row


@kernel
def soften(plane: Plane, result: Plane) -> None:
    """Without the finest rows, where the two fields' aliasing differs."""
    height, width = plane.shape
    for y in range(height):
        above, own, below, out = plane[inside(y - 1, height)], plane[y], plane[inside(y + 1, height)], result[y]
        for x in range(width):
            out[x] = np.float32(0.25) * (above[x] + below[x]) + np.float32(0.5) * own[x]


@kernel
def measure(own: Plane, neighbours: Neighbours, y: int, energies: Plane) -> None:
    """Around a missing row: each neighbour's misfit on the known rows, each pair's on it, and the detail they add."""
    (height, width), (a, b, c, d), half = own.shape, neighbours, np.float32(0.5)
    above, below = own[inside(y - 1, height)], own[inside(y + 1, height)]
    for n in range(4):
        upper, lower, out = neighbours[n][inside(y - 1, height)], neighbours[n][inside(y + 1, height)], energies[n]
        for x in range(width):
            out[x] = half * ((above[x] - upper[x]) ** 2 + (below[x] - lower[x]) ** 2 + np.float32(1))
    for n in range(2):
        one, other, out = neighbours[2 * n][y], neighbours[2 * n + 1][y], energies[4 + n]
        for x in range(width):
            out[x] = (one[x] - other[x]) ** 2 + np.float32(1)
    for x in range(width):
        between = above[x] + below[x]
        both = (a[y, x] + b[y, x] - between) ** 2 + (c[y, x] + d[y, x] - between) ** 2
        energies[6, x] = np.float32(0.125) * both + np.float32(0.25)


@kernel
def sort(
    own: Plane, parity: int, neighbours: Neighbours, phases: Sorts, ring: Plane, line: Plane, pooled: Plane,
    sorts: Sorts,
) -> None:  # fmt: skip
    """`ring` is room for the energies of three rows, `pooled` for their means, and `line` for one row with a rim."""
    f, rows = np.float32, len(sorts)
    a, b, c, d, ab, cd, detail = pooled[0], pooled[1], pooled[2], pooled[3], pooled[4], pooled[5], pooled[6]
    for y in range(-1, rows):
        if y + 1 < rows:
            measure(own, neighbours, 2 * y + 3 - parity, ring[(y + 1) % 3])
        if y < 0:
            continue
        for n in range(7):
            pool_row(ring[max(y - 1, 0) % 3, n], ring[y % 3, n], ring[min(y + 1, rows - 1) % 3, n], line, pooled[n])
        phase, out = phases[y // 4], sorts[y]
        for x in range(len(out)):
            misfit = min(a[x] + b[x] + ab[x], c[x] + d[x] + cd[x])
            fit, side, way = misfit / detail[x], a[x] / b[x], ab[x] / cd[x]
            number = phase[x] * FITS + (fit > f(1)) + (fit > f(2.8)) + (fit > f(6.5)) + (fit > f(16))
            number = number * SIDES + (side > f(1 / 8)) + (side > f(0.45)) + (side > f(2.2)) + (side > f(8))
            number = number * LEVELS + (misfit > f(15)) + (misfit > f(80)) + (misfit > f(400))
            out[x] = number * WAYS + (way > f(0.44)) + (way > f(0.8)) + (way > f(1.4))


@kernel
def weigh(
    own: Plane, parity: int, neighbours: Neighbours, sorts: Sorts, filters: Plane, taps: Plane, result: Plane
) -> None:
    """Taps are pairs of rows, as differences from the mean of the two nearest known rows. So levels cannot move."""
    (height, width), mean = own.shape, taps[TAPS]
    for y in range(1 - parity, height, 2):
        above, below = own[inside(y - 1, height)], own[inside(y + 1, height)]
        for x in range(width):
            mean[x] = np.float32(0.5) * (above[x] + below[x])
        for n in range(TAPS):
            source, reach = (own, 3 * n) if n < 2 else (neighbours[(n - 2) // 4], (n - 2) % 4)
            upper, lower, tap = source[inside(y - reach, height)], source[inside(y + reach, height)], taps[n]
            for x in range(width):
                tap[x] = np.float32(0.5) * (upper[x] + lower[x]) - mean[x]
        for x in range(0, width, LANES):
            weighing.weigh(filters, sorts, taps, result, y, y // 2, min(x, width - LANES))
