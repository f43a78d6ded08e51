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

from vidfilt import Alignment, Frame, Motion, Plane, align, kernel, new_plane
from vidfilt_fields.drafts import pooled

FILTERS = Path(__file__).with_name("filters.npy")
TAPS = 18
PHASES, FITS, SIDES, LEVELS, WAYS = 3, 5, 5, 4, 4
SORTS = 2 * PHASES * FITS * SIDES * LEVELS * WAYS  # twice, for fields at an end of the clip

Flow = Callable[[list[Frame]], list[Frame]]  # gives frames their Motion
Sorts = NDArray[np.int32]


class Evidence(NamedTuple):
    """What the filters work on."""

    own: Plane  # the draft
    parity: int
    neighbours: tuple[Plane, Plane, Plane, Plane]  # before and after; aligned to this field, and then to each other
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


def sorted_evidence(own: Plane, parity: int, neighbours: tuple[Plane, Plane, Plane, Plane], phases: Sorts) -> Evidence:
    """`phases` has one number for each square of 8 pixels."""
    measure(own, parity, *neighbours, energies := new_plane((7, len(own[1 - parity :: 2]), own.shape[1])))
    sorts = np.empty(energies.shape[1:], np.int32)
    a, b, c, d, ab, cd, detail = map(pooled, energies)
    sort(a, b, c, d, ab, cd, detail, phases.repeat(8, axis=1), sorts)
    return Evidence(own, parity, neighbours, sorts)


def filled(evidence: Evidence, filters: Plane | None = None) -> Plane:
    own, parity, neighbours, sorts = evidence
    result = new_plane(own.shape)
    result[parity::2] = own[parity::2]
    taps = np.empty((TAPS, own.shape[1]), np.float32)
    weigh(own, parity, *neighbours, sorts, _shipped() if filters is None else filters, taps, result)
    return result


@cache
def _shipped() -> Plane:
    return np.asarray(np.load(FILTERS), np.float32)


def _frame(plane: Plane) -> Frame:
    return Frame((plane,), Fraction(0), 0)


def _scaled(alignment: Alignment, factor: float) -> Alignment:
    return replace(alignment, vectors=alignment.vectors * np.float32(factor))


def _softened(plane: Plane) -> Plane:
    """Without the finest rows, where the two fields' aliasing differs."""
    result = new_plane(plane.shape)
    np.add(plane[:-2], plane[2:], out=result[1:-1])
    result[0], result[-1] = 2 * plane[1], 2 * plane[-2]
    result *= np.float32(0.5)
    result += plane
    result *= np.float32(0.5)
    return result


@kernel
def inside(row: int, height: int) -> int:
    return abs(row) if row < height else 2 * (height - 1) - row


@kernel
def measure(own: Plane, parity: int, a: Plane, b: Plane, c: Plane, d: Plane, energies: Plane) -> None:
    """Each neighbour's misfit on the known rows, each pair's on the missing ones, and the detail that they add."""
    height, width = own.shape
    half = np.float32(0.5)
    for y in range(1 - parity, height, 2):
        above, below, row = own[inside(y - 1, height)], own[inside(y + 1, height)], y // 2
        for n, other in enumerate((a, b, c, d)):
            upper, lower, out = other[inside(y - 1, height)], other[inside(y + 1, height)], energies[n, row]
            for x in range(width):
                out[x] = half * ((above[x] - upper[x]) ** 2 + (below[x] - lower[x]) ** 2 + np.float32(1))
        for n, (one, other) in enumerate(((a, b), (c, d))):
            for x in range(width):
                energies[4 + n, row, x] = (one[y, x] - other[y, x]) ** 2 + np.float32(1)
        for x in range(width):
            between = above[x] + below[x]
            both = (a[y, x] + b[y, x] - between) ** 2 + (c[y, x] + d[y, x] - between) ** 2
            energies[6, row, x] = np.float32(0.125) * both + np.float32(0.25)


@kernel
def sort(
    a: Plane, b: Plane, c: Plane, d: Plane, ab: Plane, cd: Plane, detail: Plane, phases: Sorts, sorts: Sorts
) -> None:
    f = np.float32
    for y in range(sorts.shape[0]):
        for x in range(sorts.shape[1]):
            misfit = min(a[y, x] + b[y, x] + ab[y, x], c[y, x] + d[y, x] + cd[y, x])
            fit, side, way = misfit / detail[y, x], a[y, x] / b[y, x], ab[y, x] / cd[y, x]
            number = phases[y // 4, x] * FITS + (fit > f(1)) + (fit > f(2.8)) + (fit > f(6.5)) + (fit > f(16))
            number = number * SIDES + (side > f(1 / 8)) + (side > f(0.45)) + (side > f(2.2)) + (side > f(8))
            number = number * LEVELS + (misfit > f(15)) + (misfit > f(80)) + (misfit > f(400))
            sorts[y, x] = number * WAYS + (way > f(0.44)) + (way > f(0.8)) + (way > f(1.4))


@kernel
def weigh(
    own: Plane, parity: int, a: Plane, b: Plane, c: Plane, d: Plane, sorts: Sorts, filters: Plane, taps: Plane,
    result: Plane,
) -> None:  # fmt: skip
    """Taps are pairs of rows, as differences from the mean of the two nearest known rows. So levels cannot move."""
    height, width = own.shape
    for y in range(1 - parity, height, 2):
        out, above, below = result[y], own[inside(y - 1, height)], own[inside(y + 1, height)]
        for x in range(width):
            out[x] = np.float32(0.5) * (above[x] + below[x])
        for n in range(TAPS):
            source, reach = (own, 3 * n) if n < 2 else ((a, b, c, d)[(n - 2) // 4], (n - 2) % 4)
            upper, lower, tap = source[inside(y - reach, height)], source[inside(y + reach, height)], taps[n]
            for x in range(width):
                tap[x] = np.float32(0.5) * (upper[x] + lower[x]) - out[x]
        for x in range(width):
            weights, total = filters[np.uintp(sorts[y // 2, x])], np.float32(0)
            for n in range(TAPS):
                total += weights[n] * taps[n, x]
            out[x] += total
