"""One plane of one frame, while overlapping blocks are added up in it."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from vidfilt.core.planes import Plane, Samples, new_plane
from vidfilt.native.clearing import clear
from vidfilt.native.series import in_series
from vidfilt.spectral import kernel, reference
from vidfilt.spectral.transform import Origins, Transform

_CACHED_PIXELS = 1 << 16


class Canvas:
    """The weights are not summed beside the pixels, which would double the kernel's memory traffic.

    They are worked out at the end, from where the blocks were.
    """

    def __init__(self, source: Samples, transform: Transform) -> None:
        self.source, self.transform = source, transform
        self.total: Plane | None = None
        self._loops = kernel if transform.block in kernel.BLOCKS else reference
        self._layers: list[tuple[Origins, np.float32, Plane | None]] = []
        self._untouched = 0.0

    def open(self) -> Plane:
        """Its sums, which have yet to be cleared if they are new."""
        if self.total is None:
            self.total = new_plane(self.source.shape)
        return self.total

    def record(self, origins: Origins, t: int, means: Plane | None) -> None:
        """Note that frame `t` of some blocks was added here."""
        self._layers.append((origins[:, t % origins.shape[1]], self.transform.fades[2, t], means))

    def record_untouched(self, t: int) -> None:
        """Note a step that had no noise to remove. The source stands in for its blocks."""
        transform = self.transform
        self._untouched += float(transform.fades[2, t] * transform.windows[2].sum()) / transform.hop**2

    def means(self) -> Plane:
        levels = np.concatenate([means * fade for _, fade, means in self._layers if means is not None])
        spread: Plane = self._loops.spread(self.transform, self.source.shape, self._places(), levels)
        self.normalising(spread, 1.0)()
        return spread

    def _places(self) -> Origins:
        places = [each[0] for each in self._layers]
        return np.concatenate(places) if len(places) > 1 else np.ascontiguousarray(places[0])

    def normalising(self, total: Plane, source_share: float) -> "partial[None]":
        fallback = self._untouched + 1e-9  # also for any pixel that no block reached
        fades, first = np.empty(len(places := self._places()), np.float32), 0
        for origins, fade, _ in self._layers:
            fades[first : (first := first + len(origins))] = fade
        arguments = self.transform, total, places, fades, self.source, fallback * source_share, fallback
        return kernel.normalising(*arguments) if self._loops is kernel else partial(reference.normalise, *arguments)


def clear_all(sums: Sequence[Plane]) -> None:
    if sums[0].size < _CACHED_PIXELS:
        for each in sums:
            each.fill(0)
    else:
        in_series([partial(clear, each.ravel()) for each in sums])


def pixels_of(canvases: Sequence[Canvas], with_means: bool) -> list[Samples]:
    """The finished planes. Each canvas can give them once."""
    in_series([each.normalising(each.total, float(with_means)) for each in canvases if each.total is not None])
    return [each.source if each.total is None else each.total for each in canvases]
