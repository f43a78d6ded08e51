"""Shares blocks among threads so that the sums come out bit for bit the same on any number of them."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from vidfilt.spectral.transform import Origins

MAX_BAND = 4096  # blocks, so that a job can be stopped quickly


def _strips(origins: Origins, block: int) -> Origins:
    return origins[:, origins.shape[1] // 2, 0] // (2 * block)


def in_order(parts: Sequence[Origins], block: int) -> Origins:
    """Blocks from left to right in strips that are two high, so that the pixels they share are still in the cache."""
    by_frame = np.concatenate([part.swapaxes(0, 1) for part in parts], axis=1)
    origins = by_frame.swapaxes(0, 1)
    order = np.argsort(
        (_strips(origins, block).astype(np.int64) << 32) + by_frame[len(by_frame) // 2, :, 1], kind="stable"
    )
    return by_frame.take(order, axis=1).swapaxes(0, 1)


def waves(origins: Origins, block: int) -> list[list[slice]]:
    """Cut blocks that are `in_order` into bands. The bands of one wave share no pixel."""
    rows = np.flatnonzero(np.diff(_strips(origins, block) // 2)) + 1
    bounds = [0, *rows.tolist(), len(origins)]
    starts = [first for a, b in pairwise(bounds) for first in range(a, b, MAX_BAND)]
    tops = origins[:, :, 0].T.copy()
    low, high = np.minimum.reduceat(tops, starts, axis=1).T, np.maximum.reduceat(tops, starts, axis=1).T + block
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
