"""What can be said of a filter without the truth, from what it took out of its input."""

import math
from collections.abc import Sequence

import numpy as np

from vidfilt import Format, Frame, Metric
from vidfilt_metrics.fidelity import luma, mean_square

FROZEN = 1e-3  # code values


class Removed(Metric):
    """The standard deviation of what was taken out of each plane, in 8-bit code values."""

    needs_truth = False
    better = None
    decimals = 2

    def measure(self, test: Sequence[Frame], reference: Sequence[Frame], format: Format) -> dict[str, float]:
        planes = zip(format.plane_names, test[0].planes, reference[0].planes, strict=True)
        return {name: mean_square(a - b) for name, a, b in planes}

    def score(self, measured: float) -> float:
        return math.sqrt(measured)


class Leak(Metric):
    """How strongly the result's fine detail shows in the removed luma. At 0.1, a tenth as strongly.

    It is a slope and not a correlation, which would fall again as a filter wipes detail out. It is no
    guide to strength: noise that a weak filter leaves in the result raises it too.
    """

    needs_truth = False
    better = None
    decimals = 3

    def measure(self, test: Sequence[Frame], reference: Sequence[Frame], format: Format) -> float:
        from scipy.ndimage import uniform_filter

        result = luma(test[0], format)
        removed, detail = luma(reference[0], format) - result, result - uniform_filter(result, 5)
        return float((removed * detail).mean(dtype=float)) / max(mean_square(detail), FROZEN)


class Flicker(Metric):
    """The mean change of the result's luma from frame to frame, in the stillest quarter of the picture."""

    needs_truth = False
    span = 2
    better = "lower"
    decimals = 2

    def measure(self, test: Sequence[Frame], reference: Sequence[Frame], format: Format) -> float:
        from scipy.ndimage import uniform_filter

        # The input decides what is still, so that every filter is judged on the same places.
        movement = uniform_filter(np.abs(luma(reference[1], format) - luma(reference[0], format)), 15)
        change = np.abs(luma(test[1], format) - luma(test[0], format))
        live = movement > FROZEN  # black bars and captions never change, and would fill the quarter
        if live.any():
            change = change[live & (movement <= np.quantile(movement[live][::7], 0.25))]
        return float(change.mean(dtype=float))
