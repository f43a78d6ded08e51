"""Finds what one picture shows and two others, laid over it, do not."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vidfilt import Plane
from vidfilt_restore.frames import NORMAL_MAD

Places = NDArray[np.intp]

LARGEST = 0.02  # of the picture. More is a flash, or something passing the lens
FAINTEST = 7.0  # code values
SEED, SPREAD = 3.6, 1.8  # in noise levels: what one pixel of a speck must exceed, and what the rest must
LIKELY, CERTAIN = 2.0, 6.0  # contrast, over how badly the pictures agree around the speck
_POINTS = 24  # of a speck, by which it is looked for elsewhere
_RING = np.array([(0, 3), (0, -3), (3, 0), (-3, 0), (2, 2), (2, -2), (-2, 2), (-2, -2)])
_TOUCHING = np.ones((3, 3), bool)


class Speck(NamedTuple):
    rows: Places
    columns: Places
    ring: tuple[Places, Places]  # pixels just outside it
    contrast: float  # with a sign
    clarity: float

    @property
    def centre(self) -> tuple[int, int]:
        return int(self.rows.sum()) // len(self.rows), int(self.columns.sum()) // len(self.rows)


def find(own: Plane, one: Plane, other: Plane, strength: float) -> list[Speck]:
    from scipy import ndimage

    height, width = own.shape
    first, second = own - one, own - other
    for difference in first, second:
        difference -= np.median(difference[::7, ::7])
    sample = np.abs([first[::5, ::5], second[::5, ::5]]).reshape(2, -1)
    sample = sample[:, sample.max(axis=0) > 0.01]  # bars and masks have no grain
    noise = float(np.median(sample, axis=1).min()) / NORMAL_MAD if sample.size > own.size // 50 else 0.0
    excess = np.maximum(np.minimum(first, second), 0) + np.minimum(np.maximum(first, second), 0)
    size, apart = np.abs(excess), np.abs(first - second)
    doubt = ndimage.uniform_filter(apart, 5)
    body = size > np.maximum(max(SPREAD * noise, FAINTEST / 2) / strength, 0.8 * doubt)
    seeds = body & (size * strength > np.maximum(max(SEED * noise, FAINTEST), 2.5 * doubt))
    if not seeds.any():
        return []
    labels, count = ndimage.label(body, _TOUCHING)
    seeded = np.zeros(count + 1, bool)
    seeded[labels[seeds]] = True
    places = np.flatnonzero(body)
    places = places[seeded[labels.flat[places]]]
    places = places[np.argsort(labels.flat[places], kind="stable")]
    starts = np.flatnonzero(np.diff(labels.flat[places], prepend=0))
    areas = np.diff(starts, append=len(places))
    owner = np.repeat(np.arange(len(starts)), areas)
    rows, columns = np.divmod(places, width)

    ring_rows = (rows[:, None] + _RING[:, 0]).clip(0, height - 1)
    ring = ring_rows * width + (columns[:, None] + _RING[:, 1]).clip(0, width - 1)
    outside = labels.flat[ring] != labels.flat[places][:, None]
    ring, ring_owner = ring[outside], np.broadcast_to(owner[:, None], outside.shape)[outside]
    ring_counts = np.bincount(ring_owner, minlength=len(starts))
    ring_starts = ring_counts.cumsum() - ring_counts

    def within(values: Plane) -> np.ndarray:
        return np.bincount(owner, values) / areas

    def around(values: Plane) -> np.ndarray:
        return np.bincount(ring_owner, values, len(starts)) / np.maximum(ring_counts, 1)

    excesses = excess.flat[places]
    # By energy, so that a soft edge does not water a speck down.
    contrast = within(excesses * np.abs(excesses)) / within(np.abs(excesses))
    limit = np.abs(contrast)[ring_owner] / 2  # another speck may lie in the ring
    misfit = around(np.minimum((np.abs(first.flat[ring]) + np.abs(second.flat[ring])) / 2, limit))
    misfit = np.maximum(np.maximum(misfit, 0.7 * within(apart.flat[places])), 0.8 * noise)
    # One pixel proves less than many.
    clarity = np.abs(contrast) / (misfit + 0.7) / (1 + 2 / areas)
    # Dust stands out in its own picture. What is uncovered for a moment, or a closed eye, blends in.
    stands_out = (within(own.flat[places]) - around(own.flat[ring])) / within(excesses + 1e-6) > 0.35
    kept = stands_out & (clarity * strength > LIKELY) & (areas < max(LARGEST * own.size, 64)) & (ring_counts > 0)
    return [
        Speck(
            rows[starts[n] : starts[n] + areas[n]],
            columns[starts[n] : starts[n] + areas[n]],
            np.divmod(ring[ring_starts[n] : ring_starts[n] + ring_counts[n]], width),
            float(contrast[n]),
            float(clarity[n]),
        )
        for n in np.flatnonzero(kept).tolist()
    ]


def sightings(speck: Speck, own: Plane, other: Plane, drift: Sequence[int]) -> tuple[Places, np.ndarray]:
    """Where else another picture has something like this speck, which `own` has not: the moves, and their likeness.

    `drift` is how far the background has moved in that picture, and the moves are against the background.
    """
    height, width = own.shape
    reach, stride = max(40, width // 8), max(1, int(len(speck.rows) ** 0.5 / 5))
    sign, contrast = np.sign(speck.contrast), abs(speck.contrast)
    some = slice(None, None, -(-len(speck.rows) // _POINTS))
    rows, columns = speck.rows[some], speck.columns[some]
    anchor = np.argmin(np.square(rows - speck.centre[0]) + np.square(columns - speck.centre[1]))
    y, x = int(rows[anchor]), int(columns[anchor])
    top, bottom = max(y - reach, 0, -drift[0]), min(y + reach + 1, height, height - drift[0])
    left, right = max(x - reach, 0, -drift[1]), min(x + reach + 1, width, width - drift[1])
    if top >= bottom or left >= right:
        return np.zeros((0, 2), np.intp), np.zeros(0)
    here = own[top:bottom:stride, left:right:stride]
    there = other[top + drift[0] : bottom + drift[0] : stride, left + drift[1] : right + drift[1] : stride]
    error = np.where(sign * (there - here) > 0.3 * contrast, np.abs(there - own[y, x]), np.inf).ravel()
    hopeful = np.flatnonzero(error < 0.6 * contrast)
    hopeful = hopeful[np.argsort(error[hopeful], kind="stable")[:600]]
    moves = np.column_stack(np.divmod(hopeful, here.shape[1])) * stride + (top - y, left - x)

    def at(plane: Plane, rows: Places, columns: Places, shifts: Places) -> Plane:
        return plane[(rows + shifts[:, :1]).clip(0, height - 1), (columns + shifts[:, 1:]).clip(0, width - 1)]

    seen = at(other, rows, columns, moves + drift)
    alike = np.abs(seen - own[rows, columns]) < 0.45 * contrast
    likeness = (alike & (sign * (seen - at(own, rows, columns, moves)) > 0.3 * contrast)).mean(axis=1)
    moves, likeness = moves[likeness >= 0.5], likeness[likeness >= 0.5]
    rows, columns = (each[:: -(-len(each) // _POINTS)] for each in speck.ring)
    spills = sign * (at(other, rows, columns, moves + drift) - at(own, rows, columns, moves)) > 0.4 * contrast
    return moves, likeness - 0.5 * spills.mean(axis=1)


def on_a_path(one: tuple[Places, np.ndarray], other: tuple[Places, np.ndarray], ratio: float) -> bool:
    """Whether two pictures' sightings lie on a line with the speck. `ratio` is the second's time over the first's."""
    first, second = (moves[likeness >= 0.45][:150] for moves, likeness in (one, other))
    astray = np.abs(first[:, None] * ratio - second).max(axis=2, initial=0)
    return bool((astray <= 3 + 0.3 * np.abs(second).max(axis=1, initial=0)).any())
