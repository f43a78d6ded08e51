"""Noise that depends steeply on brightness. A star or a cell's edge is smaller than a site, which blurs the curve."""

import numpy as np

from vidfilt import Blocks, Plane, PlaneNoise
from vidfilt_noise.gauge.check import Evidence
from vidfilt_noise.gauge.range import Range
from vidfilt_noise.ranks import groups_of, median, quantile
from vidfilt_noise.sample import measure_cells

FRESH = 0.4  # the least share of the sites to judge by
SHADE, MIN_CELLS = 12, 8  # code values in a band of brightness, and the cells that it needs
STEEP = 4, 7  # ratios between the loud and the quiet sites, from where the curve is of no use to where it is
BETTER = 0.6, 0.9  # the curve's misfit against the gauge's, from where it is taken to where it is not


def by_brightness(evidence: Evidence, blocks: Blocks, scale: Range, shape: Plane) -> tuple[PlaneNoise, float] | None:
    """Noise of this shape with a curve that is measured in cells of 4 x 4 pixels, and how far to prefer it.

    It is preferred where it explains what the sites show, and better than the gauge's levels do.
    """
    chosen = evidence.fresh.ravel()
    if chosen.mean() < FRESH:
        return None
    shown = evidence.shown.ravel()[chosen]
    if _spread(shown) < STEEP[0]:
        return None
    cells = measure_cells(blocks)
    flutter, brightness = cells.flutter[chosen], cells.brightness[chosen]
    shades = scale.brightness(brightness) // SHADE
    groups = groups_of(shades, MIN_CELLS)
    if len(groups) < 2:
        return None
    knots = np.array([median(brightness[each]) for each in groups])
    curve = np.array([quantile(flutter[each], 0.35) for each in groups]) * scale.zoom**2  # some cells hold motion
    expected = np.interp(cells.brightness, knots, curve).mean(axis=1) + 1e-3

    def misfit(levels: Plane) -> float:
        errors = np.log(shown / (levels.ravel()[chosen] + 1e-3))
        return float(np.square(errors - median(errors)).clip(0, 1).mean())

    share = float(np.interp(misfit(expected) / (misfit(evidence.levels) + 1e-6), BETTER, (1, 0)))
    share *= float(np.interp(_spread(expected[chosen]), STEEP, (0, 1)))
    variance = np.float32(median(shown / expected[chosen]) * expected.mean() * evidence.lumpiness)
    return PlaneNoise(shape * variance, tuple(knots.tolist()), tuple((curve / expected.mean()).tolist())), share


def _spread(variances: Plane) -> float:
    return float(np.divide(quantile(variances, 0.97), quantile(variances, 0.1)))
