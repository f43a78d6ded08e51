"""Noise that is coarser than a block. It passes through the blocks' means, which no rule shrinks."""

from functools import cache, lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from pydantic import Field

from vidfilt import Clip, Format, Frame, NoiseProfile, Plane, PlaneNoise, Stage, kernel, new_plane
from vidfilt_noise.gauge.bands import cosines
from vidfilt_noise.timeline import Measured

ZOOM, SIZE, HOP = 8, 8, 4  # a block here is SIZE cells of ZOOM pixels
FINE_BLOCK = 16  # pixels and frames in the blocks that have been filtered
UNSEEN = 30.0  # blotches of this power are about a quarter of a code value deep
_TAPER = np.sin(np.pi * (np.arange(SIZE) + 0.5) / SIZE).astype(np.float32) ** 2


class CoarseShrink(Stage):
    """Remove the blotches that are too wide for blocks of 16 pixels. It follows the denoiser, frame by frame.

    Where the noise has too little power at that scale to be seen, it does nothing.
    """

    needs = (NoiseProfile,)
    shares_thread = True

    threshold: float = Field(2.5, ge=0, le=1000, description="In units of the power that is expected to be left.")

    @property
    def pixel_context(self) -> int:
        return 2 * ZOOM * (SIZE + 1)  # in subsampled chroma

    def apply(self, clip: Clip) -> Clip:
        def cleaned(frame: Frame) -> Frame:
            return frame.with_planes(self._cleaned(frame, number, clip.format) for number in range(len(frame.samples)))

        return clip.map(cleaned)

    def _cleaned(self, frame: Frame, number: int, format: Format) -> Plane:
        plane, noise, measured = frame.planes[number], frame.notes[NoiseProfile].planes[number], frame.note(Measured)
        power = float(noise.spectrum[0, 0, 0]) / min(measured.frames if measured else FINE_BLOCK, FINE_BLOCK)
        power = min(power, 2 * (power - UNSEEN))
        if power * self.threshold <= 0 or min(plane.shape) < 2 * ZOOM:
            return plane
        small = _shrunk(plane)
        guide = small if number == 0 or format.family == "rgb" else _brightness(frame.planes[0], plane, small.shape)
        limits = _factors(noise, guide) * np.float32(self.threshold * power / ZOOM**2)
        return _less(plane, blotches(small, limits))


def blotches(small: Plane, limits: Plane) -> Plane:
    """What a DCT of overlapping blocks holds under the limit at each block's middle, less the blocks' means."""
    (height, width), basis = small.shape, cosines(SIZE)
    rows, columns = _places(height), _places(width)
    blocks = small.take(rows, axis=0).take(columns, axis=2).swapaxes(1, 2)
    limit = limits.take(_middles(height), axis=0).take(_middles(width), axis=1)[..., None, None] * _left_by_blocks()
    coefficients = basis @ blocks @ basis.T
    coefficients *= np.square(limit) / (np.square(limit) + np.square(np.square(coefficients)) + np.float32(1e-20))
    removed = (basis.T * _TAPER[:, None]) @ coefficients @ (basis * _TAPER)
    # Each square of HOP cells lies under a quarter of four blocks.
    early, late = slice(HOP), slice(HOP, None)
    strips = removed[:-1, :, late] + removed[1:, :, early]
    squares = strips[:, :-1, :, late] + strips[:, 1:, :, early]
    return np.asarray(squares.swapaxes(1, 2).reshape(HOP * len(squares), -1)[:height, :width])


@lru_cache(maxsize=16)
def _places(size: int) -> NDArray[np.intp]:
    """[block, cell] along an axis. The first block and the last hang over its ends, where it is mirrored."""
    return sliding_window_view(np.pad(np.arange(size), (HOP, HOP + -size % HOP), "symmetric"), SIZE)[::HOP].copy()


@lru_cache(maxsize=16)
def _middles(size: int) -> NDArray[np.intp]:
    return np.minimum(np.arange(0, size + HOP, HOP), size - 1)


@cache
def _left_by_blocks() -> Plane:
    """The share of noise's power that the means of fine blocks let through, at each frequency here."""
    passed = np.square(np.sinc(FINE_BLOCK * np.arange(SIZE) / (2 * SIZE * ZOOM)))
    shares = np.outer(passed, passed)
    shares[0, 0] = 0
    return shares.astype(np.float32)


def _factors(noise: PlaneNoise, brightness: Plane) -> Plane:
    return noise.factor(brightness) * noise.map_at(*((np.arange(size) + 0.5) / size for size in brightness.shape))


def _brightness(luma: Plane, plane: Plane, shape: tuple[int, ...]) -> Plane:
    """The luma in the middle of each of a plane's cells."""
    rows, columns = (
        (np.arange(cells) * ZOOM + ZOOM // 2) * round(whole / own)
        for cells, whole, own in zip(shape, luma.shape, plane.shape, strict=True)
    )
    return np.asarray(luma[np.ix_(rows.clip(0, luma.shape[0] - 1), columns.clip(0, luma.shape[1] - 1))])


def _shrunk(plane: Plane) -> Plane:
    """The means of whole cells."""
    small = np.empty((plane.shape[0] // ZOOM, plane.shape[1] // ZOOM), np.float32)
    shrink(plane, np.empty(plane.shape[1], np.float32), small)
    return small


def _less(plane: Plane, small: Plane) -> Plane:
    """The plane, less a small picture that is enlarged bilinearly."""
    lines, result = np.empty((2, ZOOM * (small.shape[1] + 2)), np.float32), new_plane(plane.shape)
    subtract_enlarged(plane, np.ascontiguousarray(small, np.float32), lines, result)
    return result


@kernel
def shrink(plane: Plane, line: Plane, small: Plane) -> None:
    for i in range(small.shape[0]):
        for x in range(len(line)):
            total = np.float32(0)
            for y in range(ZOOM):
                total += plane[ZOOM * i + y, x]
            line[x] = total
        for j in range(small.shape[1]):
            total = np.float32(0)
            for x in range(ZOOM):
                total += line[ZOOM * j + x]
            small[i, j] = total / np.float32(ZOOM * ZOOM)


@kernel
def subtract_enlarged(plane: Plane, small: Plane, lines: Plane, result: Plane) -> None:
    """`lines` is room for two rows of `small`, enlarged across, which begin half a cell left of the plane."""
    (height, width), (rows, columns) = plane.shape, small.shape
    for i in range(rows + 3):
        above, below, cells = lines[(i + 1) % 2], lines[i % 2], small[min(max(i - 1, 0), rows - 1)]
        for j in range(columns + 2):
            left, right = cells[min(max(j - 1, 0), columns - 1)], cells[min(j, columns - 1)]
            for x in range(ZOOM):
                below[ZOOM * j + x] = left + (right - left) * np.float32((x + 0.5) / ZOOM)
        top = ZOOM * (i - 1) - ZOOM // 2
        for y in range(max(top, 0), min(top + ZOOM, height)):
            share = np.float32((y - top + 0.5) / ZOOM)
            for x in range(width):
                upper = above[x + ZOOM // 2]
                result[y, x] = plane[y, x] - (upper + (below[x + ZOOM // 2] - upper) * share)
