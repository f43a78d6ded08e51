"""What noise is like: its spectrum in each plane, and how it varies with brightness and place."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from vidfilt.core import noise_file
from vidfilt.core.frame import Format
from vidfilt.core.noise_file import BINS
from vidfilt.core.planes import Plane

MAX_LEVELS = 33
_STEPS = np.linspace(0, 1, MAX_LEVELS)
_SIDES = np.array([1, *[2] * (BINS - 2), 1]) / (2 * BINS - 2)  # all bins but the ends stand for two frequencies
_BIN_SHARES = np.einsum("t,y,x->tyx", _SIDES, _SIDES, _SIDES).ravel()


@dataclass(frozen=True, eq=False)
class PlaneNoise:
    """The noise of one plane.

    `spectrum[t, y, x]` is its variance at 0 to 8 sixteenths of a cycle per frame or pixel, so
    white noise has sigma² throughout. At a brightness in `levels`, the variance is that times the
    matching entry of `factors`. Brightness is the luma, or for RGB the plane itself. If there is a
    `map`, the variance is multiplied by that too. Its cells tile the plane evenly, and their mean is about 1.
    """

    spectrum: Plane
    levels: tuple[float, ...] = (0.0,)
    factors: tuple[float, ...] = (1.0,)
    map: Plane | None = None

    @classmethod
    def white(cls, sigma: float) -> "PlaneNoise":
        return cls(np.full((BINS,) * 3, sigma**2, np.float32))

    @property
    def sigma(self) -> float:
        """The standard deviation, where the factor is 1."""
        return math.sqrt(np.ravel(self.spectrum) @ _BIN_SHARES)

    @property
    def coarseness(self) -> float:
        """0 for white noise, and 1 for noise that is far from white, as a camera's or a codec's is."""
        spectrum = self.spectrum + 1e-12
        return float(np.interp(np.exp(np.log(spectrum).mean()) / spectrum.mean(), (0.5, 0.95), (1, 0)))

    def at(self, temporal: ArrayLike, vertical: ArrayLike, horizontal: ArrayLike) -> Plane:
        """The spectrum on a grid of frequencies, in cycles per sample."""
        rates, down, across = (
            _nearness(np.asarray(each, float).tobytes()) for each in (temporal, vertical, horizontal)
        )
        return np.asarray(np.einsum("kt,tyx->kyx", rates, down @ self.spectrum @ across.T), np.float32)

    def factor(self, brightness: ArrayLike) -> Plane:
        return np.asarray(np.interp(np.asarray(brightness, float), self.levels, self.factors), np.float32)

    def map_at(self, rows: ArrayLike, columns: ArrayLike) -> Plane:
        """[row, column]: the map's factors on a grid of places, given as shares of the plane's height and width."""
        down, across = np.asarray(rows, np.float32), np.asarray(columns, np.float32)
        if (values := self.map) is None or values.size == 1:
            return np.full((len(down), len(across)), 1 if values is None else values.item(), np.float32)
        for axis, shares in (1, across), (0, down):
            before, after, part = _between(shares.tobytes(), values.shape[axis])
            low = values.take(before, axis)
            values = low + (part if axis else part[:, None]) * (values.take(after, axis) - low)
        return values

    def sigmas(self, brightness: ArrayLike) -> Plane:
        """The standard deviation at each pixel of a picture of the brightness, which may be of any size."""
        factors = self.factor(brightness)
        factors *= self.map_at(*((np.arange(size) + 0.5) / size for size in factors.shape))
        return np.asarray(self.sigma * np.sqrt(factors), np.float32)

    def scaled(self, strength: float) -> "PlaneNoise":
        """With sigma multiplied by `strength`."""
        return replace(self, spectrum=self.spectrum * np.float32(strength**2))


@dataclass(frozen=True, eq=False)
class NoiseProfile:
    """A frame's note of the noise in each of its planes."""

    planes: tuple[PlaneNoise, ...]
    # After a change of colour space, the planes share their noise: these independent ones, times this matrix.
    _sources: tuple[tuple[PlaneNoise, ...], Plane] | None = field(default=None, repr=False)

    def mixed(self, matrix: ArrayLike) -> "NoiseProfile":
        """The noise of `matrix @ planes`, for planes of one size. It no longer varies with brightness."""
        sources, earlier = self._sources or (self.planes, np.eye(len(self.planes), dtype=np.float32))
        mix = np.asarray(matrix, np.float32) @ earlier
        spectra = np.einsum("ij,j...->i...", mix**2, np.stack([plane.spectrum for plane in sources]))
        powers = mix**2 * [plane.spectrum.mean() for plane in sources] + 1e-12
        planes = (PlaneNoise(s, map=_mean_map(sources, shares)) for s, shares in zip(spectra, powers, strict=True))
        return NoiseProfile(tuple(planes), (sources, mix))

    @classmethod
    def white(cls, sigmas: Iterable[float]) -> "NoiseProfile":
        return cls(tuple(map(PlaneNoise.white, sigmas)))

    @classmethod
    def mean(cls, profiles: Sequence["NoiseProfile"], weights: Sequence[float] | None = None) -> "NoiseProfile":
        """A weighted mean of the variances."""
        shares = np.divide(weights or [1.0] * len(profiles), sum(weights or [len(profiles)]))

        def blend(*planes: PlaneNoise) -> PlaneNoise:
            spectrum = _weighed([plane.spectrum for plane in planes], shares).astype(np.float32)
            known = [level for plane in planes if len(plane.levels) > 1 for level in plane.levels]
            levels = min(known) + (max(known) - min(known)) * _STEPS if known else np.zeros(1)
            powers = shares * [np.add.reduce(plane.spectrum, None) / BINS**3 + 1e-12 for plane in planes]
            factors = _weighed([plane.factor(levels) for plane in planes], powers / powers.sum())
            return PlaneNoise(spectrum, tuple(levels.tolist()), tuple(factors.tolist()), _mean_map(planes, powers))

        return cls(tuple(map(blend, *(profile.planes for profile in profiles))))

    @classmethod
    def load(cls, path: str | Path, format: Format | None = None) -> "NoiseProfile":
        """Read a saved profile. With a `format`, check that it has the planes of such a clip."""
        stored = noise_file.read_planes(Path(path), format)
        return cls(
            tuple(PlaneNoise(np.array(p.spectrum, np.float32), tuple(p.levels), tuple(p.factors)) for p in stored)
        )

    def save(self, path: str | Path) -> None:
        planes = [{"levels": p.levels, "factors": p.factors, "spectrum": p.spectrum.tolist()} for p in self.planes]
        Path(path).write_text(noise_file.text_of(planes), "utf-8")


