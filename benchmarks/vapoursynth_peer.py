"""Runs one VapourSynth filter from y4m to y4m: python vapoursynth_peer.py NAME IN OUT

Each is told that the noise has sigma 20, on the scale of its own at which it does best.
"""

import sys
from pathlib import Path

import numpy as np
import vapoursynth as vs

core = vs.core


def read_y4m(path):
    with path.open("rb") as file:
        header = file.readline()
    fields = {word[:1]: word[1:] for word in header.decode().split()}
    width, height, grey = int(fields["W"]), int(fields["H"]), fields["C"] == "mono"
    size = len("FRAME\n") + width * height * (2 if grey else 3) // 2
    frames = np.memmap(path, np.uint8, "r", len(header)).reshape(-1, size)[:, len("FRAME\n") :]

    def fill(n, f):
        filled, start = f.copy(), 0
        for plane in map(np.asarray, filled):
            plane[:] = frames[n, start : start + plane.size].reshape(plane.shape)
            start += plane.size
        return filled

    blank = core.std.BlankClip(None, width, height, vs.GRAY8 if grey else vs.YUV420P8, len(frames), 25)
    return core.std.ModifyFrame(blank, blank, fill)


def dfttest(clip, frames):
    import dfttest2

    return dfttest2.DFTTest(clip, ftype=1, sigma=2200, tbsize=frames, backend=dfttest2.Backend.CPU())


def degrain(clip):
    levels = core.mv.Super(clip)
    vectors = [core.mv.Analyse(levels, isb=back, delta=n, blksize=16, overlap=8) for n in (1, 2, 3) for back in (1, 0)]
    return core.mv.Degrain3(clip, levels, *vectors, thsad=3400, thscd1=4000)  # or noise passes for a cut


def by_plane(denoise):
    """The BM3D plugin takes no subsampled colour."""

    def apply(clip):
        planes = [core.std.ShufflePlanes(clip, number, vs.GRAY) for number in range(clip.format.num_planes)]
        planes = [denoise(core.std.SetFrameProps(each, _Range=1)) for each in planes]
        return planes[0] if len(planes) == 1 else core.std.ShufflePlanes(planes, [0] * 3, vs.YUV)

    return lambda clip: floats(apply(floats(clip, "x 255 /", vs.FLOAT, 32)), "x 255 *", vs.INTEGER, 8)


def floats(clip, expression, kind, bits):
    return core.std.Expr(clip, expression, clip.format.replace(sample_type=kind, bits_per_sample=bits))


def bm3d(plane):
    return core.bm3d.Final(plane, core.bm3d.Basic(plane, profile="np", sigma=28), profile="np", sigma=28)


def vbm3d(plane):
    settings = {"profile": "np", "sigma": 30, "radius": 4}
    basic = core.bm3d.VAggregate(core.bm3d.VBasic(plane, **settings), 4, 1)
    return core.bm3d.VAggregate(core.bm3d.VFinal(plane, basic, **settings), 4, 1)


FILTERS = {
    "dfttest3": lambda clip: dfttest(clip, 3),
    "dfttest7": lambda clip: dfttest(clip, 7),
    "degrain": degrain,
    "bm3d": by_plane(bm3d),
    "vbm3d": by_plane(vbm3d),
}

if __name__ == "__main__":
    name, source, destination = sys.argv[1:]
    with Path(destination).open("wb") as output:
        FILTERS[name](read_y4m(Path(source))).output(output, y4m=True)
