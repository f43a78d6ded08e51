"""Prints the kernels that the presets call on uint8 or on float32, in order. `make kernels` saves the list."""

import sys

import numpy as np

import vidfilt
import vidfilt.testing
from vidfilt.native import bare
from vidfilt.native.kinds import Array
from vidfilt.spectral import kernel, loops

found = {}


def plain(kind):
    return tuple(kind) if isinstance(kind, Array) else list(map(plain, kind)) if isinstance(kind, list) else kind


def stage_at_work():
    frame = sys._getframe()
    while frame.f_code.co_name != "_checked" or "node" not in frame.f_locals:
        frame = frame.f_back
    return frame.f_locals["node"].stage.name


def note(compiler, kinds):
    function = compiler.function
    if function.__module__ == loops.__name__:
        size, depth, cosine, _, dtype = compiler.variant
        place = kernel.__name__, kernel.compiler.__name__, (function.__name__, size, dtype, depth, cosine)
    elif not compiler.variant:
        place = function.__module__, function.__name__, ()
    else:  # a rule, which takes no time
        return
    found.setdefault(repr((sys.argv[1], *place, plain(list(kinds))))[1:], stage_at_work())


if __name__ == "__main__":
    entry = bare.Bare.entry
    bare.Bare.entry = lambda *each: note(*each) or entry(*each)
    scene, random = vidfilt.testing.moving_scene(64, 64, 18), np.random.default_rng(0)
    noisy = ([(random.poisson(p.clip(1, 170)) + 0.25).astype(sys.argv[1]) for p in f.planes] for f in scene)
    frames = [vidfilt.Frame(planes, n / scene.format.rate, n) for n, planes in enumerate(noisy)]
    for name in "fast", "balanced", "best":
        vidfilt.Pipeline.load(name).run(vidfilt.Clip(scene.format, frames), threads=1)
    for rest, stage in found.items():
        print(f"({stage!r}, {rest}")
    print("numba" in sys.modules, file=sys.stderr)
