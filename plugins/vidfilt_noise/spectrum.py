"""A noise estimate for steady noise, by rule: a spectrum for each plane, and a curve by brightness.

Noise is told from picture by how it changes from frame to frame. `level.py` finds its strength,
and this module its shape, from the blocks that hold the least besides noise.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from vidfilt import Blocks, Format, Frame, NoiseProfile, Plane, PlaneNoise, in_parallel
from vidfilt_noise.level import live_cells, noise_curve
from vidfilt_noise.ranks import median
from vidfilt_noise.sample import BLOCK, distinct_frames, holding_gain, measure_cells, powers, scatter
from vidfilt_noise.still import still_spectrum

FREQUENCIES = np.arange(BLOCK // 2 + 1) / BLOCK
SLOW = 3 / 16  # cycles a frame. Below this, picture drowns the noise
# Slopes of log power, for each cycle a frame. A little leak gives white noise a slope of up to FLAT.
FLAT, STEEP = 0.3, (4, 7)
QUIET_SHARE, MAX_QUIET = 0.25, 160  # of the blocks


def spectrum_estimate(frames: Sequence[Frame], format: Format) -> NoiseProfile:
    used = distinct_frames(frames)
    held = holding_gain(used, len(frames))[:, None, None]

    def measure(plane: int) -> PlaneNoise:
        if len(used) < 4:
            return PlaneNoise(held * still_spectrum(scatter(frames[:1], [0], format, plane)))
        noise = moving_noise(scatter(frames, used, format, plane))
        return PlaneNoise(held * noise.spectrum, noise.levels, noise.factors)

    return NoiseProfile(tuple(in_parallel(measure, range(len(frames[0].samples)))))


def moving_noise(blocks: Blocks) -> PlaneNoise:
    cells = measure_cells(blocks)
    live = live_cells(cells, blocks.format.depth)
    levels, curve = noise_curve(cells, live, len(blocks.frames))
    typical = float(np.interp(cells.brightness[live], levels, curve).mean()) if live.any() else 0.0
    if typical <= 0:
        return PlaneNoise.white(0)

    expected = np.interp(cells.brightness, levels, curve).mean(axis=1) + 0.1 * typical
    whole = np.flatnonzero(live.mean(axis=1) >= min(0.9, live.mean(axis=1).max()))
    if (loud := expected[whole] > 0.5 * typical).sum() >= 32:  # the shape matters where the noise is strong
        whole = whole[loud]
    excess = (cells.flutter.mean(axis=1) + 0.1 * typical) / expected
    # Blocks far under the curve are ones that a codec smoothed, and have another spectrum.
    ranked = whole[np.argsort(np.where(excess < 0.5, 1 / (excess + 1e-6), excess)[whole], kind="stable")]
    quiet = np.sort(ranked[: min(max(int(QUIET_SHARE * len(ranked)), 8), MAX_QUIET)])
    scales = cells.flutter[quiet].mean(axis=1, dtype=np.float32)[:, None, None, None]
    purity = min(1.0, 1 / median(excess[quiet]))
    spectrum = _shape(powers(blocks.select(quiet)) / scales, len(blocks.frames), purity) * typical
    return PlaneNoise(spectrum.astype(np.float32), tuple(levels.tolist()), tuple((curve / typical).tolist()))


def _shape(block_powers: Plane, depth: int, purity: float) -> NDArray[np.float64]:
    """A spectrum whose flutter is 1. `purity` is the share of the blocks' flutter that is noise."""
    rates = np.fft.rfftfreq(depth)
    fast = rates >= SLOW
    # The median is deaf to the few blocks that hold picture at any one frequency.
    middle = len(block_powers) // 2
    medians = np.partition(np.ascontiguousarray(np.moveaxis(block_powers, 0, -1)), middle)[..., middle] + 1e-9
    bends = np.sin(np.pi * rates) ** 4
    spatial = np.average(medians, axis=0, weights=bends * fast)
    measured = (medians / spatial**0.5).sum(axis=(1, 2))
    slope = min(0.0, np.polyfit(rates[fast], np.log(measured[fast]), 1)[0]) if fast.sum() > 2 else 0.0
    # A codec's noise falls gently with temporal frequency. What falls steeply is moving texture, and
    # then only the floor under it is noise.
    gentle = np.interp(-slope, STEEP, (1, 0))
    floor = np.average(medians, axis=0, weights=(bends * (rates < 0.5)) ** 12)
    level = gentle + (1 - gentle) * min(1, floor.mean() / np.average(medians, axis=0, weights=bends).mean())
    spatial = gentle * spatial + (1 - gentle) * floor
    temporal = np.exp(1.3 * min(0, slope * gentle * purity**4 + FLAT) * FREQUENCIES)
    temporal /= np.average(temporal, weights=np.sin(np.pi * FREQUENCIES) ** 4)
    return np.asarray(level * temporal[:, None, None] * _smoothed(spatial / spatial.mean()))


def _smoothed(spatial: NDArray[np.float64]) -> NDArray[np.float64]:
    """Fold [ky, kx] onto positive frequencies. A ragged spectrum would let noise through its dips."""
    mirrored = -np.arange(BLOCK)
    folded = np.log((spatial + spatial[mirrored] + spatial[:, mirrored] + spatial[mirrored][:, mirrored]) / 4)
    for axis in range(2):
        folded = 0.7 * folded + 0.15 * (np.roll(folded, 1, axis) + np.roll(folded, -1, axis))
    smooth = np.exp(folded)
    return np.asarray(smooth[: len(FREQUENCIES), : len(FREQUENCIES)] / smooth.mean())
