"""Lists calls of the loops, to be made later as a series."""

from functools import partial

import numpy as np

from vidfilt import Plane, Series, new_plane
from vidfilt_refine import loops


class Calls(list["partial[None] | Series"]):
    """A method that returns a plane fills its `result`, or a new one, each time that the calls are made."""

    def fill(self, level: float, result: Plane) -> None:
        self.append(partial(loops.fill, np.float32(level), result.ravel()))

    def sum(self, a: Plane, b: Plane, factor: float, result: Plane) -> Plane:
        """The factor is on `b`."""
        return self._combined(a, b, (0, 1, factor), result)

    def product(self, a: Plane, b: Plane, result: Plane, factor: float = 1) -> Plane:
        return self._combined(a, b, (factor, 0, 0), result)

    def _combined(self, a: Plane, b: Plane, factors: tuple[float, ...], result: Plane) -> Plane:
        of_product, of_a, of_b = map(np.float32, factors)
        self.append(partial(loops.combine, a.ravel(), b.ravel(), of_product, of_a, of_b, result.ravel()))
        return result

    def smoothed(self, plane: Plane, result: Plane | None = None) -> Plane:
        result = new_plane(plane.shape) if result is None else result
        self.append(partial(loops.smooth, plane, np.empty(plane.shape[1] + 4, np.float32), result))
        return result

    def halved(self, plane: Plane) -> Plane:
        height, width = plane.shape
        self.append(partial(loops.halve, plane, result := new_plane((height // 2, width // 2))))
        return result

    def doubled(self, plane: Plane, result: Plane | None = None) -> Plane:
        height, width = plane.shape
        result = new_plane((2 * height, 2 * width)) if result is None else result
        self.append(partial(loops.double, plane, np.empty(width + 2, np.float32), result))
        return result

    def fold(self, values: Plane, unit: Plane, factor: float, result: Plane) -> None:
        self.append(partial(loops.fold, values, unit, np.float32(factor), result))
