"""Tells a ball or a bird from dust: the pictures before and after show it too, on a line."""

from collections.abc import Sequence

import numpy as np

from vidfilt import Alignment, Plane, kernel
from vidfilt_restore.specks import Places, Speck

POINTS = 24  # of a speck, and of the ring around it, by which it is looked for
MOST = 1024  # sightings in one picture
FAINT = 16  # code values. Grain looks like such a speck somewhere, so it is looked for only close by
ALIKE, TWIN = 0.45, 0.7  # likeness: enough for a point on a path close by; and enough far off, or by itself
NEW, SAME, SPILT = 0.3, 0.45, 0.4  # in the speck's contrast: unlike the ground; like the speck; beyond its outline


def drifts(alignment: Alignment, specks: Sequence[Speck]) -> list[list[int]]:
    """How far the ground has moved around each speck. Its own cells may have followed something else."""
    cells = np.array([speck.centre for speck in specks], np.intp).reshape(-1, 2, 1) // 8 + np.arange(-3, 4)
    rows, columns = (cells[:, axis].clip(0, alignment.vectors.shape[axis] - 1) for axis in (0, 1))
    around = alignment.vectors[rows[:, :, None], columns[:, None]].reshape(len(specks), 49, 2)
    return list(np.rint(np.sort(around, axis=1)[:, 24]).astype(int).tolist())


def sightings(speck: Speck, own: Plane, other: Plane, drift: Sequence[int]) -> Plane:
    """[(dy, dx, likeness)]: where, against the ground, another picture has the like of the speck and this has not."""
    body, ring = (np.array([each[:: -(-len(each) // POINTS)] for each in part]) for part in (speck[:2], speck.ring))
    anchor = np.square(body.T - speck.centre).sum(axis=1).argmin()
    reach = max(40, own.shape[1] // 8) // (1 if abs(speck.contrast) > FAINT else 3)
    stride = max(1, int(len(speck.rows) ** 0.5 / 5))
    found = np.empty((MOST, 3), np.float32)
    count = search(
        own, other, body, ring, int(anchor), drift[0], drift[1], reach, stride, np.float32(speck.contrast), found
    )
    return found[:count]


@kernel
def pace(one: Plane, other: Plane, ratio: int) -> float:
    """Pixels a picture, if two pictures' sightings lie on a line with the speck, or else -1.

    `ratio` is the second's time over the first's.
    """
    for n in range(len(other)):
        dy, dx = other[n, 0], other[n, 1]
        for m in range(len(one)):
            if max(abs(one[m, 0] * ratio - dy), abs(one[m, 1] * ratio - dx)) <= 2.5 + 0.25 * max(abs(dy), abs(dx)):
                return float(max(abs(one[m, 0]), abs(one[m, 1])))
    return -1.0


def twins(seen: Plane) -> Plane:
    """The moves to the close likenesses among sightings."""
    return seen[seen[:, 2] > TWIN, :2]


@kernel
def at(plane: Plane, y: int, x: int) -> np.float32:
    return np.float32(plane[min(max(y, 0), plane.shape[0] - 1), min(max(x, 0), plane.shape[1] - 1)])


@kernel
def search(
    own: Plane, other: Plane, body: Places, ring: Places, anchor: int, down: int, across: int, reach: int, stride: int,
    contrast: np.float32, found: Plane,
) -> int:  # fmt: skip
    """Fill `found`, and return the count."""
    (height, width), y, x = own.shape, body[0, anchor], body[1, anchor]
    left, right = max(x - reach, 0, -across), min(x + reach + 1, width, width - across)
    scale, count = np.float32(1) / contrast, 0
    for row in range(max(y - reach, 0, -down), min(y + reach + 1, height, height - down), stride):
        here, there, hopeful = own[row, left:], other[row + down, left + across :], 0
        for n in range(right - left):  # most rows have nothing, and this loop is vectorised
            hopeful += bool((there[n] - here[n]) * scale > np.float32(NEW))
        for n in range(0, right - left if hopeful else 0, stride):
            if (there[n] - here[n]) * scale <= NEW or abs((there[n] - own[y, x]) * scale) >= SAME:
                continue
            dy, dx, misses, spills = row - y, left + n - x, 0, 0
            for point in range(body.shape[1]):
                v, u = body[0, point], body[1, point]
                seen = at(other, v + dy + down, u + dx + across)
                is_new = (seen - at(own, v + dy, u + dx)) * scale > NEW
                misses += not (is_new and abs((seen - own[v, u]) * scale) < SAME)
                if 2 * misses > body.shape[1]:
                    break
            else:
                for point in range(ring.shape[1]):
                    v, u = ring[0, point] + dy, ring[1, point] + dx
                    spills += bool((at(other, v + down, u + across) - at(own, v, u)) * scale > SPILT)
                likeness = 1 - misses / body.shape[1] - 0.5 * spills / ring.shape[1]
                if likeness >= ALIKE + (TWIN - ALIKE) * max(abs(dy), abs(dx)) / reach:
                    found[count, 0], found[count, 1], found[count, 2] = dy, dx, likeness
                    count += 1
                    if count == len(found):
                        return count
    return count
