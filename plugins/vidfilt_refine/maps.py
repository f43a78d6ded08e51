"""What the network is shown of one area of a frame.

It works at half size, where the luma is folded into four maps and each chroma plane is one. Nearly every map is in
units of the local noise, so one network serves all levels and depths.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from vidfilt import Alignment, Plane, Samples, new_plane, warp_all
from vidfilt_refine.loops import TOGETHER, Later, fold
from vidfilt_refine.noise import Reading
from vidfilt_refine.packing import Steps, with_steps
from vidfilt_refine.sizes import Area, halved_area

FINE = 8  # maps of each plane that have its full size
BROAD = 7  # maps of each plane that vary slowly, and are at half size
SHARED = 3  # maps of the frame
OUTPUTS = 6  # 4 of luma and 2 of chroma
COUNT = OUTPUTS * FINE + 3 * BROAD + SHARED
NEAR = 2  # frames on each side that also get a mean of their own
STRICT, LOOSE = 0.24, 1.2  # the mismatch at which a neighbour counts a quarter, as shares of the noise's variance
LEAST_VARIANCE, MOST_DOUBT = 0.1, 40


@dataclass(frozen=True)
class Neighbourhood:
    """Consecutive frames of a scene, as their planes. Chroma has half the luma's size, a multiple of 8."""

    denoised: Sequence[Sequence[Samples]]
    noisy: Sequence[Sequence[Samples]]
    alignments: Sequence[Alignment]
    middle: int
    noise: Sequence[Reading] | None  # for each plane of the middle frame
    gain: float = 1  # the frames are shown as if they were amplified by this
    steps: Sequence[Steps] = (None, None, None)  # of the middle frame's denoised planes, if those are packed


def inputs(around: Neighbourhood, area: Area) -> tuple[Plane, list[Plane]]:
    """The maps, as [map, y, x], and for each plane the unit of the network's answer.

    The maps are the fine ones, each for the six outputs in turn, then each plane's broad ones, then the shared ones.
    Those of missing chroma are zero.
    """
    half = halved_area(area)
    shape = tuple(part.stop - part.start for part in half)
    maps, fits = new_plane((COUNT, *shape)), new_plane((TOGETHER, *shape))
    count = len(around.denoised[0])
    if count == 1:
        maps[:] = 0
    fine = maps[: OUTPUTS * FINE].reshape(FINE, OUTPUTS, *shape)
    broad = maps[OUTPUTS * FINE : -SHARED].reshape(3, BROAD, *shape)
    planes = [_PlaneMaps(around, 0, area, fine[:, :4], broad[0])]
    planes += [_PlaneMaps(around, n, half, fine[:, 3 + n : 4 + n], broad[n]) for n in range(1, count)]

    distances = range(-around.middle, len(around.denoised) - around.middle)
    for group in range(1, NEAR + 1), range(NEAR + 1, len(distances)):
        present = [each for far in group for each in (-far, far) if each in distances]
        for first in range(0, len(present), TOGETHER):
            for plane in planes:
                plane.add(present[first : first + TOGETHER], fits)
        if group.start == 1:
            for plane in planes:
                plane.write_near()
    for plane in planes:
        plane.write_rest()

    luma = planes[0].noisy  # noise that was clipped at black or white has pulled the mean away from there
    with Later() as do:
        clipped = do.smoothed(do.halved(np.subtract((luma >= 255) & (luma < 256), luma == 0, dtype=np.float32)))
    np.multiply(clipped, 2, out=maps[-3])
    maps[-2] = around.noise[0].frozen if around.noise else 0
    maps[-1] = np.sqrt(len(distances)) / 2 - 1.5
    return maps, [plane.unit for plane in planes]


