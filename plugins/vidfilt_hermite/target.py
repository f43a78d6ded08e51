"""Choosing coefficients so that a plane meets a PSNR."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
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
    errors: Sequence[float]  # of each frame: squared, summed, after rounding to the clip's depth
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
        return cls(list(planes), errors, **rest)

    @property
    def error(self) -> float:
        return sum(self.errors)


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


def frame_figures(planes: Sequence[Rebuilt], time: int, format: Format) -> dict[str, Any]:
    """What one frame of a span adds to the sums over a clip. Errors are in units of the peak."""
    figures: dict[str, Any] = {
        "frames": 1,
        "samples": sum(each.planes[time].size for each in planes),
        "kept": Fraction(int(sum(each.kept for each in planes)), len(planes[0].planes)),
    }
    for name, each in zip(format.plane_names, planes, strict=True):
        figures[f"error {name}"] = each.errors[time] / each.planes[time].size / peak(format.depth) ** 2
    return figures


def fidelity(sums: Mapping[str, float]) -> dict[str, Any]:
    """The share of values kept, and each plane's PSNR, which is None where nothing was lost."""
    errors = {key.removeprefix("error "): total / sums["frames"] for key, total in sums.items() if " " in key}
    psnr = {name: -10 * math.log10(error) if error else None for name, error in errors.items()}
    return {"share": sums["kept"] / sums["samples"], "psnr": psnr}
