"""The gauge's view of a spectrum: the 3-D DCT of a block, in 4 x 6 x 6 bands of [time, down, across]."""

from functools import cache

import numpy as np

from vidfilt import Plane
from vidfilt_noise.sample import BLOCK

STARTS = 0, 1, 3, 5, 8, 12  # of the bands in space, in 32nds of a cycle a pixel
RATES = 0, 1 / 12, 1 / 4  # the upper ends of all but the last band in time, in cycles a frame
SHAPE = len(RATES) + 1, len(STARTS), len(STARTS)
_IN_SPACE = np.searchsorted(STARTS, np.arange(BLOCK), "right") - 1


@cache
def cosines(size: int) -> Plane:
    """[frequency, sample] of the orthonormal DCT."""
    k, n = np.ogrid[:size, :size]
    return np.asarray(np.sqrt(np.where(k, 2, 1) / size) * np.cos(np.pi * k * (n + 0.5) / size), np.float32)


def _in_time(depth: int) -> np.ndarray:
    return np.searchsorted(RATES, np.arange(depth) / (2 * depth))


@cache
def _averages(depth: int) -> tuple[Plane, Plane]:
    """[band, frequency] in time, and [frequency, band] in space."""
    time, space = (
        (member := np.equal.outer(np.arange(count), bands)) / member.sum(axis=1, keepdims=True).clip(1)
        for count, bands in ((SHAPE[0], _in_time(depth)), (SHAPE[1], _IN_SPACE))
    )
    return time.astype(np.float32), np.ascontiguousarray(np.kron(space, space).T, np.float32)


def sizes(depth: int) -> Plane:
    """How many coefficients each band has. In few frames, some have none."""
    time, space = np.bincount(_in_time(depth), minlength=SHAPE[0]), np.bincount(_IN_SPACE)
    return np.asarray(time[:, None, None] * space[:, None] * space, np.float32)


def band_powers(patches: Plane) -> Plane:
    """From [block, frame, y, x] to [block, *SHAPE]. White noise gives its variance in every band.

    Each product is of small matrices, for which BLAS starts no threads of its own.
    """
    count, depth = patches.shape[:2]
    time, space = _averages(depth)
    flat = (cosines(BLOCK) @ patches).reshape(count, -1, BLOCK) @ np.ascontiguousarray(cosines(BLOCK).T)
    coefficients = cosines(depth) @ flat.reshape(count, depth, -1)
    return np.asarray(time @ np.square(coefficients, out=coefficients) @ space).reshape(count, *SHAPE)


def as_spectrum(bands: Plane, depth: int) -> Plane:
    """The `PlaneNoise.spectrum` of noise with these powers in `depth` frames."""
    centres = np.bincount(_IN_SPACE, np.arange(BLOCK)) / np.bincount(_IN_SPACE)
    between = np.array([np.interp(np.arange(BLOCK), centres, each) for each in np.eye(len(centres))])
    in_time = _in_time(depth)[np.minimum(np.rint(np.arange(BLOCK) * depth / BLOCK).astype(int), depth - 1)]
    knots = wanted = bands[in_time] + 1e-9
    for _ in range(3):  # until the smooth spectrum has each band's power
        fine = np.exp(between.T @ np.log(knots) @ between)
        knots = knots * wanted / (fine.reshape(BLOCK, -1) @ _averages(depth)[1]).reshape(wanted.shape)
    # What the filter's windowed DFT makes of each cosine.
    window = np.sin(np.pi * (np.arange(BLOCK) + 0.5) / BLOCK)
    shares = np.square(np.abs(np.fft.rfft(cosines(BLOCK) * window))).T
    shares /= shares.sum(axis=1, keepdims=True)
    return np.asarray(np.tensordot(shares, shares @ fine @ shares.T, 1), np.float32)
