"""Lays a frame's neighbours over it, to a fraction of a pixel."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
from numpy.typing import NDArray

from vidfilt.core import tracking
from vidfilt.core.errors import PipelineError
from vidfilt.core.frame import Frame
from vidfilt.core.motion import Motion
from vidfilt.core.planes import Plane, Samples, copy_as, new_plane, read_only
from vidfilt.native.series import in_series

# Each neighbour's cells lie elsewhere than the last one's, so that no grid shows in a mean of them.
_CORNERS = (0, 0), (-4, -4), (0, -4), (-4, 0)
_WHOLE = slice(None), slice(None)


@dataclass(frozen=True, eq=False)
class Alignment:
    """Where the pixels of one frame lie in another.

    `vectors` is [row, column, (dy, dx)] in luma pixels, for squares of 8 pixels. The first square starts at `corner`,
    which may be above and left of the picture. `shape` is the luma's.
    """

    vectors: Plane
    corner: tuple[int, int]
    shape: tuple[int, int]

    def warp(self, plane: Samples, area: tuple[slice, slice] = _WHOLE) -> Plane:
        """A plane of the other frame, moved to lie over this one: all of it, or the rows and columns of `area`.

        The plane may be subsampled by 2 or 4. Beyond its edge, the last pixels repeat.
        """
        rows, columns = range(plane.shape[0])[area[0]], range(plane.shape[1])[area[1]]
        if rows.step != 1 or columns.step != 1:
            raise ValueError("an area cannot skip rows or columns")
        in_series(self.warper([plane])(rows.start, columns.start, result := new_plane((1, len(rows), len(columns)))))
        return result[0]  # type: ignore[no-any-return]

    def warper(self, planes: Sequence[Samples]) -> Callable[[int, int, Plane], list["partial[None]"]]:
        """A function that warps one area after another of these planes. Two planes of one size are quicker together.

        Give it the top and left of an area inside the planes, in their own pixels, and a contiguous [plane, y, x] to
        fill. It returns a list of the calls that do so, for `in_series`.
        """
        height, width = size = planes[0].shape
        cells, grid, table = _layout(self.shape, self.corner, size)
        if self.vectors.shape != (*cells, 2) or self.corner not in _CORNERS:
            raise ValueError("these vectors do not cover the picture as those of `align` do")
        if {each.shape for each in planes} != {size}:
            raise ValueError("planes that are warped together must be of one size")
        held = [each if each.dtype == np.uint8 and each.flags.c_contiguous else read_only(each) for each in planes]
        vectors, parts, first = read_only(self.vectors), [], 0
        while first < len(held):
            last = first + (first + 1 < len(held) and _can_pair(held[first], held[first + 1]))
            parts.append((partial(tracking.warp, held[first], held[last], vectors, grid, table), first, last + 1))
            first = last + 1

        def calls(top: int, left: int, result: Plane) -> list["partial[None]"]:
            if result.ndim != 3 or result.dtype != np.float32 or not result.flags.carray:
                raise ValueError("the result of a warp must be [plane, y, x] in contiguous float32 that can be written")
            count, rows, columns = result.shape
            if not (count == len(held) and 0 <= top <= height - rows and 0 <= left <= width - columns):
                raise ValueError(f"{result.shape} from ({top}, {left}) on is no area of {len(held)} planes of {size}")
            return [partial(call, top, left, result[start:stop]) for call, start, stop in parts]

        return calls


def _can_pair(a: Samples, b: Samples) -> bool:
    return a.dtype == b.dtype and (a.itemsize == 1 or (a.flags.aligned and b.flags.aligned))


@lru_cache(maxsize=64)
def _layout(
    shape: tuple[int, ...], corner: tuple[int, int], size: tuple[int, ...]
) -> tuple[tuple[int, ...], NDArray[np.int64], Plane]:
    """How many cells a frame has, and the `grid` and `table` of `tracking.warp` for a plane of some size."""
    down, across = (next((z for z in (1, 2, 4) if -(-a // z) == b), 0) for a, b in zip(shape, size, strict=True))
    if not (down and across):
        raise ValueError(f"a plane of {size} is no plane of a frame of {shape}")
    grid = corner[0] // down, corner[1] // across, tracking.CELL // down, tracking.CELL // across
    return _cells(shape), np.array(grid, np.int64), tracking.LONG if down == across == 1 else tracking.SHORT


def align(frames: Sequence[Frame], middle: int) -> list[Alignment]:
    """For each of some consecutive frames of a scene, where the pixels of `frames[middle]` lie in it.

    The frames' `Motion` is chained outwards, and at each frame it is corrected against the middle one's first plane,
    so errors do not add up. The cleaner those planes, the finer the result. The middle frame's own vectors are zero.
    """
    height, width = shape = frames[middle].samples[0].shape
    rows, columns = _cells(shape)
    here = new_plane((height + 2 * tracking.RIM, width + 2 * tracking.RIM))
    _pad(frames[middle].samples[0], tracking.RIM, here)
    guesses, sums = new_plane((rows, columns, 2)), np.empty((8, columns), np.float32)
    found = np.zeros((7, rows + 2, columns + 2), np.float32)
    still = np.zeros((rows, columns, 2), np.float32)
    result = {middle: Alignment(still, _CORNERS[0], (height, width))}
    for step, stop in (1, len(frames)), (-1, -1):
        last = Alignment(still, _CORNERS[step > 0], (height, width))
        for count, place in enumerate(range(middle + step, stop, step)):
            if (motion := frames[place - step].note(Motion)) is None:
                raise PipelineError("frames cannot be aligned without their motion. Put estimate_motion before this.")
            field, corner = motion.to_next if step > 0 else motion.to_previous, _CORNERS[count % 4 ^ (step < 0)]
            luma, vectors = frames[place].samples[0], new_plane(guesses.shape)
            # The frame would keep the floats that reading `planes` makes of its bytes.
            there = copy_as(luma, np.float32) if luma.dtype == np.uint8 else read_only(luma)
            carrying = partial(tracking.carry, last.vectors, *last.corner, read_only(field), motion.cell, guesses)
            searching = partial(tracking.search, here, there, guesses, (*corner, *last.corner), tracking.SHORT, found)
            in_series([carrying, searching, partial(tracking.pool, found, sums, vectors)])
            del there, searching  # so that the next frame's floats take their place
            result[place] = last = Alignment(vectors, corner, (height, width))
    return [result[place] for place in range(len(frames))]


def _cells(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(-(-(size + 4) // 8) for size in shape)


def _pad(plane: Samples, rim: int, result: Plane) -> None:
    """`np.pad` with the mode "edge", into memory that is reused."""
    result[rim:-rim, rim:-rim] = plane
    result[rim:-rim, :rim], result[rim:-rim, -rim:] = plane[:, :1], plane[:, -1:]
    result[:rim], result[-rim:] = result[rim], result[-rim - 1]
