"""Holds the denoised frames of an 8-bit source in half the memory while they wait, and in a quarter afterwards."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from vidfilt import Frame, Plane, Samples, kernel, new_plane

STEPS = np.float32(32)  # to a code value
MOST = np.float32(127)  # steps

Steps = NDArray[Any] | None


class Rest(NamedTuple):
    """What rounding to bytes took from a plane."""

    steps: NDArray[np.int8]
    places: NDArray[np.intp]  # of the few pixels that lie further beyond black or white than steps can count
    values: Plane


def is_whole(plane: Samples) -> bool:
    """Whether bytes hold it exactly. The answer does not depend on how it is held."""
    if plane.dtype == np.uint8:
        return True
    return all(np.array_equal(part, np.rint(part).clip(0, 255)) for part in (plane[0], plane))


def packed(frame: Frame, wanted: Sequence[bool]) -> tuple[Frame, list[Rest | None]]:
    """The frame with the `wanted` planes rounded to bytes, and what that took from each."""
    parts = [_split(plane) if each else (plane, None) for plane, each in zip(frame.samples, wanted, strict=False)]
    return frame.with_planes(plane for plane, _ in parts), [rest for _, rest in parts]


def _split(plane: NDArray[Any]) -> tuple[Samples, Rest | None]:
    if plane.dtype == np.uint8:
        return plane, None
    whole, steps = _bytes(plane.shape), _bytes(plane.shape).view(np.int8)
    split(plane.ravel(), whole.ravel(), steps.ravel())
    places = np.flatnonzero(np.abs(steps) == int(MOST))
    return whole, Rest(steps, places, plane.take(places))


def unpacked(plane: Samples, rest: Rest | None) -> Samples:
    if rest is None:
        return plane
    (result := with_steps(plane, rest.steps)).put(rest.places, rest.values)
    return result


def with_steps(plane: Samples, steps: Steps, result: Plane | None = None) -> Plane:
    """A plane, or some of it, as floats: in `result`, or else new."""
    result = new_plane(plane.shape) if result is None else result
    if steps is None:
        result[:] = plane
        return result
    return np.add(np.multiply(steps, 1 / STEPS, out=result), plane, out=result)


def _bytes(shape: tuple[int, ...]) -> NDArray[np.uint8]:
    count = shape[0] * shape[1]
    return new_plane((-(-count // 4),)).view(np.uint8)[:count].reshape(shape)


@kernel
def split(plane: Plane, whole: NDArray[np.uint8], steps: NDArray[np.int8]) -> None:
    for n in range(len(plane)):
        nearest = _within(np.rint(plane[n]), np.float32(0), np.float32(255))
        whole[n] = np.int32(nearest)
        steps[n] = np.int32(_within(np.rint((plane[n] - nearest) * STEPS), -MOST, MOST))


@kernel
def _within(value: np.float32, low: np.float32, high: np.float32) -> np.float32:
    return (value if value < high else high) if value > low else low  # NaN too
