"""Generated frames, and short ways to filter them."""

from fractions import Fraction
from functools import cache

import numpy as np

from vidfilt import Clip, Format, Frame, NoiseProfile, Pipeline, load_registry
from vidfilt.testing import moving_scene

registry = cache(load_registry)


def frames_of(*planes):
    """Frames from one [time, y, x] array for each plane."""
    return [Frame(each, Fraction(index, 25), index) for index, each in enumerate(zip(*planes, strict=True))]


def psnr(result, clean):
    return 10 * np.log10(255**2 / np.mean((result - clean) ** 2))


def stack(frames, plane=0):
    return np.stack([frame.planes[plane] for frame in frames])


def clip_of(frames, **tags):
    shapes = [plane.shape for plane in frames[0].planes]
    family = (
        {}
        if len(shapes) == 1
        else {"family": "rgb"}
        if shapes[0] == shapes[1]
        else {"family": "yuv", "subsampling": (2, 2)}
    )
    return Clip(Format(shapes[0][1], shapes[0][0], **family | tags), frames)


def run(stages, frames, threads=1, **tags):
    with Pipeline(["decode", *stages], registry=registry()).stream(clip_of(frames, **tags), threads=threads) as clip:
        return list(clip)


def denoised(pixels, preset="balanced", **parameters):
    return stack(run([{"use": {"pipeline": preset, **parameters}}], frames_of(pixels)))


def measured(pixels, at=0, **parameters):
    """The noise that the presets would find."""
    frames = run(["detect_cuts", "estimate_motion", {"estimate_noise": parameters}], frames_of(pixels))
    return frames[at].note(NoiseProfile).planes[0]


@cache
def scene(width=128, height=96, frames=24, **options):
    return stack(moving_scene(width, height, frames, **options))


def noise(shape, sigma, seed=0):
    return np.random.default_rng(seed).normal(0, 1, shape).astype(np.float32) * sigma


def noisy(pixels, sigma, seed=0):
    return pixels + noise(pixels.shape, sigma, seed)


def texture(shape, seed=0, blur=1.2, contrast=30):
    from scipy.ndimage import gaussian_filter

    field = gaussian_filter(noise(shape, 1, seed), blur, mode="wrap")
    return 128 + contrast * field / field.std()


def panning(picture, frames, dy, dx):
    """A picture that wraps round, moving by any fraction of a pixel."""
    from scipy.ndimage import fourier_shift

    spectrum = np.fft.fft2(picture)
    return np.array([np.fft.ifft2(fourier_shift(spectrum, (t * dy, t * dx))).real for t in range(frames)], np.float32)


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))
