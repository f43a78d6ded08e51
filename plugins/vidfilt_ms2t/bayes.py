"""Bayes shrinkage under a mixture of two Gaussians (Komatsu and Saito, eq. 2 to 5)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from vidfilt import Blocks, Gain, NoiseProfile, Spectrum, Stage

Values = NDArray[np.float64]


class Mixture(NamedTuple):
    """A coefficient holds signal with this probability, and its power is then `ratio` times the noise's."""

    probability: Values
    ratio: Values


def fit_mixture(second: Values, fourth: Values) -> Mixture:
    """From the 2nd and 4th moments of the magnitude, in units of the noise's power.

    These follow from the paper's eq. 5; its eq. 6 is misprinted. A ratio of 0 is the null case,
    and a probability of 1 the linear one.
    """
    a = np.maximum(second - 1, 0)
    b = fourth / 2 - 1 - 2 * a
    mixed = (a > 0) & (fourth > 2 * second**2)
    probability = np.divide(a * a, b, out=np.ones_like(a), where=mixed)
    return Mixture(probability, a / probability)


def bayes_gain(power: float, noise: float, linear: float, log_odds: float) -> float:
    """Eq. 3: the linear gain, times the probability that the coefficient holds signal."""
    # exp(x) as a 64th power, since a call to exp would keep the loop from being vectorised.
    x = max(-30.0, min(30.0, log_odds - linear * power / noise)) / 64.0
    odds = 1.0 + x * (1.0 + x * (0.5 + x * (1.0 / 6.0 + x / 24.0)))
    for _ in range(6):
        odds *= odds
    return linear / (1.0 + odds)


def gain_tables(mixture: Mixture) -> dict[str, Values]:
    probability, ratio = mixture
    odds = (1 - probability) / probability * (1 + ratio)
    return {"linear": ratio / (1 + ratio), "log_odds": np.log(np.maximum(odds, 1e-30))}


class BayesShrink(Stage):
    """Give each frequency the gain of least expected error, from its moments over the frames that a block spans."""

    needs = (NoiseProfile,)

    samples: int = Field(2048, ge=16, le=65536, description="About how many blocks of each step the moments come from.")

    def apply(self, spectrum: Spectrum) -> Spectrum:
        return spectrum.shrink(self._gain)

    def _gain(self, blocks: Blocks) -> Gain:
        chosen = np.random.default_rng(0).permutation(len(blocks))[: self.samples]
        second, fourth = np.zeros((2, *blocks.transform.shape))
        for batch in blocks.select(np.sort(chosen)).batches():
            power = batch.powers() / np.maximum(blocks.noise * batch.noise_scales[:, None, None, None], 1e-3)
            second += power.sum(axis=0) / len(chosen)
            fourth += np.square(power, out=power).sum(axis=0) / len(chosen)
        return Gain(bayes_gain, gain_tables(fit_mixture(second, fourth)))
