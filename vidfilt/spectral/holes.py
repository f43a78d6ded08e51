"""Extra blocks, for the gaps that open where blocks follow motion apart."""

import numpy as np
from numpy.typing import NDArray

from vidfilt.native import jit
from vidfilt.spectral.transform import Origins, Transform

FAINT = 0.15  # of a window's height
_MOST_CELLS = 7  # across a block: a cell is a quarter of one, rounded down


def hole_fillers(origins: Origins, shape: tuple[int, ...], transform: Transform, step: int) -> Origins:
    """Extra blocks for where the grid has drawn apart in the frames nearest to this step."""
    middle, reach = transform.depth // 2, transform.time_hop // 2
    cell = max(1, transform.block // 4)
    tops, lefts = transform.grid_lines(shape, step)
    near = np.ascontiguousarray(origins.swapaxes(0, 1)[middle - reach : middle + reach + 1 : 2])
    covered = np.zeros((len(near), -(-shape[0] // cell), -(-shape[1] // cell)), np.bool_)
    rim = int(np.argmax(transform.edges[2] >= FAINT * transform.edges[2].max()))
    room = np.empty((covered.size, 3), np.int32)
    holes = room[: _find_holes(near, covered, transform.block, rim, cell, tops, lefts, transform.hop, room)]
    return origins[holes[:, 0]] + holes[:, None, 1:]


@jit.kernel
def _cover(covered: NDArray[np.bool_], t: int, top: int, left: int, block: int, rim: int, cell: int) -> None:
    """Mark the cells under a block, less its rim, where the window is too faint to count."""
    near, far = rim + cell // 2, block - rim + cell // 2
    first, stop = max((left + near) // cell, 0), min((left + far) // cell, covered.shape[2])
    for i in range(max((top + near) // cell, 0), min((top + far) // cell, covered.shape[1])):
        for j in range(_MOST_CELLS):  # a fixed count is unrolled
            if first + j < stop:
                covered[t, i, first + j] = True


@jit.kernel
def _find_holes(
    origins: Origins,
    covered: NDArray[np.bool_],
    block: int,
    rim: int,
    cell: int,
    tops: Origins,
    lefts: Origins,
    hop: int,
    holes: Origins,
) -> int:
    """From [frame, block, 2] to [hole, (block, dy, dx)]: that block's track, so shifted, covers the hole.

    It returns their number.
    """
    depth, count = origins.shape[:2]
    for t in range(depth):
        for b in range(count):
            _cover(covered, t, origins[t, b, 0], origins[t, b, 1], block, rim, cell)
    found = 0
    for n in range(depth):
        t = n // 2 if n % 2 else depth - 1 - n // 2  # the outer frames first: their holes are the widest
        for i in range(covered.shape[1]):
            for j in range(covered.shape[2]):
                if covered[t, i, j]:
                    continue
                top, left = i * cell - block // 4, j * cell - block // 4
                row = min(max((top - tops[0] + hop // 2) // hop, 0), len(tops) - 1)
                model = row * len(lefts) + min(max((left - lefts[0] + hop // 2) // hop, 0), len(lefts) - 1)
                dy, dx = top - origins[t, model, 0], left - origins[t, model, 1]
                holes[found, 0], holes[found, 1], holes[found, 2] = model, dy, dx
                found += 1
                for k in range(depth):
                    _cover(covered, k, origins[k, model, 0] + dy, origins[k, model, 1] + dx, block, rim, cell)
    return found
