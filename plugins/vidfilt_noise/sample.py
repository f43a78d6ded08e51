"""Spreads a few hundred blocks over a stretch of frames, and measures small cells of them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from vidfilt import Blocks, Format, Frame, Plane, Samples, Transform, in_series, kernel

BLOCK, CELL = 16, 4
SIDE = BLOCK // CELL
MAX_BLOCKS = 800  # of a plane at full size. Smaller planes get fewer
BATCH = 64  # blocks whose pixels stay in the cache
REPEAT = 0.12  # a frame that changes by less than this share of the usual change is a repeat


class Cells(NamedTuple):
    """Each is [block, cell]. For noise alone, `flutter` and `texture` are independent."""

    flutter: Plane  # the variance of second differences in time: noise, and what leaks from the picture
    steadiness: Plane  # the flutter in the quieter half of the frames, as a share of the whole
    texture: Plane  # the variance of the pixels' means over each half of the frames
    brightness: Plane


def hann(size: int) -> ArrayLike:
    """It leaks little, so that strong, slow picture stays out of the frequencies where noise is measured."""
    return np.sin(np.pi * (np.arange(size) + 1) / (size + 1)) ** 2


def distinct_frames(frames: Sequence[Frame]) -> list[int]:
    """Which frames are not repeats of the one before."""
    stride = max(1, len(frames[0].samples[0]) // 32)
    steps = np.diff(np.array([frame.samples[0][::stride] for frame in frames], np.float32), axis=0)
    changes = np.square(steps, out=steps).mean(axis=(1, 2))
    if not len(changes):
        return [0]
    # A held picture changes once in several frames, so the usual change is taken from the largest few.
    usual = np.sort(changes)[-max(1, len(changes) // 4)]
    repeats = changes <= REPEAT * usual
    # Many quiet frames in a row are a pause in the movement, unless nothing at all changes.
    for run in np.split(np.arange(len(changes)), np.flatnonzero(np.diff(repeats)) + 1):
        if len(run) > 3:
            repeats[run] &= changes[run] == 0
    return [0, *(np.flatnonzero(~repeats) + 1).tolist()]


def holding_gain(used: list[int], count: int) -> Plane:
    """Repeating a frame repeats its noise, which moves power to the slow frequencies."""
    waves = np.exp(2j * np.pi * np.fft.rfftfreq(BLOCK)[:, None] * np.arange(count))
    gain = np.square(np.abs(np.add.reduceat(waves, used, axis=1))).sum(axis=1) / count
    return np.asarray(gain.clip(0.5), np.float32)  # a block that moves makes some of it fast again


def scatter(frames: Sequence[Frame], used: list[int], format: Format, plane: int) -> Blocks:
    """Up to about `MAX_BLOCKS`, evenly spread."""
    shape = frames[0].samples[plane].shape
    # An odd spacing keeps the blocks out of step with a codec's.
    spacing = int(max(BLOCK / 2, np.sqrt(shape[0] * format.width / MAX_BLOCKS))) | 1
    return tracked(frames, used, format, plane, [np.arange(0, max(size - BLOCK, 0) + 1, spacing) for size in shape])


def tracked(frames: Sequence[Frame], used: list[int], format: Format, plane: int, lines: Sequence[ArrayLike]) -> Blocks:
    """Blocks with these tops and lefts, which span the frames numbered `used`, and follow motion if it is known."""

    corners = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, 2)
    blocks = Blocks.place(_transform(len(frames)), format, frames, plane, corners)
    origins = np.broadcast_to(blocks.origins, (len(blocks), len(frames), 2))[:, used]
    return replace(blocks, transform=_transform(len(used)), frames=[frames[t] for t in used], origins=origins)


@cache
def _transform(depth: int) -> Transform:
    return Transform(hann, BLOCK, depth, hop=1, time_hop=1)


def powers(blocks: Blocks) -> Plane:
    """[block, kt, ky, kx], on the scale of variance."""
    transform = blocks.transform
    gain = np.square(transform.fades[0]).sum() * np.square(transform.windows[0]).sum()
    # Other depths are rare, and not worth compiling for.
    raw = blocks.powers() if transform.depth == BLOCK else np.abs(blocks.coefficients()) ** 2
    return np.asarray(raw / gain, np.float32)


def batches(blocks: Blocks, planes: Sequence[Samples]) -> Iterator[Plane]:
    """The blocks' pixels in a plane for each of their frames, as [frame, block, y, x]."""
    origins = np.ascontiguousarray(blocks.origins.swapaxes(0, 1))
    for first in range(0, len(blocks), BATCH):
        places = origins[:, first : first + BATCH]
        patches = np.empty((*places.shape[:2], BLOCK, BLOCK), np.float32)
        in_series(partial(cut_patches, *each) for each in zip(planes, places, patches, strict=True))
        yield patches


