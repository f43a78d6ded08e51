"""What the restoring stages share in looking at frames."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import Annotated, TypeVar

import numpy as np
from pydantic import BeforeValidator, Field

from vidfilt import Format, Frame, Plane

F = TypeVar("F")
T = TypeVar("T")

NORMAL_MAD = 0.6745  # the median size of a normal variable
LONGEST_HOLD = 3  # frames that one picture is shown for
HOLD_REACH = 2 * LONGEST_HOLD  # frames on each side that a repeat is told by

Strength = Annotated[
    float,
    BeforeValidator(lambda value: {"off": 0, "on": 1, "auto": 1}.get(str(value).strip().lower(), value)),
    Field(ge=0, le=4, description="0 or off changes nothing. Above 1, it mends what is less certain too."),
]


def brightness(frame: Frame, format: Format) -> Plane:
    if format.family != "rgb":
        return frame.planes[0]
    red, green, blue = frame.planes
    return np.asarray((red + 2 * green + blue) / 4)


def reduced(plane: Plane, down: int, across: int) -> Plane:
    """The means of blocks. What does not fill a block is left out."""
    rows, columns = plane.shape[0] // down, plane.shape[1] // across
    strips = plane[: rows * down].reshape(rows, down, -1).sum(axis=1)
    total: Plane = strips[:, : columns * across : across].copy()
    for offset in range(1, across):
        total += strips[:, offset : columns * across : across]
    total /= down * across
    return total


def windows(items: Iterable[T], radius: int) -> Iterator[tuple[list[T], int]]:
    """For each item, those within `radius` of it, and its own place among them."""
    held: deque[T] = deque()
    ahead = 0
    for item in chain(items, [None] * radius):
        if item is not None:
            held.append(item)
            ahead += 1
        if ahead > (0 if item is None else radius):
            yield list(held), len(held) - ahead
            ahead -= 1
            if len(held) - ahead > radius:
                held.popleft()


def among(looked: Iterable[tuple[F, T]], radius: int) -> Iterator[tuple[F, list[T], int]]:
    """Each frame, with the `windows` of what was seen in it and around it. Only the frames ahead are held."""
    waiting: deque[F] = deque()

    def seen() -> Iterator[T]:
        for frame, sight in looked:
            waiting.append(frame)
            yield sight

    return ((waiting.popleft(), near, middle) for near, middle in windows(seen(), radius))


def stir(before: Plane, after: Plane) -> float:
    """How much most of a picture changes, grain included, whatever a few pixels or the overall level do."""
    step = max(2, min(before.shape) // 80)
    change = after[::step, ::step] - before[::step, ::step]
    return float(np.minimum(np.abs(change - change.mean()), 4).mean())


def repeats(stirs: Sequence[float | None], place: int) -> bool:
    """Whether a frame shows the last one's picture again, as when film at 16 frames a second is stored at 24."""
    near = sorted(each for each in stirs[max(place - HOLD_REACH, 0) : place + HOLD_REACH + 1] if each is not None)
    own = stirs[place]
    return own is not None and len(near) > 2 and near[-2] > 0.7 and own < 0.3 * near[-2]
