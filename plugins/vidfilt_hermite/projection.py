"""Hermite projection of the stretches of a cube. Equation numbers are those of the paper that `smethod` cites."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from vidfilt import in_parallel
from vidfilt_hermite.blocks import AREA, Floats, Mask

BATCH = 4096  # block-frames to a task
LINE = 2  # terms of a baseline


@lru_cache(256)
def hermite_basis(length: int) -> Floats:
    """[order, sample]: the Hermite functions at the zeros of the next, scaled to be orthonormal (eq. 10 to 12).

    These are the eigenvectors of the recurrence (eq. 4), which itself underflows on long stretches.
    """
    from scipy.linalg import eigh_tridiagonal

    _, vectors = eigh_tridiagonal(np.zeros(length), np.sqrt(np.arange(1, length) / 2))
    # The last function is never near zero, and alternates in sign.
    vectors *= np.sign(vectors[-1]) * (-1.0) ** np.arange(length)[::-1]
    vectors[np.abs(vectors) < 1e-12] = 0  # denormal numbers are slow
    return np.asarray(vectors, np.float32)


def line_basis(length: int) -> Floats:
    """[term, sample]: a level and a slope, orthonormal. One sample has no slope."""
    ramp = np.arange(length) - (length - 1) / 2
    return np.stack([np.full(length, length**-0.5), ramp / (np.linalg.norm(ramp) or 1)]).astype(np.float32)


@dataclass(frozen=True)
class Stretches:
    """Stretches of one length and kind, each in some block from some frame."""

    length: int
    moving: bool
    blocks: NDArray[np.intp]
    starts: NDArray[np.intp]

    @property
    def place(self) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """Indexes a cube as [stretch, time, coefficient]."""
        return self.starts[:, None] + np.arange(self.length), self.blocks[:, None]


def runs(moving: Mask) -> tuple[NDArray[np.intp], NDArray[np.intp], NDArray[np.intp]]:
    """The block, first frame and length of each stretch of a [time, block] mask, block by block."""
    firsts = np.flatnonzero(np.diff(moving.T, prepend=~moving.T[:, :1]))
    blocks, starts = np.divmod(firsts, len(moving))
    return blocks, starts, np.diff(firsts, append=moving.size)


def stretches(moving: Mask) -> list[Stretches]:
    """All stretches of a [time, block] mask, in batches: by length, still before moving, then by block and time."""
    blocks, starts, lengths = runs(moving)
    keys = 2 * lengths + moving[starts, blocks]
    batches = []
    for key in np.unique(keys).tolist():
        members, size = np.flatnonzero(keys == key), max(1, BATCH // (key // 2))
        for first in range(0, len(members), size):
            batch = members[first : first + size]
            batches.append(Stretches(key // 2, bool(key % 2), blocks[batch], starts[batch]))
    return batches


def project(series: Floats, dc_ratio: float, ac_ratio: float, smooth: bool) -> tuple[Floats, int]:
    """Rebuild moving [stretch, time, coefficient] from their end points and K/N of their Hermite coefficients.

    Also gives the count of values kept. A sequence that this would not shorten is kept as it is.
    """
    count, length, _ = series.shape
    result, kept = series.copy(), 0
    for columns, width, ratio in (np.s_[:1], 1, dc_ratio), (np.s_[1:], AREA - 1, ac_ratio):
        orders = int(length / ratio)
        kept += count * width * min(LINE + orders, length)
        if LINE + orders < length:
            part, basis = series[..., columns], hermite_basis(length)[:orders]
            baseline = part[:, :1] + (part[:, -1:] - part[:, :1]) * np.linspace(0, 1, length, dtype=np.float32)[:, None]
            rebuilt = baseline + basis.T @ (basis @ (part - baseline))
            if smooth:  # eq. 20
                rebuilt[:, 1:-1] = (rebuilt[:, :-2] + rebuilt[:, 2:]) / 2
            result[..., columns] = rebuilt
    return result, kept


def keep_by_ratio(cube: Floats, moving: Mask, dc_ratio: float, ac_ratio: float, smooth: bool) -> int:
    """The paper's reconstruction, in place. Gives the count of values kept."""

    def rebuild(batch: Stretches) -> int:
        series = cube[batch.place]
        if not batch.moving:
            cube[batch.place] = series.mean(1, keepdims=True)
            return len(series) * AREA
        cube[batch.place], kept = project(series, dc_ratio, ac_ratio, smooth)
        return kept

    return sum(in_parallel(rebuild, stretches(moving)))


def expand(series: Floats) -> Floats:
    """[stretch, time, coefficient] -> [stretch, term, coefficient]: the best line, then the rest's Hermite series.

    The rest is orthogonal to the line, so cutting the terms short costs exactly the energy of those cut.
    """
    line = line_basis(series.shape[1])
    fit = line @ series
    return np.concatenate([fit, hermite_basis(series.shape[1]) @ (series - line.T @ fit)], 1)


def fill(cube: Floats, batches: Sequence[Stretches], terms: Callable[[int], Floats]) -> None:
    """Undo `expand` into a cube. `terms` gives those of a batch, by its number."""

    def rebuild(number: int) -> None:
        length = batches[number].length
        cube[batches[number].place] = np.concatenate([line_basis(length), hermite_basis(length)]).T @ terms(number)

    in_parallel(rebuild, range(len(batches)))
