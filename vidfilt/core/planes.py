"""Planes of pixels, and the memory that they live in."""

import math
import mmap
import weakref
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from itertools import cycle
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Plane = NDArray[np.float32]
"""A float32 array. Pixels are [y, x], in 8-bit code values whatever the source's depth."""

Samples = NDArray[np.uint8] | Plane
"""The same values as a plane's, which may be held as bytes."""

_POOLED_BYTES = 1 << 18
_WAY_BYTES = 4096
# Planes that all began on a page would compete for the same few lines of the L1 cache, pixel for pixel.
_offsets = cycle([5 * line % _WAY_BYTES for line in range(0, _WAY_BYTES, 64)])
_spare: defaultdict[int, list[mmap.mmap]] = defaultdict(list)
_mapped: Counter[int] = Counter()  # by size, since the spares were last released


def new_plane(shape: tuple[int, ...]) -> Plane:
    """Like `np.empty` for float32, but it reuses the memory of planes that are gone.

    Fresh pages cost as much as a simple filter, and malloc's heaps creep upwards when large
    blocks pass between threads.
    """
    return new_array(shape, np.dtype(np.float32))


def new_array(shape: tuple[int, ...], dtype: np.dtype[Any]) -> NDArray[Any]:
    size = dtype.itemsize * math.prod(shape)
    if size < _POOLED_BYTES:
        return np.empty(shape, dtype)
    room = _room_for(size)
    try:
        memory = _spare[room].pop()
    except IndexError:
        memory = _map(room)
    # Every view of the plane keeps this array alive.
    flat = np.frombuffer(memory, dtype, size // dtype.itemsize, next(_offsets))
    weakref.finalize(flat, _spare[room].append, memory).atexit = False
    return flat.reshape(shape)


def prepare_planes(shape: tuple[int, ...], count: int, sample_bytes: int) -> Iterator[None]:
    """Touch the memory of planes that a job will need, one at each step, until `count` exist."""
    size = _room_for(sample_bytes * math.prod(shape))
    while size >= _POOLED_BYTES and _mapped[size] < count:
        np.frombuffer(memory := _map(size), np.uint8)[:: mmap.PAGESIZE] = 0
        _spare[size].append(memory)
        yield


def _room_for(size: int) -> int:
    """Sizes that differ by little share their memory, as those of a picture's tiles do."""
    return size + -size % (1 << max(size.bit_length() - 4, 0))


def _map(size: int) -> mmap.mmap:
    _mapped[size] += 1
    memory = mmap.mmap(-1, size + _WAY_BYTES, access=mmap.ACCESS_COPY)
    with suppress(AttributeError, OSError):  # huge pages are Linux's, and optional there
        memory.madvise(mmap.MADV_HUGEPAGE)
    return memory


def release_spare_planes() -> None:
    """Give unused planes back to the system."""
    for memories in list(_spare.values()):
        memories.clear()
    _spare.clear()
    _mapped.clear()


def read_only(pixels: ArrayLike) -> Plane:
    """A contiguous float32 view that cannot be written to. It copies only if it has to."""
    view = np.ascontiguousarray(pixels, np.float32).view()
    view.flags.writeable = False
    return view


def copy_as(samples: NDArray[Any], dtype: type) -> NDArray[Any]:
    """A read-only copy."""
    np.copyto(copy := new_array(samples.shape, np.dtype(dtype)), samples)
    copy.flags.writeable = False
    return copy
