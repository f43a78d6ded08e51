"""How strong the noise is at each brightness.

A cell's flutter is noise plus what leaks from its texture as the picture moves. So the flattest
cells of each brightness bound the noise from above, and the way that flutter grows with texture
tells how much of that can be leak. Between those bounds, the curve keeps to its surest neighbours.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vidfilt import Plane
from vidfilt_noise.ranks import groups_of, quantile
from vidfilt_noise.sample import Cells

STEP = 16  # code values in one band of brightness
MIN_CELLS = 24
DEAD = 0.02  # less flutter than this is none: rounding to whole codes alone gives 0.08
FROZEN = 0.04  # and so is less than this share of the typical flutter
MAX_LEAK = 1.0  # flutter for each unit of texture
REACH = 64  # code values over which a band borrows from its neighbours
UNCLIPPED = 114  # further than this from mid-grey, clipping lowers the noise, so a band speaks only for itself
# Busy footage aliases even in its flattest cells. Up to this much flutter is put down to that, as
# the typical texture rises through BUSY. Noise so faint would not show there.
ALIASING, BUSY = 5.5, (20, 100)


class Band(NamedTuple):
    """What the cells of one band of brightness show."""

    brightness: float
    flat_cells: int
    level: float  # their flutter
    detail: float  # their texture, less what noise adds to it
    rise: float  # how flutter grows with texture
    spread: float  # `level` over the flutter of its quietest cells
    wobble: float  # the spread that the two halves of each cell's frames would suggest


def live_cells(cells: Cells, depth: int) -> NDArray[np.bool_]:
    """Leaves out black bars, clipped areas, overlays, what a codec froze, and things that change only once."""
    live = (cells.flutter > DEAD * 4.0 ** (8 - depth)) & (cells.steadiness > 0.15)
    if live.any():
        flat = cells.texture[live] <= _middle(cells.texture[live])
        live &= cells.flutter > FROZEN * _middle(cells.flutter[live][flat])
    return np.asarray(live)


def noise_curve(cells: Cells, live: NDArray[np.bool_], frames: int) -> tuple[Plane, Plane]:
    """Brightnesses, and the noise's flutter at each."""
    cells = Cells(*(table := np.array([values[live] for values in cells])))
    if len(cells.flutter) < 4:
        return np.zeros(1, np.float32), np.zeros(1, np.float32)
    numbers = (cells.brightness // STEP).clip(0, 256 // STEP)
    groups = groups_of(numbers, MIN_CELLS)
    bands = [_band(table.compress(group, axis=1), frames) for group in groups or [numbers >= 0]]
    levels, counts, flutter, detail, rise, spread, wobble = np.array(bands).T

    def usual(values: NDArray[np.float64]) -> float:
        return quantile(np.repeat(values, np.sqrt(counts).astype(int)), 0.25)

    # Noise is about as strong in all cells of a band, and in all frames. Water, leaves and untracked movement are not.
    chance = usual(wobble)
    evenness = np.minimum(1, np.clip(usual(spread), chance, chance**2) * chance**0.2 / spread)
    evenness *= np.minimum(1, chance**1.7 / wobble)
    likely = np.minimum(np.maximum(flutter - rise * detail, 0.1 * flutter), flutter * evenness)
    # Across bands, a rise can also be noise that grows with brightness, so that one is believed only so far.
    shared = max(np.average(rise, weights=np.sqrt(counts)), min(_band(table, frames).rise, 0.15))
    steepest = np.minimum(2 * np.maximum(rise, shared), MAX_LEAK)
    least = np.clip((flutter - steepest * detail) * evenness**4, 0, likely)

    weights = ((1 - least / flutter) ** 2 + 0.002 + 0.3 / counts) ** -2
    weights[np.abs(levels - 128) > UNCLIPPED] *= 1e-6
    nearness = weights * np.exp(-0.5 * np.square((levels[:, None] - levels) / REACH))
    expected = np.exp(nearness @ np.log((least + likely) / 2) / nearness.sum(axis=1))
    curve = expected.clip(least, likely) - ALIASING * np.interp(_middle(cells.texture), BUSY, (0, 1))
    return levels.astype(np.float32), curve.clip(0).astype(np.float32)


def _band(cells: Plane, frames: int) -> Band:
    """`cells` has a row for each field of `Cells`."""
    order = Cells(*cells).texture.argsort()
    flutter, steadiness, texture, brightness = cells.take(order, axis=1)
    count = max(len(order) // 10, min(12, len(order) // 2))
    # Texture that is faint beside the noise is mostly noise itself, so all such cells count as flat.
    faint = texture[count - 1] + 0.15 * _middle(flutter[: 3 * count])
    count = max(count, min(int(texture.searchsorted(faint)), 2 * len(order) // 3))
    flat, rough = slice(count), slice(count, 3 * count)
    level, detail = _typical(flutter[flat]), _middle(texture[flat])
    rise = (_typical(flutter[rough]) - level) / (_middle(texture[rough]) - detail + 1e-6)
    # Two halves of one cell differ by chance alone. The tenth percentile lies 1.9 median deviations down.
    wobble = np.exp(1.9 * _middle(1 - steadiness[: 3 * count]))
    detail, spread = max(0.0, detail - level * 2 / frames), level / _middle(flutter[: 3 * count], 0.1)
    return Band(_middle(brightness), count, level, detail, min(max(rise, 0.01), MAX_LEAK), spread, wobble)


def _typical(values: Plane) -> float:
    """The mean, without the outliers that passing objects make."""
    usual = values[values <= 2.5 * _middle(values)]
    return float(np.add.reduce(usual) / len(usual))


def _middle(values: Plane, share: float = 0.5) -> float:
    """The value at the middle rank, or at another."""
    (ordered := values.copy()).partition(place := int(share * len(values)))
    return float(ordered.item(place))
