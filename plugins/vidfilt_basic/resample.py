"""Changes the size of one plane."""

from functools import lru_cache
from typing import Any

import numpy as np

from vidfilt import Plane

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


def resize(plane: Plane, shape: tuple[int, int], steps: tuple[float, float]) -> Plane:
    """Lanczos resampling. `steps` are the new pixels' height and width, in old pixels."""
    for new, step in zip(shape, steps, strict=True):
        plane = (plane if step == 1 else _lanczos(len(plane), new, step) @ plane).T
    return plane


def shrink_chroma(plane: Plane, subsampling: tuple[int, int]) -> Plane:
    """The mean of the pixels that each chroma sample covers."""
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
    error = plane - shrink_chroma(smooth, subsampling)
    return smooth + error.repeat(down, 0).repeat(across, 1)[: shape[0], : shape[1]]
