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
    ordered = np.sort(labels, axis=None)
    starts = ordered[: max(len(ordered) + 1 - least, 0)]
    common = starts[starts == ordered[least - 1 :]]
    return [labels == label for label in (*common[:1], *common[1:][common[1:] != common[:-1]])]
