"""Keeps faint points that stand still, such as stars.

A point spreads thinly over all of a block's frequencies, so shrinkage takes most of it. In a mean over time it stands
out. One stage finds such points in the noisy frames and another puts them back, so that the denoiser between the two
is asked for no other frames than before.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import zip_longest
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from vidfilt import (
    Clip,
    Frame,
    NoiseProfile,
    PipelineError,
    Plane,
    Samples,
    Stage,
    in_series,
    kernel,
    neighbourhoods,
    new_plane,
    paired,
    parallel,
)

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
    shares_thread = True

    radius: int = Field(8, ge=2, le=24, description="Frames on each side.")

    @property
    def context(self) -> int:
        return self.radius

    @property
    def frames_held(self) -> float:
        return 1 + self.radius / 4  # they may be bytes

    def apply(self, clip: Clip) -> Clip:
        return Clip(clip.format, self._noted(clip))

    def _noted(self, clip: Clip) -> Iterator[Frame]:
        shape = clip.format.plane_shapes[0]
        sums, summed = np.zeros(shape, np.float32), set[Frame]()
        totals, peaks = np.empty((2, shape[1] + CELL), np.float32)
        places, heights = np.empty(sums.size, np.intp), np.empty((2, sums.size), np.float32)
        for frames, middle in neighbourhoods(clip, self.radius):
            new, old = (
                [each.samples[0].ravel() for each in part] for part in (set(frames) - summed, summed - set(frames))
            )
            in_series(_sliding(*pair, sums.ravel()) for pair in zip_longest(new, old))
            summed = set(frames)
            count = find(sums, totals, peaks, places, heights) if len(frames) >= FEWEST else 0
            yield frames[middle].with_note(_checked(frames, places[:count].copy(), *heights[:, :count]))


def _checked(frames: Sequence[Frame], places: Places, contrasts: Plane, clarity: Plane) -> StillPoints:
    """A point must be about as bright in the earlier frames as in the later ones."""
    values = np.array([frame.samples[0].take(places) for frame in frames], np.float32)
    count, half, total = len(frames), max(len(frames) // 2, 1), np.add.reduce
    drift = np.abs(total(values[:half]) - total(values[-half:])) * (STEPS * count / half)
    weights = _share((clarity - FAINTEST) / (CLEAR - FAINTEST)) * _share(3 - 4 * drift / contrasts)
    values -= (means := total(values) / count)
    return StillPoints(frames[0].samples[0].shape, places, weights, means, np.sqrt(total(values * values) / count))


def _share(values: Plane) -> Plane:
    return np.asarray(np.minimum(np.maximum(values, 0), 1))


def _sliding(new: Any, old: Any, sums: Plane) -> "partial[None]":
    """Where one of the two planes is None, the other stands in for it, with no weight."""
    signs = int(new is not None), -int(old is not None)
    return partial(slide, old if new is None else new, signs[0], new if old is None else old, signs[1], sums)


class KeepStillPoints(Stage):
    """Give the points that find_still_points noted their mean over time, if they vary no more than the noise.

    `points` is that stage's result, where it lies on a branch of its own. Then its context does not add to the rest.
    """

    needs = (NoiseProfile,)
    shares_thread = True

    @property
    def pixel_context(self) -> int:
        return 0

    def check_wiring(self, inputs: int, before: Sequence[Stage], after: Sequence[Stage]) -> str | None:
        found = any(StillPoints in stage.gives for stage in before)
        return None if found else "it has no points to keep, and does nothing. Put find_still_points earlier."

    def apply(self, clip: Clip, points: Clip | None = None) -> Clip:
        if points is None:
            return clip.map(lambda frame: self._kept(frame, frame))
        pairs = paired(clip, points, ("the denoised clip", "that of its still points"))
        return Clip(clip.format, parallel(lambda pair: self._kept(*pair), pairs))

    def _kept(self, frame: Frame, noted: Frame) -> Frame:
        points, noise, luma = noted.note(StillPoints), frame.notes[NoiseProfile].planes[0], frame.samples[0]
        if points is None:
            return frame
        if points.shape != luma.shape:
            raise PipelineError("the picture's size changed between find_still_points and keep_still_points.")
        if not (len(points.places) and noise.sigma):
            return frame
        variances = noise.sigma**2 * noise.factor(points.means)
        if noise.map is not None:
            where = zip(np.unravel_index(points.places, luma.shape), noise.map.shape, luma.shape, strict=True)
            variances *= noise.map[tuple(place * cells // size for place, cells, size in where)]
        sigmas, lost = np.sqrt(variances) + 1e-9, points.means - luma.take(points.places)
        steady = _share((UNSTEADY - points.spreads / sigmas) / (UNSTEADY - STEADY))
        result = new_plane(luma.shape)
        result[:] = luma
        result.ravel()[points.places] += points.weights * steady * _share(COVERED - np.abs(lost) / sigmas) * lost
        return frame.with_planes([result, *frame.samples[1:]])


@kernel
def slide(new: Samples, new_sign: int, old: Samples, old_sign: int, sums: Plane) -> None:
    for n in range(len(sums)):
        sums[n] += np.float32(new_sign) * steps_in(new[n]) + np.float32(old_sign) * steps_in(old[n])


@kernel
def steps_in(pixel: float) -> np.float32:
    return np.float32(np.rint(min(max(np.float32(pixel), np.float32(-1000)), np.float32(1000)) * STEPS))


@kernel
def contrast_at(sums: Plane, y: int, x: int) -> np.float32:
    """Of the pixel that is 2 further down and across, against the four that lie 2 away from it."""
    top, left, two, four = np.uintp(y), np.uintp(x), np.uintp(2), np.uintp(4)
    around = sums[top, left + two] + sums[top + four, left + two] + sums[top + two, left] + sums[top + two, left + four]
    return np.float32(abs(sums[top + two, left + two] - around * np.float32(0.25)))


@kernel
def find(sums: Plane, totals: Plane, peaks: Plane, places: Places, heights: Plane) -> int:
    """Pixels of much contrast: their places, their contrasts, and those against the usual one in their cell.

    `totals` and `peaks` are room for the sum and the greatest of each column in a row of cells, and for a cell more.
    """
    height, width, count = sums.shape[0] - 4, sums.shape[1] - 4, 0
    for top in range(0, height, CELL):
        stop = min(top + CELL, height)
        for x in range(len(totals)):
            totals[x] = peaks[x] = 0
        for y in range(top, stop, 4):  # four rows at once, so that stores are few
            for x in range(width):
                total, peak = totals[x], peaks[x]
                for row in range(4):
                    contrast = contrast_at(sums, min(y + row, stop - 1), x) * np.float32(y + row < stop)
                    total, peak = total + contrast, contrast if contrast > peak else peak
                totals[x], peaks[x] = total, peak
        for left in range(0, width, CELL):
            total = np.float32(0)
            for x in range(CELL):
                total += totals[np.uintp(left + x)]
            usual = total / np.float32((stop - top) * min(CELL, width - left))
            least = np.float32(FAINTEST) * usual
            for x in range(CELL):
                if peaks[np.uintp(left + x)] > least:
                    for y in range(top, stop):
                        contrast = contrast_at(sums, y, left + x)
                        if contrast > least:
                            places[count] = (y + 2) * sums.shape[1] + left + x + 2
                            heights[0, count], heights[1, count] = contrast, contrast / usual
                            count += 1
    return count
