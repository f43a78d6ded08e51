"""One plane of one frame, while overlapping blocks are added up in it."""

import numpy as np

from vidfilt import jit
from vidfilt.planes import Plane, new_plane
from vidfilt.spectral import kernel, reference
from vidfilt.spectral.blocks import Blocks
from vidfilt.spectral.transform import Origins, Transform

_NO_PLANE = np.zeros((0, 0), np.float32)


class Canvas:
    """The weights are not summed beside the pixels, which would double the kernel's memory traffic.

    They are worked out at the end, from where the blocks were.
    """

    def __init__(self, source: Plane, transform: Transform) -> None:
        self.source, self.transform = source, transform
        self.total: Plane | None = None
        self._grids: dict[int, float] = {}  # the weight of still blocks, by the grid's phase
        self._moving: list[tuple[Origins, Plane]] = []
        self._means: list[tuple[Origins, Plane]] = []
        self._untouched = 0.0

    def open(self) -> Plane:
        if self.total is None:
            self.total = self._zeros()
        return self.total

    def record(self, blocks: Blocks, t: int, means: Plane | None) -> None:
        """Note that frame `t` of the blocks was added here."""
        fade, still = self.transform.fades[2, t], blocks.origins.shape[1] == 1
        origins = blocks.origins[:, 0 if still else t]
        if still:
            self._grids[blocks.step % 4] = self._grids.get(blocks.step % 4, 0.0) + fade
        else:
            self._moving.append((origins, np.broadcast_to(fade, len(origins))))
        if means is not None:
            self._means.append((origins, means * fade))

    def record_untouched(self, t: int) -> None:
        """Note a step that had no noise to remove. The source stands in for its blocks."""
        transform = self.transform
        self._untouched += float(transform.fades[2, t] * transform.windows[2].sum()) / transform.hop**2

    def pixels(self, with_means: bool) -> Plane:
        if self.total is None:
            return self.source
        return self._normalised(self.total, float(with_means))

    def means(self) -> Plane:
        return self._normalised(self._spread(self._means), 1.0)

    def _zeros(self) -> Plane:
        plane = new_plane(self.source.shape)
        plane.fill(0)
        return plane

    def _spread(self, layers: list[tuple[Origins, Plane]]) -> Plane:
        plane = self._zeros()
        for origins, levels in layers:
            (kernel if kernel.supports(self.transform) else reference).spread(self.transform, plane, origins, levels)
        return plane

    def _normalised(self, total: Plane, source_share: float) -> Plane:
        shape = self.source.shape
        rows, columns = (np.zeros((len(self._grids), size), np.float32) for size in shape)
        for layer, (phase, fade) in enumerate(self._grids.items()):
            tops, lefts = self.transform.grid_lines(shape, phase)
            rows[layer], columns[layer] = fade * self._cover(tops, shape[0]), self._cover(lefts, shape[1])
        moving = self._spread(self._moving) if self._moving else _NO_PLANE
        fallback = self._untouched + 1e-9  # also for any pixel that no block reached
        divide(total, rows, columns, moving, self.source, np.float32(fallback * source_share), np.float32(fallback))
        return total

    def _cover(self, starts: Origins, size: int) -> Plane:
        block = self.transform.block
        places = (starts[:, None] + 2 * block + np.arange(block)).ravel()
        cover = np.bincount(places, np.tile(self.transform.edges[2], len(starts)), size + 2 * block)
        return cover[2 * block :][:size].astype(np.float32)


@jit.kernel
def divide(
    total: Plane, rows: Plane, columns: Plane, moving: Plane, source: Plane, share: np.float32, fallback: np.float32
) -> None:
    """In place: (total + share * source) / (rows.T @ columns + moving + fallback)."""
    height, width = total.shape
    weight = np.empty(width, np.float32)
    for y in range(height):
        for x in range(width):
            weight[x] = fallback
        if len(moving):
            for x in range(width):
                weight[x] += moving[y, x]
        for layer in range(len(rows)):
            down = rows[layer, y]
            for x in range(width):
                weight[x] += down * columns[layer, x]
        for x in range(width):
            total[y, x] = (total[y, x] + share * source[y, x]) / weight[x]
