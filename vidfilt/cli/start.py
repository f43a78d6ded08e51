"""Settings of the whole process that make it start sooner and stay small."""

import atexit
import ctypes
import gc
import os
import sys
from contextlib import suppress

from vidfilt.native.threads import available_cores

_MOST_HEAPS = -8  # M_ARENA_MAX


def collect_seldom() -> None:
    """Imports make a million objects, and no garbage worth looking for. Nor is any on the way out."""

    def after_the_first(*_: object) -> None:
        gc.callbacks.remove(after_the_first)
        gc.set_threshold(50_000)

    gc.set_threshold(300_000)
    gc.callbacks.append(after_the_first)
    atexit.register(gc.freeze)


def share_heaps() -> None:
    """glibc gives each thread a heap, which stays as large as it ever was. Python's threads mostly allocate in turn."""
    if sys.platform == "linux" and "MALLOC_ARENA_MAX" not in os.environ:
        with suppress(AttributeError, OSError):  # another C library
            ctypes.CDLL(None).mallopt(_MOST_HEAPS, max(1, available_cores() // 4))
