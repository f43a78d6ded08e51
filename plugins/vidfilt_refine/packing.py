"""Holds the denoised frames of an 8-bit source in half the memory while they wait, and in a quarter afterwards."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vidfilt import Frame, Plane, Samples, kernel, new_plane

STEPS = np.float32(32)  # to a code value. A plane that goes four codes beyond black or white has its rest as floats

Rest = NDArray[Any] | None  # in steps


def is_whole(plane: Samples) -> bool:
    """Whether bytes hold it exactly. The answer does not depend on how it is held."""
    if plane.dtype == np.uint8:
        return True
    return all(np.array_equal(part, np.rint(part).clip(0, 255)) for part in (plane[0], plane))


def packed(frame: Frame, wanted: Sequence[bool]) -> tuple[Frame, list[Rest]]:
    """The frame with the `wanted` planes rounded to bytes, and what that took from each."""
    parts = [_split(plane) if each else (plane, None) for plane, each in zip(frame.samples, wanted, strict=False)]
    return frame.with_planes(plane for plane, _ in parts), [rest for _, rest in parts]


def _split(plane: NDArray[Any]) -> tuple[Samples, Rest]:
    if plane.dtype == np.uint8:
        return plane, None
    whole, rest = _bytes(plane.shape), _bytes(plane.shape).view(np.int8)
    beyond = split(plane.ravel(), whole.ravel(), rest.ravel())
    return whole, (plane - whole) * STEPS if beyond else rest


def unpacked(plane: Samples, rest: Rest) -> Plane:
    """A plane, or some of it, as new floats."""
    result = new_plane(plane.shape)
    if rest is None:
        result[:] = plane
        return result
    return np.add(np.multiply(rest, 1 / STEPS, out=result), plane, out=result)


def _bytes(shape: tuple[int, ...]) -> NDArray[np.uint8]:
    count = shape[0] * shape[1]
    return new_plane((-(-count // 4),)).view(np.uint8)[:count].reshape(shape)


@kernel
def split(plane: Plane, whole: NDArray[np.uint8], rest: NDArray[np.int8]) -> bool:
    """Gives whether any rest was too large."""
    beyond = False
    for n in range(len(plane)):
        nearest = _within(np.rint(plane[n]), np.float32(0), np.float32(255))
        steps = np.rint((plane[n] - nearest) * STEPS)
        kept = _within(steps, np.float32(-127), np.float32(127))
        whole[n], rest[n] = np.int32(nearest), np.int32(kept)
        beyond |= kept != steps
    return beyond


@kernel
def _within(value: np.float32, low: np.float32, high: np.float32) -> np.float32:
    return (value if value < high else high) if value > low else low  # NaN too
