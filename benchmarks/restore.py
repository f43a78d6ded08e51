"""Restoring, beside FFmpeg's filters: python benchmarks/restore.py CLEAN_CLIPS [--films FOLDER] [--only PART ...]

Damage is laid on the luma of clean clips, over noise of sigma 3. `speed` is the only part that is timed.
"""

import argparse
import runpy
import subprocess
import tempfile
from dataclasses import replace
from fractions import Fraction
from itertools import islice
from pathlib import Path

import numpy as np

from common import VIDFILT, clean_clips, filtered, heading, row, write_mosaic
from timing import timed
from vidfilt import Clip, Frame, Pipeline
from vidfilt.media import read_clip

damage = runpy.run_path(str(Path(__file__).parents[1] / "tests" / "damage.py"))
# The noise stays, so that only the damage is scored; and a clip that is itself combed keeps its frames.
MENDING = {"use": {"pipeline": "restore", "preset": "fast", "strength": 0, "banding": 0, "fields": "off"}}
PARTS = "dust", "flicker", "clean", "deinterlace", "detelecine", "films", "speed"


def frames_of(pixels):
    return [Frame((plane,), Fraction(index, 25), index) for index, plane in enumerate(pixels)]


def stored(pixels):
    return np.rint(pixels).clip(0, 255).astype(np.float32)


def noisy(pixels):
    return stored(pixels + np.random.default_rng(1).normal(0, 3, pixels.shape))


def ours(pixels, stage):
    return stored([frame.planes[0] for frame in filtered(frames_of(pixels), stage)])


def ffmpeg(pixels, graph):
    raw = "-f", "rawvideo", "-pix_fmt", "gray"
    size = "-s", "{2}x{1}".format(*pixels.shape)
    command = "ffmpeg", "-v", "error", *raw, *size, "-i", "-", "-vf", graph, "-fps_mode", "passthrough", *raw, "-"
    output = subprocess.run(command, input=pixels.astype(np.uint8).tobytes(), capture_output=True, check=True).stdout
    return np.frombuffer(output, np.uint8).reshape(-1, *pixels.shape[1:]).astype(np.float32)


def tmedian(pixels, after=""):
    """It drops the first and last frames, so those are doubled."""
    return ffmpeg(np.concatenate([pixels[:1], pixels, pixels[-1:]]), "tmedian=1" + after)


def error(a, b):
    return float(np.square(a - b).mean())


def psnr(a, b):
    return min(10 * np.log10(255**2 / (error(a, b) + 1e-12)), 60)


def combed(pixels):
    """By FFmpeg's judgement, so that vidfilt does not choose its own clips."""
    return not np.array_equal(ffmpeg(pixels, "idet,bwdif=0:deint=interlaced"), pixels)


def dust(clean, seed):
    """The share of the squared error on the dust's own pixels that is removed; then with all harm done elsewhere."""
    dirty, where = damage["dusty"](clean, clean[0].size / 8000, seed)
    dirty, floor = noisy(dirty), noisy(clean)

    def removed(result, part):
        noise = error(floor[part], clean[part])
        return 100 * (1 - (error(result[part], clean[part]) - noise) / (error(dirty[part], clean[part]) - noise))

    results = ours(dirty, MENDING), tmedian(dirty)
    return [removed(result, part) for part in (where, ...) for result in results]


def flicker(clean, seed):
    """The share of the squared error that is removed."""
    unsteady, floor = noisy(damage["flickering"](clean, seed=seed)), noisy(clean)
    peers = (ffmpeg(unsteady, f"deflicker=size={size}") for size in (5, 15, 39))
    left = error(ours(unsteady, MENDING), floor), min(error(each, floor) for each in peers)
    return [100 * (1 - each / error(unsteady, floor)) for each in left]


def harm(clean, seed):
    return psnr(ours(clean, {"use": "restore"}), clean), psnr(tmedian(clean, ",deflicker"), clean)


