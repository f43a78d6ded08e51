"""What the refine stage adds to the best preset, told nothing.

    python benchmarks/refine.py CLIPS [--pairs PHOTOGRAPHS] [--cases WORD...]

CLIPS is a folder of short, clean 4:2:0 clips. PHOTOGRAPHS holds NAME_real.JPG and its truth, NAME_mean.JPG.
The preset is held against the strongest pipeline without a network: itself, with bm3d searching 5 frames on each
side. `peers.py` gives its speed.
"""

import argparse
from pathlib import Path

import numpy as np

from common import as_clip, clean_clips, coded, filtered, heading, psnr, row
from real_noise import photographs
from vidfilt import Pipeline

REFINED = Pipeline.load("best")
PLAIN = REFINED.set({"refine.strength": 0, "bm3d.radius": 5, "bm3d.step": 6})


def noised(kind, sigma, crf=None):
    def spoil(clean):
        noisy = filtered(clean, {"add_noise": {"kind": kind, "sigma": sigma}})
        return noisy if crf is None else coded(noisy, crf)

    return spoil


CASES = {
    "white, sigma 20": noised("white", 20),
    "grain, sigma 10": noised("grain", 10),
    "grain of 10, then x264 at CRF 23": noised("grain", 10, 23),
    "growing with brightness": noised("shot", 12),
    "faint grain of 3, then x264 at CRF 23": noised("grain", 3, 23),
    "clean": list,
}


def result(pipeline, source):
    with pipeline.stream(source) as clip:
        return list(clip)


def scores(frames, clean):
    """Luma, chroma, and the luma of the first and the last frame."""
    ends = [frames[0], frames[-1]], [clean[0], clean[-1]]
    return psnr(frames, clean), (psnr(frames, clean, 1) + psnr(frames, clean, 2)) / 2, psnr(*ends)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("clips", type=Path)
    parser.add_argument("--pairs", type=Path)
    parser.add_argument("--cases", nargs="*", default=[""], help="only those whose names start with one of these")
    given = parser.parse_args()
    clips = clean_clips(given.clips)
    heading("noise", "input", "without", "with refine", "worst clip", "least gain", "chroma gain", "gain at the ends")
    for name, spoil in CASES.items():
        if name.startswith(tuple(given.cases)):
            table = []
            for clean in clips.values():
                noisy = spoil(clean)
                results = noisy, *(result(each, as_clip(noisy)) for each in (PLAIN, REFINED))
                table.append([scores(each, clean) for each in results])
            luma, (_, plain, refined) = np.array(table)[..., 0], np.swapaxes(table, 0, 1)
            gains = refined - plain
            figures = *luma.mean(axis=0), luma[:, 2].min(), gains[:, 0].min(), *gains[:, 1:].mean(axis=0)
            row(name, *(f"{each:.2f}" for each in figures))
    if given.pairs:
        (before, plain), (_, refined) = (photographs(given.pairs, each).mean(axis=0) for each in (PLAIN, REFINED))
        heading("photographs, RGB", "without", "with refine")
        row(*(f"{each:.2f}" for each in (before, plain, refined)))


if __name__ == "__main__":
    main()
