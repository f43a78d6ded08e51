"""Windows of any length."""

import numpy as np
from numpy.typing import ArrayLike


def sine(size: int) -> ArrayLike:
    return np.sin(np.pi * (np.arange(size) + 0.5) / size)


def broad_sine(size: int) -> ArrayLike:
    """For blocks that overlap by a little less than half."""
    return np.power(sine(size), 0.75)


def root_sine(size: int) -> ArrayLike:
    """Broader still, for blocks that overlap by about a quarter."""
    return np.sqrt(sine(size))


def butterworth(size: int) -> ArrayLike:
    """Eq. 13 of Komatsu, Tyon and Saito: it is half its height a quarter of the way from each end."""
    return np.asarray(1 / (1 + (np.abs(np.arange(size) - size / 2) / (size / 4)) ** 6))


def triangular(size: int) -> ArrayLike:
    return np.asarray(1 - np.abs(np.arange(size) - size / 2) / (size / 2))


def boxcar(size: int) -> ArrayLike:
    return np.ones(size)


WINDOWS = sine, broad_sine, root_sine, butterworth, triangular, boxcar
