"""Planes as 8x8 DCT blocks, and clips as bounded spans of frames."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vidfilt import Frame, Plane, in_parallel

SIDE = 8
AREA = SIDE * SIDE
MAX_SPAN = 512

Floats = NDArray[np.float32]
Mask = NDArray[np.bool_]
Shape = tuple[int, int]


def grid(shape: Sequence[int]) -> Shape:
    """Rows and columns of blocks, counting those that the picture fills only in part."""
    return -(-shape[0] // SIDE), -(-shape[1] // SIDE)


@cache
def dct_basis() -> Floats:
    """[coefficient, pixel]: the orthonormal 2-D DCT, by rising sum of frequencies, then rising vertical one."""
    frequency, place = np.ogrid[:SIDE, :SIDE]
    rows = np.cos(np.pi * frequency * (place + 0.5) / SIDE) * np.sqrt(np.where(frequency, 2, 1) / SIDE)
    order = np.argsort((frequency + place).ravel(), kind="stable")
    return np.kron(rows, rows)[order].astype(np.float32)


def to_blocks(plane: Plane) -> Floats:
    """[block, pixel]. The last row and column are repeated to fill the blocks at the rim."""
    rows, columns = grid(plane.shape)
    if plane.shape != (rows * SIDE, columns * SIDE):
        plane = np.pad(plane, ((0, -plane.shape[0] % SIDE), (0, -plane.shape[1] % SIDE)), "edge")
    return plane.reshape(rows, SIDE, columns, SIDE).swapaxes(1, 2).reshape(-1, AREA)


def to_cube(planes: Sequence[Plane], prepare: Callable[[Plane], Plane] = np.asarray) -> Floats:
    """[time, block, coefficient]: the DCT of every block of every plane."""
    rows, columns = grid(planes[0].shape)
    cube = np.empty((len(planes), rows * columns, AREA), np.float32)

    def transform(time: int) -> None:
        np.matmul(to_blocks(prepare(planes[time])), dct_basis().T, out=cube[time])

    in_parallel(transform, range(len(planes)))
    return cube


def to_plane(coefficients: Floats, shape: Sequence[int]) -> Plane:
    """One frame of a cube, as pixels."""
    rows, columns = grid(shape)
    blocks = (coefficients @ dct_basis()).reshape(rows, columns, SIDE, SIDE)
    return blocks.swapaxes(1, 2).reshape(rows * SIDE, -1)[: shape[0], : shape[1]]


def enlarge(mask: NDArray[Any], factors: Shape, shape: Sequence[int]) -> NDArray[Any]:
    """Repeat the last two axes by (across, down), and crop them to a shape."""
    return mask.repeat(factors[1], -2).repeat(factors[0], -1)[..., : shape[0], : shape[1]]


def reduce(mask: Mask, factors: Shape) -> Mask:
    """[time, row, column] on a coarser grid: set wherever any block beneath is."""
    for axis, factor in zip((2, 1), factors, strict=True):
        mask = np.logical_or.reduceat(mask, np.arange(0, mask.shape[axis], factor), axis)
    return mask


def spans(clip: Iterable[Frame], length: int) -> Iterator[list[Frame]]:
    """Runs of frames that end at each cut, and at each multiple of `length` counted from the job's start."""
    held: list[Frame] = []
    for frame in clip:
        if held and (frame.starts_scene or frame.index // length != held[0].index // length):
            yield held
            held = []
        held.append(frame)
        if len(held) == length:
            yield held
            held = []
    if held:
        yield held
