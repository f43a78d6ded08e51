"""Two checks on the network. Where noise is plain to see, or steady and even, arithmetic is more exact."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from vidfilt import Plane, PlaneNoise
from vidfilt_noise.gauge.bands import SHAPE, sizes
from vidfilt_noise.gauge.features import BANDS, FLAT_FLUTTER, LOW_FLUTTER, OUTSIDE, RUNS, USUAL_FLUTTER, variances_in
from vidfilt_noise.sample import BLOCK

# Each pair is the two ends of a ramp, so that the output never jumps as a check sets in.
ENOUGH = 0.04, 0.15  # shares of the sites that are plain
MOST = 0.3, 0.6  # the same within a group
VISIBLE = 4.0, 8.0  # their variance. Clean footage has faint noise too, which the gauge may leave
FROZEN = 2.0, 4.0  # power at rest, against that at fast frequencies
UNEVEN = 0.45, 0.8  # the spread of a map, in log variance
UNDER, OVER = (-1.0, -0.6), (0.35, 0.6)  # the rule against the gauge, in log variance. Rain makes it read high
CHANCE = 1.05  # the ratio by which a measured variance can fall short
FLUTTERS = (FLAT_FLUTTER, 1.0), (USUAL_FLUTTER, 0.7)
DRAWN = 2 * 0.3  # the feature is twice the share of pixels that equal the next
GROUPS = 8  # of sites with like levels, each corrected apart


def _fine_detail(features: Plane) -> tuple[Plane, Plane]:
    """Each site's power at high spatial frequencies: the most at any slower temporal ones, and at the fastest."""
    fine = variances_in(features[..., :BANDS]).reshape(*features.shape[:2], *SHAPE)[..., 2:, 2:].mean(axis=(-2, -1))
    return fine[..., :-1].max(axis=-1), fine[..., -1]


def plain_sites(features: Plane) -> NDArray[np.bool_]:
    """Those that show noise and little else.

    Such a site flutters in most of its cells and frames, unlike rain. Its fine detail is about as strong at fast
    temporal frequencies as at rest, unlike texture or water. And it has no runs of equal pixels, unlike print.
    """
    resting, fast = _fine_detail(features)
    inside = features[..., OUTSIDE] < 0.1
    fluttering = variances_in(features[..., LOW_FLUTTER]) > 0.3 * fast
    return np.asarray((resting < 2 * fast) & (fast > VISIBLE[0]) & fluttering & (features[..., RUNS] < DRAWN) & inside)


def unproven(features: Plane, bands: Plane) -> float:
    """1 if the gauge reads noise that changes from frame to frame, yet no site shows it plainly. Aliasing does that."""
    changing = np.interp(bands[0, 2:, 2:].mean() / bands[-1, 2:, 2:].mean(), FROZEN, (1, 0))
    return float(changing * np.interp(plain_sites(features).mean(), ENOUGH, (1, 0)))


def corrections(features: Plane, levels: Plane, bands: Plane) -> Plane:
    """For each site, the factor by which a reading of `levels` times `bands` is off, in variance."""
    fast, plain = _fine_detail(features)[1], plain_sites(features)
    expected = levels * bands[-1, 2:, 2:].mean() + 1e-3
    ratios = (fast + 1e-3) / expected

    def shortfall(sites: NDArray[np.intp], enough: tuple[float, float], otherwise: float) -> float:
        if not len(sure := sites[plain.flat[sites]]):
            return otherwise
        say = np.interp(len(sure) / len(sites), enough, (0, 1)) * np.interp(np.median(fast.flat[sure]), VISIBLE, (0, 1))
        # Noise is in the other sites too, so the quietest of all set a limit.
        found = min(np.quantile(ratios.flat[sure], 0.3), CHANCE**3 * np.quantile(ratios.flat[sites], 0.1))
        return float(found**say * otherwise ** (1 - say))

    ranked = np.argsort(levels, axis=None, kind="stable")
    groups, common = np.array_split(ranked, min(GROUPS, -(-levels.size // 30))), shortfall(ranked, ENOUGH, 1)
    factors = np.interp(
        levels, [np.median(levels.flat[each]) for each in groups], [shortfall(each, MOST, common) for each in groups]
    )
    # Even in a busy block, the flattest cells hold little but noise, unless they lie in a bar.
    cells = np.maximum(*(variances_in(features[..., place]) * share for place, share in FLUTTERS))
    shown = np.median(sliding_window_view(np.pad(cells, 1, "edge"), (3, 3)), axis=(2, 3))
    shown /= levels * np.average(bands[-1], weights=sizes(BLOCK)[-1]) + 1e-3
    # Coarse noise has few degrees of freedom in a cell.
    slack = CHANCE * min(np.max(bands[-1]) / np.min(bands[-1]), 1e3) ** 0.07
    factors = np.where(
        plain & (plain.mean() > MOST[0]), np.maximum(factors, np.minimum(shown, ratios) / CHANCE), factors
    )
    limits = np.where(expected > VISIBLE[0], shown * slack, np.maximum(shown * slack, 1))
    return np.asarray(np.minimum(factors, limits), np.float32)


def evenness(noise: PlaneNoise) -> float:
    """1 for noise that is alike all over the picture, at a given brightness, and 0 for noise that is not."""
    if noise.map is None:
        return 0.0
    low, high = np.log(np.quantile(noise.map, (0.1, 0.9)) + 1e-6)
    return float(np.interp(high - low, UNEVEN, (1, 0)))


def agreement(gauge: PlaneNoise, rule: PlaneNoise) -> float:
    """1 for readings that differ only in their details, and 0 for those that see different things."""
    powers = ([each.sigma**2 + 1e-12, each.spectrum[0].mean() + 1e-12] for each in (rule, gauge))
    apart = np.log(np.divide(*powers)) / (1, 1.5)  # at rest, noise is hardest to see, and they may differ more
    return float(np.interp(apart, (*UNDER, *OVER), (0, 1, 1, 0)).min())
