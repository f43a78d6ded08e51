"""On the first run ever, compiles the transform's loops on a second core, while the job compiles earlier stages'.

numba compiles one function at a time in a process. So another process filters a few tiny frames, and saves the code.
"""

import atexit
import subprocess
import sys
from contextlib import suppress
from fractions import Fraction
from functools import cache
from pathlib import Path

import numpy as np

from vidfilt.core.frame import Format, Frame
from vidfilt.core.motion import Motion
from vidfilt.native import threads
from vidfilt.spectral import holes, kernel, tracks
from vidfilt.spectral.blocks import Blocks
from vidfilt.spectral.canvas import Canvas
from vidfilt.spectral.transform import Transform

_USUAL = Transform(np.ones)  # the presets' shape


def rehearse(transform: Transform, format: Format) -> None:
    crew = threads.current.get()
    if crew and crew.threads > 1 and transform.shape == _USUAL.shape:
        _start("uint8" if format.depth == 8 else "float32")


@cache
def _start(samples: str) -> None:
    embedded = not Path(sys.executable or "").name.lower().startswith("python")
    if not (embedded or any(kernel.is_compiled(_USUAL, np.dtype(each)) for each in ("uint8", "float32"))):
        nothing = subprocess.DEVNULL
        with suppress(OSError):
            # -P keeps a file in the working folder from standing in for a module.
            command = sys.executable, "-P", "-m", __name__, samples
            process = subprocess.Popen(command, stdin=nothing, stdout=nothing, stderr=nothing)
            atexit.register(process.wait)
            atexit.register(process.kill)


def _run(samples: str) -> None:
    shape, still = (32, 32), np.zeros((2, 2, 2), np.float32)
    motion = Motion(still, still, 16)
    frames = [Frame((np.zeros(shape, samples),), Fraction(n), n).with_note(motion) for n in range(_USUAL.depth)]
    blocks = Blocks(_USUAL, Format(*shape), frames, 0, _USUAL.grid(shape, 0))
    # First the longest. Then the others from the last that a job needs, so that the two processes meet in the middle.
    blocks.powers()
    (canvas := Canvas(blocks.samples[0], _USUAL)).record(blocks, 0, None)
    canvas.open()
    canvas.pixels(True)
    holes.hole_fillers(blocks.origins.repeat(_USUAL.depth, axis=1), shape, _USUAL, 0)
    blocks.brightness()
    tracks.follow(frames, 0, blocks.origins[:, 0], _USUAL)


if __name__ == "__main__":
    _run(sys.argv[1])