@lru_cache(maxsize=32)
def _nearness(frequencies: bytes) -> NDArray[np.float64]:
    """[frequency, bin]: the weights of linear interpolation."""
    places = np.abs(np.frombuffer(frequencies))[:, None] * 2 * (BINS - 1)
    return np.asarray(np.maximum(0, 1 - np.abs(places - np.arange(BINS))))


@lru_cache(maxsize=32)
def _between(shares: bytes, cells: int) -> tuple[NDArray[np.intp], NDArray[np.intp], Plane]:
    """The cells on either side of each place, and how far it is on the way from one to the other."""
    places = np.clip(np.frombuffer(shares, np.float32) * cells - 0.5, 0, cells - 1)
    before = places.astype(np.intp)
    return before, np.minimum(before + 1, cells - 1), places % 1


def _mean_map(planes: Sequence[PlaneNoise], weights: ArrayLike) -> Plane | None:
    shapes = [plane.map.shape for plane in planes if plane.map is not None]
    if not shapes:
        return None
    if max(shapes) == (1, 1):
        levels = [1 if plane.map is None else plane.map[0, 0] for plane in planes]
        return np.full((1, 1), np.dot(levels, weights) / np.sum(weights), np.float32)
    centres = [(np.arange(size) + 0.5) / size for size in max(shapes)]
    maps = [plane.map_at(*centres) for plane in planes]
    return _weighed(maps, np.divide(weights, np.sum(weights))).astype(np.float32)


def _weighed(arrays: Sequence[Plane], shares: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.asarray(np.einsum("n,n...", shares, np.array(arrays, float)))
