"""Generated footage, for the demo and for tests."""

from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from vidfilt.core.clip import Clip
from vidfilt.core.frame import Format, Frame

Image = NDArray[np.floating]


def _clouds(shape: tuple[int, int], slope: float, random: np.random.Generator) -> Image:
    """A random field of unit variance whose amplitude falls as frequency to the power `slope`."""
    frequency = np.hypot(np.fft.fftfreq(shape[0])[:, None], np.fft.rfftfreq(shape[1]))
    field = np.fft.irfft2(np.fft.rfft2(random.normal(size=shape)) / (frequency + 0.01) ** slope, shape)
    return np.asarray((field - field.mean()) / (field.std() + 1e-9))


def _town(height: int, width: int, random: np.random.Generator) -> Image:
    """[y, x, RGB]: sky, houses with windows, and grass."""
    y, x = np.mgrid[:height, :width]
    picture = np.array([70, 120, 205]) + (y / height)[..., None] * np.array([170, 110, -20])
    picture += 22 * _clouds((height, width), 2.2, random).clip(0, 2.5)[..., None]
    plaster, ground = _clouds((height, width), 0.9, random), int(0.78 * height)
    left = 0
    while left < width:
        size, top = int(random.integers(36, 90)), int(random.uniform(0.25, 0.6) * height)
        house = np.s_[top:ground, left : left + size - 4]
        picture[house] = random.uniform((110, 70, 60), (215, 170, 140)) + 6 * plaster[house][..., None]
        across, down = x[house] - left, y[house] - top
        lit = random.random((height // 16 + 1, 8))[down // 16, across // 12] < 0.3
        panes = (across % 12 >= 5) & (down % 16 >= 7) & (across < size - 8)
        picture[house][panes] = np.where(lit[panes, None], (235, 215, 130), (40, 50, 75))
        left += size
    picture[ground:] = np.array([70, 115, 55]) + 13 * plaster[ground:, :, None]
    return np.asarray(picture)


def moving_scene(width: int = 176, height: int = 144, frames: int = 24, *, pan: float = 1.4, seed: int = 0) -> Clip:
    """A clean 8-bit 4:2:0 clip: a pan of `pan` pixels a frame along a street, with a striped ball bouncing through."""
    from scipy.ndimage import gaussian_filter

    random = np.random.default_rng(seed)
    town = gaussian_filter(_town(height, width + int(pan * frames) + 2, random), (0.6, 0.6, 0)).astype(np.float32)
    format = Format(width, height, "yuv", (2, 2), matrix="bt709", full_range=False, frame_count=frames)
    to_yuv = np.array([[46.6, 156.6, 15.8], [-25.7, -86.3, 112], [112, -101.7, -10.3]], np.float32) / 255
    y, x = np.ogrid[:height, :width]

    def frame(index: int) -> Frame:
        left, part = divmod(pan * index, 1)
        picture = (1 - part) * town[:, int(left) :][:, :width] + part * town[:, int(left) + 1 :][:, :width]
        dx = x - width * ((0.2 + index / 110) % 1)
        dy = y - height * (0.8 - 0.35 * abs(np.sin(index / 11)))
        cover = (height / 10 - np.hypot(dx, dy)).clip(0, 1)[..., None]
        stripes = np.tanh(3 * np.sin((dx + dy) * 60 / height))[..., None]
        picture += cover * (np.array([225, 140, 135]) + stripes * np.array([10, 90, 90]) - picture)
        luma, *chroma = np.moveaxis(picture @ to_yuv.T + (16, 128, 128), -1, 0)
        halved = (gaussian_filter(plane, 0.8)[::2, ::2] for plane in chroma)
        return Frame(tuple(np.rint(p).clip(0, 255) for p in (luma, *halved)), Fraction(index) / format.rate, index)

    return Clip(format, map(frame, range(frames)))
