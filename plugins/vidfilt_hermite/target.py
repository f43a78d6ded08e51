"""Choosing coefficients so that a plane meets a PSNR."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vidfilt import Format, Plane, in_parallel
from vidfilt_hermite.blocks import AREA, Floats, Mask, to_cube, to_plane
from vidfilt_hermite.projection import expand, fill, stretches

ATTEMPTS = 12
HALVINGS = 12  # of the range of a setting's logarithm
PRICES = 1e-4, 1e7  # in squared error, of one value kept


@dataclass
class Rebuilt:
    """One plane of a span, as it comes out."""

    planes: list[Plane]
    error: float  # squared, summed, after rounding to the clip's depth
    kept: int = 0  # values
    setting: float = math.inf  # the price or the step that gave this: higher is coarser
    data: bytes = b""

    @classmethod
    def of(cls, cube: Floats, originals: Sequence[Plane], depth: int, **rest: Any) -> "Rebuilt":
        scale = np.float32(2.0 ** (depth - 8))

        def rebuild(time: int) -> tuple[Plane, float]:
            plane = to_plane(cube[time], originals[time].shape)
            return plane, float(np.square(np.rint(plane * scale) / scale - originals[time]).sum(dtype=np.float64))

        planes, errors = zip(*in_parallel(rebuild, range(len(originals))), strict=True)
        return cls(list(planes), sum(errors), **rest)


def peak(depth: int) -> float:
    return 256 - 2.0 ** (8 - depth)


def coarsest(error: Callable[[float], float], budget: float, low: float, high: float) -> float:
    """The highest setting whose error is within a budget, or else the lowest."""
    if error(high) <= budget:
        return high
    for _ in range(HALVINGS):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if error(middle) <= budget else (low, middle)
    return low


def meet(psnr: float, originals: Sequence[Plane], depth: int, attempt: Callable[[float], Rebuilt]) -> Rebuilt:
    """Make attempts on ever tighter budgets of squared error, until one meets a PSNR as measured on its pixels."""
    samples = len(originals) * originals[0].size
    allowed = samples * peak(depth) ** 2 / 10 ** (psnr / 10)
    budget = 0.997 * allowed - samples * 4.0 ** (8 - depth) / 12  # rounding takes its share
    for number in range(ATTEMPTS):
        result = attempt(budget)
        if result.error <= allowed:
            break
        budget *= allowed / result.error * (1 - min(0.005 * 2**number, 0.5))
    return result


def keep_by_target(originals: Sequence[Plane], moving: Mask, psnr: float, depth: int, ceiling: float) -> Rebuilt:
    """Keep the first few terms of each sequence: those that remove more error than one price, found by bisection."""
    cube, batches = to_cube(originals), stretches(moving)
    terms = in_parallel(lambda batch: expand(cube[batch.place]), batches)
    tails = in_parallel(_tails, terms)

    def error(price: float) -> float:
        def left(tail: Floats) -> float:
            return float(np.take_along_axis(tail, _cheapest(tail, price), -1).sum(dtype=np.float64))

        return sum(in_parallel(left, tails))

    def attempt(budget: float) -> Rebuilt:
        price = coarsest(error, budget, PRICES[0], min(PRICES[1], ceiling))
        lasts = in_parallel(lambda tail: _cheapest(tail, price).reshape(-1, 1, AREA), tails)
        fill(cube, batches, lambda n: terms[n] * (np.arange(terms[n].shape[1])[:, None] <= lasts[n]))
        return Rebuilt.of(cube, originals, depth, kept=sum(int((last + 1).sum()) for last in lasts), setting=price)

    return meet(psnr, originals, depth, attempt)


def _tails(terms: Floats) -> Floats:
    """[stretch, coefficient, term]: the energy of all later terms."""
    tails = np.zeros((len(terms), AREA, terms.shape[1]), np.float32)
    tails[..., :-1] = np.cumsum(np.square(terms[:, :0:-1]), 1)[:, ::-1].swapaxes(1, 2)
    return tails


def _cheapest(tails: Floats, price: float) -> NDArray[np.intp]:
    """The last term that each sequence should keep."""
    costs = tails + np.float32(price) * np.arange(tails.shape[-1], dtype=np.float32)
    return np.asarray(costs.argmin(-1, keepdims=True))


@dataclass
class Tally:
    """Sums, for each plane, over a clip."""

    format: Format
    totals: NDArray[np.float64] = field(default_factory=lambda: np.zeros((3, 3)))  # [plane, samples | kept | error]

    def add(self, planes: Sequence[Rebuilt]) -> None:
        for number, each in enumerate(planes):
            self.totals[number] += len(each.planes) * each.planes[0].size, each.kept, each.error

    @property
    def share(self) -> float:
        return float(self.totals[:, 1].sum() / self.totals[:, 0].sum())

    @property
    def psnr(self) -> dict[str, float | None]:
        """None where nothing was lost."""
        return {
            name: 10 * math.log10(peak(self.format.depth) ** 2 * samples / error) if error else None
            for name, (samples, _, error) in zip(self.format.plane_names, self.totals, strict=False)
        }

    def psnr_words(self) -> str:
        figures = (f"{name.upper()} " + ("exact" if db is None else f"{db:.2f} dB") for name, db in self.psnr.items())
        return "PSNR " + ", ".join(figures)
