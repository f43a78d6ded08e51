"""Cuts a picture into tiles of one size, and blends the results."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np

from vidfilt import Plane, parallel

Area = tuple[slice, slice]


@dataclass(frozen=True)
class Span:
    """The tiles along one axis. They start at multiples of `step`, and the last may reach beyond the picture."""

    size: int
    step: int
    count: int

    @classmethod
    def over(cls, length: int, fixed: int | None, most: int, overlap: int, multiple: int) -> "Span":
        """Even steps keep a model's own strides in phase from tile to tile."""
        size = fixed or max(most - most % multiple, multiple)
        overlap = min(overlap, size // 2)
        if length <= size:
            return cls(fixed or length + -length % multiple, size, 1)
        grain = multiple if size - overlap >= multiple else 1
        step = (size - overlap) // grain * grain
        count = 1 + -(-(length - size) // step)
        spare = 0 if fixed else (size + (count - 1) * step - length) // count // multiple * multiple
        spare = max(min(spare, (2 * step - size) // multiple * multiple), 0)  # smaller tiles need less padding
        return cls(size - spare, step - spare, count)

    @property
    def length(self) -> int:
        return self.size + (self.count - 1) * self.step

    def part(self, number: int, scale: int = 1) -> slice:
        return slice(scale * number * self.step, scale * (number * self.step + self.size))

    def weights(self, number: int, scale: int) -> Plane:
        """A tile's rim is wrong, because the model could not see beyond it. So a quarter of the overlap is unused."""
        overlap = max(scale * (self.size - self.step), 1e-6)
        rise = np.clip((np.arange(scale * self.size) + 0.5) / overlap * 2 - 0.5, 0, 1).astype(np.float32)
        return np.where(number > 0, rise, 1) * np.where(number < self.count - 1, rise[::-1], 1)

    def shares(self, scale: int) -> list[Plane]:
        """The weights, scaled to add up to 1."""
        weights, total = [self.weights(n, scale) for n in range(self.count)], np.zeros(scale * self.length, np.float32)
        for number, each in enumerate(weights):
            total[self.part(number, scale)] += each
        return [each / total[self.part(number, scale)] for number, each in enumerate(weights)]


def padded(pixels: Plane, rows: Span, columns: Span) -> Plane:
    missing = [(0, span.length - size) for span, size in zip((rows, columns), pixels.shape[-2:], strict=True)]
    return np.pad(pixels, [(0, 0)] * (pixels.ndim - 2) + missing, "symmetric")


def blended(function: Callable[[Area], Plane], rows: Span, columns: Span, channels: int, scale: int) -> Plane:
    """[channel, y, x], from what a function makes of each tile's area."""
    result = np.zeros((channels, scale * rows.length, scale * columns.length), np.float32)
    down, across = rows.shares(scale), columns.shares(scale)
    places = list(product(range(rows.count), range(columns.count)))
    answers = parallel(function, ((rows.part(i), columns.part(j)) for i, j in places))
    for (i, j), tile in zip(places, answers, strict=True):
        result[:, rows.part(i, scale), columns.part(j, scale)] += tile * np.outer(down[i], across[j])
    return result
