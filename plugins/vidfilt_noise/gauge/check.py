"""Holds the gauge to the sites where noise is plain to see. There, arithmetic is more exact than a network."""

import numpy as np

from vidfilt import Plane
from vidfilt_noise.gauge.bands import SHAPE
from vidfilt_noise.gauge.features import BANDS, LOW_FLUTTER, variances_in

ENOUGH = 0.04, 0.15  # shares of the sites: under the first they have no say, and from the second all of it
VISIBLE = 2.0, 4.0  # the same for their variance. Clean footage has faint noise too, which the gauge may leave
LOW, LOW_BY_CHANCE = 0.35, 0.97  # a quantile that passing objects hardly move, and its value for noise alone


def correction(features: Plane, levels: Plane, bands: Plane) -> float:
    """The factor by which a reading of `levels` times `bands` falls short, in variance.

    A plain site flutters in most of its cells and frames, unlike rain. And its fine detail is about as strong at fast
    temporal frequencies as at rest, unlike texture, water or anything that the blocks failed to follow.
    """
    fine = variances_in(features[..., :BANDS]).reshape(*levels.shape, *SHAPE)[..., 2:, 2:].mean(axis=(-2, -1))
    resting, fast, flutter = fine[..., :2].max(axis=-1), fine[..., -1], variances_in(features[..., LOW_FLUTTER])
    plain = (resting < 3 * fast) & (flutter > 0.3 * fast) & (fast > VISIBLE[0])
    if not plain.any():
        return 1.0
    say = np.interp(plain.mean(), ENOUGH, (0, 1)) * np.interp(np.median(fast[plain]), VISIBLE, (0, 1))
    ratios = fast[plain] / (levels[plain] * bands[-1, 2:, 2:].mean() + 1e-3)
    return float((np.quantile(ratios, LOW) / LOW_BY_CHANCE) ** say)
