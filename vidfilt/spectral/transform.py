"""The description of a block transform, and what follows from it alone."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from vidfilt.core.errors import PipelineError
from vidfilt.core.noise import PlaneNoise
from vidfilt.core.planes import Plane

Origins = NDArray[np.int32]
_STAGGER = ((0, 0), (1, 1), (0, 1), (1, 0))
STAGGERS = len(_STAGGER)


@dataclass(frozen=True)
class Transform:
    """Overlapping blocks of `depth` frames and `block` x `block` pixels, each windowed and transformed."""

    window: Callable[[int], ArrayLike]
    block: int = 16
    depth: int = 16
    hop: int = 8
    time_hop: int = 8
    synthesis_window: bool = True  # apply the window again before blocks are added up
    separate_means: bool = True
    cosine: bool = False  # the DCT in place of the DFT
    stagger: bool = True  # shift the grid by half a hop from one time step to the next
    follow_motion: bool = True  # where frames carry a Motion note
    chroma_hop: int | None = None  # in planes that are subsampled

    def __post_init__(self) -> None:
        across = (self.block, self.hop, "hop"), (self.block, self.chroma_hop or self.hop, "chroma_hop")
        for size, hop, name in *across, (self.depth, self.time_hop, "time_hop"):
            product = self._along(size)[2]
            if hop > size or min(product[start::hop].sum() for start in range(hop)) < 1e-4:
                raise PipelineError(f"a {name} of {hop} leaves gaps between windows of {size}. Lower it.")

    def _along(self, size: int) -> Plane:
        analysis = np.asarray(self.window(size), float) if size > 1 else np.ones(1)
        if analysis.shape != (size,) or not (np.isfinite(analysis).all() and analysis.min() > -1e-9):
            raise PipelineError(f"a window of length {size} must be {size} numbers, none of them negative.")
        synthesis = analysis if self.synthesis_window else np.ones(size)
        return np.array([analysis, synthesis, analysis * synthesis], np.float32)

    @cached_property
    def fades(self) -> Plane:
        """Along time: the analysis window, the synthesis window and their product."""
        return self._along(self.depth)

    @cached_property
    def edges(self) -> Plane:
        """The same three along one side of a block."""
        return self._along(self.block)

    @cached_property
    def windows(self) -> Plane:
        """The same three over a block's area."""
        return self.edges[:, :, None] * self.edges[:, None, :]

    @cached_property
    def leaks(self) -> Plane:
        """What a steady level of 1 leaves at each temporal frequency, as pairs of real and imaginary parts."""
        return np.asarray(self.basis(self.depth) @ self.fades[0], np.complex64).view(np.float32)

    @property
    def shape(self) -> tuple[int, int, int]:
        """Of one block's coefficients, as [kt, ky, kx]. The DFT has no negative temporal frequencies."""
        return self.depth if self.cosine else self.depth // 2 + 1, self.block, self.block

    @property
    def frequencies(self) -> list[NDArray[np.floating]]:
        """Along each axis of `shape`, in cycles per sample."""
        sizes = self.depth, self.block, self.block
        whole = (np.arange(size) / (2 * size) if self.cosine else np.fft.fftfreq(size) for size in sizes)
        return [each[:count] for each, count in zip(whole, self.shape, strict=True)]

    def basis(self, size: int) -> NDArray[np.complexfloating]:
        """[frequency, sample]. Every entry's mean square is 1, for the DCT too."""
        k, n = np.ogrid[:size, :size]
        cosines = np.where(k, np.sqrt(2), 1) * np.cos(np.pi * k * (n + 0.5) / size)
        return np.asarray(cosines if self.cosine else np.exp(-2j * np.pi * k * n / size), complex)

    def grid_lines(self, shape: tuple[int, ...], step: int) -> tuple[Origins, Origins]:
        """The tops and the lefts of the blocks of one time step. Every pixel is near some block's centre."""
        shifts = _STAGGER[step % STAGGERS if self.stagger else 0]

        def line(size: int, shift: int) -> Origins:
            centres = np.arange(-shift * (self.hop // 2), size + self.hop // 2, self.hop, dtype=np.int32)
            return centres - self.block // 2

        return line(shape[0], shifts[0]), line(shape[1], shifts[1])

    def grid(self, shape: tuple[int, ...], step: int) -> Origins:
        """[block, 1, (top, left)], row by row."""
        return _grid(self, shape, step % STAGGERS)

    def noise_power(self, noise: PlaneNoise, moments: Sequence[int], shape: tuple[int, ...]) -> Plane:
        """The expected power of noise in each coefficient, for a block of the frames numbered `moments`.

        A sample that a block holds twice adds its noise coherently. That happens where time is
        mirrored, and in a plane smaller than a block.
        """
        firsts = tuple(map(list(moments).index, moments))
        return np.asarray(noise.at(*self.frequencies) * _noise_gain(self, firsts, shape), np.float32)


@lru_cache(maxsize=64)
def _noise_gain(transform: Transform, moments: tuple[int, ...], shape: tuple[int, ...]) -> NDArray[np.float64]:
    in_time = _gain(transform.basis(transform.depth) * transform.fades[0], moments)[: transform.shape[0], None, None]
    return np.asarray(in_time * np.outer(*(_gain_across(transform, min(size, transform.block)) for size in shape)))


@lru_cache(maxsize=16)
def _gain_across(transform: Transform, size: int) -> NDArray[np.float64]:
    block, waves = transform.block, transform.basis(transform.block) * transform.edges[0]
    starts = range(2 * size if size < block else 1)
    return np.asarray(np.max([_gain(waves, mirror(start + np.arange(block), size)) for start in starts], 0))


def _gain(waves: NDArray[np.complexfloating], samples: ArrayLike) -> NDArray[np.float64]:
    same = np.equal.outer(np.asarray(samples), sorted(set(np.ravel(samples))))
    return np.asarray((np.abs(waves @ same) ** 2).sum(axis=1))


@lru_cache(maxsize=16)
def _grid(transform: Transform, shape: tuple[int, ...], phase: int) -> Origins:
    return np.stack(np.meshgrid(*transform.grid_lines(shape, phase), indexing="ij"), axis=-1).reshape(-1, 1, 2)


def mirror(places: NDArray[np.integer], size: int) -> NDArray[np.integer]:
    """Fold places into 0 to size - 1, as mirrors at both ends would."""
    folded = places % (2 * size)
    return np.asarray(np.minimum(folded, 2 * size - 1 - folded))
