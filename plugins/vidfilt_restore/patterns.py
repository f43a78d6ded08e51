"""Removes what a sensor adds to every frame: hot and dead pixels, and stripes."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from vidfilt import Clip, Format, Frame, Job, Plane, Surveyor, VidfiltError, convert_colour, media
from vidfilt_restore.frames import NORMAL_MAD, Strength

Places = NDArray[np.intp]

FEWEST = 6  # frames, to tell what is fixed from what is not
MOST_DARK = 64  # frames of a dark clip that are averaged
FAINTEST = 16.0  # code values by which a bad pixel stands out
MOST_BAD = 0.01  # of the pixels. More are a pattern in the picture
STRIPES = 0.25, 10.0  # code values: the faintest that are mended, and the strongest that can be a sensor's
BANDS = 4  # that must agree on a stripe
_AROUND = np.array([(0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (1, -1), (-1, 1), (-1, -1)])


class Pattern(NamedTuple):
    """Of one plane."""

    bad: Places  # [(y, x)]
    rows: Plane
    columns: Plane
    dark: Plane | None

    def removed_from(self, plane: Plane) -> Plane:
        if not (len(self.bad) or self.rows.any() or self.columns.any() or self.dark is not None):
            return plane
        result = plane - self.rows[:, None] - self.columns
        if self.dark is not None:
            result -= self.dark
        if len(self.bad):
            result[tuple(self.bad.T)] = np.median(_beside(result, self.bad), axis=1)
        return result


class FixPattern(Surveyor):
    """Remove hot and dead pixels, and row and column stripes, as a sample of the footage or a dark frame shows them."""

    strength: Strength = 1
    dark: Path | None = Field(None, description="A picture or a clip that the same camera took with its lens covered.")

    @property
    def sample(self) -> tuple[int, int]:
        return (8, 4) if self.strength else (1, 1)

    @property
    def look_ahead(self) -> int:
        return 32 if self.strength else 1

    def survey(self, clip: Clip) -> list[Pattern]:
        if not self.strength:
            return []
        darks = _dark_planes(self.dark, clip.format) if self.dark else []
        count, means, variances = _moments(clip)
        patterns = []
        for number, (mean, variance) in enumerate(zip(means, variances, strict=True)):
            flat = [np.zeros(size, np.float32) for size in mean.shape]
            pattern = Pattern(np.zeros((0, 2), np.intp), flat[0], flat[1], None)
            if min(mean.shape) >= 16 and number < len(darks):
                pattern = _from_dark(darks[number], pattern)
            if min(mean.shape) >= 16 and count >= FEWEST:
                mean = pattern.removed_from(mean)
                bad = np.unique(np.concatenate([pattern.bad, _bad_pixels(mean, variance, self.strength)]), axis=0)
                pattern = Pattern(bad, _stripes(mean.T, self.strength), _stripes(mean, self.strength), pattern.dark)
            patterns.append(pattern)
        return patterns

    def apply(self, clip: Clip, job: Job) -> Clip:
        if self.dark:
            job.protect(self.dark)
        if not (patterns := self.findings):
            if self.dark and not self.strength:
                job.warn(f"fixed patterns are turned off, so the dark frame {self.dark} is not used.")
            return clip
        found = {
            "pixels": len({(y, x) for each in patterns for y, x in each.bad.tolist()}),
            "rows": max(float(each.rows.std()) for each in patterns),
            "columns": max(float(each.columns.std()) for each in patterns),
            "dark": bool(self.dark),
        }
        job.record("patterns", found)
        if not any(found.values()):
            return clip
        return clip.map(lambda frame: frame.with_planes(map(Pattern.removed_from, patterns, frame.planes)))


def _moments(frames: Iterable[Frame]) -> tuple[int, list[Plane], list[Plane]]:
    """The count, and each plane's mean and variance over time."""
    count = 0
    firsts: Sequence[Plane] = ()
    sums: list[Plane] = []
    squares: list[Plane] = []
    for frame in frames:
        if not count:  # differences from the first frame keep their precision
            firsts = frame.planes
            sums, squares = ([np.zeros_like(plane) for plane in firsts] for _ in range(2))
        count += 1
        for plane, first, total, square in zip(frame.planes, firsts, sums, squares, strict=True):
            total += (change := plane - first)
            square += np.square(change, out=change)
    means: list[Plane] = [
        np.asarray(first + total / count, np.float32) for first, total in zip(firsts, sums, strict=True)
    ]
    variances: list[Plane] = [
        np.asarray(square / count - (total / count) ** 2, np.float32)
        for square, total in zip(squares, sums, strict=True)
    ]
    return count, means, variances


