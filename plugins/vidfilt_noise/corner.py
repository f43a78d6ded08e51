"""The noise estimate of Komatsu and Saito: one coefficient near the top corner of each block's spectrum."""

from collections.abc import Sequence

import numpy as np

from vidfilt import Format, Frame, NoiseProfile, Plane

BLOCK, TEMPORAL_BIN = 16, 7
MEDIAN_OF_NORMAL = 0.6745


def corner_estimate(frames: Sequence[Frame], format: Format) -> NoiseProfile:
    """White noise, from coefficient (8, 8, 7). Compression empties that corner, so it reads real footage too low."""
    return NoiseProfile.white(_sigma(planes) for planes in zip(*(frame.planes for frame in frames), strict=True))


def _sigma(planes: Sequence[Plane]) -> float:
    corners = np.array([_alternating_sums(_alternating_sums(plane).T) for plane in planes])
    depth = min(BLOCK, len(planes))
    wave = np.exp(-2j * np.pi * (depth * TEMPORAL_BIN // BLOCK) * np.arange(depth) / depth)
    runs = np.lib.stride_tricks.sliding_window_view(corners, depth, axis=0)[::2]
    # In a clip of one or two frames, the coefficient has no imaginary part.
    parts = [runs @ (part / np.linalg.norm(part)) for part in (wave.real, wave.imag) if np.abs(part).max() > 1e-6]
    return float(np.median(np.abs(parts))) / MEDIAN_OF_NORMAL


def _alternating_sums(plane: Plane) -> Plane:
    """The highest vertical frequency of each run of BLOCK rows, with a gain of 1 for white noise."""
    pairs = plane[:-1:2] - plane[1::2]
    if not len(pairs):
        return plane
    count = min(BLOCK // 2, len(pairs))
    sums = sum(pairs[start : len(pairs) - count + 1 + start] for start in range(count))
    return np.asarray(sums / np.sqrt(2 * count), np.float32)
