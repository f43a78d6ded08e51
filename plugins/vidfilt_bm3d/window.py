"""One step of BM3D over a window of frames that slides through a scene."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import chain
from operator import call
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vidfilt import Format, Frame, Motion, Plane, PlaneNoise, Samples, in_parallel, new_plane
from vidfilt_bm3d.filtering import collaborate, normalise
from vidfilt_bm3d.matching import match, room_to_match
from vidfilt_bm3d.transforms import SIZE, TAPER, coefficient_variances

QUOTAS = {1: 16, 2: 4, 3: 2, 4: 2}  # blocks from each of so few frames. With more, a second block does harm
BAND = 4  # rows of groups in one task
REACH_WITH_MOTION, REACH_WITHOUT = 2, 4
LEAST_VARIANCE = 1e-6
WINDOW = np.outer(TAPER, TAPER)[None]
_LINES = np.arange(SIZE)[:, None]


class Rule(NamedTuple):
    """How a step treats its groups. Levels are in units of the noise's variance."""

    hard: bool
    level: float  # the threshold on power, or the noise of the Wiener gain
    limit: float  # the greatest mean squared difference between blocks of a group
    stickiness: float  # the share of that limit by which a block must beat the predicted one


# A guide is smoother than the truth, so the Wiener gain assumes a little less noise than there is.
HARD, WIENER = Rule(True, 2.5**2, 6, 0.1), Rule(False, 0.8, 1.5, 0.001)


class Input(NamedTuple):
    noisy: Frame
    guide: Frame | None  # None: the hard step
    noise: Sequence[PlaneNoise]


@dataclass(frozen=True)
class Search:
    radius: int
    step: int
    reach: int


