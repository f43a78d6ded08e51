"""Smooths the steps in gradients, which show once the noise that hid them has gone."""

from functools import lru_cache
from typing import Any

import numpy as np
from pydantic import Field

from vidfilt import Clip, Frame, Job, Plane, Stage
from vidfilt_restore.frames import Strength, reduced

SPAN = 7  # cells that a gradient is averaged over, twice
ROUGH = 0.4, 0.6  # steps of the output, in root mean square: what a cell may stray from the gradient, and may not


class Deband(Stage):
    """Turn staircases in skies and walls into slopes, and dither them. Edges, texture and flat areas stay."""

    strength: Strength = 1
    dither: bool = Field(True, description="Round the slopes with a fine pattern. Turn it off for deeper output.")

    def apply(self, clip: Clip, job: Job) -> Clip:
        if not self.strength:
            return clip
        step = 2.0 ** (8 - clip.format.depth)

        def smooth(frame: Frame) -> Frame:
            planes, shares = zip(*(self._smoothed(plane, step) for plane in frame.planes), strict=True)
            job.average("banding", frame, shares[0])
            return frame.with_planes(planes)

        return clip.map(smooth)

    def _smoothed(self, plane: Plane, step: float) -> tuple[Plane, float]:
        """The plane, and the share of it that was a gradient."""
        from scipy.ndimage import uniform_filter

        height, width = plane.shape
        cell = max(4, height // 144)
        if min(height, width) < 4 * cell or np.ptp(plane[::cell, ::cell]) < step / 4:
            return plane, 0.0
        whole = np.pad(plane, ((0, -height % cell), (0, -width % cell)), "edge")
        means = reduced(whole, cell, cell)
        wide = np.pad(means, SPAN, "reflect", reflect_type="odd")  # so that a slope runs on to the edge
        slope = uniform_filter(uniform_filter(wide, SPAN), SPAN)[SPAN:-SPAN, SPAN:-SPAN]
        astray = whole.reshape(len(means), cell, -1) - slope.repeat(cell, 1)[:, None]
        rough = reduced(np.square(astray, out=astray).reshape(whole.shape), cell, cell)
        # Near an edge, the slope itself is wrong.
        worst = np.sqrt(_highest(rough, SPAN // 2)) / (step * self.strength)
        weight = ((ROUGH[1] - worst) / (ROUGH[1] - ROUGH[0])).clip(0, 1)
        if weight.any():
            weight *= (4 * (_highest(slope, SPAN) + _highest(-slope, SPAN)) / step - 1).clip(0, 1)  # flat areas stay
        rows, columns = np.nonzero(weight)
        if not len(rows):
            return plane, 0.0
        # Only these cells are worked on, as [cell, y, x]. Each is a tilted plane.
        places = ((np.arange(cell) + 0.5) / cell - 0.5).astype(np.float32)
        down, across = (each[rows, columns, None, None] for each in np.gradient(slope))
        ideal = slope[rows, columns, None, None] + down * places[:, None] + across * places
        cells = whole.reshape(len(means), cell, -1, cell)
        own, weights = cells[rows, :, columns], weight[rows, columns, None, None]
        result = own + weights * (ideal - own)
        if self.dither:
            pattern = _thresholds(whole.shape).reshape(cells.shape)[rows, :, columns]
            result = np.floor(result / step + 0.5 + weights * pattern) * step
        cells[rows, :, columns] = result
        return whole[:height, :width], float(weight.mean())


def _highest(cells: Plane, radius: int) -> Plane:
    """The maximum over a square, by doubling its width."""
    cells = np.pad(cells, radius, "edge")
    width = 1
    while more := min(width, 2 * radius + 1 - width):
        cells = np.maximum(cells[more:], cells[:-more])
        cells = np.maximum(cells[:, more:], cells[:, :-more])
        width += more
    return cells


@lru_cache(maxsize=4)
def _thresholds(shape: tuple[int, int]) -> Plane:
    """Bayer's pattern. It stays within half a step, so whole values do not move."""
    y, x = np.ogrid[: shape[0], : shape[1]]
    order = sum((2 * ((x ^ y) >> bit & 1) + (y >> bit & 1)) * 4 ** (2 - bit) for bit in range(3))
    return np.asarray((order + 0.5) / 64 - 0.5, np.float32)


def wording(share: float, stage: Any) -> str:
    return f"smoothed in {share:.0%} of the picture" if share >= 0.005 else "none"
