"""Follows the noise's gain from frame to frame, between the gauge's readings.

Two cheap signs rise with the gain: how rough the flattest places are, and how much the stillest change. Texture moves
the first, and motion the second. Only what both show is put down to noise.
"""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from functools import lru_cache, partial
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from vidfilt import Frame, Motion, Plane, in_series, kernel
from vidfilt_noise.sample import BLOCK, cut_patches

REACH = 3  # frames on each side of a step
GRID = 10, 12
STEP_ROUGHNESS, STEP_CHANGE = 1.5, 2.0  # ratios of variance
NO_SIGN = -20.0  # a logarithm below all that are measured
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


def usual(signs: Sequence[Signs]) -> Signs:
    return Signs(*(sum(each) / len(each) for each in zip(*signs, strict=True)))


def gain(now: Signs, then: Signs) -> float:
    """The noise's variance now, against what it was when the gauge read it."""
    roughness, change = now.roughness - then.roughness, now.change - then.change
    agreed = min(roughness, change, key=abs) if roughness * change > 0 else 0.0
    believed = agreed * min(max(abs(agreed) / SLACK - 1, 0), 1)
    return math.exp(min(max(believed, -3), 3))


def _steps(before: list[Signs], own: Signs, after: list[Signs]) -> bool:
    if len(before) < REACH or len(after) < REACH:
        return False
    # A frame's change is from the one before, so that of the first frame after a step is of both levels.
    rise = max(each.change for each in after) - max(each.change for each in before)
    if abs(rise) <= math.log(STEP_CHANGE):
        return False
    low, high = ([each.roughness for each in side] for side in (before, [own, *after[:-1]])[:: 1 if rise > 0 else -1])
    gap = min(high) - max(low)
    return bool(gap > max(np.log(STEP_ROUGHNESS), np.ptp(low), np.ptp(high)))


def _signs(frame: Frame, previous: Frame | None) -> Signs:
    plane = frame.samples[0]
    corners = _corners(plane.shape)
    (here, there), sums = np.empty((2, len(corners), BLOCK, BLOCK), np.float32), np.empty((2, len(corners)), np.float32)
    calls = [partial(cut_patches, plane, corners, here)]
    if previous:
        if motion := frame.note(Motion):
            vectors = motion.to_previous.take(_cells(plane.shape, motion.cell, motion.to_previous.shape))
            corners = corners + np.rint(vectors).astype(np.int32)
        calls.append(partial(cut_patches, previous.samples[0], corners, there))
    in_series([*calls, partial(sum_squares, here, there if previous else here, sums)])
    ordered = np.sort(sums)
    # Bars, whose noise does not follow the gain, are among the smoothest.
    if ordered.item(0) <= (least := 0.05 * ordered.item(len(corners) // 2)):
        ordered = np.sort(sums[:, sums[0] > least])
    roughness, change = _low(ordered)
    return Signs(roughness, change if previous else NO_SIGN)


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


@lru_cache(maxsize=4)
def _cells(shape: tuple[int, ...], cell: int, field: tuple[int, ...]) -> np.ndarray:
    """Where each patch's vector lies in a flattened field of motion."""
    rows, columns = np.minimum((_corners(shape) + BLOCK // 2) // cell, np.subtract(field[:2], 1)).T
    return np.asarray(2 * (rows * field[1] + columns)[:, None] + (0, 1))


def _low(ordered: Plane) -> list[float]:
    """For each row, the mean logarithm of the lower half, less the lowest few."""
    lower = ordered[:, ordered.shape[1] // 10 : ordered.shape[1] // 2 + 1]
    logs = np.add.reduce(np.log(np.add(lower, 1e-9, dtype=float)), 1).tolist()
    return [each / lower.shape[1] if lower.size else NO_SIGN for each in logs]