class _Ring:
    """One plane of the frames in the window, and of their results so far. Small planes are mirrored out to a block."""

    def __init__(self, shape: tuple[int, int], zoom: tuple[int, int], search: Search, rule: Rule) -> None:
        self.shape, self.zoom, self.search, self.rule = shape, zoom, search, rule
        slots, height, width = 2 * search.radius + 1, max(shape[0], SIZE), max(shape[1], SIZE)
        self.guide, self.sums, self.corners = (new_plane((slots, height, width)) for _ in range(3))
        self.noisy: Samples = self.guide if rule.hard else np.zeros(self.guide.shape, np.uint8)
        self.flow = np.zeros((slots, 2, -(-height // SIZE), -(-width // SIZE), 2), np.int32)

    def put(self, slot: int, noisy: Samples, guide: Samples | None, motion: Motion | None) -> None:
        if noisy.dtype.itemsize > self.noisy.itemsize:  # bytes do only while every frame comes so
            self.noisy = self.noisy.astype(np.float32)
        padding = [(0, max(SIZE - size, 0)) for size in self.shape]
        for stack, plane in (self.noisy, noisy), (self.guide, guide):
            if plane is not None:
                stack[slot] = plane if min(self.shape) >= SIZE else np.pad(plane, padding, "symmetric")
        self.sums[slot] = self.corners[slot] = self.flow[slot] = 0
        if motion and self.search.radius:
            rows, columns = map(_cells, self.flow.shape[2:4], self.zoom, motion.to_next.shape, [motion.cell] * 2)
            for way, field in enumerate((motion.to_previous, motion.to_next)):
                self.flow[slot, way] = np.rint(field.take(rows, 0).take(columns, 1) / self.zoom)

    def filter(self, slots: list[int], middle: int, frame: Frame, noise: PlaneNoise, luma: Plane | None) -> None:
        """Filter the groups of the frame in `slots[middle]`. Its brightness is `luma`, or else this plane."""
        rule, step = self.rule, self.search.step
        # The grid shifts from frame to frame, so that the groups of neighbouring frames differ.
        shift = frame.index * bool(self.search.radius) + rule.hard * step // 2
        rows = _grid(self.noisy.shape[1], step, shift % step)
        columns = _grid(self.noisy.shape[2], step, (shift + shift // step) % step)
        factors = np.full((len(rows), len(columns)), noise.factors[0], np.float32)
        if len(noise.levels) > 1:
            brightness, zoom = (self.guide[slots[middle]], (1, 1)) if luma is None else (luma, self.zoom)
            factors = noise.factor(_block_means(brightness, rows, columns, zoom))
        if noise.map is not None:
            factors = factors * noise.map_at((rows + SIZE / 2) / self.shape[0], (columns + SIZE / 2) / self.shape[1])
        factors = np.maximum(factors, np.float32(LEAST_VARIANCE))
        variances = np.maximum(coefficient_variances(noise), np.float32(LEAST_VARIANCE))
        limit = np.float32(rule.limit * variances.sum())
        levels = np.ascontiguousarray(variances.T[None] * np.float32(rule.level))
        quota = QUOTAS.get(len(slots), 1)
        reaches = self.search.reach * (quota > 1), REACH_WITH_MOTION if frame.note(Motion) else REACH_WITHOUT
        order, most, tops = np.array(slots), quota * len(slots), range(0, len(rows), BAND)
        limits, spans = factors * limit, np.full((len(tops), len(slots), 2), (self.noisy.shape[1], 0))
        matching, adding = [], []
        for top, span in zip(tops, spans, strict=True):
            band = slice(top, top + BAND)
            places = np.empty((len(columns), len(rows[band]), most, 3), np.int32)
            groups, room = (places, np.empty(places.shape[:2], np.int32)), np.empty((2, most, SIZE, SIZE), np.float32)
            terms = limits[band], float(rule.stickiness), reaches, quota, room_to_match(most, max(reaches))
            matching.append(
                partial(match, self.guide, self.flow, order, middle, rows[band], columns, *terms, *groups, span)
            )
            sources = self.noisy, self.guide, rule.hard
            adding.append(
                partial(collaborate, *sources, *groups, levels, factors[band], WINDOW, room, self.sums, self.corners)
            )
        in_parallel(call, matching)
        for first in range(count := _waves(spans)):
            in_parallel(call, adding[first::count])

    def take(self, slot: int, noise: PlaneNoise) -> Plane:
        result = new_plane(self.shape)
        if _is_silent(noise):
            result[:] = self.noisy[slot, : self.shape[0], : self.shape[1]]
        else:
            normalise(self.sums[slot], self.corners[slot], np.empty(self.shape[1] + SIZE, np.float32), result)
        return result


def _is_silent(noise: PlaneNoise) -> bool:
    return not (noise.spectrum.any() and any(noise.factors))


@lru_cache(maxsize=64)
def _grid(size: int, step: int, shift: int) -> NDArray[np.int64]:
    """Where blocks start along an axis. There is always one at each end."""
    return np.array(sorted({0, size - SIZE, *range(-shift % step, size - SIZE, step)}), np.int64)


@lru_cache(maxsize=8)
def _cells(count: int, zoom: int, known: int, cell: int) -> NDArray[np.int64]:
    """For each square of a block's size along an axis, the cell of motion under its middle."""
    return np.minimum((np.arange(count) * SIZE + SIZE // 2) * zoom // cell, known - 1)


def _block_means(plane: Plane, rows: NDArray[np.int64], columns: NDArray[np.int64], zoom: tuple[int, int]) -> Plane:
    for axis, starts in enumerate((rows, columns)):
        lines = plane.take((_LINES + starts) * zoom[axis], axis, mode="clip")
        plane = np.add.reduce(lines, axis) / np.float32(SIZE)
    return plane


def _waves(spans: NDArray[np.int64]) -> int:
    """Bands so many apart write to no pixel in common. That does not depend on the threads, so neither do the sums."""
    tops, bottoms = spans.transpose(2, 0, 1)
    upper, lower = np.nonzero(((tops[:, None] < bottoms) & (tops < bottoms[:, None])).any(axis=2))
    return int((lower - upper).max()) + 1


def denoise_scene(scene: Iterable[Input], format: Format, search: Search, rule: Rule) -> Iterator[Frame]:
    """A frame's groups are filtered `radius` frames after it comes in, and it is complete `radius` frames later."""
    zooms = [(1, 1), format.subsampling[::-1], format.subsampling[::-1]]
    rings = [_Ring(shape, zoom, search, rule) for shape, zoom in zip(format.plane_shapes, zooms, strict=False)]
    numbers, radius, length = range(len(rings)), search.radius, 2 * search.radius + 1
    held: deque[tuple[int, Frame, Sequence[PlaneNoise]] | None] = deque([None] * length, maxlen=length)

    def put(slot: int, each: Input) -> tuple[int, Frame, Sequence[PlaneNoise]]:
        noisy, guide, noise = each
        motion = noisy.note(Motion) or (guide.note(Motion) if guide else None)
        in_parallel(
            lambda n: rings[n].put(slot, noisy.samples[n], guide.samples[n] if guide else None, motion), numbers
        )
        return slot, (noisy.with_note(motion) if motion else noisy).with_planes(()), noise

    def take(slot: int, frame: Frame, noise: Sequence[PlaneNoise]) -> Frame:
        return frame.with_planes(in_parallel(lambda n: rings[n].take(slot, noise[n]), numbers))

    for count, each in enumerate(chain(scene, [None] * 2 * radius)):
        held.append(each and put(count % length, each))
        if current := held[radius]:
            slot, frame, noises = current
            slots = [entry[0] for entry in held if entry]
            luma = None if format.family == "rgb" else rings[0].guide[slot]
            for ring, noise in zip(rings, noises, strict=True):
                if not _is_silent(noise):
                    ring.filter(slots, slots.index(slot), frame, noise, luma)
        if finished := held[0]:
            yield take(*finished)
