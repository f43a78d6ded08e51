"""Catches the gauge when it misses noise of a kind that it has never seen."""

import numpy as np

from vidfilt import Plane
from vidfilt_noise.gauge.bands import SHAPE
from vidfilt_noise.gauge.features import BANDS, LOW_FLUTTER, variances_in

MISSED = 0.25  # of the sites: from there on, the rule for steady noise measures in the gauge's place


def missed_share(features: Plane, sigmas: Plane) -> float:
    """The share of the sites that plainly hold far more noise than `sigmas`.

    Such a site flutters in most of its cells and frames, unlike rain. And its fine detail is as strong at fast
    temporal frequencies as at rest, unlike texture, water or anything that the blocks failed to follow.
    """
    fine = variances_in(features[..., :BANDS]).reshape(*sigmas.shape, *SHAPE)[..., 2:, 2:].mean(axis=(-2, -1))
    resting, fast, flutter = fine[..., :2].max(axis=-1), fine[..., -1], variances_in(features[..., LOW_FLUTTER])
    plain = (resting < 2 * fast) & (fast > 1) & (flutter > 0.3 * fast)
    return float(np.mean(plain & (np.square(sigmas) < 0.25 * np.minimum(flutter, fast))))