def _dark_planes(path: Path, format: Format) -> list[Plane]:
    clip = media.read_clip(path)
    try:
        if (clip.format.width, clip.format.height) != (format.width, format.height):
            raise VidfiltError(f"the dark frame {path} is {clip.format}, but the footage is {format}.")
        wanted = replace(format, alpha=clip.format.alpha)
        return _moments(convert_colour(frame, clip.format, wanted) for frame in islice(clip, MOST_DARK))[1]
    finally:
        clip.close()


def _from_dark(dark: Plane, pattern: Pattern) -> Pattern:
    """Its own level is black, and stays. Hot pixels clip in the footage, so they are filled in and not subtracted."""
    from scipy.ndimage import median_filter

    ground = median_filter(dark, (5, 1))  # along the columns, whose stripes are no bad pixels
    ground += np.median(dark - ground, axis=1, keepdims=True)
    excess = np.abs(dark - ground)
    bad = excess > max(FAINTEST, 6 * float(np.median(excess)) / NORMAL_MAD)
    return pattern._replace(bad=np.argwhere(bad), dark=np.where(bad, ground, dark) - np.median(dark))


def _beside(plane: Plane, places: Places, distance: int = 1) -> Plane:
    """[place, neighbour], mirrored at the edges."""
    last = np.array(plane.shape) - 1
    around = last - np.abs(last - np.abs(places[:, None] + distance * _AROUND))
    return np.asarray(plane[around[..., 0], around[..., 1]])


def _bad_pixels(mean: Plane, variance: Plane, strength: float) -> Places:
    """Single pixels that stand out from the mean picture. A lens spreads even a star over the pixels next to it."""
    padded = np.pad(mean, 1, "reflect")
    cross = (padded[:-2, 1:-1] + padded[2:, 1:-1] + padded[1:-1, :-2] + padded[1:-1, 2:]) / 4
    places = np.argwhere(np.abs(mean - cross) > FAINTEST / strength)
    # As heights above the middle neighbour, whichever way the pixel stands out.
    near, far, own = _beside(mean, places), _beside(mean, places, 2), mean[tuple(places.T)]
    level = np.median(near, axis=1)
    size, sign = np.abs(own - level), np.sign(own - level)[:, None]
    near, far = (sign * (each - level[:, None]) for each in (near, far))
    spill = np.median(near[:, :4], axis=1) - np.median(far, axis=1)
    near, far = np.sort(near, axis=1), np.sort(far, axis=1)
    rough = np.maximum(near[:, 6] - near[:, 0], (far[:, 6] - far[:, 1]) / 2) / strength  # bad pixels come in pairs too
    stir, others = variance[tuple(places.T)], np.median(_beside(variance, places), axis=1)
    stuck = (stir < 0.01 * others) & (size > rough) & (size - near[:, 6] > FAINTEST / strength)
    # What passes by in one frame raises the variance too.
    steady = (size > 5 * rough) & (spill < 0.08 * size) & (stir < 2 * others + 0.25 * size)
    bad: Places = places[
        (stuck | steady) & (size * strength > FAINTEST) & (others > 0.3)
    ]  # with no noise, there was no sensor
    return bad if len(bad) <= MOST_BAD * mean.size else bad[:0]


def _stripes(mean: Plane, strength: float) -> Plane:
    """Each column's offset. A sensor's are the same all the way down, and unrelated to their neighbours'."""
    nothing = np.zeros(mean.shape[1], np.float32)
    steps = np.stack([np.median(band, axis=0) for band in np.array_split(np.diff(mean), BANDS)])
    common = np.median(steps, axis=0)
    size = float(np.quantile(np.abs(common), 0.6)) / 0.84  # as a standard deviation
    error = float(np.median(steps.std(axis=0, ddof=1))) * 1.3 / BANDS**0.5
    if not (STRIPES[0] / strength < size / 2**0.5 < STRIPES[1] and size * strength > 2 * error):
        return nothing
    common[np.abs(common) > 5 * size] = 0  # real edges
    if common[1:] @ common[:-1] > -0.2 * common @ common:  # a lens makes neighbouring steps alike
        return nothing
    # Wiener's filter sums the steps, except where slow changes would be the scene's.
    length = 2 * len(nothing)
    response = np.exp(2j * np.pi * np.fft.rfftfreq(length)) - 1
    spectrum = np.fft.rfft(common - common.mean(), length) * response.conj()
    offsets = np.fft.irfft(spectrum / (np.abs(response) ** 2 + 2 * (error / size) ** 2 + 0.02), length)
    return np.asarray(offsets[: len(nothing)] * min(strength, 1), np.float32)


def wording(data: Mapping[str, float], stage: Any) -> str:
    parts = [f"{data['pixels']} hot or dead pixels"] * bool(data["pixels"]) + ["a dark frame"] * bool(data["dark"])
    parts += [f"stripes of {data[way]:.1f} levels in the {way}" for way in ("rows", "columns") if data[way]]
    return "removed " + ", ".join(parts) if parts else "none"
