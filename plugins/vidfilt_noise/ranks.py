"""Quantiles of a few hundred numbers. NumPy's own take ten times as long on those, and import its masked arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def quantile(values: NDArray[Any], share: float) -> float:
    """As `np.quantile`, over all axes."""
    ordered = np.sort(values, axis=None)
    whole, part = divmod(share * (len(ordered) - 1), 1)
    low, high = ordered.item(int(whole)), ordered.item(int(whole) + bool(part))
    return float(low + part * (high - low) if part else low)


def median(values: NDArray[Any]) -> float:
    return quantile(values, 0.5)


def groups_of(labels: NDArray[Any], least: int) -> list[NDArray[np.bool_]]:
    """Where each label is that occurs so many times or more, from the lowest label up."""
    groups = (labels == label for label in sorted(set(labels.ravel().tolist())))
    return [each for each in groups if np.count_nonzero(each) >= least]
