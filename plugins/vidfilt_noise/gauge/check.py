"""Two checks on the network. Where noise is plain to see, or steady and even, arithmetic is more exact."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from vidfilt import Blocks, Plane, PlaneNoise
from vidfilt_noise.gauge.bands import SHAPE, sizes
from vidfilt_noise.gauge.features import BANDS, Place, variances_in
from vidfilt_noise.ranks import median, quantile
from vidfilt_noise.sample import BLOCK
from vidfilt_noise.spectrum import moving_noise

# Each pair is the two ends of a ramp, so that the output never jumps as a check sets in.
ENOUGH = 0.04, 0.15  # shares of the sites that are plain
MOST = 0.3, 0.6  # the same within a group
VISIBLE = 4.0, 8.0  # their variance. Clean footage has faint noise too, which the gauge may leave
FROZEN = 2.0, 4.0  # power at rest, against that at fast frequencies
SOURCES = 1.0, 1.5  # the spread of the levels, in log variance
LUMPY = 0.48, 0.58  # Gaussian noise has peaks of 0.45
UNEVEN = 0.45, 0.8  # the spread of a map, in log variance
UNDER, OVER = (-1.0, -0.6), (0.35, 0.6)  # the rule against the gauge, in log variance. Rain makes it read high
CHANCE = 1.05  # the ratio by which a measured variance can fall short
FLUTTERS = (Place.FLAT_FLUTTER, 1.0), (Place.USUAL_FLUTTER, 0.7)
DRAWN = 2 * 0.3  # the feature is twice the share of pixels that equal the next
LOST = 15  # a site that shows this many times more than the quietest has lost track of a texture
ROUNDING = 0.12  # a variance that rounding to whole codes does not reach
GROUPS = 8  # of sites with like levels, each corrected apart


@dataclass(frozen=True, eq=False)
class Evidence:
    """What the sites show, beside the gauge's reading of `levels` times `bands`."""

    features: Plane
    levels: Plane
    bands: Plane

    @cached_property
    def _fine(self) -> Plane:
        """[row, column, temporal band]: the power at high spatial frequencies."""
        powers = variances_in(self.features[..., :BANDS]).reshape(*self.levels.shape, *SHAPE)
        return np.asarray(powers[..., 2:, 2:].mean(axis=(-2, -1)) + 1e-3)

    @cached_property
    def _expected(self) -> Plane:
        """The same in the fastest band, by the reading."""
        return np.asarray(self.levels * self.bands[-1, 2:, 2:].mean() + 1e-3)

    @cached_property
    def _ratios(self) -> Plane:
        return self._fine[..., -1] / self._expected

    @cached_property
    def _flutter(self) -> Plane:
        """The variance that changes quickly, by the reading."""
        return np.asarray(self.levels * np.average(self.bands[-1], weights=sizes(BLOCK)[-1]) + 1e-3)

    @cached_property
    def _changing(self) -> float:
        """1 if the noise is new in each frame, and 0 if a codec has frozen it."""
        return float(np.interp(self.bands[0, 2:, 2:].mean() / self.bands[-1, 2:, 2:].mean(), FROZEN, (1, 0)))

    @property
    def shown(self) -> Plane:
        """The level at which each site's fast, fine detail would be all noise."""
        return self._ratios * self.levels

    @cached_property
    def fresh(self) -> NDArray[np.bool_]:
        """The sites whose fine detail is new in each frame, unlike that of texture and water."""
        fast, features = self._fine[..., -1], self.features
        whole = features[..., Place.OUTSIDE] < 0.1
        return np.asarray((fast > ROUNDING) & (self._fine[..., :-1].max(axis=-1) < 2 * fast) & whole)

    @cached_property
    def plain(self) -> NDArray[np.bool_]:
        """The sites that show noise and little else."""
        fast, features = self._fine[..., -1], self.features
        return np.asarray(
            self.fresh
            & (fast > VISIBLE[0])
            & (variances_in(features[..., Place.LOW_FLUTTER]) > 0.3 * fast)  # in most cells and frames, unlike rain
            & (features[..., Place.RUNS] < DRAWN)  # unlike print
            & (self._ratios < LOST * quantile(self._ratios, 0.1))
        )

    @property
    def unproven(self) -> float:
        """1 if the noise should be plain to see, and no site shows it. Aliasing reads like that."""
        return self._changing * float(np.interp(self.plain.mean(), ENOUGH, (1, 0)))

    @property
    def lumpiness(self) -> float:
        """A factor on the variance. Noise with heavy tails gets past a threshold that would stop Gaussian noise."""
        if not self.plain.any():
            return 1.0
        factor = np.interp(median(self.features[..., Place.PEAKS][self.plain]), LUMPY, (1, 1.3))
        return float(factor ** np.interp(self.plain.mean(), ENOUGH, (0, 1)))

    def corrections(self) -> Plane:
        """For each site, the factor by which the reading's variance is off."""
        levels, ratios = self.levels, self._ratios
        ranked = np.argsort(levels, axis=None, kind="stable")
        groups, common = np.array_split(ranked, min(GROUPS, -(-levels.size // 30))), self._shortfall(ranked, ENOUGH, 1)
        middles = [median(levels.flat[each]) for each in groups]
        factors = np.interp(levels, middles, [self._shortfall(each, MOST, common) for each in groups])

        # Even in a busy block, the flattest cells hold little but noise, unless they lie in a bar.
        cells = np.maximum(*(variances_in(self.features[..., place]) * share for place, share in FLUTTERS))
        around = sliding_window_view(np.pad(cells, 1, "edge"), (3, 3)).reshape(*cells.shape, 9)
        shown = np.sort(around)[..., 4] / self._flutter
        # Coarse noise has few degrees of freedom in a cell.
        slack = CHANCE * min(np.max(self.bands[-1]) / np.min(self.bands[-1]), 1e3) ** 0.07
        limits = np.where(self._expected > VISIBLE[0], np.minimum(shown, ratios * slack), shown.clip(1)) * slack
        return np.asarray(np.minimum(factors, limits), np.float32)

    def _shortfall(self, sites: NDArray[np.intp], enough: tuple[float, float], otherwise: float) -> float:
        if not len(plain := sites[self.plain.flat[sites]]):
            return otherwise
        say = np.interp(len(plain) / len(sites), enough, (0, 1))
        say *= np.interp(median(self._fine[..., -1].flat[plain]), VISIBLE, (0, 1))
        # Noise is in the other sites too, so the quietest of all set a limit.
        found = min(quantile(self._ratios.flat[plain], 0.3), CHANCE**3 * quantile(self._ratios.flat[sites], 0.1))
        return float(found**say * otherwise ** (1 - say))

    def quiet_source(self, factors: Plane, blocks: Blocks) -> Plane:
        """More factors. Beside a loud source the gauge reads a quiet one too high, so the rule measures that."""
        flutter = self._flutter * factors
        logs = np.log(flutter + 1e-3)
        low, high = quantile(logs, 0.2), quantile(logs, 0.8)
        say, quiet = np.interp(high - low, SOURCES, (0, self._changing)), np.flatnonzero(logs < (3 * low + high) / 4)
        if not say or len(quiet) < 16:
            return np.ones_like(factors)
        found = moving_noise(blocks.select(quiet)).spectrum[-3:].mean() / (flutter.flat[quiet].mean() + 1e-3)
        return np.asarray(np.clip(found, 0.4, 1) ** np.interp(logs, ((2 * low + high) / 3, high), (say, 0)), np.float32)


def evenness(noise: PlaneNoise) -> float:
    """1 for noise that is alike all over the picture, at a given brightness, and 0 for noise that is not."""
    if noise.map is None:
        return 0.0
    low, high = (np.log(quantile(noise.map, share) + 1e-6) for share in (0.1, 0.9))
    return float(np.interp(high - low, UNEVEN, (1, 0)))


def agreement(gauge: PlaneNoise, rule: PlaneNoise) -> float:
    """1 for readings that differ only in their details, and 0 for those that see different things."""
    own, other = np.log([[each.sigma**2 + 1e-12, each.spectrum[0].mean() + 1e-12] for each in (gauge, rule)])
    apart = (other - own) / (1, 1.5)  # at rest, noise is hardest to see, and they may differ more
    return float(np.interp(apart, (*UNDER, *OVER), (0, 1, 1, 0)).min())
