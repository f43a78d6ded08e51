"""Chambolle's projection algorithm (2004), in place and a row at a time.

One iteration, with the dual field p scaled by the weight w, is

    p = (p - step * grad u) / (1 + step * |grad u| / w)
    u = f - div p

`state[field, slot, y]` is one row of a frame: f, u, or a component of p. Rows have a spare column, where u
repeats its last pixel. The x component is stored one column to the right, after a zero.
"""

import numpy as np
from numpy.typing import NDArray

from vidfilt import Plane, kernel, new_plane

F, U, PT, PX, PY = range(5)
TINY = np.float32(1e-20)  # keeps a weight of 0 from dividing 0 by 0
ROWS_IN_CACHE = 8


def new_state(slots: int, shape: tuple[int, int], spatial: bool) -> Plane:
    return new_plane((5 if spatial else 3, slots, shape[0], shape[1] // 16 * 16 + 16))


def start(state: Plane, plane: Plane) -> None:
    """Set one slot to a frame before its first iteration."""
    width = plane.shape[1]
    state[PT:] = 0
    state[:PT, :, :width] = plane
    state[U, :, width] = plane[:, -1]


@kernel
def iterate_row(
    state: Plane, slot: int, before: int, after: int, y: int, width: int, step: np.float32, weight: np.float32
) -> None:
    """One iteration of one row. Where there is no frame before or after, give this frame's slot.

    The row above and the frame before must have had this iteration, and the row below and the frame after
    must be just short of it.
    """
    # Unsigned indices spare numba its test for negative ones, which would keep the loops from vectorising.
    here, earlier, later, row = np.uintp(slot), np.uintp(before), np.uintp(after), np.uintp(y)
    above, below = np.uintp(max(y - 1, 0)), np.uintp(min(y + 1, state.shape[2] - 1))
    has_earlier, has_above = np.float32(before != slot), np.float32(y > 0)
    if len(state) <= PX:
        for x in range(width):
            dt = state[U, later, row, x] - state[U, here, row, x]
            state[PT, here, row, x] = (state[PT, here, row, x] - step * dt) * weight / (weight + step * abs(dt) + TINY)
        for x in range(width):
            flux = has_earlier * state[PT, earlier, row, x] - state[PT, here, row, x]
            state[U, here, row, x] = state[F, here, row, x] + flux
        return
    for x in range(width):
        u = state[U, here, row, x]
        dt, dy, dx = state[U, later, row, x] - u, state[U, here, below, x] - u, state[U, here, row, x + 1] - u
        damping = weight / (weight + step * np.sqrt(dt * dt + dy * dy + dx * dx) + TINY)
        state[PT, here, row, x] = (state[PT, here, row, x] - step * dt) * damping
        state[PY, here, row, x] = (state[PY, here, row, x] - step * dy) * damping
        state[PX, here, row, x + 1] = (state[PX, here, row, x + 1] - step * dx) * damping
    for x in range(width):
        flux = state[PX, here, row, x] - state[PX, here, row, x + 1]
        flux += has_above * state[PY, here, above, x] - state[PY, here, row, x]
        flux += has_earlier * state[PT, earlier, row, x] - state[PT, here, row, x]
        state[U, here, row, x] = state[F, here, row, x] + flux
    state[U, here, row, width] = state[U, here, row, width - 1]


@kernel
def iterate_picture_row(state: Plane, y: int, width: int, step: np.float32, weight: np.float32) -> None:
    """The same for one slot, along x and y alone. Written inside the loop over rows, it would not vectorise."""
    above, row, below = np.uintp(max(y - 1, 0)), np.uintp(y), np.uintp(min(y + 1, state.shape[1] - 1))
    has_above = np.float32(y > 0)
    for x in range(width):
        dy, dx = state[U, below, x] - state[U, row, x], state[U, row, x + 1] - state[U, row, x]
        damping = weight / (weight + step * np.sqrt(dy * dy + dx * dx) + TINY)
        state[PY, row, x] = (state[PY, row, x] - step * dy) * damping
        state[PX, row, x + 1] = (state[PX, row, x + 1] - step * dx) * damping
    for x in range(width):
        flux = state[PX, row, x] - state[PX, row, x + 1] + has_above * state[PY, above, x] - state[PY, row, x]
        state[U, row, x] = state[F, row, x] + flux
    state[U, row, width] = state[U, row, width - 1]


@kernel
def solve_picture(state: Plane, width: int, iterations: int, step: np.float32, weight: np.float32) -> None:
    """All iterations of one slot. Each runs a row behind the last, so the rows in hand stay in cache."""
    height = state.shape[1]
    for front in range(height + iterations - 1):
        for y in range(min(front, height - 1), max(front - iterations, -1), -1):
            iterate_picture_row(state, y, width, step, weight)


@kernel
def sweep(
    state: Plane, turns: NDArray[np.int64], top: int, bottom: int, width: int, step: np.float32, weights: Plane
) -> None:
    """Take each turn, (slot, slot before, slot after, lag), on the rows from `top - lag` up to `bottom - lag`."""
    for first in range(top, bottom, ROWS_IN_CACHE):
        last = min(first + ROWS_IN_CACHE, bottom)
        for turn in range(len(turns)):
            slot, before, after, lag = turns[turn, 0], turns[turn, 1], turns[turn, 2], turns[turn, 3]
            for y in range(max(first - lag, 0), min(last - lag, state.shape[2])):
                iterate_row(state, slot, before, after, y, width, step, weights[slot])
