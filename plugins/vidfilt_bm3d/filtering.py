"""Shrinks groups of blocks in a 3-D transform, and adds them back where they came from."""

import numpy as np

from vidfilt import Plane, Samples, kernel, routines
from vidfilt_bm3d.matching import Places
from vidfilt_bm3d.transforms import SIZE, TAPER

simd = routines("vidfilt_bm3d.block")


@kernel
def haar(blocks: Plane, size: np.intp, inverse: np.bool_) -> None:
    """The orthonormal Haar transform across any number of blocks, in place. Each butterfly is its own inverse."""
    levels = 0
    while 1 << levels < size:
        levels += 1
    for level in range(levels):
        gap = 1 << (levels - 1 - level if inverse else level)
        for first in range(0, size - gap, 2 * gap):
            share = np.float32(gap) / np.float32(min(2 * gap, int(size) - first))
            cosine, sine = np.sqrt(share), np.sqrt(np.float32(1) - share)
            a, b = simd.load(blocks, first), simd.load(blocks, first + gap)
            simd.store(a * cosine + b * sine, blocks, first)
            simd.store(a * sine - b * cosine, blocks, first + gap)


@kernel
def analyse(stack: Samples, group: Places, size: np.intp, blocks: Plane) -> None:
    for member in range(size):
        slot, y, x = group[member, 0], group[member, 1], group[member, 2]
        simd.foresee(stack, slot, y, x)
        simd.store(simd.dct(simd.load(stack, slot, y, x)), blocks, member)
    haar(blocks, size, np.bool_(False))  # numba would compile a copy for each literal


@kernel
def collaborate(
    noisy: Samples,
    guide: Plane,
    hard: bool,
    places: Places,
    sizes: Places,
    noise: Plane,
    factors: Plane,
    window: Plane,
    room: Plane,
    sums: Plane,
    corners: Plane,
) -> None:
    """Filter each group, and add its blocks to `sums`, and their weights to `corners` at their top left pixels.

    `noise[0]` times a group's factor is the hard threshold on power, or else the noise of the Wiener gain.
    A group weighs the inverse of the noise that it lets through. Its mean is never shrunk.
    """
    blocks, pilots = room[0], room[1]
    for column in range(places.shape[0]):
        for row in range(places.shape[1]):
            group, size = places[column, row], np.intp(sizes[column, row])
            analyse(noisy, group, size, blocks)
            if not hard:
                analyse(guide, group, size, pilots)
            level = simd.load(noise, 0) * factors[row, column]
            mean, passed = blocks[0, 0, 0], noise[0, 0, 0] * factors[row, column]
            for member in range(size):
                block = simd.load(blocks, member)
                if hard:
                    gain = block * block > level
                else:
                    pilot = simd.load(pilots, member)
                    gain = pilot * pilot / (pilot * pilot + level)
                passed += simd.total(gain * gain * level)
                simd.store(block * gain, blocks, member)
            blocks[0, 0, 0] = mean
            haar(blocks, size, np.bool_(True))
            weight = np.float32(1) / passed
            taper = simd.load(window, 0) * weight
            for member in range(size):
                slot, y, x = group[member, 0], group[member, 1], group[member, 2]
                simd.foresee(sums, slot, y, x)
                simd.store(
                    simd.load(sums, slot, y, x) + simd.inverse_dct(simd.load(blocks, member)) * taper, sums, slot, y, x
                )
                corners[slot, y, x] += weight


@kernel
def normalise(sums: Plane, corners: Plane, line: Plane, result: Plane) -> None:
    """Divide by the weights. Spreading each over its window here, once, halves the work of adding blocks up."""
    height, width = result.shape
    for y in range(height):
        for x in range(width + SIZE - 1):
            line[x] = 0
        for tap in range(min(SIZE, y + 1)):
            above = corners[y - tap]
            for x in range(width):
                line[x + SIZE - 1] += TAPER[tap] * above[x]
        for x in range(width):
            weight = np.float32(0)
            for tap in range(SIZE):
                weight += TAPER[tap] * line[x + tap]
            result[y, x] = sums[y, x] / weight
