"""One plane of one frame, while overlapping blocks are added up in it."""

import numpy as np

from vidfilt.core.planes import Plane, Samples, new_plane
from vidfilt.spectral import kernel, reference
from vidfilt.spectral.blocks import Blocks
from vidfilt.spectral.transform import Origins, Transform


class Canvas:
    """The weights are not summed beside the pixels, which would double the kernel's memory traffic.

    They are worked out at the end, from where the blocks were.
    """

    def __init__(self, source: Samples, transform: Transform) -> None:
        self.source, self.transform = source, transform
        self.total: Plane | None = None
        self._loops = kernel if transform.block in kernel.BLOCKS else reference
        self._origins: list[Origins] = []
        self._fades: list[np.float32] = []
        self._means: list[Plane] = []
        self._untouched = 0.0

    def open(self) -> Plane:
        if self.total is None:
            self.total = new_plane(self.source.shape)
            self.total.view(np.uint8).fill(0)  # as bytes, it is one memset
        return self.total

    def record(self, blocks: Blocks, t: int, means: Plane | None) -> None:
        """Note that frame `t` of the blocks was added here."""
        fade = self.transform.fades[2, t]
        self._origins.append(blocks.origins[:, t % blocks.origins.shape[1]])
        self._fades.append(fade)
        if means is not None:
            self._means.append(means * fade)

    def record_untouched(self, t: int) -> None:
        """Note a step that had no noise to remove. The source stands in for its blocks."""
        transform = self.transform
        self._untouched += float(transform.fades[2, t] * transform.windows[2].sum()) / transform.hop**2

    def pixels(self, with_means: bool) -> Samples:
        if self.total is None:
            return self.source
        return self._normalised(self.total, float(with_means))

    def means(self) -> Plane:
        spread = self._loops.spread(self.transform, self.source.shape, self._places(), np.concatenate(self._means))
        return self._normalised(spread, 1.0)

    def _places(self) -> Origins:
        return np.concatenate(self._origins)

    def _normalised(self, total: Plane, source_share: float) -> Plane:
        fallback = self._untouched + 1e-9  # also for any pixel that no block reached
        fades = np.array(self._fades).repeat([len(each) for each in self._origins])
        self._loops.normalise(
            self.transform, total, self._places(), fades, self.source, fallback * source_share, fallback
        )
        return total
