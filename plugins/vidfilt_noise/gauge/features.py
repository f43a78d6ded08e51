"""What the gauge is shown: statistics of a grid of blocks that follow motion."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np

from vidfilt import Blocks, Format, Frame, Plane, Samples, parallel
from vidfilt_noise.gauge.bands import SHAPE, band_powers, sizes
from vidfilt_noise.gauge.range import Range
from vidfilt_noise.sample import BLOCK, CELL, SIDE, batches, cut_patches, tracked

SPACING = 12  # the least between blocks, in pixels
MAX_BLOCKS = 700, 180  # of the first plane, and of the others
FLOOR = 0.02  # of variance. Rounding to whole codes alone gives 0.08
BANDS = int(np.prod(SHAPE))
_CELL_MEANS = np.kron(*[np.eye(SIDE).repeat(CELL, axis=0) / CELL] * 2).astype(np.float32)  # [pixel, cell]
_RANKS = np.array([1, 2, 4, 9])  # cells in each group, from the flattest up
_GROUP_MEANS = (np.eye(len(_RANKS)) / _RANKS).repeat(_RANKS, axis=0).astype(np.float32)


class Place(IntEnum):
    """Of the features that are also read outside the network. The bands come first."""

    BRIGHTNESS = BANDS
    FLAT_FLUTTER = BANDS + 6
    USUAL_FLUTTER = BANDS + 11
    LOW_FLUTTER = BANDS + 14
    RUNS = BANDS + 24
    PEAKS = BANDS + 27
    OUTSIDE = BANDS + 28


@dataclass(frozen=True)
class Sites:
    """One block in the middle of each cell of a grid that tiles a plane."""

    blocks: Blocks
    grid: tuple[int, int]

    @classmethod
    def of(
        cls, frames: Sequence[Frame], used: list[int], format: Format, plane: int, spacing: float | None = None
    ) -> "Sites":
        shape = frames[0].samples[plane].shape
        spacing = spacing or max(SPACING, np.sqrt(np.prod(shape) / MAX_BLOCKS[plane > 0]))
        rows, columns = (max(1, round(size / spacing)) for size in shape)
        lines = [
            ((np.arange(count) + 0.5) * size / count - BLOCK / 2).astype(int).clip(0, max(size - BLOCK, 0))
            for count, size in zip((rows, columns), shape, strict=True)
        ]
        return cls(tracked(frames, used, format, plane, lines), (rows, columns))

    @cached_property
    def brightness(self) -> Plane:
        """Each block's, as `PlaneNoise.factor` takes it."""
        blocks, planes = self.blocks, self.blocks.frames[len(self.blocks.frames) // 2].samples
        guide = planes[blocks.plane if blocks.format.family == "rgb" else 0]
        zoom = np.rint(np.divide(guide.shape, planes[blocks.plane].shape)).astype(np.int32)
        corners = (blocks.origins[:, len(blocks.frames) // 2] + BLOCK // 2) * zoom - BLOCK // 2
        cut_patches(guide, corners, patches := np.empty((len(blocks), BLOCK, BLOCK), np.float32))
        return np.asarray(patches.mean(axis=(1, 2)))

    def patches(self, planes: Sequence[Samples]) -> Iterator[Plane]:
        """Batches of [block, frame, y, x]."""
        return (batch.swapaxes(0, 1) for batch in batches(self.blocks, planes))

    def features(self, used: Range) -> Plane:
        """[row, column, feature]."""
        blocks, depth = self.blocks, len(self.blocks.frames)
        is_chroma = blocks.plane > 0 and blocks.format.family == "yuv"
        scaled = used.chroma if is_chroma else used.brightness
        parts = parallel(lambda batch: _measures(scaled(batch)), self.patches(blocks.samples))
        bands, textures, flutters, by_frame, shares = map(np.concatenate, zip(*parts, strict=True))

        ranked = np.argsort(textures, axis=1, kind="stable")
        cells = np.sort(flutters.reshape(len(ranked), -1))
        flutter, changes = flutters.mean(axis=1), np.sort(by_frame)
        variances = (
            np.take_along_axis(textures, ranked, 1) @ _GROUP_MEANS,
            np.take_along_axis(flutter, ranked, 1) @ _GROUP_MEANS,
            _quantiles(np.sort(flutter), 0, 0.25, 0.5, 1),
            _quantiles(cells, 0.1, 0.3, 0.5, 0.75, 0.95),
            _quantiles(changes, 0, 0.25, 0.5, 1),
        )
        last = np.maximum(np.subtract(blocks.samples[0].shape, BLOCK), 0)
        outside = (blocks.origins < 0) | (blocks.origins > last)
        facts = (
            (outside[..., 0] | outside[..., 1]).mean(axis=1),  # time spent over the edge
            np.log1p(np.abs(blocks.origins[:, -1] - blocks.origins[:, 0]).sum(axis=1) / depth),
            *(np.full(len(blocks), value) for value in (is_chroma, depth == 1, depth < 4, np.log2(depth) / 2 - 1)),
        )
        columns = (
            _logarithm(bands) * (sizes(depth).ravel() > 0),
            used.brightness(self.brightness) / 128 - 1,
            *map(_logarithm, variances),
            shares,
            *facts,
        )
        return np.column_stack(columns).astype(np.float32).reshape(*self.grid, -1)


def _measures(patches: Plane) -> tuple[Plane, ...]:
    """The bands; each cell's texture; its flutter at each moment; each frame's change; and shares of odd pixels."""
    count, depth = patches.shape[:2]
    shown = np.ascontiguousarray(patches[:, depth // 2])
    shares = [
        ((shown < 0.6) | (shown > 254.4)),
        shown[:, 1:] == shown[:, :-1],
        shown[:, :, 1:] == shown[:, :, :-1],
        shown == patches[:, depth // 2 - 1],
        np.abs(shown - np.rint(shown)) > 0.01,
    ]
    patches = np.subtract(patches, shown.mean(axis=(1, 2))[:, None, None, None], order="C")
    pixels = patches.reshape(count, depth, -1)
    still = pixels.mean(axis=1)
    textures = np.square(still) @ _CELL_MEANS - np.square(still @ _CELL_MEANS)
    steps = pixels[:, 1:] - pixels[:, :-1] if depth > 1 else 0 * pixels
    bends = steps[:, 1:] - steps[:, :-1] if depth > 2 else steps * np.float32(3**0.5)
    flutters = np.square(bends, out=bends) @ (_CELL_MEANS / 6)
    by_frame = np.einsum("bti,bti->bt", steps, steps) / (2 * BLOCK**2)
    # The plainest sign of a codec, a drawing or rain is a spread of values that is not Gaussian.
    fine = np.square(np.diff(np.diff(shown, axis=1), axis=2)).reshape(count, -1) + np.float32(FLOOR)
    peaks = np.log(fine.mean(axis=1) / np.square(np.sqrt(fine).mean(axis=1)))
    doubled = (share.sum(axis=(1, 2), dtype=np.uint16) * np.float32(2 / share[0].size) for share in shares)
    means = np.column_stack([*doubled, peaks])
    bands = band_powers(patches).reshape(count, -1)
    bands[:, 0] = 0  # the mean is picture
    return bands, textures.clip(0), flutters, by_frame, means


def _quantiles(ordered: Plane, *shares: float) -> Plane:
    return ordered[:, [round(share * (ordered.shape[1] - 1)) for share in shares]]


def variances_in(features: Plane) -> Plane:
    """Undo the logarithm of features that are variances."""
    return np.asarray(np.exp(4 * features + 2) - FLOOR)


def _logarithm(variances: Plane) -> Plane:
    return np.asarray(np.log(variances + np.float32(FLOOR)) / 4 - 0.5)
