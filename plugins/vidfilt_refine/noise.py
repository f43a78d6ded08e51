"""What the network is told of the noise that was noted on a frame."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from vidfilt import Plane, PlaneNoise, in_series
from vidfilt_refine.calls import Calls

_FREQUENCIES = np.fft.fftfreq(16)
_LOW = np.abs(_FREQUENCIES) <= 2 / 16
_FAINT = 1e-6


@dataclass(frozen=True)
class Reading:
    """The noise of one plane, at the size that the network sees it."""

    variances: Plane  # for squares of 4 pixels
    coarseness: float  # how much stronger it is at low frequencies; 0 for white noise
    frozen: float  # how much stronger it is in what stays from frame to frame


def readings(noise: Sequence[PlaneNoise], luma: Plane, subsampling: tuple[int, int]) -> list[Reading]:
    """`subsampling` is that of the chroma that the noise was measured in: across and down."""
    do = Calls()
    quarter = do.halved(do.halved(np.require(luma, requirements=("C", "W"))))
    eighth = do.halved(quarter)
    in_series(do)
    shrinks = 2 / subsampling[0], 2 / subsampling[1]
    return [_reading(noise[0], quarter, 1, 1), *(_reading(each, eighth, *shrinks) for each in noise[1:])]


def _reading(noise: PlaneNoise, brightness: Plane, across: float, down: float) -> Reading:
    share, coarseness, frozen = _shrunk(noise, across, down)
    return Reading(np.square(noise.sigmas(brightness)) * np.float32(share), coarseness, frozen)


@lru_cache(maxsize=6)  # frame after frame has the same noise
def _shrunk(noise: PlaneNoise, across: float, down: float) -> tuple[float, float, float]:
    """Shrinking a plane keeps the lower frequencies of its noise: their share of its power, and `Reading`'s two."""
    grid = ((_FREQUENCIES / shrink).clip(-0.5, 0.5) for shrink in (1, down, across))
    spectrum = noise.at(*grid) / (max(across, 1) * max(down, 1))
    power = float(spectrum.mean())
    shares = [float(part.mean() + _FAINT) / (power + _FAINT) for part in (spectrum[:, _LOW][..., _LOW], spectrum[0])]
    coarseness, frozen = np.log(shares).clip(-1, 3).tolist()
    return power / max(noise.sigma**2, 1e-12), coarseness, frozen
