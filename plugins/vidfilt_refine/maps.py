"""What the network is shown of one area of a frame.

It works at half size, where the luma is folded into four maps and each chroma plane is one. Nearly every map is in
units of the local noise, so one network serves all levels and depths.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from vidfilt import Alignment, Plane, Samples, new_plane, warp_all
from vidfilt_refine.loops import TOGETHER, doubled, fold, gather, halved, smoothed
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
    maps[-3] = 2 * smoothed(halved(np.subtract((luma >= 255) & (luma < 256), luma == 0, dtype=np.float32)))
    maps[-2] = around.noise[0].frozen if around.noise else 0
    maps[-1] = np.sqrt(len(distances)) / 2 - 1.5
    return maps, [plane.unit for plane in planes]


class _PlaneMaps:
    def __init__(self, around: Neighbourhood, number: int, area: Area, fine: Plane, broad: Plane) -> None:
        self.around, self.number, self.area, self.fine, self.broad = around, number, area, fine, broad
        steps = around.steps[number]
        self.here = with_steps(around.denoised[around.middle][number][area], None if steps is None else steps[area])
        self.noisy = with_steps(around.noisy[around.middle][number][area], None)
        removed, soft = self.noisy - self.here, smoothed(self.here)
        detail, power = self.here - soft, around.gain**2
        contrast = smoothed(halved(detail * detail))
        taken = doubled(smoothed(smoothed(halved(halved(removed * removed))))) + LEAST_VARIANCE / power
        noted = around.noise[number].variance(area) + LEAST_VARIANCE / power if around.noise else taken
        variance = (taken + noted) / 2
        # A codec's error is no noise that could be measured or removed. It grows with the contrast, up to a limit.
        doubt = variance + np.minimum(0.6 * smoothed(contrast), MOST_DOUBT / power)
        self.sigma, self.unit = doubled(np.sqrt(variance)), doubled(np.sqrt(doubt))

        self.tolerances, self.sums = new_plane((2, *removed.shape)), new_plane((5, *removed.shape))
        np.multiply(self.sigma * self.sigma, STRICT, out=self.tolerances[0])
        np.multiply(self.unit * self.unit, LOOSE, out=self.tolerances[1])
        for total, start in zip(self.sums, (1, removed, 1, removed, 0), strict=True):
            total[:] = start

        self._write(4, removed, self.sigma, 1)
        self._write(5, detail, doubled(np.sqrt(contrast + 0.05 * doubt)), 1.2)
        for adjacent, place in (6, around.middle - 1), (7, around.middle + 1):
            if not 0 <= place < len(around.denoised):
                fine[adjacent] = 0
        small = halved(soft)
        coarse = small - doubled(smoothed(halved(small)))
        self._write_broad(0, 4 * coarse / (np.sqrt(doubt) + np.abs(coarse)))
        self._write_broad(1, np.log(contrast / variance + 0.003) / 2 + 1)
        self._write_broad(2, np.log(variance * (power / 36)) / 4)
        self._write_broad(3, np.log(taken / noted).clip(-3, 3))
        broad[4] = around.noise[number].coarseness if around.noise else 0

    def add(self, distances: Sequence[int], fits: Plane) -> None:
        around = self.around
        pairs = [
            (around.alignments[place], each[place][self.number])
            for place in (around.middle + distance for distance in distances)
            for each in (around.denoised, around.noisy)
        ]
        others = warp_all(pairs, self.area).reshape(-1, 2, *self.here.shape)
        for number, distance in enumerate(distances):
            if abs(distance) == 1:
                self._write(6 + (distance > 0), others[number, 0] - self.here, self.unit, 3)
        gather(self.here, others, self.tolerances, fits, not self.number, self.sums)

    def write_near(self) -> None:
        self._write(3, self.sums[3] + self.sums[4], self.sums[2] * self.unit, 1.7)

    def write_rest(self) -> None:
        strict, strictly_removed, loose, loosely_removed, change = self.sums
        self._write(0, strictly_removed, strict * self.sigma, 2.5)
        self._write(1, loosely_removed, loose * self.sigma, 3)
        self._write(2, change, loose * self.unit, 6)
        for number, weight in (5, strict), (6, loose):
            self.broad[number] = np.log(weight if self.number else halved(weight)) - 2

    def _write(self, number: int, values: Plane, unit: Plane, factor: float) -> None:
        fold(values, unit, np.float32(factor), self.fine[number])

    def _write_broad(self, number: int, values: ArrayLike) -> None:
        self.broad[number] = doubled(np.asarray(values, np.float32)) if self.number else values
