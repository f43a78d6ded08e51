"""What the network is shown of one area of a frame.

It works at half size, where the luma is folded into four maps and each chroma plane is one. Nearly every map is in
units of the local noise, so one network serves all levels and depths.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from vidfilt import Alignment, Plane, Samples, Series, in_series, new_plane
from vidfilt_refine import loops
from vidfilt_refine.calls import Calls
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
TOGETHER = 4  # neighbours that are gathered in one pass, while a row of the sums is in the cache


@dataclass
class Neighbourhood:
    """Consecutive frames of a scene, as their planes. Chroma has half the luma's size, a multiple of 8."""

    denoised: Sequence[Sequence[Samples]]
    noisy: Sequence[Sequence[Samples]]
    alignments: Sequence[Alignment]
    middle: int
    noise: Sequence[Reading] | None  # for each plane of the middle frame
    gain: float = 1  # the frames are shown as if they were amplified by this
    steps: Sequence[Steps] = (None, None, None)  # of the middle frame's denoised planes, if those are packed

    def __post_init__(self) -> None:
        frames = zip(self.alignments, self.denoised, self.noisy, strict=True)
        self.warpers = {
            distance: [alignment.warper(pair) for pair in zip(denoised, noisy, strict=True)]
            for distance, (alignment, denoised, noisy) in enumerate(frames, -self.middle)
            if distance
        }


class Maps:
    """The memory for the maps of any area of one size, and the calls that fill it. It serves one thread at a time.

    The maps are the fine ones, each for the six outputs in turn, then each plane's broad ones, then the shared ones.
    Those of missing chroma are zero.
    """

    def __init__(self, shape: tuple[int, ...], planes: int) -> None:
        half = shape[0] // 2, shape[1] // 2
        self._maps, self._answer = new_plane((COUNT, *half)), new_plane((OUTPUTS, *half))
        if planes == 1:
            self._maps[:] = 0
        self._fine = fine = self._maps[: OUTPUTS * FINE].reshape(FINE, OUTPUTS, *half)
        broad = self._maps[OUTPUTS * FINE : -SHARED].reshape(3, BROAD, *half)
        shared = new_plane((2 * TOGETHER * shape[0] * shape[1],)), new_plane((TOGETHER, *half))
        self._planes = [_PlaneMaps(0, shape, fine[:, :4], broad[0], *shared)]
        self._planes += [_PlaneMaps(n, half, fine[:, 3 + n : 4 + n], broad[n], *shared) for n in range(1, planes)]
        self.units = [plane.unit for plane in self._planes]  # of the network's answer
        self._changes = [plane.here for plane in self._planes]  # their memory is free once the maps are made

        # Noise that was clipped at black or white has pulled the mean away from there.
        luma, marking, answering = self._planes[0], Calls(), Calls()
        marking.append(partial(loops.mark_clipped, luma.noisy.ravel(), luma.unit.ravel()))
        marking.smoothed(marking.halved(luma.unit), self._maps[-3])
        answering.append(partial(loops.unfold, self._answer[:4], luma.unit, self._changes[0]))
        for number in range(1, planes):
            answering.product(self._answer[3 + number], self.units[number], self._changes[number])
        self._marking, self._answering = Series(marking), Series(answering)

    def of(self, around: Neighbourhood, area: Area) -> Plane:
        """[map, y, x], until the next call."""
        do, parts = Calls([self._marking]), list(zip(self._planes, (area, *[halved_area(area)] * 2), strict=False))
        for plane, own in parts:
            plane.open(do, around, own)
        for group in range(1, NEAR + 1), range(NEAR + 1, len(around.denoised)):
            present = [each for far in group for each in (-far, far) if each in around.warpers]
            for first in range(0, len(present), TOGETHER):
                for plane, own in parts:
                    plane.add(do, around, present[first : first + TOGETHER], own)
            for plane in self._planes:
                do.append(plane.writing_near if group.start == 1 else plane.writing_rest)
        do.fill(around.noise[0].frozen if around.noise else 0, self._maps[-2])
        do.fill(len(around.denoised) ** 0.5 / 2 - 1.5, self._maps[-1])
        in_series(do)
        return self._maps

    def changes(self, answer: Plane) -> list[Plane]:
        """What the network's answer to the last maps means for each plane, until the next call."""
        in_series([partial(loops.blend, answer, self._fine, self._answer), self._answering])
        return self._changes


