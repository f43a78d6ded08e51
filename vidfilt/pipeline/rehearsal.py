"""On the first run ever, compiles kernels on the other cores before the job comes to them.

numba compiles one function at a time in a process, and a job meets its kernels one by one. So `kernels.txt` lists those
of the presets, in that order. Other processes work through it from the end, and save the code.
"""

import ast
import atexit
import subprocess
import sys
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from vidfilt.native.bare import Bare
from vidfilt.native.kinds import Array, Kind

_MOST_PROCESSES = 4  # each takes a second to start, and 0.25 GB
_LEAST_KERNELS = 4  # for each of them


class Listed(NamedTuple):
    """A line of the list."""

    stage: str
    samples: str  # "uint8" or "float32": what the job's input holds
    module: str
    name: str  # of a `kernel` function, or of a function that makes a `Bare` of `arguments`
    arguments: tuple[Any, ...]
    kinds: list[Any]

    def compiler(self) -> tuple[Bare, list[Kind]]:
        function = getattr(import_module(self.module), self.name)
        return function(*self.arguments) if self.arguments else function.forms.bare, list(map(_kind, self.kinds))


def _kind(written: Any) -> Kind:
    if type(written) is list:
        return list(map(_kind, written))
    return Array(*written) if type(written) is tuple else str(written)


def can_start_python() -> bool:
    """False where it is embedded in another program, or frozen."""
    return Path(sys.executable or "").name.lower().startswith("python")


@cache
def rehearse(listing: Path, stages: frozenset[str], samples: str, cores: int) -> None:
    if not can_start_python():
        return
    with suppress(Exception):  # a list that is out of date costs time, and nothing else
        lines = listing.read_text("utf-8").splitlines()
        listed = {line: Listed(*ast.literal_eval(line)) for line in lines}
        missing = [
            line
            for line, each in reversed(listed.items())
            if each.stage in stages and each.samples == samples and each.module in sys.modules
            if Bare.saved(*each.compiler()) is None
        ]
        count = min(cores - 1, _MOST_PROCESSES, len(missing) // _LEAST_KERNELS)
        for first in range(count):
            # -P keeps a file in the working folder from standing in for a module.
            command, nothing = (sys.executable, "-P", "-m", __name__, *missing[first::count]), subprocess.DEVNULL
            process = subprocess.Popen(command, stdin=nothing, stdout=nothing, stderr=nothing)
            atexit.register(process.wait)
            atexit.register(process.kill)


if __name__ == "__main__":
    import gc

    gc.disable()  # the compiler makes millions of objects, and this process is soon over
    sys.modules["scipy.linalg"] = None  # type: ignore[assignment]  # numba would import it, for half a second
    for line in sys.argv[1:]:
        Bare.entry(*Listed(*ast.literal_eval(line)).compiler())
