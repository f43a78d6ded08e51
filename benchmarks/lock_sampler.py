"""Runs vidfilt's command line, and prints the share of a job's time in which it holds the interpreter lock.

    python benchmarks/lock_sampler.py denoise IN - --threads 1 >/dev/null

A timer interrupts the process, and a C function asks whether the lock is held. Importing is start-up, and is left out.
"""

import ctypes
import importlib
import os
import signal
import sys

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numba
import numpy as np

from vidfilt.native.vectors import floats_at

FREE, HELD, IMPORTS_UNDER_WAY = range(3)
counts = np.zeros(3, np.float32)
ADDRESS = counts.ctypes.data
holds_lock = ctypes.CFUNCTYPE(ctypes.c_int)(ctypes.cast(ctypes.pythonapi.PyGILState_Check, ctypes.c_void_p).value)


@numba.cfunc("void(int32)")
def sample(_):
    shared = floats_at(ADDRESS, 0)
    if not shared[IMPORTS_UNDER_WAY]:
        shared[holds_lock()] += 1


def uncounted(function):
    def call(*args, **kwargs):
        counts[IMPORTS_UNDER_WAY] += 1
        try:
            return function(*args, **kwargs)
        finally:
            counts[IMPORTS_UNDER_WAY] -= 1

    return call


def main():
    from vidfilt import cli
    from vidfilt.jobs import dispatch

    run = dispatch._run_file

    def sampled(*args, **kwargs):
        ctypes.CDLL(None).signal(signal.SIGALRM, ctypes.c_void_p(sample.address))
        signal.setitimer(signal.ITIMER_REAL, 1e-3, 1e-3)
        try:
            return run(*args, **kwargs)
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
            print(counts[HELD] / (counts[HELD] + counts[FREE]), file=sys.stderr)

    dispatch._run_file = sampled
    importlib._bootstrap._find_and_load = uncounted(importlib._bootstrap._find_and_load)
    cli.main()


if __name__ == "__main__":
    main()
