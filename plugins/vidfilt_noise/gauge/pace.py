"""Follows the noise's gain from frame to frame, between the gauge's readings.

Two cheap signs rise with the gain: how rough the flattest places are, and how much the stillest change. Texture moves
the first, and motion the second. Only what both show is put down to noise.
"""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from vidfilt import Frame, Motion, Plane, Samples, kernel
from vidfilt_noise.sample import BLOCK, cut_patches

REACH = 3  # frames on each side of a step
GRID = 10, 12
STEP_ROUGHNESS, STEP_CHANGE = 1.5, 2.0  # ratios of variance
SLACK = 0.2  # in log variance: less than this is chance


class Signs(NamedTuple):
    """A frame's note of the two signs, as logarithms of variances."""

    roughness: float
    change: float


def paced(scene: Iterator[Frame]) -> Iterator[Frame]:
    """Note each frame's signs. Where the gain steps, a scene starts, so that no block spans both levels."""
    signs: deque[Signs | None] = deque([None] * 2 * REACH, maxlen=2 * REACH + 1)
    waiting: deque[Frame | None] = deque([None] * REACH)
    previous = None
    for frame in chain(scene, [None] * REACH):
        signs.append(None if frame is None else _signs(frame, previous))
        waiting.append(previous := frame)
        if (middle := waiting.popleft()) is not None:
            before, own, after = list(islice(signs, REACH)), signs[REACH], list(islice(signs, REACH + 1, None))
            assert own
            if _steps([each for each in before if each], own, [each for each in after if each]):
                middle = middle.replace(starts_scene=True)
            # A repeated frame does not change at all, and the first has nothing to change from.
            yield middle.with_note(own._replace(change=max(each.change for each in (own, *after[:2]) if each)))


def gain(now: Signs, then: Sequence[Signs]) -> float:
    """The noise's variance now, against what it was when the gauge read it."""
    roughness, change = (own - sum(earlier) / len(earlier) for own, *earlier in zip(now, *then, strict=True))
    agreed = min(roughness, change, key=abs) if roughness * change > 0 else 0.0
    believed = agreed * min(max(abs(agreed) / SLACK - 1, 0), 1)
    return math.exp(min(max(believed, -3), 3))


def _steps(before: list[Signs], own: Signs, after: list[Signs]) -> bool:
    if len(before) < REACH or len(after) < REACH:
        return False
    # A frame's change is from the one before, so that of the first frame after a step is of both levels.
    rise = max(each.change for each in after) - max(each.change for each in before)
    low, high = ([each.roughness for each in side] for side in (before, [own, *after[:-1]])[:: 1 if rise > 0 else -1])
    gap = min(high) - max(low)
    return bool(abs(rise) > math.log(STEP_CHANGE) and gap > max(np.log(STEP_ROUGHNESS), np.ptp(low), np.ptp(high)))


def _signs(frame: Frame, previous: Frame | None) -> Signs:
    plane = frame.samples[0]
    corners = _corners(plane.shape)
    here = there = _patches(plane, corners)
    if previous:
        if motion := frame.note(Motion):
            cells = np.minimum((corners + BLOCK // 2) // motion.cell, np.subtract(motion.to_previous.shape[:2], 1))
            corners = corners + np.rint(motion.to_previous[cells[:, 0], cells[:, 1]]).astype(np.int32)
        there = _patches(previous.samples[0], corners)
    sum_squares(here, there, sums := np.empty((2, len(here)), np.float32))
    # Bars, whose noise does not follow the gain, are among the smoothest.
    roughness, change = sums[:, sums[0] > 0.05 * np.sort(sums[0])[len(here) // 2]]
    return Signs(_low(roughness), _low(change if previous else change[:0]))


@kernel
def sum_squares(here: Plane, there: Plane, sums: Plane) -> None:
    """For each patch: of its finest diagonal detail, and of its change less the mean of that."""
    for n in range(len(here)):
        roughness = squares = total = np.float32(0)
        for y in range(BLOCK):
            for x in range(BLOCK):
                change = here[n, y, x] - there[n, y, x]
                squares, total = squares + change * change, total + change
        for y in range(BLOCK - 1):
            for x in range(BLOCK - 1):
                fine = here[n, y + 1, x + 1] - here[n, y + 1, x] - here[n, y, x + 1] + here[n, y, x]
                roughness += fine * fine
        sums[0, n], sums[1, n] = roughness, max(squares - total * total / np.float32(BLOCK * BLOCK), np.float32(0))


@lru_cache(maxsize=4)
def _corners(shape: tuple[int, ...]) -> np.ndarray:
    lines = (np.linspace(0, max(size - BLOCK, 0), count) for size, count in zip(shape, GRID, strict=True))
    return np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, 2).astype(np.int32)


def _patches(plane: Samples, corners: np.ndarray) -> Plane:
    cut_patches(plane, corners, patches := np.empty((len(corners), BLOCK, BLOCK), np.float32))
    return patches


def _low(variances: Plane) -> float:
    """The mean logarithm of the lower half, less the lowest few."""
    lower = np.sort(variances)[len(variances) // 10 : len(variances) // 2 + 1]
    return float(np.log(lower + 1e-9).sum()) / len(lower) if len(lower) else -20.0