def measure_cells(blocks: Blocks) -> Cells:
    """The blocks must span four frames or more."""
    parts = [cell_statistics(each.reshape(*each.shape[:2], -1)) for each in batches(blocks, blocks.samples)]
    cells = Cells(*np.concatenate(parts, axis=1))
    if blocks.plane and blocks.format.family == "yuv":
        return cells._replace(brightness=np.broadcast_to(blocks.brightness()[:, None], cells.flutter.shape))
    return cells


@kernel
def cut_patches(plane: Samples, origins: NDArray[np.int32], patches: Plane) -> None:
    """What lies outside the plane is taken from its rim."""
    height, width = plane.shape
    for n in range(len(origins)):
        top, left = origins[n, 0], origins[n, 1]
        for y in range(BLOCK):
            row = np.uintp(min(max(top + y, 0), height - 1))
            if 0 <= left <= width - BLOCK:
                for x in range(BLOCK):
                    patches[n, y, x] = plane[row, np.uintp(left) + np.uintp(x)]
            else:
                for x in range(BLOCK):
                    patches[n, y, x] = plane[row, min(max(left + x, 0), width - 1)]


def cell_statistics(patches: Plane) -> Plane:
    """From [frame, block, pixel] to the fields of `Cells`."""
    result = np.empty((4, patches.shape[1], SIDE * SIDE), np.float32)
    _sum_cells(patches, np.empty((4, patches.shape[2]), np.float32), result)
    return result


@kernel
def _sum_cells(patches: Plane, sums: Plane, result: Plane) -> None:
    """`sums` is room for the flutter in each half of the frames, and then the mean in each."""
    depth, count, area = patches.shape
    half = depth // 2
    for n in range(count):
        for row in range(4):
            for i in range(area):
                sums[row, i] = 0
        for t in range(depth):
            later = int(t >= half)
            share = np.float32(1 / (depth - half if later else half))
            for i in range(area):
                sums[2 + later, i] += patches[t, n, i] * share
            if 0 < t < depth - 1:
                for i in range(area):
                    bend = patches[t - 1, n, i] + patches[t + 1, n, i] - np.float32(2) * patches[t, n, i]
                    sums[later, i] += bend * bend
        for cell in range(SIDE * SIDE):
            early = late = total = squares = 0.0
            for pixel in range(CELL * CELL):
                i = (cell // SIDE * CELL + pixel // CELL) * BLOCK + cell % SIDE * CELL + pixel % CELL
                first, second = np.float64(sums[2, i]), np.float64(sums[3, i])
                early, late = early + sums[0, i], late + sums[1, i]
                total, squares = total + first + second, squares + first * first + second * second
            mean = total / (2 * CELL * CELL)
            result[0, n, cell] = (early + late) / (6 * (depth - 2) * CELL * CELL)
            result[1, n, cell] = 2 * min(early, late) / (early + late + 1e-12)
            result[2, n, cell] = squares / (2 * CELL * CELL) - mean * mean
            result[3, n, cell] = mean
