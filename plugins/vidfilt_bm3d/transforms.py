"""A block's transform and window, and what noise looks like in that transform."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from vidfilt import Plane, PlaneNoise

SIZE = 8  # of a block
TAPER = np.kaiser(SIZE, 1.5).astype(np.float32)
_BINS = 32


def cosine_basis(size: int) -> NDArray[np.float64]:
    """The orthonormal DCT-II, with a basis function in each row."""
    basis = np.cos(np.pi * np.arange(size)[:, None] * (np.arange(size) + 0.5) / size)
    return np.asarray(basis / np.linalg.norm(basis, axis=1, keepdims=True))


@lru_cache(maxsize=6)  # frame after frame has the same noise
def coefficient_variances(noise: PlaneNoise) -> Plane:
    """The noise in each DCT coefficient of a block: its spectrum, weighted by that of the basis function."""
    frequencies = np.fft.fftfreq(_BINS)
    response = np.abs(np.fft.fft(cosine_basis(SIZE), _BINS)) ** 2 / _BINS
    spectrum = noise.at(frequencies, frequencies, frequencies).mean(axis=0)
    return np.asarray(response @ spectrum @ response.T, np.float32)
