"""Removes thin upright lines that belong to the film and not to the scene."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import Field

from vidfilt import Clip, Format, Frame, Job, Motion, Plane, Stage, parallel
from vidfilt_restore.frames import NORMAL_MAD, Strength, among, brightness

BANDS = 8  # down the picture. A line must show in most of them
STRIPS = 5  # in each band
FAINTEST = 2.5  # code values
SHORTEST = 5  # frames that a scratch lasts
FADED = 0.35  # of its depth: a line that is fainter than this has gone


class Lines(NamedTuple):
    """The upright lines of one frame."""

    bands: Plane  # [band, x]: how far each column stands out from those beside it
    depths: Plane  # [x]: the same, for most of the height
    ground: Plane  # [band, x]: the picture without them
    least: float  # the depth that the picture's texture and grain do not reach
    peaks: list[int]
    onward: float  # how far the scene moves to the right by the next frame


class RemoveScratches(Stage):
    """Remove scratches: thin lines down most of the picture that stay while the scene moves, or that come and go."""

    needs = (Motion,)

    strength: Strength = 1
    radius: int = Field(18, ge=SHORTEST, le=100, description="Frames on each side that a line is followed for.")

    @property
    def context(self) -> int:
        return self.radius if self.strength else 0

    @property
    def frames_held(self) -> float:
        return 1 + self.context

    def apply(self, clip: Clip, job: Job) -> Clip:
        format = clip.format
        if not self.strength or format.height < BANDS or format.width < 32:
            return clip
        half = max(4, format.width // 200)  # the widest scratch, in pixels

        def mend(work: tuple[Frame, list[Lines], int]) -> Frame:
            frame, near, middle = work
            found = [x for x in near[middle].peaks if _is_scratch(near, middle, x, half)]
            job.add_up("scratches", frame, {"lines": len(found), "frames": int(bool(found))})
            return _mended(frame, format, near[middle], found, half) if found else frame

        def mended(scene: Iterator[Frame]) -> Iterator[Frame]:
            looked = parallel(lambda frame: (frame, _lines(frame, format, half, self.strength)), scene)
            return parallel(mend, among(looked, self.radius))

        return clip.map_scenes(mended)


def _lines(frame: Frame, format: Format, half: int, strength: float) -> Lines:
    count = BANDS * (STRIPS if format.height >= BANDS * STRIPS else 1)
    luma = brightness(frame, format)
    starts = np.arange(count) * len(luma) // count
    strips = np.stack([part.mean(axis=0) for part in np.split(luma, starts[1:])])
    around = sliding_window_view(np.pad(strips, ((0, 0), (half, half)), "edge"), 2 * half + 1, axis=1)
    ground = np.sort(around)[..., half]
    bands = np.sort((strips - ground).reshape(BANDS, count // BANDS, -1), axis=1)[:, count // BANDS // 2]
    ranked = np.sort(bands, axis=0)
    depths = ranked[BANDS // 2 - 1].clip(0) + ranked[BANDS // 2].clip(None, 0)
    size = np.abs(depths)
    least = max(FAINTEST, 4 * float(np.median(np.abs(bands))) / NORMAL_MAD) / strength
    highest = sliding_window_view(np.pad(size, 2), 5).max(axis=1)
    peaks = np.flatnonzero((size > least) & (size == highest) & (size > np.roll(size, 1)))
    peaks = peaks[(peaks > half) & (peaks < format.width - half - 1)]
    onward = float(np.median(frame.notes[Motion].to_next[::2, ::2, 1]))
    return Lines(bands, depths, ground.reshape(BANDS, count // BANDS, -1).mean(axis=1), least, peaks.tolist(), onward)


def _is_scratch(near: Sequence[Lines], middle: int, x: int, half: int) -> bool:
    depth, step = float(near[middle].depths[x]), half // 2
    track, ends = {middle: _place(near[middle], x, depth, step)[1]}, []
    for way, stop in (1, len(near)), (-1, -1):
        for place in range(middle + way, stop, way):
            share, there = _place(near[place], round(track[place - way]), depth, step)
            if share < FADED:
                ends.append((place - way, way))
            if not FADED <= share <= 1 / FADED:  # a much stronger line is another
                break
            track[place] = there
    if len(track) < SHORTEST:
        return False
    places = sorted(track)
    own = np.array([track[place] for place in places])
    scene = np.cumsum([0, *(near[place].onward for place in places[:-1])])
    if np.ptp(own) > 2 * half or abs(own[-1] - own[0]) > max(1.5, 0.25 * len(own)) * step:
        return False  # it travels
    if np.ptp(scene) > 1.5 * half + 2 * abs(own[-1] - own[0]) and np.ptp(scene - own) > 1.5 * half:
        return True  # the scene slides by behind it
    slips = np.diff(own - scene)
    trembles = np.minimum(np.abs(slips - np.median(slips)), step / 2).mean() > 0.2 * step
    if trembles and len(slips) > SHORTEST and abs(depth) > 2 * near[middle].least:
        return True  # one trembles against the other
    return any(_vanishes(near, place, way, round(track[place]), depth, half) for place, way in ends)


def _place(lines: Lines, x: int, depth: float, reach: int) -> tuple[float, float]:
    """The strongest line near a column: its share of a depth, and its centre."""
    left = max(x - reach, 0)
    best = left + int((lines.depths[left : x + reach + 1] / depth).argmax())
    left = max(best - reach, 0)
    weights = (lines.depths[left : best + reach + 1] / depth).clip(1e-6) ** 2
    return float(lines.depths[best] / depth), left + float(weights @ np.arange(len(weights)) / weights.sum())


def _vanishes(near: Sequence[Lines], last: int, way: int, x: int, depth: float, half: int) -> bool:
    """Whether a line stops for good, with nothing passing in front of it."""
    beyond = [near[place] for place in (last + way, last + 2 * way) if 0 <= place < len(near)]
    columns = slice(max(x - 2 * half, 0), x + 2 * half + 1)
    change = beyond[0].ground - near[last - 3 * way].ground
    change = change[:, columns] - np.median(change)
    calm = np.abs(change).mean(axis=1) < 0.25 * abs(depth) + 1
    gone = [
        (each.bands[:, x - half // 2 : x + half // 2 + 1] / depth).max(axis=1, initial=0) < FADED for each in beyond
    ]
    sudden = near[last].depths[x - 1 : x + 2] / depth > 0.6
    return bool(sudden.any() and (np.all(gone, axis=0) & calm).sum() > BANDS // 2)


def _mended(frame: Frame, format: Format, lines: Lines, found: Sequence[int], half: int) -> Frame:
    """Takes out each scratch's difference from its two sides, smoothed along it, so detail that shows through stays."""
    from scipy.ndimage import uniform_filter1d

    planes = [plane.copy() for plane in frame.planes]
    for x in found:
        shares = lines.depths / lines.depths[x]
        left = right = x
        while left > x - half + 1 and shares[left - 1] > 0.15:
            left -= 1
        while right < x + half - 1 and shares[right + 1] > 0.15:
            right += 1
        present = np.flatnonzero(lines.bands[:, x] / lines.depths[x] > FADED)
        for number, plane in enumerate(planes):
            across = format.subsampling[0] if number else 1
            rows = slice(max(present[0] - 1, 0) * len(plane) // BANDS, (present[-1] + 2) * len(plane) // BANDS)
            part = plane[rows, max(left // across - 1, 0) : right // across + 2]
            between = np.linspace(part[:, 0], part[:, -1], part.shape[1], axis=1)
            part -= uniform_filter1d(part - between, 5, axis=0)
    return frame.with_planes(planes)


def wording(data: Mapping[str, int], stage: Any) -> str:
    return f"removed from {data['frames']} frames" if data["frames"] else "none"
