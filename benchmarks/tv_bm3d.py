"""Measure BM3D and the TV decomposition against their peers, and redo Table II of the TV paper.

    python benchmarks/tv_bm3d.py CLIPS [bm3d] [temporal] [tv] [table]

CLIPS holds the folders quality/ (clean clips) and surveillance/ (fixed cameras). Everything is luma.
The peers come from `pip install scikit-image vapoursynth vapoursynth-bm3d`.
"""

import argparse
import time
from fractions import Fraction
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

import vidfilt
from vidfilt.media import read_clip

SIGMA = 20
PEER_SIGMAS = 26, 28, 30  # VapourSynth's BM3D has a scale of its own
CASES = {"I": (0.01, 5, 10), "II": (0.03, 15, 30), "III": (0.05, 25, 50)}  # variance, weak, strong
FAIR_STRENGTHS = 0.7, 0.8, 0.9, 1.0, 1.1, 1.2
GUIDE = ["ms2t_analysis: {time_hop: 4}", "neighbourhood_shrink", "ms2t_synthesis", "mean_compensation: {id: guide}"]


def luma(path, frames, size=None):
    """The first frames of a clip, cut to at most `size` (height, width) about the centre."""
    clip = read_clip(path)
    pixels = np.stack([frame.planes[0] for frame in islice(clip, frames)])
    clip.close()
    height, width = np.minimum(pixels.shape[1:], size or pixels.shape[1:])
    return pixels[:, (pixels.shape[1] - height) // 2 :, (pixels.shape[2] - width) // 2 :][:, :height, :width]


def with_noise(clean, sigma):
    return np.rint(clean + np.random.default_rng(0).normal(0, sigma, clean.shape)).clip(0, 255).astype(np.float32)


def psnr(result, clean):
    return 10 * np.log10(255**2 / np.mean((result.clip(0, 255) - clean) ** 2))


def chain(*stages):
    return vidfilt.Pipeline.parse("stages:\n" + "".join(f"  - {stage}\n" for stage in ("decode", *stages)))


def run(pipeline, pixels, threads=1):
    frames = [vidfilt.Frame((plane,), Fraction(index, 25), index) for index, plane in enumerate(pixels)]
    with pipeline.stream(vidfilt.Clip(vidfilt.Format(*pixels.shape[:0:-1]), frames), threads=threads) as clip:
        return np.stack([frame.planes[0] for frame in clip])


def timed(function, pixels):
    started = time.perf_counter()
    return function(pixels), time.perf_counter() - started


def print_table(heading, rows):
    for row in (heading, ["---"] * len(heading), *rows):
        print("| " + " | ".join(cell if isinstance(cell, str) else f"{cell:.2f}" for cell in row) + " |", flush=True)
    print()


def vapoursynth_bm3d(pixels, sigma):
    import vapoursynth as vs

    def fill(n, f):
        filled = f.copy()
        np.asarray(filled[0])[:] = pixels[n] / 255
        return filled

    vs.core.num_threads = 1
    blank = vs.core.std.BlankClip(format=vs.GRAYS, length=len(pixels), height=pixels.shape[1], width=pixels.shape[2])
    noisy, settings = vs.core.std.ModifyFrame(blank, blank, fill), {"profile": "np", "sigma": [sigma]}
    final = vs.core.bm3d.Final(noisy, vs.core.bm3d.Basic(noisy, **settings), **settings)
    return np.stack([255 * np.asarray(frame[0]) for frame in final.frames()])


def bm3d(folder):
    """Frame by frame, on every 8th frame."""
    clips = [luma(path, 40)[::8] for path in sorted(folder.glob("quality/*"))]
    methods = {f"VapourSynth BM3D, `np`, sigma {s}": partial(vapoursynth_bm3d, sigma=s) for s in PEER_SIGMAS}
    methods[f"`bm3d: {{sigma: {SIGMA}}}`"] = ours = partial(run, chain(f"bm3d: {{sigma: {SIGMA}}}"))
    ours(clips[0][:1])  # compiles
    scores, seconds = np.zeros((2, len(methods)))
    for clean in clips:
        for number, method in enumerate(methods.values()):
            result, took = timed(method, with_noise(clean, SIGMA))
            scores[number] += psnr(result, clean) / len(clips)
            seconds[number] += took
    print_table(["method", "dB", "speed ratio"], zip(methods, scores, seconds[:-1].min() / seconds, strict=True))


def temporal(folder):
    """With a radius, on all frames."""
    clips = [luma(path, 40) for path in sorted(folder.glob("quality/*"))]
    noise, search = f"estimate_noise: {{id: noisy, sigma: {SIGMA}}}", "radius: 4, step: 6"
    guided = ["estimate_motion", noise, *GUIDE]
    methods = {
        "both steps": chain(noise, f"bm3d: {{{search}}}"),
        "both steps, after `estimate_motion`": chain("estimate_motion", noise, f"bm3d: {{{search}}}"),
        "MS2T-DFT alone": chain(*guided),
        "guided by MS2T-DFT": chain(*guided, f"bm3d: {{from: [noisy, guide], {search}}}"),
    }
    scores = (np.mean([psnr(run(each, with_noise(c, SIGMA)), c) for c in clips]) for each in methods.values())
    print_table([f"`{search}`", "dB"], zip(methods, scores, strict=True))


def tv(folder):
    """50 iterations on the largest clip. scikit-image counts one more, since it drops its last."""
    from skimage.restoration import denoise_tv_chambolle

    path = max(folder.glob("surveillance/*"), key=lambda path: luma(path, 1).size)
    pixels, rows = with_noise(luma(path, 50), SIGMA), []
    for axes, channel_axis in ("xyt", None), ("xy", 0):
        ours = partial(run, chain(f"tv_decompose: {{axes: {axes}, weight: 50, iterations: 50}}"))
        peer = partial(denoise_tv_chambolle, weight=50, eps=0, max_num_iter=51, channel_axis=channel_axis)
        ours(pixels[:1])
        (result, seconds), (expected, peer_seconds) = timed(ours, pixels), timed(peer, pixels)
        threaded = timed(partial(ours, threads=None), pixels)[1]
        difference = f"{np.abs(result - expected).max():.4f}"
        rows.append([f"`{axes}`", difference, peer_seconds / seconds, peer_seconds / threaded])
    print_table([f"axes, {pixels.shape[2]}x{pixels.shape[1]}", "largest difference", "one thread", "all"], rows)


def table(folder):
    """The paper's three cases on 50 frames. The fair baseline's strength is the best on every 10th frame."""
    rows = []
    for case, (variance, weak, strong) in CASES.items():
        sigma = 255 * variance**0.5
        for path in sorted(folder.glob("surveillance/*")):
            clean = luma(path, 50, (136, 240))
            noisy = with_noise(clean, sigma)
            trials = (chain(f"bm3d: {{sigma: {sigma * strength}}}") for strength in FAIR_STRENGTHS)
            pipelines = [
                chain(f"bm3d: {{sigma: {strong}}}"),
                vidfilt.Pipeline.load("tv-bm3d-paper", {"weak": weak, "strong": strong}),
                vidfilt.Pipeline.load("tv2d"),
                max(trials, key=lambda trial: psnr(run(trial, noisy[::10]), clean[::10])),
                vidfilt.Pipeline.load("tv-bm3d"),
                vidfilt.Pipeline.load("balanced"),
            ]
            rows.append([case, path.stem, *(psnr(run(pipeline, noisy), clean) for pipeline in pipelines)])
    methods = ["BM3D, paper's strength", "`tv-bm3d-paper`", "`tv2d`", "BM3D, best strength", "`tv-bm3d`", "`balanced`"]
    print_table(["case", "clip", *methods], rows)


def main():
    parts = {part.__name__: part for part in (bm3d, temporal, tv, table)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("clips", type=Path)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default, all")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"there is no part '{unknown.pop()}'")
    for name in arguments.parts or parts:
        parts[name](arguments.clips)


if __name__ == "__main__":
    main()
