"""Changes the size of one plane."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vidfilt.core.planes import Plane

LOBES = 3


@lru_cache(maxsize=32)
def _lanczos(old: int, new: int, step: float) -> Any:
    """A sparse matrix that makes `new` samples, `step` apart, from `old`. The edge samples are repeated."""
    from scipy.sparse import csr_array

    stretch = max(step, 1)
    centres = (np.arange(new)[:, None] + 0.5) * step - 0.5
    reach = int(np.ceil(LOBES * stretch))
    taps = np.floor(centres).astype(int) + np.arange(1 - reach, reach + 1)
    distance = (taps - centres) / stretch
    weights = np.sinc(distance) * np.sinc(distance / LOBES) * (np.abs(distance) < LOBES)
    weights /= weights.sum(axis=1, keepdims=True)
    places = np.repeat(np.arange(new), 2 * reach), taps.clip(0, old - 1).ravel()
    return csr_array((weights.astype(np.float32).ravel(), places), (new, old))


def resize(plane: Plane, shape: tuple[int, int], steps: tuple[float, float] | None = None) -> Plane:
    """Lanczos resampling. `steps` are the new pixels' height and width, in old pixels; by default, they fill it."""
    steps = steps or (plane.shape[0] / shape[0], plane.shape[1] / shape[1])
    for new, step in zip(shape, steps, strict=True):
        plane = (plane if step == 1 else _lanczos(len(plane), new, step) @ plane).T
    return plane


def shrink_chroma(plane: Plane, subsampling: tuple[int, int]) -> Plane:
    """The mean of the pixels that each chroma sample covers."""
    if subsampling == (1, 1):
        return plane
    for factor in reversed(subsampling):
        total = plane[::factor].copy()
        counts = np.ones((len(total), 1), np.float32)
        for part in (plane[start::factor] for start in range(1, factor)):
            total[: len(part)] += part
            counts[: len(part)] += 1
        plane = (total / counts).T
    return plane


def grow_chroma(plane: Plane, subsampling: tuple[int, int], shape: tuple[int, int]) -> Plane:
    """Smooth interpolation, corrected so that `shrink_chroma` undoes it."""
    across, down = subsampling
    if across == down == 1:
        return plane
    smooth = resize(plane, shape, (1 / down, 1 / across))
    return smooth + repeat_chroma(plane - shrink_chroma(smooth, subsampling), subsampling, shape)


def repeat_chroma(plane: Plane, subsampling: tuple[int, int], shape: tuple[int, int]) -> Plane:
    return plane.repeat(subsampling[1], 0).repeat(subsampling[0], 1)[: shape[0], : shape[1]]


def blend_chroma(plane: Plane, subsampling: tuple[int, int], shape: tuple[int, int]) -> Plane:
    """Linear interpolation, which never overshoots."""
    for axis, step in zip((1, 0), subsampling, strict=True):
        if step > 1:
            places = np.clip((np.arange(shape[axis]) + 0.5) / step - 0.5, 0, plane.shape[axis] - 1)
            share = np.expand_dims(places % 1, 1 - axis).astype(np.float32)
            low, high = (plane.take(each.astype(int), axis) for each in (np.floor(places), np.ceil(places)))
            plane = low + share * (high - low)
    return plane


def growth_gain(factor: int, frequencies: NDArray[np.floating]) -> NDArray[np.floating]:
    """The factor by which `grow_chroma`, along one axis, multiplies the power of noise at each frequency."""
    impulse = np.eye(1, 4 * LOBES + 1, 2 * LOBES, np.float32)
    response = grow_chroma(impulse, (factor, 1), (1, factor * impulse.size))[0]
    waves = np.exp(-2j * np.pi * np.outer(frequencies, np.arange(len(response))))
    return np.asarray(np.abs(waves @ response) ** 2 / factor)
