"""The presets against other denoisers, in quality and in speed.

    python benchmarks/peers.py CLIPS [--only NAME...] [--plot FILE]

CLIPS is a folder of short, clean 4:2:0 clips. The peers need ffmpeg, and `pip install -r benchmarks/peers.txt`.
"""

import argparse
import sys
import tempfile
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import numpy as np

from common import SIGMA, VIDFILT, as_clip, clean_clips, filtered, heading, luma, psnr, row, write_mosaic
from timing import Run, in_turns, timed
from vidfilt import Pipeline
from vidfilt.media import read_clip

YARDSTICK = "DFTTest2, tbsize=3"
ROUNDS = 3


class Contender(NamedTuple):
    command: tuple  # with IN and OUT
    frames: int = 150  # of 1080p. The slowest get fewer, which their start-up does not notice
    every: int = 1  # a filter of single pictures is scored on only some frames
    turn: float | None = None  # seconds, for those that are timed in turns. The others are timed alone, and once


def preset(name, **options):
    return Contender((*VIDFILT, "denoise", "IN", "OUT", "--preset", name, "--quiet"), **options)


def ffmpeg(graph, **options):
    return Contender(("ffmpeg", "-v", "error", "-i", "IN", "-vf", graph, "OUT"), **options)


def vapoursynth(name, **options):
    return Contender((sys.executable, Path(__file__).with_name("vapoursynth_peer.py"), name, "IN", "OUT"), **options)


CONTENDERS = {
    YARDSTICK: vapoursynth("dfttest3", turn=0.9),
    "vidfilt fast": preset("fast", turn=0.125),
    "vidfilt balanced": preset("balanced", turn=0.3),
    "vidfilt best": preset("best", turn=3.5),
    "DFTTest2, tbsize=7": vapoursynth("dfttest7", frames=40),
    "MVTools Degrain3": vapoursynth("degrain", frames=40),
    "FFmpeg hqdn3d": ffmpeg("hqdn3d=45:45:40:40"),
    "FFmpeg nlmeans": ffmpeg("nlmeans=s=14", frames=4, every=8),
    "BM3D": vapoursynth("bm3d", frames=2, every=8),
    "V-BM3D": vapoursynth("vbm3d", frames=4),
}


def command(contender, source, output):
    output.unlink(missing_ok=True)
    return [{"IN": source, "OUT": output}.get(word, word) for word in contender.command]


def quality(contender, clips, folder):
    scores = []
    for seed, frames in enumerate(clips.values()):
        noisy = filtered(luma(frames), {"add_noise": {"sigma": SIGMA, "seed": seed}})[:: contender.every]
        noisy = [replace(frame, time=Fraction(n, 25), index=n) for n, frame in enumerate(noisy)]
        Pipeline(["decode", "encode"]).run(as_clip(noisy), folder / "noisy.y4m", overwrite=True)
        timed(command(contender, folder / "noisy.y4m", folder / "out.y4m"))
        scores.append(psnr(read_clip(folder / "out.y4m"), frames[:: contender.every]))
    return float(np.mean(scores))


def speeds(contenders, clips, folder):
    """Frames a second, and peak memory."""
    counts = {each.frames for each in contenders.values()}
    sources = {count: write_mosaic(clips, folder / f"{count}.y4m", 1920, 1080, count) for count in counts}

    def words(each, output="out"):
        return command(each, sources[each.frames], folder / f"{output}.y4m")

    found = {name: timed(words(each)) for name, each in contenders.items() if not each.turn}
    close = {name: each for name, each in contenders.items() if each.turn}
    rounds = [in_turns([Run([words(c, n)], c.turn) for n, c in enumerate(close.values())]) for _ in range(ROUNDS)]
    found |= {name: (seconds, peak) for name, (seconds, _, peak) in zip(close, np.median(rounds, axis=0), strict=True)}
    rates = {name: contenders[name].frames / seconds for name, (seconds, _) in found.items()}
    return rates, {name: peak for name, (_, peak) in found.items()}


def plot(decibels, ratios, path):
    from matplotlib.figure import Figure

    figure = Figure((7.5, 4.2), layout="constrained")
    axes = figure.subplots()
    for name, score in decibels.items():
        colour = "#d9480f" if name.startswith("vidfilt") else "#495057"
        axes.scatter(ratios[name], score, color=colour, zorder=2)
        axes.annotate(
            name, (ratios[name], score), (0, 6), textcoords="offset points", ha="center", color=colour, size=9
        )
    axes.set(xscale="log", xlabel=f"frame rate at 1080p, against {YARDSTICK}", ylabel=f"luma PSNR at sigma {SIGMA}, dB")
    axes.xaxis.set_major_formatter("{x:g}x")
    axes.margins(0.12)
    axes.grid(alpha=0.25)
    figure.savefig(path, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("clips", type=Path)
    parser.add_argument("--only", nargs="+", default=[""], help="contenders whose names hold one of these")
    parser.add_argument("--plot", type=Path)
    arguments = parser.parse_args()
    chosen = {name: c for name, c in CONTENDERS.items() if name == YARDSTICK or any(w in name for w in arguments.only)}
    clips = clean_clips(arguments.clips)
    with tempfile.TemporaryDirectory() as folder:
        decibels = {name: quality(each, clips, Path(folder)) for name, each in chosen.items()}  # and it compiles
        rates, memories = speeds(chosen, clips, Path(folder))
    ratios = {name: rate / rates[YARDSTICK] for name, rate in rates.items()}
    heading("denoiser", "luma PSNR, dB", "frames a second", "against DFTTest2", "GB")
    for name in sorted(chosen, key=decibels.get, reverse=True):
        row(name, f"{decibels[name]:.2f}", f"{rates[name]:.3g}", f"{ratios[name]:.3g}", f"{memories[name] / 1e9:.2f}")
    if arguments.plot:
        plot(decibels, ratios, arguments.plot)


if __name__ == "__main__":
    main()