class _PlaneMaps:
    def __init__(self, around: Neighbourhood, number: int, area: Area, fine: Plane, broad: Plane) -> None:
        self.around, self.number, self.area, self.fine, self.broad = around, number, area, fine, broad
        steps = around.steps[number]
        self.here = with_steps(around.denoised[around.middle][number][area], None if steps is None else steps[area])
        self.noisy = with_steps(around.noisy[around.middle][number][area], None)
        self.tolerances, self.sums = new_plane((2, *self.here.shape)), new_plane((5, *self.here.shape))
        self.sums[0:3:2], self.sums[4] = 1, 0
        self.sums[3] = removed = np.subtract(self.noisy, self.here, out=self.sums[1])
        noise, power = around.noise[number] if around.noise else None, around.gain**2

        with Later() as do:
            soft = do.smoothed(self.here)
            small = do.halved(soft)
            smaller = do.doubled(do.smoothed(do.halved(small)))
            taken = do.doubled(do.smoothed(do.smoothed(do.halved(do.halved(removed * removed)))))
            noted = do.doubled(noise.variances[halved_area(area, 2)].copy()) if noise else taken
        detail, coarse = np.subtract(self.here, soft, out=soft), small - smaller
        with Later() as do:
            contrast = do.smoothed(do.halved(detail * detail))
            wider = do.smoothed(contrast)
        taken, noted = taken + LEAST_VARIANCE / power, noted + LEAST_VARIANCE / power
        variance = (taken + noted) / 2
        # A codec's error is no noise that could be measured or removed. It grows with the contrast, up to a limit.
        doubt = variance + np.minimum(0.6 * wider, MOST_DOUBT / power)
        unit = np.sqrt(doubt)
        slow: list[Any] = [
            4 * coarse / (unit + np.abs(coarse)),
            np.log(contrast / variance + 0.003) / 2 + 1,
            np.log(variance * (power / 36)) / 4,
            np.log(taken / noted).clip(-3, 3),
        ]
        with Later() as do:
            self.sigma, self.unit = do.doubled(np.sqrt(variance)), do.doubled(unit)
            do.fold(removed, self.sigma, 1, fine[4])
            do.fold(detail, do.doubled(np.sqrt(contrast + 0.05 * doubt)), 1.2, fine[5])
            slow = list(map(do.doubled, slow)) if number else slow
        for place, values in enumerate([*slow, noise.coarseness if noise else 0]):
            broad[place] = values
        np.multiply(self.sigma * self.sigma, STRICT, out=self.tolerances[0])
        np.multiply(self.unit * self.unit, LOOSE, out=self.tolerances[1])
        for adjacent, place in (6, around.middle - 1), (7, around.middle + 1):
            if not 0 <= place < len(around.denoised):
                fine[adjacent] = 0

    def add(self, distances: Sequence[int], fits: Plane) -> None:
        around = self.around
        pairs = [
            (around.alignments[place], each[place][self.number])
            for place in (around.middle + distance for distance in distances)
            for each in (around.denoised, around.noisy)
        ]
        others = warp_all(pairs, self.area).reshape(-1, 2, *self.here.shape)
        with Later() as do:
            for number, distance in enumerate(distances):
                if abs(distance) == 1:
                    do.fold(others[number, 0] - self.here, self.unit, 3, self.fine[6 + (distance > 0)])
            do.gather(self.here, others, self.tolerances, fits, not self.number, self.sums)

    def write_near(self) -> None:
        fold(self.sums[3] + self.sums[4], self.sums[2] * self.unit, np.float32(1.7), self.fine[3])

    def write_rest(self) -> None:
        strict, strictly_removed, loose, loosely_removed, change = self.sums
        with Later() as do:
            do.fold(strictly_removed, strict * self.sigma, 2.5, self.fine[0])
            do.fold(loosely_removed, loose * self.sigma, 3, self.fine[1])
            do.fold(change, loose * self.unit, 6, self.fine[2])
            weights = (strict, loose) if self.number else (do.halved(strict), do.halved(loose))
        for number, weight in enumerate(weights, 5):
            np.log(weight, out=self.broad[number])
        self.broad[5:] -= 2
