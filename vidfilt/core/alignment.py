"""Lays a frame's neighbours over it, to a fraction of a pixel."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vidfilt.core.errors import PipelineError
from vidfilt.core.frame import Frame
from vidfilt.core.motion import Motion
from vidfilt.core.planes import Plane, Samples, copy_as, new_plane, read_only
from vidfilt.native import tracking

# Each neighbour's cells lie elsewhere than the last one's, so that no grid shows in a mean of them.
_CORNERS = (0, 0), (-4, -4), (0, -4), (-4, 0)
_TAPS = 6  # pixels beyond its place that an interpolation can read, with one to spare


@dataclass(frozen=True, eq=False)
class Alignment:
    """Where the pixels of one frame lie in another.

    `vectors` is [row, column, (dy, dx)] in luma pixels, for squares of 8 pixels. The first square starts at `corner`,
    which may be above and left of the picture. `shape` is the luma's.
    """

    vectors: Plane
    corner: tuple[int, int]
    shape: tuple[int, int]

    def warp(self, plane: Samples, area: tuple[slice, slice] = (slice(None), slice(None))) -> Plane:
        """A plane of the other frame, moved to lie over this one: all of it, or the rows and columns of `area`.

        The plane may be subsampled by 2 or 4. Beyond its edge, the last pixels repeat.
        """
        zooms = [
            next((zoom for zoom in (1, 2, 4) if -(-whole // zoom) == size), 0)
            for whole, size in zip(self.shape, plane.shape, strict=True)
        ]
        if not all(zooms):
            raise ValueError(f"a plane of {plane.shape} is no plane of a frame of {self.shape}")
        if self.vectors.shape != (*_cells(self.shape), 2) or self.corner not in _CORNERS:
            raise ValueError("these vectors do not cover the picture as those of `align` do")
        rows, columns = (range(size)[part] for size, part in zip(plane.shape, area, strict=True))
        if rows.step != 1 or columns.step != 1:
            raise ValueError("an area cannot skip rows or columns")
        (top, left), (down, across) = self.corner, zooms
        cells = top // down, left // across, tracking.CELL // down, tracking.CELL // across
        table = tracking.LONG if zooms == [1, 1] else tracking.SHORT
        result = new_plane((len(rows), len(columns)))
        origin = 0, 0
        if plane.dtype == np.uint8 and result.size:  # only the part that is read becomes floats
            within = self._sources((rows, columns), zooms)
            plane, origin = copy_as(plane[within], np.float32), (within[0].start, within[1].start)
        starts = rows.start, columns.start
        tracking.warp(read_only(plane), origin, read_only(self.vectors), cells, starts, table, result)
        return result

    def _sources(self, area: Sequence[range], zooms: Sequence[int]) -> tuple[slice, ...]:
        """The rows and columns of a plane that an area is fetched from, or more."""
        parts = zip(area, zooms, self.corner, strict=True)
        own = self.vectors[tuple(slice((p.start * z - c) // 8, (p.stop * z - c) // 8 + 1) for p, z, c in parts)]
        reach = _TAPS + int(np.fmin(np.abs(own).max(), max(self.shape)))
        return tuple(slice(max(part.start - reach, 0), part.stop + reach) for part in area)


def align(frames: Sequence[Frame], middle: int) -> list[Alignment]:
    """For each of some consecutive frames of a scene, where the pixels of `frames[middle]` lie in it.

    The frames' `Motion` is chained outwards, and at each frame it is corrected against the middle one's first plane,
    so errors do not add up. The cleaner those planes, the finer the result. The middle frame's own vectors are zero.
    """
    height, width = shape = frames[middle].planes[0].shape
    rows, columns = _cells(shape)
    here = new_plane((height + 2 * tracking.RIM, width + 2 * tracking.RIM))
    _pad(frames[middle].planes[0], tracking.RIM, here)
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
            tracking.carry(last.vectors, *last.corner, read_only(field), motion.cell, guesses)
            tracking.search(here, frames[place].planes[0], guesses, (*corner, *last.corner), tracking.SHORT, found)
            tracking.pool(found, sums, vectors := new_plane(guesses.shape))
            result[place] = last = Alignment(vectors, corner, (height, width))
    return [result[place] for place in range(len(frames))]


def _cells(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(-(-(size + 4) // 8) for size in shape)


def _pad(plane: Plane, rim: int, result: Plane) -> None:
    """`np.pad` with the mode "edge", into memory that is reused."""
    result[rim:-rim, rim:-rim] = plane
    result[rim:-rim, :rim], result[rim:-rim, -rim:] = plane[:, :1], plane[:, -1:]
    result[:rim], result[-rim:] = result[rim], result[-rim - 1]
