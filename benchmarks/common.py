"""Footage and tables for the benchmarks."""

import sys
import tempfile
from dataclasses import replace
from fractions import Fraction
from itertools import islice
from pathlib import Path

import numpy as np

from vidfilt import Clip, Format, Frame, Pipeline
from vidfilt.media import read_clip

SIGMA = 20
VIDFILT = sys.executable, "-m", "vidfilt"


def clean_clips(folder):
    """The frames of each 4:2:0 clip in a folder, by name."""
    return {path.stem: list(islice(read_clip(path), 40)) for path in sorted(Path(folder).iterdir())}


def as_clip(frames):
    height, width = frames[0].planes[0].shape
    return Clip(Format(width, height, *(("yuv", (2, 2)) if len(frames[0].planes) == 3 else ())), frames)


def filtered(frames, *stages):
    with Pipeline(["decode", *stages]).stream(as_clip(frames)) as clip:
        return list(clip)


def coded(frames, crf):
    """After a round trip through x264."""
    with tempfile.TemporaryDirectory() as folder:
        encode = {"encode": {"crf": crf, "options": {"preset": "medium"}}}
        Pipeline(["decode", encode]).run(as_clip(frames), path := Path(folder, "coded.mp4"))
        return list(read_clip(path))


def luma(frames):
    return [frame.with_planes(frame.planes[:1]) for frame in frames]


def psnr(frames, clean, plane=0):
    """Of the result as a file would hold it."""
    pairs = zip(frames, clean, strict=True)
    error = np.mean([np.square(np.rint(a.planes[plane]).clip(0, 255) - b.planes[plane]).mean() for a, b in pairs])
    return min(10 * np.log10(255**2 / (error + 1e-12)), 100)


def write_mosaic(clips, path, width, height, count, sigma=SIGMA):
    """A large noisy clip, tiled from small ones, so that detail and motion keep their real scale."""
    shape = max(frames[0].planes[0].shape for frames in clips.values())
    tiles = [frames for frames in clips.values() if frames[0].planes[0].shape == shape]
    format = Format(width, height, "yuv", (2, 2))
    rows, columns = -(-height // shape[0]), -(-width // shape[1])

    def frame(index):
        there_and_back = [each[abs((index + len(each) - 1) % (2 * len(each) - 2) - len(each) + 1)] for each in tiles]
        layout = [[there_and_back[(2 * i + j) % len(tiles)] for j in range(columns)] for i in range(rows)]
        planes = [
            np.block([[f.planes[n] for f in row] for row in layout])[:h, :w]
            for n, (h, w) in enumerate(format.plane_shapes)
        ]
        return Frame(tuple(planes), Fraction(index, 25), index)

    clip = Clip(replace(format, frame_count=count), map(frame, range(count)))
    Pipeline(["decode", {"add_noise": {"sigma": sigma}}, "encode"]).run(clip, path)
    return path


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def heading(*cells):
    print()
    row(*cells)
    print("|" + "---|" * len(cells))