class _PlaneMaps:
    def __init__(
        self, number: int, shape: tuple[int, ...], fine: Plane, broad: Plane, room: Plane, fits: Plane
    ) -> None:
        self._number, self._fine, self._broad = number, fine, broad
        self.here, self.noisy, self._sigma, self.unit = (new_plane(shape) for _ in range(4))
        self._noted, self._terms = np.zeros((shape[0] // 4, shape[1] // 4), np.float32), np.empty(4, np.float32)
        self._tolerances, self._sums = new_plane((2, *shape)), new_plane((5, *shape))
        others = room[: 2 * TOGETHER * self.here.size].reshape(TOGETHER, 2, *shape)
        self._others, lines = list(others), np.zeros((3 + 5 * TOGETHER, shape[1] + 4), np.float32)
        terms = self._tolerances, fits, not number, lines, self._sums
        self._gathering = {
            n: Series([partial(loops.gather_rows, self.here, others[:n], *terms)]) for n in range(1, TOGETHER + 1)
        }
        self._opening = Series(self._describing(*others[0]))
        self.writing_near, self.writing_rest = map(Series, self._writing(*others[0]))

    def _describing(self, detail: Plane, spare: Plane) -> Calls:
        """All that the middle frame tells by itself."""
        do, (strict, removed, loose, loosely_removed, change) = Calls(), self._sums
        for level, sums in (1, strict), (1, loose), (0, change):
            do.fill(level, sums)
        for sums in removed, loosely_removed:
            do.sum(self.noisy, self.here, -1, sums)
        small = do.halved(soft := do.smoothed(self.here, spare))
        do.sum(self.here, soft, -1, detail)
        smaller = do.doubled(do.smoothed(do.halved(small)))
        taken = do.doubled(do.smoothed(do.smoothed(do.halved(do.halved(do.product(removed, removed, spare))))))
        contrast = do.smoothed(do.halved(do.product(detail, detail, spare)))
        slow, scales = new_plane((4, *small.shape)) if self._number else self._broad[:4], new_plane((3, *small.shape))
        measures = taken, do.doubled(self._noted), contrast, do.smoothed(contrast), small, smaller
        do.append(partial(loops.judge, self._terms, slow, scales, *measures))
        for place, values in enumerate(slow if self._number else ()):
            do.doubled(values, self._broad[place])
        sigma, unit = do.doubled(scales[0], self._sigma), do.doubled(scales[1], self.unit)
        do.fold(removed, sigma, 1, self._fine[4])
        do.fold(detail, do.doubled(scales[2], spare), 1.2, self._fine[5])
        do.product(sigma, sigma, self._tolerances[0], STRICT)
        do.product(unit, unit, self._tolerances[1], LOOSE)
        return do

    def _writing(self, spare: Plane, scale: Plane) -> tuple[Calls, Calls]:
        """What the sums tell: once the near frames are in them, and once all are."""
        near, do, (strict, removed, loose, loosely_removed, change) = Calls(), Calls(), self._sums
        near.fold(
            near.sum(loosely_removed, change, 1, spare), near.product(loose, self.unit, scale), 1.7, self._fine[3]
        )
        do.fold(removed, do.product(strict, self._sigma, scale), 2.5, self._fine[0])
        do.fold(loosely_removed, do.product(loose, self._sigma, scale), 3, self._fine[1])
        do.fold(change, do.product(loose, self.unit, scale), 6, self._fine[2])
        for place, weights in (5, strict), (6, loose):
            do.append(partial(loops.log_weights, weights if self._number else do.halved(weights), self._broad[place]))
        return near, do

    def open(self, do: Calls, around: Neighbourhood, area: Area) -> None:
        number, power = self._number, around.gain**2
        steps, noise = around.steps[number], around.noise[number] if around.noise else None
        with_steps(around.denoised[around.middle][number][area], None if steps is None else steps[area], self.here)
        self.noisy[:] = around.noisy[around.middle][number][area]
        self._noted[:] = noise.variances[halved_area(area, 2)] if noise else 0
        self._terms[:] = LEAST_VARIANCE / power, MOST_DOUBT / power, power, bool(noise)
        do.append(self._opening)
        do.fill(noise.coarseness if noise else 0, self._broad[4])
        for distance in {-1, 1}.difference(around.warpers):
            do.fill(0, self._fine[6 + (distance > 0)])

    def add(self, do: Calls, around: Neighbourhood, distances: Sequence[int], area: Area) -> None:
        for distance, other in zip(distances, self._others, strict=False):
            do += around.warpers[distance][self._number](area[0].start, area[1].start, other)
            if abs(distance) == 1:  # the noisy plane is in the sums by now, and its memory is free
                do.fold(do.sum(other[0], self.here, -1, self.noisy), self.unit, 3, self._fine[6 + (distance > 0)])
        do.append(self._gathering[len(distances)])
