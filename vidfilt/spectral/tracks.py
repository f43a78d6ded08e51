"""Blocks that follow motion: where each goes from frame to frame."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from vidfilt.core.frame import Frame, common_samples
from vidfilt.core.motion import Motion
from vidfilt.core.planes import Plane
from vidfilt.native import jit
from vidfilt.native.series import in_series
from vidfilt.spectral import kernel, reference
from vidfilt.spectral.transform import Origins, Transform

TOLERANCE = 0.75  # pixels that a track may stray from steady motion before its block steps after it
CHECKED = (-4, 4)  # frames, counted from the middle one, in which moving is held against standing still


def follow(frames: Sequence[Frame], plane: int, corners: Origins, transform: Transform) -> Origins:
    """[block, frame, (top, left)] of blocks with these corners in the middle frame. It is stored frame by frame."""
    block = transform.block
    real = sorted(set(frames), key=lambda frame: frame.index)
    anchor, shape = real.index(frames[len(frames) // 2]), frames[0].samples[plane].shape
    down, across = (round(whole / own) for whole, own in zip(frames[0].samples[0].shape, shape, strict=True))

    # NumPy and numba are both slow over a last axis of 2, so pairs are taken in a row where that can be.
    zooms, last = (_in_pairs(pair, corners.size) for pair in ((down, across), shape))
    path = np.empty((len(real), len(corners), 2), np.float32)  # of the centres, in luma pixels
    offsets, advantage = np.empty(path.shape, np.int32), np.zeros(len(corners), np.float32)
    flat, flat_path, points = offsets.reshape(len(real), -1), path.reshape(len(real), -1), list(path)
    np.multiply(corners.ravel() + np.float32(block / 2), zooms, out=flat_path[anchor])
    calls = []
    for t in range(anchor + 1, len(real)):
        motion: Motion = real[t - 1].notes[Motion]
        calls.append(partial(advance, points[t - 1], motion.to_next, motion.cell, points[t]))
    for t in reversed(range(anchor)):
        motion = real[t + 1].notes[Motion]
        calls.append(partial(advance, points[t + 1], motion.to_previous, motion.cell, points[t]))
    scales = np.divide(1, zooms, dtype=np.float32)
    calls.append(partial(steady_offsets, flat_path, anchor, scales, np.zeros(corners.size, np.float32), flat))

    pictures = common_samples(real, plane)
    add_advantage = (kernel if block in kernel.BLOCKS else reference).advantage_adder(block, pictures[0].dtype)
    for t in sorted({min(max(anchor + each, 0), len(real) - 1) for each in CHECKED} - {anchor}):
        calls.append(partial(add_advantage, pictures[anchor], pictures[t], corners, offsets[t], advantage))
    in_series(calls)
    moves = np.empty((len(corners), 2), np.int32)
    moves[:, 0] = moves[:, 1] = advantage >= 0
    flat *= moves.ravel()
    flat += corners.ravel()
    np.minimum(np.maximum(flat, -block, out=flat), last, out=flat)
    return (offsets if real == list(frames) else offsets[[real.index(frame) for frame in frames]]).swapaxes(0, 1)


def _in_pairs(pair: Sequence[int], count: int) -> Origins:
    values = np.empty(count, np.int32)
    values[::2], values[1::2] = pair
    return values


@jit.kernel
def advance(points: Plane, field: Plane, cell: int, result: Plane) -> None:
    """Move each point by the mean vector of the four cells nearest to it."""
    rows, columns = field.shape[:2]
    scale, half = np.float32(1 / cell), np.float32(0.5)
    for b in range(len(points)):
        i, j = int(points[b, 0] * scale + half), int(points[b, 1] * scale + half)
        if 0 < i < rows and 0 < j < columns:
            above, below, left, right = np.uintp(i - 1), np.uintp(i), np.uintp(j - 1), np.uintp(j)
        else:
            above, below = np.uintp(min(max(i - 1, 0), rows - 1)), np.uintp(min(max(i, 0), rows - 1))
            left, right = np.uintp(min(max(j - 1, 0), columns - 1)), np.uintp(min(max(j, 0), columns - 1))
        for axis in range(2):
            upper = field[above, left, axis] + field[above, right, axis]
            lower = field[below, left, axis] + field[below, right, axis]
            result[b, axis] = points[b, axis] + (upper + lower) * np.float32(0.25)


@jit.kernel
def steady_offsets(path: Plane, anchor: int, scales: Plane, velocities: Plane, offsets: Origins) -> None:
    """From places at [frame, n] to whole pixels from the anchor's, in a plane that is `scales[n]` times as large.

    Rounding a track adds jitter. So only a fitted velocity is rounded, with what strays far from
    it: the DFT absorbs the steady fraction that is left.
    """
    (depth, count), norm = path.shape, np.float32(0)
    for t in range(depth):
        weight = np.float32((t - anchor) * (1 - abs(t - anchor) / depth))
        norm += weight * np.float32(t - anchor)
        for n in range(count):
            velocities[n] += weight * (path[t, n] - path[anchor, n])
    for t in range(depth):
        elapsed = np.float32(t - anchor)
        for n in range(count):
            velocity = velocities[n] * scales[n] / norm
            rest = (path[t, n] - path[anchor, n]) * scales[n] - velocity * elapsed
            strays = np.float32(abs(rest) > np.float32(TOLERANCE))
            offsets[t, n] = np.int32(np.rint(velocity) * elapsed + np.rint(rest) * strays)
