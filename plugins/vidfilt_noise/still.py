"""Noise in one picture, where there is no change over time to tell it from texture."""

import numpy as np

from vidfilt import Blocks, Plane
from vidfilt_noise.level import DEAD
from vidfilt_noise.sample import BLOCK, powers

BINS = BLOCK // 2 + 1
FINE, COARSE = 5, 2.5  # radii in the spectrum. Picture is rare beyond the first, and rules within the second
AGREE = 1.6  # blocks of noise alone have energies within this ratio


def still_spectrum(blocks: Blocks) -> Plane:
    """[ky, kx]. Noise is taken as white, unless so many blocks agree on a spectrum that it cannot be texture."""
    spectra = powers(blocks)[:, 0]
    frequency = np.abs(np.fft.fftfreq(BLOCK, 1 / BLOCK))
    radius = np.hypot(frequency[:, None], frequency)
    fine = spectra[:, radius >= FINE].mean(axis=1)
    live = fine > DEAD * 4.0 ** (8 - blocks.format.depth)
    if not live.any() or _looks_drawn(blocks.select(live)):
        return np.zeros((BINS, BINS), np.float32)
    spectra, fine = spectra[live], fine[live]
    quiet = fine <= AGREE * np.quantile(fine, 0.1)
    level = float(np.median(fine[quiet]))
    # Where few blocks are as quiet as the quietest, those too are likely to hold texture.
    white = np.full((BINS, BINS), level * min(1.0, quiet.mean() / 0.25) ** 2, np.float32)

    energy = spectra[:, radius >= COARSE].mean(axis=1)
    alike = energy <= AGREE * np.quantile(energy, 0.15)
    if alike.mean() < 0.35 or alike.sum() < 16:
        return white
    medians = np.median(spectra[alike], axis=0) / np.log(2)
    rings = np.rint(radius).clip(np.ceil(COARSE), BINS)
    by_ring = np.array([medians[np.rint(radius) == ring].mean() for ring in rings[:BINS, :BINS].flat], np.float32)
    coloured = by_ring.reshape(BINS, BINS)
    # A natural picture's spectrum falls too, but gently. Grain's falls off a cliff.
    return coloured if coloured.max() > 8 * coloured.min() else white


def _looks_drawn(blocks: Blocks) -> bool:
    """Text and graphics have runs of equal pixels, which noise does not leave."""
    plane = blocks.samples[0]
    patches = [plane[top : top + BLOCK, left : left + BLOCK] for top, left in blocks.origins[:, 0]]
    return float(np.median([np.mean(patch[1:] == patch[:-1]) if len(patch) > 1 else 0 for patch in patches])) > 0.5
