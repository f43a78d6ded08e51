"""What about this machine decides the code that numba makes."""

import os
import platform
import sys
from contextlib import suppress
from functools import cache
from itertools import takewhile
from pathlib import Path

import numpy as np


@cache
def processor() -> tuple[str, ...]:
    """The features that numba compiles for, and then all else."""
    import llvmlite

    features, *machine = _as_linux_tells() or _as_llvm_tells()
    told = (f"{name}={value}" for name, value in os.environ.items() if name.startswith("NUMBA_"))
    settings = sorted(each for each in told if not each.startswith("NUMBA_CACHE_DIR="))
    return os.environ.get("NUMBA_CPU_FEATURES", features), *machine, llvmlite.__version__, sys.version, *settings


def native_lanes() -> int:
    """How many floats fit a register of the processor that numba compiles for."""
    enabled = processor()[0].split(",")
    return 16 if "+avx512f" in enabled else 8 if "+avx" in enabled else 4


def _as_linux_tells() -> tuple[str, ...] | None:
    """For x86-64, where saved code is loaded without LLVM."""
    with suppress(OSError, KeyError, AttributeError), Path("/proc/cpuinfo").open(errors="replace") as lines:
        first = (line.partition(":") for line in takewhile(str.strip, lines))  # of the cores
        facts = {name.strip(): value for name, _, value in first}
        # An emulator shows its host's file. NumPy has asked the processor itself.
        asked = np._core._multiarray_umath.__cpu_features__  # type: ignore[attr-defined]
        flags = sorted(flag for flag in facts["flags"].split() if asked.get(flag.upper(), True))
        model = (facts[name].strip() for name in ("vendor_id", "cpu family", "model"))
        return (",".join(f"+{flag}" for flag in flags), *model) if platform.machine() == "x86_64" else None
    return None


def _as_llvm_tells() -> tuple[str, ...]:
    from llvmlite import binding

    try:
        features = binding.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    return features, binding.get_process_triple(), binding.get_host_cpu_name()
