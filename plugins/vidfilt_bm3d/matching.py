"""Gathers blocks that look alike, by the predictive search of Dabov, Foi and Egiazarian's V-BM3D."""

import numpy as np
from numpy.typing import NDArray

from vidfilt import Plane, kernel, routines
from vidfilt_bm3d.transforms import SIZE

simd = routines("vidfilt_bm3d.block")

Places = NDArray[np.int32]

# A candidate's key is its distance as float32 bits, with its number in place of the lowest of them.
NUMBER_BITS = 13
NUMBER_MASK = (1 << NUMBER_BITS) - 1
NO_KEY = 0xFFFFFFFF
SELF_FIRST = np.float32(1e-6)  # a toll that ranks a block ahead of its exact copies


Room = tuple[Plane, Plane, NDArray[np.uint32], Plane]


def room_to_match(most: int, reach: int) -> Room:
    """For the candidates' distances by column and in all, the same memory as their keys, and those in a group."""
    count = (2 * reach + 1) ** 2 + SIZE
    distances = np.empty(count, np.float32)
    return np.zeros((count, SIZE), np.float32), distances, distances.view(np.uint32), np.empty(most, np.float32)


@kernel
def next_key(keys: NDArray[np.uint32], count: int, floor: np.uint32) -> np.uint32:
    """The least key that is not below `floor`. Those below wrap round, so the loop has no branch and vectorises."""
    least = np.uint32(NO_KEY)
    for number in range(count):
        least = min(least, np.uint32(keys[number] - floor))
    return np.uint32(least + floor)


@kernel
def match(
    guide: Plane,
    flow: Places,
    slots: NDArray[np.int64],
    middle: int,
    rows: NDArray[np.int64],
    columns: NDArray[np.int64],
    limits: Plane,
    stickiness: float,
    reaches: tuple[int, int],
    quota: int,
    room: Room,
    places: Places,
    sizes: Places,
    spans: NDArray[np.int64],
) -> None:
    """Fill `places[column, row]` with the (slot, y, x) of `sizes[column, row]` blocks, the most alike first.

    Each frame, `slots[time]`, gives up to `quota` blocks whose squared distance is under the limit. The search
    in the middle frame reaches `reaches[0]` pixels. In each other it reaches `reaches[1]` from where the flow
    takes the best block of the frame before, and leaving that spot costs `stickiness` times the limit.
    `spans[time]` is widened to the rows that are used.
    """
    last_y, last_x = guide.shape[1] - SIZE, guide.shape[2] - SIZE
    by_column, distances, keys, ranked = room
    for column in range(len(columns)):
        for row in range(len(rows)):
            reference = simd.load(guide, slots[middle], rows[row], columns[column])
            limit, size = limits[row, column], 0
            y, x = rows[row], columns[column]
            for visit in range(len(slots)):  # the middle frame, then backwards, then forwards
                forwards = visit > middle
                time = visit if forwards else middle - visit
                slot, reach, toll = slots[time], reaches[0], SELF_FIRST
                if visit == middle + 1:
                    y, x = rows[row], columns[column]
                if visit:
                    before, way = (slots[time - 1], 1) if forwards else (slots[time + 1], 0)
                    cell_y, cell_x = (y + SIZE // 2) // SIZE, (x + SIZE // 2) // SIZE
                    y = min(max(y + flow[before, way, cell_y, cell_x, 0], 0), last_y)
                    x = min(max(x + flow[before, way, cell_y, cell_x, 1], 0), last_x)
                    reach, toll = reaches[1], np.float32(stickiness * limit)
                top, left = max(y - reach, 0), max(x - reach, 0)
                height, width = min(y + reach, last_y) + 1 - top, min(x + reach, last_x) + 1 - left
                simd.foresee(guide, slot, y, x)
                for down in range(height):
                    for across in range(width):
                        error = reference - simd.load(guide, slot, top + down, left + across)
                        simd.store_squares(error, by_column, down * width + across)
                simd.total_rows(by_column, height * width, toll, distances)
                centre = (y - top) * width + x - left
                distances[centre] = max(distances[centre] - toll, np.float32(0))
                for each in range(height * width):
                    keys[each] = keys[each] >> NUMBER_BITS << NUMBER_BITS | each

                floor = np.uint32(0)
                for rank in range(min(quota, height * width)):
                    key = next_key(keys, height * width, floor) if visit or rank else np.uint32(centre)
                    floor, number = np.uint32(key + 1), np.intp(key & NUMBER_MASK)
                    found_y, found_x = top + number // width, left + number % width
                    if rank == 0 and visit:
                        y, x = found_y, found_x
                    if size and not distances[number] < limit:
                        break
                    place = size
                    while place > 1 and ranked[place - 1] > distances[number]:
                        ranked[place] = ranked[place - 1]
                        for axis in range(3):
                            places[column, row, place, axis] = places[column, row, place - 1, axis]
                        place -= 1
                    ranked[place] = distances[number]
                    places[column, row, place, 0] = slot
                    places[column, row, place, 1] = found_y
                    places[column, row, place, 2] = found_x
                    spans[time, 0], spans[time, 1] = min(spans[time, 0], found_y), max(spans[time, 1], found_y + SIZE)
                    size += 1
            sizes[column, row] = size
