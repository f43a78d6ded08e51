"""Finds where one scene ends and the next begins."""

from collections import deque
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import Field

from vidfilt import Clip, Frame, Job, Plane, Samples, Stage, kernel

RADIUS = 3  # frames on each side that a change is held against
THUMBNAIL = 32  # cells along the shorter side. Averaging cells leaves little of the noise
MAX_SHIFT = 3  # cells, so that a fast pan is not a change
UNLIKE = 0.3  # the least change, as a share of what unrelated pictures would show


class Change(NamedTuple):
    error: float  # mean square, between thumbnails
    variance: float  # of both
    is_light: bool = False  # the detail is the same


class Thumbnail(NamedTuple):
    cells: Plane
    variance: float


def thumbnail(frame: Frame) -> Thumbnail:
    (height, width), plane = frame.samples[0].shape, frame.samples[0]
    cell = max(1, min(height, width) // THUMBNAIL)
    cells = np.empty((height // cell, width // cell), np.float32)
    return Thumbnail(cells, average(plane, cell, (cell // 8) | 1, np.empty(width, np.float32), cells))


@kernel
def average(plane: Samples, cell: int, step: int, line: Plane, cells: Plane) -> float:
    """Fill in each cell's mean over every `step`th row, and give the cells' variance."""
    total = squares = 0.0
    for i in range(cells.shape[0]):
        for x in range(len(line)):
            line[x] = 0
        for y in range(i * cell, i * cell + cell, step):
            for x in range(len(line)):
                line[x] += np.float32(plane[y, x])
        for j in range(cells.shape[1]):
            mean = 0.0
            for x in range(cell):
                mean += line[np.uintp(j * cell + x)]
            cells[i, j] = mean = mean / (cell * ((cell + step - 1) // step))
            total, squares = total + mean, squares + mean * mean
    return max(squares / cells.size - (total / cells.size) ** 2, 0.0)


def change(before: Plane, after: Plane) -> Change:
    return Change(_error(before, after), float(before.var(dtype=float) + after.var(dtype=float)))


def _error(before: Plane, after: Plane) -> float:
    return least_error(before, after, min(MAX_SHIFT, min(after.shape) // 8))


@kernel
def least_error(before: Plane, after: Plane, rim: int) -> float:
    """The mean squared difference from the middle of `after`, at the shift of up to `rim` cells that fits best."""
    rows, columns, least = after.shape[0] - 2 * rim, after.shape[1] - 2 * rim, np.float32(np.inf)
    for down in range(2 * rim + 1):
        for across in range(2 * rim + 1):
            total = np.float32(0)
            for y in range(rows):
                for x in range(columns):
                    error = before[y + down, np.uintp(x + across)] - after[y + rim, np.uintp(x + rim)]
                    total += error * error
            least = min(least, total)
    return float(least / (rows * columns))


def detail(cells: Plane) -> Plane:
    return np.asarray(cells[2:-2, 2:-2] - sliding_window_view(cells, (5, 5)).mean(axis=(2, 3)))


class DetectCuts(Stage):
    """Mark the frames that start a scene, so that no later stage reaches across a cut."""

    by_field = False
    shares_thread = True

    threshold: float = Field(2.0, gt=1, le=1000, description="How many times the changes around it a cut must be.")
    flicker: bool = Field(False, description="The light is unsteady, so the detail must change at a cut too.")

    @property
    def context(self) -> int:
        return RADIUS + 1

    @property
    def ends_branch(self) -> bool:
        return False

    def finish_data(self, topic: str, data: int) -> int:
        return 1 + data

    def apply(self, clip: Clip, job: Job) -> Clip:
        return Clip(clip.format, self._marked(clip, job))

    def _marked(self, clip: Clip, job: Job) -> Iterator[Frame]:
        changes: deque[Change | None] = deque([None] * 2 * RADIUS, maxlen=2 * RADIUS + 1)
        waiting: deque[Frame | None] = deque([None] * RADIUS)
        previous = None
        for frame in chain(clip, [None] * RADIUS):
            small = None if frame is None else thumbnail(frame)
            changes.append(None if small is None or previous is None else self._change(previous, small))
            waiting.append(frame)
            previous = small
            if (middle := waiting.popleft()) is not None:
                cut = self._is_cut(list(changes))
                job.add_up("scenes", middle, int(cut))
                yield middle.replace(starts_scene=True) if cut else middle

    def _change(self, before: Thumbnail, after: Thumbnail) -> Change:
        whole = Change(_error(before.cells, after.cells), before.variance + after.variance)
        if not self.flicker or min(after.cells.shape) < 8:
            return whole
        details = detail(before.cells), detail(after.cells)
        # A tear or a splash in one frame outweighs all the detail around it, unless it is limited to the usual size.
        limit = min(np.abs(each).mean() for each in details)
        fine, limited = change(*details), change(*np.clip(details, -limit, limit))
        alike = any(each.error < 2 * UNLIKE * each.variance for each in (fine, limited))
        return whole._replace(is_light=alike or fine.error < 0.03 * whole.error)

    def _is_cut(self, changes: list[Change | None]) -> bool:
        own, others = changes.pop(RADIUS), sorted(each.error for each in changes if each)
        if not (own and others) or own.is_light:
            return False
        usual = others[-2:][0]  # the largest may be another cut
        unlike = UNLIKE if len(others) == 2 * RADIUS else 2 * UNLIKE  # near an end, less is known of what is usual
        return own.error > self.threshold * usual and own.error > unlike * own.variance
