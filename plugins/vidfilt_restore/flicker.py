"""Steadies the light: measures how it changes from each frame to the next, and keeps only the trend."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, pairwise
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

from vidfilt import Clip, Format, Frame, Job, Plane, Stage, align, parallel
from vidfilt_restore import light
from vidfilt_restore.frames import LONGEST_HOLD, Strength, among, brightness, reduced, repeats, stir
from vidfilt_restore.light import Vector, sizes

WIDTH = 400  # pictures are reduced to about this, or less
FAINT = 0.4, 0.7  # code values: the flicker at which correction begins, and at which it is whole
LEAP = 6.5  # how many times the usual change a flash must be
STEP = 4.0  # and how many times the flicker a change that lasts
SLOPE, BEND = 3.0, 4.5  # standard errors from which a slope is believed, and a bend in it


class Measured(NamedTuple):
    changes: list[light.Change]  # of each plane, since the frame before
    stir: float | None
    means: list[float]  # of each plane


class Deflicker(Stage):
    """Remove flicker, also where it differs across the picture. Fades, flashes and lasting changes of light stay."""

    strength: Strength = 1
    radius: int = Field(20, ge=2, le=100, description="Frames on each side that the light's trend is taken from.")

    @property
    def context(self) -> int:
        return self.radius + 1 if self.strength else 0

    @property
    def frames_held(self) -> float:
        return 1 + self.context

    def apply(self, clip: Clip, job: Job) -> Clip:
        format = clip.format
        if not self.strength or min(format.width, format.height) < 16:
            return clip
        motion = job.registry.stages["estimate_motion"]()
        factor = max(1, min(-(-format.width // WIDTH), format.height // 16))
        rows, columns = (size // (4 * factor) * 4 for size in (format.height, format.width))
        black = 0.0 if format.is_full_range else 16.0

        def shrunk(frame: Frame) -> tuple[Frame, Frame, list[Plane]]:
            across, down = format.subsampling
            planes = [reduced(plane, factor, factor) for plane in frame.planes]
            planes = [planes[0][:rows, :columns], *(p[: rows // down, : columns // across] for p in planes[1:])]
            return frame, frame.with_planes([_unlit(brightness(frame.with_planes(planes), format))]), planes

        def measure(pair: tuple[Any, Any]) -> tuple[Frame, Measured]:
            frame, guide, planes = pair[1]
            means = [float(plane.mean()) for plane in planes]
            if pair[0] is None:
                return frame, Measured([light.NO_CHANGE] * len(planes), None, means)
            last, last_guide, last_planes = pair[0]
            back = align(list(motion.apply(Clip(Format(columns, rows), [guide, last_guide]))), 0)[1]
            drift = np.median(back.vectors, axis=(0, 1)) / (rows, columns)
            changes = [light.change(back.warp(old), new, drift) for old, new in zip(last_planes, planes, strict=True)]
            return frame, Measured(changes, stir(last.planes[0], frame.planes[0]), means)

        def steady(work: tuple[Frame, list[Measured], int]) -> Frame:
            frame, near, middle = work
            changes, stirs, means = zip(*near, strict=True)
            fresh = np.array([not repeats(stirs, place) for place in range(len(stirs))])
            planes, moved = list(frame.planes), 0.0
            for number, plane_changes in enumerate(zip(*changes, strict=True)):
                terms = self._correction(plane_changes, [each[number] for each in means], fresh, middle)
                if terms.any():
                    is_chroma = number and format.family == "yuv"
                    planes[number] = light.relit(planes[number], terms, None if is_chroma else black, format.peak)
                    moved = max(moved, float(sizes(terms, _gram(plane_changes, middle))))
            job.add_up("flicker", frame, {"frames": int(moved > 0), "levels": round(moved, 3)})
            return frame.with_planes(planes)

        def steadied(scene: Iterator[Frame]) -> Iterator[Frame]:
            measured = parallel(measure, pairwise(chain([None], parallel(shrunk, scene))))
            return parallel(steady, among(measured, self.radius))

        return clip.map_scenes(steadied)

    def _correction(
        self, changes: Sequence[light.Change], means: Sequence[float], fresh: np.ndarray, middle: int
    ) -> Vector:
        """What takes one frame's light to the trend. `fresh` marks the frames that are no repeats."""
        nothing = light.NO_CHANGE.terms
        fresh = fresh.copy()
        fresh[0] = True
        times = np.flatnonzero(fresh)
        if len(times) < 4:
            return nothing
        gram = _gram(changes, middle)
        levels = np.cumsum([each.terms for each in changes], axis=0)
        own, levels = levels[middle], levels[times]
        # Of white flicker, second differences have six times the variance. Slower flicker shows over longer steps.
        flicker = _typical(np.diff(levels, 2, axis=0), gram) / 6**0.5
        share = np.interp(flicker * self.strength, FAINT, (0, 1)) * min(self.strength, 1)
        if not share:
            return nothing
        flicker = max(flicker, _spread(np.diff(levels, 2, axis=0), gram) / 6**0.5)
        for lag in range(2, min(len(times) // 4, 4) + 1):
            bends = levels[2 * lag :] - 2 * levels[lag:-lag] + levels[: -2 * lag]
            flicker = max(flicker, min(_spread(bends - np.median(bends, axis=0), gram) / 6**0.5, 1.4 * flicker))
        stretch = np.cumsum(_breaks(levels, gram, flicker * max(self.strength, 1)))
        same = stretch == stretch[np.searchsorted(times, middle, "right") - 1]
        offsets, levels = times[same] - middle, levels[same]
        if len(offsets) < 3:
            return nothing
        weights = _nearness(offsets, self.radius + 1)
        weights /= weights.sum()
        trend = weights @ levels
        # A mean lags a fade at the ends of a scene, and a long line cuts the corner where a fade begins.
        for reach, errors in (self.radius + 1, SLOPE), (self.radius / 2, BEND), (self.radius / 4, BEND):
            if reach < self.radius / 2 and min((offsets < 0).sum(), (offsets > 0).sum()) < 3:
                break  # from one side, a burst of flicker looks the same
            closer = _line_weights(offsets, max(reach, LONGEST_HOLD + 1))
            gap = closer @ levels - trend
            chance = errors * flicker * np.linalg.norm(closer - weights)
            trend = trend + gap * np.clip(2 * (1 - chance / (sizes(gap, gram) + 1e-9)), 0, 1)
            weights = closer
        # Each fit errs a little. The plain mean drifts as the picture moves, but it shows those quick errors.
        slips = np.subtract(means, np.cumsum([each.mean for each in changes]))
        slip = slips[middle] - _line_weights(offsets, 2 * LONGEST_HOLD) @ slips[times[same]]
        trend[0] -= np.clip(slip, -flicker / 2, flicker / 2)
        return np.asarray(share * (trend - own))


def _gram(changes: Sequence[light.Change], middle: int) -> Vector:
    """That of the nearest change that was measured."""
    nearest = sorted(range(len(changes)), key=lambda place: (changes[place] is light.NO_CHANGE, abs(place - middle)))
    return changes[nearest[0]].gram


def _unlit(luma: Plane) -> Plane:
    """Local contrast alone, so that the search for motion cannot follow the flicker."""
    from scipy.ndimage import uniform_filter

    around = uniform_filter(luma, 15)
    return np.asarray(128 + 144 * (luma - around) / (np.abs(around) + 16))


def _typical(terms: Vector, gram: Vector) -> float:
    """The size of most changes, unmoved by a few large ones."""
    return float(np.quantile(sizes(terms, gram), 0.65, method="lower"))


def _spread(terms: Vector, gram: Vector) -> float:
    """Their root mean square, with the largest held back. Real flicker comes in bursts."""
    return float(np.sqrt(np.square(np.minimum(sizes(terms, gram), 3 * _typical(terms, gram))).mean()))


def _breaks(levels: Vector, gram: Vector, flicker: float) -> np.ndarray:
    """Marks the pictures at which the light really changed: far beyond the flicker, or less far and for good."""
    steps = np.diff(levels, axis=0)
    slope = np.median(steps, axis=0)
    jumps = sizes(steps - slope, gram)
    breaks = jumps > LEAP * 2**0.5 * flicker + 1
    level = levels - np.arange(len(levels))[:, None] * slope
    for place in np.flatnonzero(jumps > 0.7 * STEP * flicker).tolist():
        if 3 <= place < len(jumps) - 3 and jumps[place] == jumps[place - 3 : place + 4].max():
            before, after = level[max(place - 4, 0) : place + 1], level[place + 1 : place + 6]
            lasting = sizes(np.median(after, axis=0) - np.median(before, axis=0), gram)
            breaks[place] |= STEP * flicker < lasting < 1.5 * jumps[place]
    return np.concatenate([[False], breaks])


def _nearness(offsets: np.ndarray, reach: float) -> Vector:
    return np.asarray((1 - (offsets / reach) ** 4).clip(1e-9))


def _line_weights(offsets: np.ndarray, reach: float) -> Vector:
    """Weights that give, at offset 0, the line fitted to the values within reach."""
    near = _nearness(offsets, reach)
    centred = offsets - (centre := near @ offsets / near.sum())
    return np.asarray(near / near.sum() - centre * near * centred / (near @ np.square(centred)))


def wording(data: Mapping[str, float], stage: Any) -> str:
    frames = round(data["frames"])
    return f"steadied in {frames} frames, by {data['levels'] / frames:.1f} levels on average" if frames else "none"
