"""Shares blocks among threads so that the sums come out bit for bit the same on any number of them."""

from itertools import pairwise

import numpy as np

from vidfilt.spectral.transform import Origins

MAX_BAND = 4096  # blocks, so that a job can be stopped quickly


def waves(origins: Origins, block: int) -> list[list[slice]]:
    """Cut blocks, which are sorted by row, into bands. The bands of one wave share no pixel."""
    tops = origins[:, :, 0]
    rows = np.flatnonzero(np.diff(tops[:, tops.shape[1] // 2] // (3 * block))) + 1
    bounds = [0, *rows.tolist(), len(origins)]
    starts = [first for a, b in pairwise(bounds) for first in range(a, b, MAX_BAND)]
    low, high = np.minimum.reduceat(tops, starts), np.maximum.reduceat(tops, starts) + block
    result: list[list[int]] = []
    for band in range(len(starts)):
        clashes = ((low < high[band]) & (low[band] < high)).any(axis=1)
        free = next((wave for wave in result if not clashes[wave].any()), None)
        if free is None:
            result.append([band])
        else:
            free.append(band)
    ends = [*starts[1:], len(origins)]
    return [[slice(starts[band], ends[band]) for band in wave] for wave in result]
