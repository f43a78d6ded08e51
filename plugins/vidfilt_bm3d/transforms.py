"""A block's transform and window, and what noise looks like in that transform."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from vidfilt import Plane, PlaneNoise

SIZE = 8  # of a block
TAPER = np.kaiser(SIZE, 1.5).astype(np.float32)
_FREQUENCIES = 32


def cosine_basis(size: int) -> NDArray[np.float64]:
    """The orthonormal DCT-II, with a basis function in each row."""
    basis = np.cos(np.pi * np.arange(size)[:, None] * (np.arange(size) + 0.5) / size)
    return np.asarray(basis / np.linalg.norm(basis, axis=1, keepdims=True))


def coefficient_variances(noise: PlaneNoise) -> Plane:
    """The noise in each DCT coefficient of a block: its spectrum, weighted by that of the basis function."""
    in_time, in_space = _weights(len(noise.spectrum))
    return np.asarray(in_space @ (in_time * noise.spectrum).sum(axis=0) @ in_space.T, np.float32)


@cache
def _weights(bins: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The share of each of a spectrum's bins in a single frame, and in each basis function."""
    places = np.abs(np.fft.fftfreq(_FREQUENCIES))[:, None] * 2 * (bins - 1)
    nearness = np.maximum(0, 1 - np.abs(places - np.arange(bins)))
    response = np.abs(np.fft.fft(cosine_basis(SIZE), _FREQUENCIES)) ** 2 / _FREQUENCIES
    return nearness.mean(axis=0)[:, None, None], response @ nearness