def deinterlace(clean, seed):
    """Neither order is flagged. FFmpeg is told it."""
    clean, scores = clean[: len(clean) // 2 * 2], []
    for first in 0, 1:
        woven = damage["interlaced"](noisy(clean), first)
        scores += psnr(ours(woven, "deinterlace"), clean), psnr(ffmpeg(woven, f"bwdif=1:{first}"), clean)
    return scores


def detelecine(clean, seed):
    """The share of film frames that are in their place, and off by no more than the noise. Either order, in turn."""
    scores, first = [], seed % 2
    for film in clean[: len(clean) // 4 * 4], clean[:8]:
        video = noisy(damage["woven"](film, damage["pulldown"](len(film)), first))
        for result in ours(video, "detelecine"), ffmpeg(video, f"fieldmatch=order={1 - first},decimate"):
            scores.append(100 * sum(error(a, b) < 10 for a, b in zip(result, film, strict=False)) / len(film))
    return scores


def table(clips, measure, *columns):
    heading(measure.__name__, *columns)
    scores = [measure(pixels, seed) for seed, pixels in enumerate(clips.values())]
    for name, each in *zip(clips, scores, strict=True), ("mean", np.mean(scores, 0)), ("worst", np.min(scores, 0)):
        row(name, *(f"{score:.1f}" for score in each))


def film_jumps(pixels, seed):
    """The share of the steps in mean brightness that is removed; then of what is left of them without a steady fade."""
    results = pixels, ours(pixels, MENDING), *(ffmpeg(pixels, f"deflicker=size={size}") for size in (5, 15, 39))
    means, scores = np.mean(results, axis=(2, 3)), []
    for fade in 0, np.polyfit(range(len(pixels)), means[0], 1)[0]:
        before, after, *peers = np.abs(np.diff(means) - fade).mean(axis=1)
        scores += 100 * (1 - after / before), 100 * (1 - min(peers) / before)
    return scores


def speed(clips, paths, broadcast, folder):
    def seconds(*words, output="out.mp4"):
        (folder / output).unlink(missing_ok=True)
        return timed([*VIDFILT, *words, folder / output, "-q"])

    def deinterlace_in_time(path, name, output, shown=True):
        (whole, peak), clip = seconds("run", "deinterlace", path, output=output), read_clip(path)
        ratio = sum(1 for _ in clip) / clip.format.rate / whole
        if shown:
            row(f"deinterlace {name} to {output}", f"{whole:.1f}", f"{ratio:.2f} times real time", f"{peak / 1e6:.0f}")

    heading("job", "seconds", "against", "peak MB")
    for path in paths:
        seconds("restore", path)  # so that nothing is compiled on the clock
        (plain, _), (whole, peak) = seconds("denoise", path), seconds("restore", path)
        row(f"restore {path.stem}", f"{whole:.1f}", f"{whole / plain:.2f} times denoise", f"{peak / 1e6:.0f}")
    progressive = read_clip(write_mosaic(clips, folder / "mosaic.y4m", 720, 576, 78, sigma=3))
    pictures, format = list(progressive), replace(progressive.format, field_order="top", origin=None)
    planes = [damage["interlaced"](np.stack([frame.planes[n] for frame in pictures])) for n in range(3)]
    for count in 5, 100, 400:
        frames = (Frame(tuple(plane[n % 39] for plane in planes), Fraction(n, 25), n) for n in range(count))
        Pipeline(["decode", "encode"]).run(Clip(format, frames), folder / "576i.y4m", overwrite=True)
        for output in "out.y4m", "out.mp4":
            deinterlace_in_time(folder / "576i.y4m", f"{count} tiled frames", output, shown=count > 5)
    for path in broadcast:
        deinterlace_in_time(path, path.stem, "out.mp4")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clips")
    parser.add_argument("--films", type=Path, help="a folder with real old films, named film_*, and video named *576i*")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    arguments = parser.parse_args()
    frames = clean_clips(arguments.clips)
    clips = {name: np.stack([frame.planes[0] for frame in each]) for name, each in frames.items()}
    paths = sorted(arguments.films.glob("film_*")) if arguments.films else []
    tables = {
        "dust": (dust, "% removed", "tmedian", "% with harm", "tmedian"),
        "flicker": (flicker, "% removed", "deflicker"),
        "clean": (harm, "dB", "tmedian, deflicker"),
        "deinterlace": (deinterlace, "top first, dB", "bwdif", "bottom first", "bwdif"),
        "detelecine": (detelecine, "% right", "fieldmatch, decimate", "of 8 frames", "fieldmatch, decimate"),
    }
    for part in arguments.only:
        if part == "clean":
            whole = {name: pixels for name, pixels in clips.items() if not combed(pixels)}
            print("\nInterlaced, and so not clean:", ", ".join(clips.keys() - whole.keys()) or "none")
            table(whole, *tables[part])
        elif part in tables:
            table(clips, *tables[part])
        elif paths and part == "films":
            films = {path.stem: stored([f.planes[0] for f in islice(read_clip(path), 100)]) for path in paths}
            table(films, film_jumps, "% removed", "deflicker", "% beside the fade", "deflicker")
        elif paths:
            with tempfile.TemporaryDirectory() as folder:
                speed(frames, paths, sorted(arguments.films.glob("*576i*")), Path(folder))


if __name__ == "__main__":
    main()
