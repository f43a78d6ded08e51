"""One plane of a span of T frames as bytes: a background, and the quantised terms of each stretch.

A plane is a step (f32), a count (u32) and three sections of integers: the background (signed), `count` gaps
(unsigned) and `count` values (signed).

The 64 coefficients are those of the orthonormal DCT, by rising sum of frequencies and then rising vertical frequency.
The background lists each coefficient for every block, in units of step / sqrt(T), with DC as the difference from the
block before.

A stretch is a run of frames in which a block's mask is unchanged. Stretches are ordered by length, then still before
moving, then by block and first frame. One of K frames has K + 2 terms. The table of terms is indexed by coefficient,
then stretch, then term. It is zero but for the values, in units of the step, and each gap is the number of zeros
before a value.

A sequence is its background, plus each term times a vector of unit length: a constant; a rising ramp of zero mean
(zero if K is 1); and for p from 0 to K - 1, psi[p](x) / (sqrt(K) |psi[K - 1](x)|), where psi are the Hermite functions
and x runs up through the zeros of psi[K].
"""

import struct
from collections.abc import Callable, Sequence
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

from vidfilt import Plane, in_parallel, parallel
from vidfilt_hermite import entropy
from vidfilt_hermite.blocks import AREA, Floats, Mask, to_cube
from vidfilt_hermite.entropy import Damaged, Sections
from vidfilt_hermite.projection import LINE, Stretches, expand, fill, stretches
from vidfilt_hermite.target import Rebuilt, coarsest, meet

STEPS = 1 / 16, 256.0
ROUNDING = 0.3  # under a half: zeros are cheap, so more values go to zero
BINS = 64  # to a unit, in the histogram that predicts a step's error


def encode_plane(originals: Sequence[Plane], moving: Mask, psnr: float, depth: int, ceiling: float) -> Rebuilt:
    """Quantise with the largest step, up to `ceiling`, that meets a PSNR."""
    cube, batches = to_cube(originals), stretches(moving)
    weights = (~moving | moving.all(0)).astype(np.float32)  # the still frames, where there are any
    background = np.einsum("tb,tbc->bc", weights / weights.sum(0), cube)
    terms = in_parallel(lambda batch: expand(cube[batch.place] - background[batch.blocks, None]), batches)
    background *= np.float32(len(cube) ** 0.5)  # its error counts in every frame
    error = _error_model([background, *terms])
    bounds = _bounds(batches)

    def attempt(budget: float) -> Rebuilt:
        step = float(np.float32(coarsest(error, budget, STEPS[0], min(STEPS[1], ceiling))))
        table = np.empty((AREA, bounds[-1]), np.int32)

        def quantise(number: int) -> None:
            table[:, bounds[number] : bounds[number + 1]] = _quantise(terms[number], step).reshape(-1, AREA).T

        in_parallel(quantise, range(len(batches)))
        levels, places = _quantise(background, step), np.flatnonzero(table)
        _rebuild(cube, batches, levels, table, step)
        levels[:, 0] = np.diff(levels[:, 0], prepend=0)
        jobs: list[Callable[[], bytes]] = [
            lambda: entropy.signed(levels.T),
            lambda: entropy.unsigned(np.diff(places, prepend=-1) - 1),
            lambda: entropy.signed(table.ravel()[places]),
        ]
        data = struct.pack("<fI", step, len(places)) + b"".join(in_parallel(lambda job: job(), jobs))
        kept = len(places) + int(np.count_nonzero(levels))
        return Rebuilt.of(cube, originals, depth, kept=kept, setting=step, data=data)

    return meet(psnr, originals, depth, attempt)


def decode_plane(sections: Sections, moving: Mask) -> Floats:
    """The cube that `encode_plane` measured."""
    batches = stretches(moving)
    step, count, size = sections.real(), sections.count(), AREA * _bounds(batches)[-1]
    if not STEPS[0] <= step <= STEPS[1]:
        raise Damaged(f"it has a quantiser step of {step:g}")
    if count > size:
        raise Damaged("it has more coefficients than its stretches hold")
    levels = sections.signed(AREA * moving.shape[1]).reshape(AREA, -1).T
    levels[:, 0] = np.cumsum(levels[:, 0])
    places = np.cumsum(sections.unsigned(count).astype(np.int64) + 1) - 1
    if count and places[-1] >= size:
        raise Damaged("a coefficient lies outside its stretches")
    table = np.zeros(size, np.int32)
    table[places] = sections.signed(count)
    cube = np.empty((*moving.shape, AREA), np.float32)
    _rebuild(cube, batches, levels, table.reshape(AREA, -1), step)
    return cube


def _bounds(batches: Sequence[Stretches]) -> list[int]:
    """Where each batch's terms start in the table of all terms, and where the last ends."""
    return [0, *accumulate(len(batch.blocks) * (LINE + batch.length) for batch in batches)]


def _quantise(values: Floats, step: float) -> NDArray[np.int32]:
    return np.asarray(values / np.float32(step) + np.copysign(np.float32(ROUNDING), values)).astype(np.int32)


def _error_model(arrays: Sequence[Floats]) -> Callable[[float], float]:
    """The squared error of quantising all the values, for any step, without another pass over them."""
    counts = np.zeros(0, np.int64)
    for part in parallel(lambda values: np.bincount((np.abs(values.ravel()) * BINS + 0.5).astype(np.intp)), arrays):
        counts = np.pad(counts, (0, len(part) - len(counts))) if len(part) > len(counts) else counts
        counts[: len(part)] += part
    used = np.flatnonzero(counts)
    sizes = (used / BINS).astype(np.float32)
    return lambda step: float((counts[used] * (sizes - step * _quantise(sizes, step)) ** 2).sum())


def _rebuild(
    cube: Floats, batches: Sequence[Stretches], levels: NDArray[np.int32], table: NDArray[np.int32], step: float
) -> None:
    bounds = _bounds(batches)

    def terms(number: int) -> Floats:
        part = table[:, bounds[number] : bounds[number + 1]].T.astype(np.float32, order="C") * np.float32(step)
        return part.reshape(len(batches[number].blocks), -1, AREA)

    fill(cube, batches, terms)
    cube += levels.astype(np.float32) * np.float32(step / len(cube) ** 0.5)
