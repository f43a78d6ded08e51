"""Settings of the whole process that make it start sooner and stay small."""

import atexit
import ctypes
import gc
import os
import sys
from contextlib import suppress

from vidfilt.core.heaps import malloc_settings
from vidfilt.native.threads import available_cores

_MALLOC_NUMBERS = {"MALLOC_TRIM_THRESHOLD_": -1, "MALLOC_MMAP_THRESHOLD_": -3, "MALLOC_ARENA_MAX": -8}  # for mallopt


def collect_seldom() -> None:
    """Imports make a million objects, and no garbage worth looking for. Nor is any on the way out."""

    def after_the_first(*_: object) -> None:
        gc.callbacks.remove(after_the_first)
        gc.set_threshold(50_000)

    gc.set_threshold(300_000)
    gc.callbacks.append(after_the_first)
    atexit.register(gc.freeze)


def tune_malloc() -> None:
    """As `malloc_settings`, but for what the user has set."""
    if sys.platform == "linux":
        with suppress(AttributeError, OSError):  # another C library
            for name, value in malloc_settings(available_cores()).items():
                if name not in os.environ:
                    ctypes.CDLL(None).mallopt(_MALLOC_NUMBERS[name], value)
