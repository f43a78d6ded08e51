"""Finds when each block of a plane moves. Steps 1 and 5, and the choice of coefficients, are not the paper's.

1. Isolated pixels far from their neighbours are left out, as impulses.
2. Each block follows its DC coefficient and the others that vary most. They are divided by 8, which makes DC the mean.
3. Each sequence modulates the frequency of a carrier. Up to `window` / 10 carriers share one signal. The paper
   multiplies by time, so that a late flicker counts for more; here the phase is integrated within each window.
4. The S-method (Hann window, L = 3) is taken every fourth frame. A block is suspect where a peak leaves its carrier or
   falls below 80% of its full height, or where a jump is large enough to alias.
5. The window smears a movement, so runs of `window` / 4 frames that stay within the tolerance are still again. A still
   stretch that drifts by over three tolerances becomes a moving one.

Chroma gets three times the tolerance, and white noise raises it to nine times the noise of a block's mean.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from vidfilt import Plane, in_parallel
from vidfilt_hermite.blocks import SIDE, Floats, Mask, grid, to_cube
from vidfilt_hermite.smethod import unsteady

BATCH = 64  # blocks to a task
NOISE_RANGE = 9  # deviations that the noise of a followed coefficient stays within, from lowest to highest
IMPULSE = 24  # code values from its neighbours, beyond which a pixel is left out
QUIET = 0.5  # noise in a block's mean that leaves the S-method's peak standing
DRIFT = 3  # tolerances that a still stretch may wander by in all


def find_motion(planes: Sequence[Plane], window: int, mu: float, coefficients: int, tolerance: float) -> Mask:
    """[time, row, column]: whether each block is in a moving stretch."""
    # With the scene's own detail taken away, an impulse stands alone even on a sharp edge.
    mean = reduce(np.add, planes) / np.float32(len(planes))
    cube = to_cube(planes, lambda plane: _without_impulses(plane - mean))
    # Noise widens the tolerance, and slows the modulation to match.
    noise = _noise(cube[..., -1]) / SIDE
    allowance, mu = max(tolerance, NOISE_RANGE * noise), mu / max(1, noise / QUIET)

    def batch(first: int) -> Mask:
        return _moving(_busiest(cube[:, first : first + BATCH], coefficients), window, mu, allowance)

    moving = np.concatenate(in_parallel(batch, range(0, cube.shape[1], BATCH)))
    return moving.T.reshape(len(planes), *grid(planes[0].shape))


def _busiest(cube: Floats, count: int) -> Floats:
    """[block, sequence, time]: DC, and the coefficients that vary most, scaled so that DC is the block's mean."""
    energy = np.einsum("tbc,tbc->bc", cube, cube)
    energy[:, 0] = np.inf
    chosen = np.argsort(-energy, stable=True)[:, :count]
    return np.ascontiguousarray(cube.transpose(1, 2, 0)[np.arange(len(chosen))[:, None], chosen]) / np.float32(SIDE)


def _without_impulses(plane: Plane) -> Plane:
    median = _median_of_three(_median_of_three(plane).T).T
    return np.where(np.abs(plane - median) > IMPULSE, median, plane)


def _median_of_three(plane: Plane) -> Plane:
    """Down the columns. Done both ways it removes impulses, but not an object that shows in one frame only."""
    padded = np.pad(plane, ((1, 1), (0, 0)), "reflect")
    above, below = padded[:-2], padded[2:]
    return np.maximum(np.minimum(above, below), np.minimum(np.maximum(above, below), plane))


def _noise(corner: Floats) -> float:
    """The deviation of white noise, from changes in the highest coefficient, which motion hardly touches."""
    return float(np.median(np.abs(np.diff(corner, axis=0)))) / (0.6745 * 2**0.5) if len(corner) > 1 else 0.0


def _moving(sequences: Floats, window: int, mu: float, allowance: float) -> Mask:
    """[block, sequence, time] -> [block, time]."""
    moving = np.zeros((len(sequences), sequences.shape[-1]), bool)
    varied = np.ptp(sequences, axis=-1).max(1) > allowance  # the others would be trimmed to nothing
    if varied.any():
        sequences = sequences[varied]
        found = unsteady(sequences * np.float32(mu), window) & _changing(sequences, window // 4, allowance)
        moving[varied] = found | _drifting(sequences, found, DRIFT * allowance)
    return moving


def _changing(sequences: Floats, run: int, allowance: float) -> Mask:
    """The frames on either side of each step that lies in no calm run of frames.

    The S-method smears a movement over its window. This finds the frames where it starts and stops.
    """
    from scipy.ndimage import maximum_filter1d, minimum_filter1d

    frames = sequences.shape[-1]
    run = min(run, frames)
    spread = maximum_filter1d(sequences, run) - minimum_filter1d(sequences, run)
    calm_from = spread.max(1)[:, run // 2 :][:, : frames - run + 1] <= allowance
    calm_step = np.zeros((len(sequences), frames + 1), bool)  # into each frame
    calm_step[:, [0, -1]] = True
    for offset in range(1, run):
        calm_step[:, offset : offset + calm_from.shape[1]] |= calm_from
    return ~(calm_step[:, :-1] & calm_step[:, 1:])


def _drifting(sequences: Floats, moving: Mask, limit: float) -> Mask:
    """The stretches that wander too far for one value to stand for them, however slowly."""
    starts = np.flatnonzero(np.diff(moving, prepend=~moving[:, :1]))
    lasting = _median_of_three(sequences.reshape(-1, moving.shape[1]).T).T.reshape(sequences.shape)
    flat = lasting.swapaxes(0, 1).reshape(sequences.shape[1], -1)
    spread = (np.maximum.reduceat(flat, starts, 1) - np.minimum.reduceat(flat, starts, 1)).max(0)
    return np.repeat(spread > limit, np.diff(starts, append=moving.size)).reshape(moving.shape)
