"""Planes of pixels, and the memory that they live in."""

import math
import mmap
import weakref
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Plane = NDArray[np.float32]
"""A float32 array. Pixels are [y, x], in 8-bit code values whatever the source's depth."""

Samples = NDArray[np.uint8] | Plane
"""The same values as a plane's, which may be held as bytes."""

_POOLED_BYTES = 1 << 17
_WAY_BYTES = 4096
_HUGE_BYTES = 1 << 21
# Planes that all began on a page would compete for the same few lines of the L1 cache, pixel for pixel.
_offsets = count(0, 5 * 64)
_FLOAT = np.dtype(np.float32)


class _Memory(mmap.mmap):
    start: int  # of the room, which is where a huge page can begin
    watch: object  # a weak reference to the array that uses it


_spare: defaultdict[int, list[_Memory]] = defaultdict(list)
_mapped: Counter[int] = Counter()  # by size, since the spares were last released


def new_plane(shape: tuple[int, ...]) -> Plane:
    """Like `np.empty` for float32, but it reuses the memory of planes that are gone.

    Fresh pages cost as much as a simple filter, and malloc's heaps creep upwards when large
    blocks pass between threads.
    """
    return new_array(shape, _FLOAT)


def new_array(shape: tuple[int, ...], dtype: np.dtype[Any]) -> NDArray[Any]:
    size = dtype.itemsize * math.prod(shape)
    if size < _POOLED_BYTES:
        return np.empty(shape, dtype)
    room = _room_for(size)
    spares = _spare[room]
    try:
        memory = spares.pop()
    except IndexError:
        memory = _map(room)

    def give_back(_: object) -> None:
        memory.watch = None
        spares.append(memory)

    # Every view of the plane keeps this array alive.
    array: NDArray[Any] = np.ndarray(shape, dtype, memory, memory.start + next(_offsets) % _WAY_BYTES)
    memory.watch = weakref.ref(array, give_back)
    return array


def prepare_planes(sizes: Sequence[int]) -> Iterator[None]:
    """Touch the memory of planes that a job will need, one at each step, until there is one for each size in bytes."""
    wanted: Counter[int] = Counter()
    for size in sizes:
        wanted[room := _room_for(size)] += 1
        if size >= _POOLED_BYTES and _mapped[room] < wanted[room]:
            np.frombuffer(memory := _map(room), np.uint8, size, memory.start)[:: mmap.PAGESIZE] = 0
            _spare[room].append(memory)
            yield


def _room_for(size: int) -> int:
    """Sizes that differ by little share their memory, as those of a picture's tiles do."""
    size += _WAY_BYTES
    return size + -size % (1 << max(size.bit_length() - 4, 0))


def _map(size: int) -> _Memory:
    _mapped[size] += 1
    huge = size - size % _HUGE_BYTES  # a last one that is not filled would count as a whole
    memory = _Memory(-1, size + _HUGE_BYTES * bool(huge), access=mmap.ACCESS_COPY)
    memory.start = -np.frombuffer(memory, np.uint8).ctypes.data % _HUGE_BYTES if huge else 0
    with suppress(AttributeError, OSError):  # huge pages are Linux's, and optional there
        memory.madvise(mmap.MADV_NOHUGEPAGE)
        memory.madvise(mmap.MADV_HUGEPAGE, memory.start, huge)
    return memory


def release_spare_planes() -> None:
    """Give unused planes back to the system."""
    for memories in list(_spare.values()):
        memories.clear()
    _spare.clear()
    _mapped.clear()


def read_only(pixels: ArrayLike) -> Plane:
    """A contiguous float32 view that cannot be written to. It copies only if it has to."""
    view = np.ascontiguousarray(pixels, _FLOAT).view()
    view.setflags(write=False)
    return view


def copy_as(samples: NDArray[Any], dtype: type) -> NDArray[Any]:
    """A read-only copy."""
    np.copyto(copy := new_array(samples.shape, np.dtype(dtype)), samples)
    copy.setflags(write=False)
    return copy


def is_sealed(samples: NDArray[Any]) -> bool:
    """Whether it is all or part of a large array that `copy_as` made, which nothing can change, and is contiguous."""
    whole: Any = samples.base if type(samples.base) is np.ndarray else samples
    return isinstance(whole.base, _Memory) and not whole.flags.writeable and samples.flags.c_contiguous
