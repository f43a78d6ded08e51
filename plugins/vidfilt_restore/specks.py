"""Finds what one picture shows and two others, laid over it, do not."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vidfilt import Plane, kernel, new_plane
from vidfilt_restore.frames import NORMAL_MAD

Places = NDArray[np.intp]
Grades = NDArray[np.uint8]

LARGEST = 0.02  # of the picture. More is a flash, or something passing the lens
FAINTEST = 7.0  # code values
SEED, SPREAD = 3.6, 1.8  # in noise levels: what one pixel of a speck must exceed, and what the rest must
LIKELY, CERTAIN = 2.0, 6.0  # contrast, over how badly the pictures agree around the speck
_RING = np.array(
    [(0, 3), (0, -3), (3, 0), (-3, 0), (2, 2), (2, -2), (-2, 2), (-2, -2), (0, 7), (0, -7), (7, 0), (-7, 0)]
)
_TOUCHING = np.ones((3, 3), bool)


class Speck(NamedTuple):
    rows: Places
    columns: Places
    ring: tuple[Places, Places]  # pixels just outside it
    centre: tuple[int, int]
    contrast: float  # with a sign
    clarity: float
    unrest: float  # the share of its ring in which something else moves


def find(own: Plane, one: Plane, other: Plane, strength: float) -> list[Speck]:
    from scipy import ndimage

    height, width = own.shape
    first, second = (np.subtract(own, each, out=new_plane(own.shape)) for each in (one, other))
    for difference in first, second:
        difference -= np.median(difference[::11, ::11])
    sample = np.abs([first[::7, ::7], second[::7, ::7]]).reshape(2, -1)
    sample = sample[:, sample.max(axis=0) > 0.01]  # bars and masks have no grain
    noise = float(np.median(sample, axis=1).min()) / NORMAL_MAD if sample.size > own.size // 100 else 0.0
    limits = max(SPREAD * noise, FAINTEST / 2), max(SEED * noise, FAINTEST), 2.5
    spread, seed, steep = (np.float32(limit / strength) for limit in limits)
    grade(first, second, spread, seed, steep, np.empty(width + 4, np.float32), grades := np.empty(own.shape, np.uint8))
    places = np.flatnonzero(body := grades > 0)
    if not (seeds := grades.flat[places] == 2).any():
        return []
    labels, count = ndimage.label(body, _TOUCHING)
    names = 2 * labels.flat[places] + (first.flat[places] > 0)  # a dark speck can touch a bright one
    seeded = np.flatnonzero(np.bincount(names[seeds], minlength=2 * count + 2)[names])
    order = seeded[np.argsort(names[seeded], kind="stable")]
    places, starts = places[order], np.flatnonzero(np.diff(names[order], prepend=0))
    areas = np.diff(starts, append=len(places))
    owner = np.repeat(np.arange(len(starts)), areas)
    rows, columns = np.divmod(places, width)

    ring_rows = (rows[:, None] + _RING[:, 0]).clip(0, height - 1)
    ring = ring_rows * width + (columns[:, None] + _RING[:, 1]).clip(0, width - 1)
    outside = labels.flat[ring] != labels.flat[places][:, None]
    ring, ring_owner = ring[outside], np.broadcast_to(owner[:, None], outside.shape)[outside]
    ring_counts = np.bincount(ring_owner, minlength=len(starts))
    ring_starts = ring_counts.cumsum() - ring_counts

    def within(values: np.ndarray) -> np.ndarray:
        return np.bincount(owner, values) / areas

    def around(values: np.ndarray) -> np.ndarray:
        return np.bincount(ring_owner, values, len(starts)) / np.maximum(ring_counts, 1)

    a, b = first.flat[places], second.flat[places]
    excesses = np.where(np.abs(a) < np.abs(b), a, b)
    # By energy, so that a soft edge does not water a speck down.
    contrast = within(excesses * np.abs(excesses)) / within(np.abs(excesses))
    limit = np.abs(contrast)[ring_owner] / 2  # another speck may lie in the ring
    misfit = around(np.minimum((np.abs(first.flat[ring]) + np.abs(second.flat[ring])) / 2, limit))
    misfit = np.maximum(np.maximum(misfit, 0.7 * within(np.abs(a - b))), 0.8 * noise)
    unrest = around(np.maximum(np.abs(first.flat[ring]), np.abs(second.flat[ring])) > limit)
    # One pixel proves less than many.
    clarity = np.abs(contrast) / (misfit + 0.7) / (1 + 2 / areas)
    # Dust stands out in its own picture. What is uncovered for a moment, or a closed eye, blends in.
    stands_out = (within(own.flat[places]) - around(own.flat[ring])) / within(excesses + 1e-6) > 0.35
    kept = stands_out & (clarity * strength > LIKELY) & (areas < max(LARGEST * own.size, 400)) & (ring_counts > 0)
    for along, length in (rows, height), (columns, width):  # the frame line of unsteady film comes and goes too
        kept &= (np.bincount(owner, (along == 1) | (along == length - 2)) < 12) | (clarity > CERTAIN)
    centres = np.column_stack([within(rows), within(columns)]).astype(int).tolist()
    return [
        Speck(
            rows[starts[n] : starts[n] + areas[n]],
            columns[starts[n] : starts[n] + areas[n]],
            np.divmod(ring[ring_starts[n] : ring_starts[n] + ring_counts[n]], width),
            (centres[n][0], centres[n][1]),
            float(contrast[n]),
            float(clarity[n]),
            float(unrest[n]),
        )
        for n in np.flatnonzero(kept).tolist()
    ]


@kernel
def grade(
    first: Plane, second: Plane, spread: np.float32, seed: np.float32, steep: np.float32, line: Plane, grades: Grades
) -> None:
    """1 where a pixel can be part of a speck, and 2 where it shows one. Both ask for more where the others disagree."""
    height, width = first.shape
    inner, zero = line[2:], np.float32(0)
    for y in range(height):
        for x in range(width):
            inner[x] = 0
        for near in range(y - 2, y + 3):
            a, b = first[min(max(near, 0), height - 1)], second[min(max(near, 0), height - 1)]
            for x in range(width):
                inner[x] += abs(a[x] - b[x])
        line[0] = line[1] = inner[0]
        line[width + 2] = line[width + 3] = inner[width - 1]
        a, b, out = first[y], second[y], grades[y]
        for x in range(width):
            doubt = (line[x] + line[x + 1] + line[x + 2] + line[x + 3] + line[x + 4]) * np.float32(1 / 25)
            size = max(min(a[x], b[x]), -max(a[x], b[x]), zero)
            out[x] = (size > max(spread, np.float32(0.8) * doubt)) * (1 + (size > max(seed, steep * doubt)))
