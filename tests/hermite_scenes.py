"""Generated fixed-camera clips for the stationarity and Hermite tests."""

from fractions import Fraction

import numpy as np

from vidfilt import Clip, Format, Frame, Pipeline
from vidfilt.tools.scenes import moving_scene


def street(frames, width=96, height=64):
    """[time, y, x]: a picture in which nothing moves."""
    return np.stack([next(iter(moving_scene(width, height, 1))).planes[0]] * frames)


def walk(pixels, first, last, top=24, speed=1):
    """Send a dark, striped 16x16 square from the left edge across these frames."""
    for time in range(first, last + 1):
        left = int(speed * (time - first)) % (pixels.shape[2] - 16)
        pixels[time, top : top + 16, left : left + 16] = 25 + 15 * np.sin(np.arange(16) / 2).round()
    return pixels


def noisy(pixels, sigma):
    return np.rint(pixels + np.random.default_rng(0).normal(0, sigma, pixels.shape)).clip(0, 255)


def grey(pixels, cuts=(), first=0):
    frames = (Frame((p,), Fraction(n, 25), n, starts_scene=n in cuts) for n, p in enumerate(pixels, first))
    return Clip(Format(pixels.shape[2], pixels.shape[1]), frames)


def static(format, count, sigma=3):
    """Noisy frames of any format, with a flash in the middle one."""
    random = np.random.default_rng(1)
    picture = [random.uniform(40, 160, shape) for shape in format.plane_shapes]
    planes = ([p + 60 * (n == count // 2) + random.normal(0, sigma, p.shape) for p in picture] for n in range(count))
    return [Frame(tuple(map(np.rint, each)), Fraction(n, 25), n) for n, each in enumerate(planes)]


def run(stages, source, threads=1):
    with Pipeline(stages).stream(source, threads=threads) as clip:
        return list(clip)


def report(stages, source):
    return Pipeline(stages).run(source, threads=1)


def psnr(test, reference):
    return 10 * np.log10(255**2 / max(np.mean((np.rint(test) - reference) ** 2), 1e-12))


AWKWARD = [
    (Format(5, 3), 1),
    (Format(5, 3, "yuv", (2, 2)), 2),
    (Format(65, 49, "yuv", (2, 2)), 17),
    (Format(34, 18, "yuv", (2, 1), depth=10), 7),
    (Format(17, 9, "rgb"), 7),
]
