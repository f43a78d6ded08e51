"""Compiles a transform's loops on a second core, while the job compiles those of the stages before it.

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

from vidfilt.core.frame import Format
from vidfilt.native import threads
from vidfilt.spectral import kernel
from vidfilt.spectral.transform import Transform


def rehearse(transform: Transform, format: Format) -> None:
    """Start that process, if the job has a thread to spare and the loops are not on the disk."""
    crew, samples = threads.current.get(), np.dtype(np.uint8 if format.depth == 8 else np.float32)
    if crew and crew.threads > 1 and kernel.supports(transform) and not kernel.is_compiled(transform, samples):
        _start(transform.block, transform.depth, transform.cosine, samples.name)


@cache
def _start(*words: object) -> None:
    if Path(sys.executable or "").name.lower().startswith("python"):  # and not a program that embeds it
        nothing = subprocess.DEVNULL
        with suppress(OSError):
            # -P keeps a file in the working folder from standing in for a module.
            command = [sys.executable, "-P", "-m", __name__, *map(str, words)]
            process = subprocess.Popen(command, stdin=nothing, stdout=nothing, stderr=nothing)
            atexit.register(process.wait)
            atexit.register(process.kill)


def _run(block: int, depth: int, cosine: bool, samples: str) -> None:
    from vidfilt.core.frame import Frame
    from vidfilt.core.motion import Motion
    from vidfilt.spectral import holes, tracks
    from vidfilt.spectral.blocks import Blocks
    from vidfilt.spectral.canvas import Canvas

    transform, shape = Transform(np.ones, block, depth, block // 2, 1, cosine=cosine), (2 * block, 2 * block)
    still = np.zeros((2, 2, 2), np.float32)
    motion = Motion(still, still, block)
    frames = [Frame((np.zeros(shape, samples),), Fraction(n), n).with_note(motion) for n in range(depth)]
    blocks = Blocks(transform, Format(*shape), frames, 0, transform.grid(shape, 0))
    # First the longest. Then the others from the last that a job needs, so that the two processes meet in the middle.
    blocks.powers()
    (canvas := Canvas(blocks.samples[0], transform)).record(blocks, 0, None)
    canvas.open()
    canvas.pixels(True)
    holes.hole_fillers(blocks.origins.repeat(depth, axis=1), shape, transform, 0)
    blocks.brightness()
    tracks.follow(frames, 0, blocks.origins[:, 0], transform)


if __name__ == "__main__":
    _run(int(sys.argv[1]), int(sys.argv[2]), sys.argv[3] == "True", sys.argv[4])
