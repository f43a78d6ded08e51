"""How the balanced preset does, told nothing, on noise that is uneven, hidden or real.

    python benchmarks/real_noise.py CLIPS [--photographs PAIRS] [--method spectrum]

CLIPS is a folder of short, clean 4:2:0 clips. PAIRS holds noisy photographs, NAME_real.JPG, each beside its truth,
NAME_mean.JPG.
"""

import argparse
import logging
import tempfile
from fractions import Fraction
from pathlib import Path

import numpy as np
from PIL import Image
from scipy.ndimage import gaussian_filter

from common import clean_clips, filtered, heading, luma, psnr, row
from vidfilt import Frame, Pipeline

QUIET, LOUD = 3, 12


def noisy(clean, sigma):
    """`sigma` broadcasts to [frame, y, x]. The draws are always the same, so that two runs differ by it alone."""
    pixels = np.array([frame.planes[0] for frame in clean])
    pixels += np.random.default_rng(0).standard_normal(pixels.shape, np.float32) * np.float32(sigma)
    return [frame.with_planes([plane]) for frame, plane in zip(clean, np.rint(pixels).clip(0, 255), strict=True)]


def part(frames, area):
    return [frame.with_planes([frame.planes[0][area]]) for frame in frames]


def with_rain(clean):
    random = np.random.default_rng(1)

    def streaks(shape):
        drops = (random.random(shape) < 0.002) * random.uniform(30, 90, shape)
        return gaussian_filter(drops, (4, 0.7)) * 2 * np.pi * 4 * 0.7

    return [f.with_planes([np.rint(f.planes[0] + streaks(f.planes[0].shape)).clip(0, 255)]) for f in clean]


def uneven(clean, denoised):
    """For each case, its PSNR less that of the run that it is held against."""
    quiet, loud = (denoised(noisy(clean, sigma)) for sigma in (QUIET, LOUD))
    height, width = clean[0].planes[0].shape

    def against(result, even, times=np.s_[:], area=np.s_[:]):
        return np.subtract(*(psnr(part(each[times], area), part(clean[times], area)) for each in (result, even)))

    at = len(clean) // 2 + 1
    stepped = denoised(noisy(clean, np.where(np.arange(len(clean)) < at, QUIET, LOUD)[:, None, None]))
    halves = denoised(noisy(clean, np.where(np.arange(width) < width // 2, QUIET, LOUD)))
    wet = with_rain(clean)
    blind, told = denoised(noisy(wet, QUIET)), denoised(noisy(wet, QUIET), sigma=QUIET)
    bar = height // 48 * 8
    barred = [frame.with_planes([np.pad(frame.planes[0], ((bar, bar), (0, 0)), constant_values=16)]) for frame in clean]
    barred = [
        faint.with_planes([np.vstack([faint.planes[0][:bar], own.planes[0], faint.planes[0][-bar:]])])
        for faint, own in zip(noisy(barred, 1), noisy(clean, LOUD), strict=True)
    ]
    return {
        "sigma steps from 3 to 12: the six frames before": against(stepped, quiet, np.s_[at - 6 : at]),
        "the six frames after": against(stepped, loud, np.s_[at : at + 6]),
        "one half at sigma 3 and one at 12: the quiet half": against(halves, quiet, area=np.s_[:, : width // 2]),
        "the loud half": against(halves, loud, area=np.s_[:, width // 2 :]),
        "rain over sigma 3, against being told": psnr(blind, wet) - psnr(told, wet),
        "sigma 12 between bars of sigma 1": against(part(denoised(barred), np.s_[bar:-bar]), loud),
    }


def scrolling_text(tops):
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure((3.2, 6.4), 100, facecolor="0.9")
    for number, line in enumerate((Path(__file__).read_text("utf-8").replace("$", "").splitlines())[:45]):
        figure.text(0.01, 1 - (number + 1) / 45, line, size=8, color=str(number % 2 * 0.5))
    (canvas := FigureCanvasAgg(figure)).draw()
    page = np.asarray(canvas.buffer_rgba())[..., 0]
    return [Frame((page[top : top + 240],), Fraction(index, 25), index) for index, top in enumerate(tops)]


def photographs(folder, preset):
    """RGB PSNR of each photograph, before and after. Files are read as a viewer would, with Pillow."""
    scores = []
    with tempfile.TemporaryDirectory() as scratch:
        for path in sorted(folder.glob("*_real.JPG")):
            preset.run(path, result := Path(scratch, f"{path.stem}.png"))
            truth = path.with_name(path.name.replace("_real", "_mean"))
            clean, *others = (np.asarray(Image.open(each).convert("RGB"), float) for each in (truth, path, result))
            scores.append([10 * np.log10(255**2 / np.square(each - clean).mean()) for each in others])
    return np.array(scores)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("clips", type=Path)
    parser.add_argument("--photographs", type=Path)
    parser.add_argument("--method", default="gauge")
    logging.disable(logging.WARNING)
    given = parser.parse_args()
    preset = Pipeline.load("balanced").set({"estimate_noise.method": given.method})

    def denoised(frames, **settings):
        return filtered(frames, *(node.stage for node in preset.set(settings)._nodes[1:]))

    heading("case", "dB", "the worst")
    cases = [uneven(luma(clean), denoised) for clean in clean_clips(given.clips).values()]
    for name in cases[0]:
        row(name, *(f"{pick([each[name] for each in cases]):+.2f}" for pick in (np.mean, min)))
    scrolls = [0] * 12 + [42, 84] + [126] * 14, range(0, 140, 5), range(0, 400, 17)
    scores = [psnr(denoised(text), text) for text in map(scrolling_text, scrolls)]
    row("clean text that scrolls", f"{np.mean(scores):.1f}", f"{min(scores):.1f}")
    if given.photographs:
        before, after = photographs(given.photographs, preset).T
        row(f"real photographs, of {before.mean():.2f} dB", f"{after.mean():.2f}", f"{min(after - before):+.2f}")


if __name__ == "__main__":
    main()
