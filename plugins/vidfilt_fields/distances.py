"""How unlike the fields of two neighbouring frames are."""

from typing import NamedTuple

import numpy as np

from vidfilt import Plane

COLUMNS = 180  # of a thumbnail, at most about
BLOCK = 8  # cells of a thumbnail
FLOOR = 0.02  # mean square: what rounding to 8 bits leaves in a thumbnail

Thumbnails = tuple[Plane, Plane]  # of the top field and the bottom field


class Distances(NamedTuple):
    """Logarithms of mean squares, taken where the picture moves.

    The first three compare a top field with a bottom one. Noise and fine lines add the same to each,
    so only time tells them apart.
    """

    within: float  # this frame's two fields
    top_back: float  # its top field, and the bottom field of the frame before
    bottom_back: float
    tops: float  # its top field, and that of the frame before
    bottoms: float
    noise: float  # the most that noise can have added to any of them
    doubt: float  # how far chance alone would set two of these apart


def thumbnails(luma: Plane) -> Thumbnails:
    """Both fields, smoothed onto the same rows, so that the fields of one picture come out alike."""
    if len(luma) < 8:
        return np.zeros((1, 1), np.float32), np.zeros((1, 1), np.float32)
    step = max(1, min(4, luma.shape[1] // 8), luma.shape[1] // COLUMNS)
    narrow = luma[: len(luma) // 2 * 2, : luma.shape[1] // step * step]
    narrow = np.add.reduce([narrow[:, offset::step] for offset in range(step)]) / np.float32(step)
    top, bottom = narrow[0::2], narrow[1::2]
    # Together these are the taps 1, 4, 6, 4, 1: the two fields get the same centre and the same width.
    top, bottom = (top[:-2] + 6 * top[1:-1] + top[2:]) / 8, (bottom[:-2] + bottom[1:-1]) / 2
    return (top[:-1:2] + top[1::2]) / 2, (bottom[:-1:2] + bottom[1::2]) / 2


def distances(before: Thumbnails, now: Thumbnails) -> Distances:
    (top, bottom), (old_top, old_bottom) = now, before
    pairs = (top, bottom), (top, old_bottom), (bottom, old_top), (top, old_top), (bottom, old_bottom)
    blocks = np.stack([_block_means(np.square(a - b)) for a, b in pairs]).astype(np.float64) + FLOOR
    motion = blocks[3] + blocks[4]
    # A small moving thing must outweigh a large still picture, with all its noise and its fine lines.
    weights = motion**2 / (motion + blocks[:3].min(axis=0))
    weighted = blocks * (weights / weights.sum())
    shares = weighted[:3].sum(axis=0) / weighted[:3].sum()
    within, top_back, bottom_back, tops, bottoms = np.log(weighted.sum(axis=1)).tolist()
    cells = min(BLOCK, top.shape[0]) * min(BLOCK, top.shape[1])
    changes = np.sort(blocks[3:].max(axis=0))
    noise = float(np.log(2 * np.interp(0.25 * (len(changes) - 1), np.arange(len(changes)), changes)))  # the quartile
    doubt = 0.02 + 4 * float(np.sqrt(shares @ shares / cells))
    return Distances(within, top_back, bottom_back, tops, bottoms, noise, doubt)


def _block_means(cells: Plane) -> Plane:
    tops, lefts = (np.arange(0, max(size - BLOCK // 2, 1), BLOCK) for size in cells.shape)
    sums = np.add.reduceat(np.add.reduceat(cells, tops), lefts, axis=1)
    counts = np.outer(np.diff(tops, append=cells.shape[0]), np.diff(lefts, append=cells.shape[1]))
    return np.asarray(sums / counts, np.float32).ravel()
