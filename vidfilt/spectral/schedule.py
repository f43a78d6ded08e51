"""Shares blocks among threads so that the sums come out bit for bit the same on any number of them."""

import threading
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from vidfilt.native.threads import in_parallel
from vidfilt.spectral.transform import Origins

MAX_BAND = 4096  # blocks, so that a job can be stopped quickly
Task = Callable[[], object]


class Band(NamedTuple):
    """Some rows of blocks. The bands of one wave share no pixel."""

    blocks: slice
    wave: int
    after: list[int]  # the bands of earlier waves that it shares pixels with


def in_order(parts: Sequence[Origins], block: int) -> Origins:
    """Blocks from left to right in thin strips, so that the pixels they share are still in the first cache."""
    by_frame = np.concatenate([part.swapaxes(0, 1) for part in parts], axis=1)
    tops, lefts = by_frame[len(by_frame) // 2].T
    order = np.argsort(((2 * tops // block).astype(np.int64) << 32) + lefts, kind="stable")
    return by_frame.take(order, axis=1).swapaxes(0, 1)


def bands(origins: Origins, block: int) -> list[Band]:
    """Cut blocks that are `in_order`, into bands four blocks high."""
    rows = origins[:, origins.shape[1] // 2, 0] // (4 * block)
    bounds = [0, *((rows[1:] != rows[:-1]).nonzero()[0] + 1).tolist(), len(origins)]
    starts = [first for a, b in pairwise(bounds) for first in range(a, b, MAX_BAND)]
    tops = origins[:, :, 0].T.copy()
    low, high = np.minimum.reduceat(tops, starts, axis=1), np.maximum.reduceat(tops, starts, axis=1) + block
    above = low[:, :, None] < high[:, None]
    overlaps = np.logical_or.reduce(above & above.mT).tolist()
    clashes = [[n for n, overlap in enumerate(row) if overlap] for row in overlaps]
    waves: list[int] = []
    for others in clashes:
        taken = {waves[n] for n in others if n < len(waves)}
        waves.append(min(set(range(len(taken) + 1)) - taken))
    parts = zip(starts, [*starts[1:], len(origins)], waves, clashes, strict=True)
    return [Band(slice(a, b), wave, [n for n in others if waves[n] < wave]) for a, b, wave, others in parts]


def run(planes: Sequence[Sequence[tuple[Band, Task]]]) -> None:
    """Do each band's task, once those that it comes after are done. No thread waits for a whole wave."""
    unfinished = [[threading.Lock() for _ in plane] for plane in planes]
    for locks in unfinished:
        for lock in locks:
            lock.acquire()

    def work(place: tuple[int, int, int]) -> None:
        _, plane, number = place
        (band, task), locks = planes[plane][number], unfinished[plane]
        try:
            for earlier in band.after:
                with locks[earlier]:  # items start in order, so that one is under way
                    pass
            task()
        finally:
            locks[number].release()

    in_parallel(work, sorted((band.wave, p, n) for p, plane in enumerate(planes) for n, (band, _) in enumerate(plane)))
