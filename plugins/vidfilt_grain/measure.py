"""What one frame shows of its grain."""

from typing import NamedTuple

import numpy as np

from vidfilt import Plane

LAG = 3  # rows and columns that AV1 predicts grain from
CELL = 8
TONES = 14  # the most points that AV1 takes for luma
CALM = 0.5  # the share of each tone's cells that is measured: in the rest, a denoiser leaves more, or takes detail
PATCH = 32
PATCHES = 48


class Grain(NamedTuple):
    """Of one plane. Each part adds up over frames."""

    tones: Plane  # [(cells, their luma, their variance), tone]
    correlation: Plane  # [dy, 2 * LAG + dx], not yet divided by that at no distance


def measure(clean: Plane, removed: Plane, luma: Plane) -> Grain:
    """`luma` is the clean luma, at this plane's size."""
    tones, correlation = np.zeros((3, TONES), np.float32), np.zeros((LAG + 1, 4 * LAG + 1), np.float32)
    if min(clean.shape) < CELL:
        return Grain(tones, correlation)
    skip = max(1, round((clean.size / 500_000) ** 0.5))
    left, taken = _blocks(clean, CELL, skip), _blocks(removed, CELL, skip)
    left = left - left.mean(axis=(1, 2), keepdims=True)
    busy = np.square(left).mean(axis=(1, 2))
    levels = _blocks(luma, CELL, skip).mean(axis=(1, 2))
    variances = np.square(taken).mean(axis=(1, 2))
    # New grain is unrelated to what a denoiser has left of the old, so it must make up the variance that was lost.
    shared = 2 * (left * taken).mean(axis=(1, 2))
    numbers = (levels * TONES / 256).astype(int).clip(0, TONES - 1)
    for tone in np.unique(numbers).tolist():
        members = np.flatnonzero(numbers == tone)
        members = members[np.argsort(busy[members], kind="stable")[: int(CALM * len(members)) + 1]]
        variance = variances[members].sum()
        tones[:, tone] = len(members), levels[members].sum(), variance + shared[members].sum().clip(0, 2 * variance)

    side = min(PATCH, *clean.shape)
    patches = _blocks(removed, side, skip)
    order = np.argsort(_blocks(clean, side, skip).std(axis=(1, 2)), kind="stable")
    patches = patches[order[patches.std(axis=(1, 2))[order] > 0.05][: min(PATCHES, len(order) // 2 + 1)]]
    if len(patches):
        spectra = np.fft.rfft2(patches / patches.std(axis=(1, 2), keepdims=True), (2 * side, 2 * side))
        sums = np.fft.irfft2(np.square(np.abs(spectra)).sum(axis=0))
        # Not made up for the smaller overlap of far pixels: so the predictor that comes of it is stable.
        correlation[:] = sums[: LAG + 1, np.arange(-2 * LAG, 2 * LAG + 1)] / side**2
    return Grain(tones, correlation)


def _blocks(plane: Plane, side: int, skip: int) -> Plane:
    rows, columns = (size // side for size in plane.shape)
    grid = plane[: rows * side, : columns * side].reshape(rows, side, columns, side)
    return grid[::skip, :, ::skip].swapaxes(1, 2).reshape(-1, side, side)
