"""Keeps faint points that stand still, such as stars.

A point spreads thinly over all of a block's frequencies, so shrinkage takes most of it. In a mean over time it stands
out. One stage finds such points in the noisy frames and another puts them back, so that the denoiser between the two
is asked for no other frames than before.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from vidfilt import Clip, Frame, NoiseProfile, PipelineError, Plane, Samples, Stage, kernel, neighbourhoods, new_plane

STEPS = np.float32(256)  # to a code value. Sums of whole steps are exact, wherever a segment starts them
CELL = 16  # pixels along the side of a square in which points must stand out
FAINTEST, CLEAR = 4.5, 7.0  # how far they do so, in its mean absolute contrasts
FEWEST = 5  # frames
STEADY, UNSTEADY = 1.3, 1.7  # a point's spread over time, in sigmas of the noise
COVERED = 4.5  # no denoiser takes so many sigmas from a point: something else is in front of it

Places = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class StillPoints:
    """A frame's note of points in its first plane."""

    shape: tuple[int, ...]
    places: Places  # in the flattened plane
    weights: Plane
    means: Plane
    spreads: Plane


class FindStillPoints(Stage):
    """Note the points of brightness that stand out of a mean over time, for keep_still_points."""

    gives = (StillPoints,)
    light = True

    radius: int = Field(8, ge=2, le=24, description="Frames on each side.")

    @property
    def context(self) -> int:
        return self.radius

    @property
    def frames_held(self) -> float:
        return self.radius + 1

    def apply(self, clip: Clip) -> Clip:
        return Clip(clip.format, self._noted(clip))

    def _noted(self, clip: Clip) -> Iterator[Frame]:
        shape = clip.format.plane_shapes[0]
        sums, summed = np.zeros(shape, np.float32), set[Frame]()
        contrasts, levels = np.zeros((CELL, shape[1]), np.float32), np.empty((2, shape[1]), np.float32)
        places, heights = np.empty(sums.size, np.intp), np.empty((2, sums.size), np.float32)
        for frames, middle in neighbourhoods(clip, self.radius):
            for frame in summed.symmetric_difference(frames):
                add(frame.samples[0].ravel(), np.float32(-1 if frame in summed else 1), sums.ravel())
            summed = set(frames)
            count = find(sums, contrasts, levels, places, heights) if len(frames) >= FEWEST else 0
            yield frames[middle].with_note(_checked(frames, places[:count].copy(), *heights[:, :count]))


def _checked(frames: Sequence[Frame], places: Places, contrasts: Plane, clarity: Plane) -> StillPoints:
    """A point must be about as bright in the earlier frames as in the later ones."""
    values = np.array([frame.samples[0].take(places) for frame in frames], np.float32)
    half = max(len(frames) // 2, 1)
    drift = np.abs(values[:half].mean(axis=0) - values[-half:].mean(axis=0)) * STEPS * len(frames)
    weights = ((clarity - FAINTEST) / (CLEAR - FAINTEST)).clip(0, 1) * (3 - 4 * drift / contrasts).clip(0, 1)
    return StillPoints(frames[0].samples[0].shape, places, weights, values.mean(axis=0), values.std(axis=0))


class KeepStillPoints(Stage):
    """Give the points that find_still_points noted their mean over time, if they vary no more than the noise."""

    needs = (StillPoints, NoiseProfile)
    light = True

    @property
    def pixel_context(self) -> int:
        return 0

    def apply(self, clip: Clip) -> Clip:
        return clip.map(self._kept)

    def _kept(self, frame: Frame) -> Frame:
        points, noise, luma = frame.notes[StillPoints], frame.notes[NoiseProfile].planes[0], frame.planes[0]
        if points.shape != luma.shape:
            raise PipelineError("the picture's size changed between find_still_points and keep_still_points.")
        if not (len(points.places) and noise.sigma):
            return frame
        variances = noise.sigma**2 * noise.factor(points.means)
        if noise.map is not None:
            where = zip(np.unravel_index(points.places, luma.shape), noise.map.shape, luma.shape, strict=True)
            variances *= noise.map[tuple(place * cells // size for place, cells, size in where)]
        sigmas, lost = np.sqrt(variances) + 1e-9, points.means - luma.take(points.places)
        steady = ((UNSTEADY - points.spreads / sigmas) / (UNSTEADY - STEADY)).clip(0, 1)
        result = new_plane(luma.shape)
        result[:] = luma
        result.ravel()[points.places] += points.weights * steady * (COVERED - np.abs(lost) / sigmas).clip(0, 1) * lost
        return frame.with_planes([result, *frame.planes[1:]])


@kernel
def add(pixels: Samples, sign: np.float32, sums: Plane) -> None:
    for n in range(len(sums)):
        sums[n] += sign * np.rint(min(max(np.float32(pixels[n]), np.float32(-1000)), np.float32(1000)) * STEPS)


@kernel
def find(sums: Plane, contrasts: Plane, levels: Plane, places: Places, heights: Plane) -> int:
    """Pixels that differ much from the four that lie 2 away: their places, contrasts, and those against the cell's.

    `levels` is room for the sum and the greatest of the contrasts in each column of a row of cells.
    """
    (height, width), count = sums.shape, 0
    for top in range(2, height - 2, CELL):
        rows = min(CELL, height - 2 - top)
        for x in range(width):
            levels[0, x] = levels[1, x] = 0
        for y in range(rows):
            above, own, below, line = sums[top + y - 2], sums[top + y], sums[top + y + 2], contrasts[y]
            for x in range(width - 4):
                line[x] = abs(own[x + 2] - (above[x + 2] + below[x + 2] + own[x] + own[x + 4]) * np.float32(0.25))
            for x in range(width - 4):
                levels[0, x] += line[x]
                levels[1, x] = max(levels[1, x], line[x])
        for left in range(0, width - 4, CELL):
            columns, total = min(CELL, width - 4 - left), np.float32(0)
            for x in range(columns):
                total += levels[0, np.uintp(left + x)]
            usual = total / np.float32(rows * columns)
            least = np.float32(FAINTEST) * usual
            for x in range(columns):
                for y in range(rows if levels[1, np.uintp(left + x)] > least else 0):
                    contrast = contrasts[y, np.uintp(left + x)]
                    if contrast > least:
                        places[count] = (top + y) * width + left + x + 2
                        heights[0, count], heights[1, count] = contrast, contrast / usual
                        count += 1
    return count
