"""What the network is told of the noise that was noted on a frame."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vidfilt import Plane, PlaneNoise
from vidfilt_refine.loops import doubled, halved
from vidfilt_refine.sizes import Area, halved_area

_FREQUENCIES = np.fft.fftfreq(16)
_LOW = np.abs(_FREQUENCIES) <= 2 / 16
_FAINT = 1e-6


@dataclass(frozen=True)
class Reading:
    """The noise of one plane, at the size that the network sees it."""

    variances: Plane  # for squares of 4 pixels
    coarseness: float  # how much stronger it is at low frequencies; 0 for white noise
    frozen: float  # how much stronger it is in what stays from frame to frame

    def variance(self, area: Area) -> Plane:
        """At half the area's size."""
        return doubled(self.variances[halved_area(area, 2)].copy())


def readings(noise: Sequence[PlaneNoise], luma: Plane, subsampling: tuple[int, int]) -> list[Reading]:
    """`subsampling` is that of the chroma that the noise was measured in: across and down."""
    quarter = halved(halved(np.require(luma, requirements=("C", "W"))))
    shrinks = 2 / subsampling[0], 2 / subsampling[1]
    return [_reading(noise[0], quarter, 1, 1), *(_reading(each, halved(quarter), *shrinks) for each in noise[1:])]


def _reading(noise: PlaneNoise, brightness: Plane, across: float, down: float) -> Reading:
    """Shrinking a plane keeps the lower frequencies of its noise, at a lower power."""
    grid = ((_FREQUENCIES / shrink).clip(-0.5, 0.5) for shrink in (1, down, across))
    spectrum = noise.at(*grid) / (max(across, 1) * max(down, 1))
    power = float(spectrum.mean())
    shares = [float(part.mean() + _FAINT) / (power + _FAINT) for part in (spectrum[:, _LOW][..., _LOW], spectrum[0])]
    coarseness, frozen = np.log(shares).clip(-1, 3).tolist()
    variances = np.square(noise.sigmas(brightness)) * np.float32(power / max(noise.sigma**2, 1e-12))
    return Reading(variances, coarseness, frozen)
