"""Puts a scene, a camera, edits and a codec together."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fractions import Fraction

import cv2
import numpy as np

from training.simulator import cameras, codecs, editing, gain, graphics, scenes, weather
from training.simulator.chance import Pixels, Random, pick
from training.simulator.codecs import Planes
from training.simulator.pictures import Pictures
from vidfilt import Clip, Format, Frame

SCENES = {
    scenes.photographed: 0.71,
    graphics.night: 0.11,
    graphics.screen: 0.08,
    graphics.stars: 0.06,
    graphics.cartoon: 0.04,
}
WEATHER = {None: 0.88, weather.rain: 0.085, weather.snow: 0.035}


@dataclass(frozen=True)
class Footage:
    """Three versions of a 4:2:0 clip. Each is its Y, U and V as [frame, y, x], in 8-bit code values."""

    clean: Planes
    filmed: Planes  # with noise, before any codec
    stored: Planes  # what a user has
    steps: tuple[str, ...]  # the names of the functions that made it

    @staticmethod
    def clip(planes: Planes) -> Clip:
        height, width = planes[0].shape[1:]
        frames = (Frame(each, Fraction(index, 25), index) for index, each in enumerate(zip(*planes, strict=True)))
        return Clip(Format(width, height, *(("yuv", (2, 2)) if len(planes) == 3 else ())), frames)


def simulate(
    random: Random,
    pictures: Pictures,
    frames: int = 16,
    size: int = 192,
    *,
    kinds: Mapping[Callable[..., Pixels], float] = cameras.CAMERAS,
    any_level: Callable[[Random], float] = cameras.any_level,
    storage: Mapping[Callable[..., Planes] | None, float] = codecs.CODECS,
) -> Footage:
    """One clip, at random. `size` is a multiple of 16. One frame makes a photograph.

    The last three arguments give other chances to cameras, to levels of noise and to a clip's codecs.
    """
    scene, sky, camera = pick(random, SCENES), pick(random, WEATHER), pick(random, kinds)
    rgb = scene(random, pictures, frames, size)
    rgb = (sky(random, rgb) if sky else rgb).clip(0, 255).astype(np.float32)
    level = 0.0 if scene is graphics.screen and random.random() < 0.6 else any_level(random)
    noise = np.zeros_like(rgb)
    if level:
        gains = gain.by_time(random, frames)[:, None, None] * gain.by_place(random, size)
        noise = (camera(random, rgb, level) * gains[..., None]).astype(np.float32)

    clean = _as_yuv(random, rgb)
    edits = [edit for edit, chance in editing.EDITS.items() if random.random() < chance]
    for edit in edits:
        clean, noise = edit(random, clean, noise)
    truth = _subsampled(clean, smoothly=True)
    added = _subsampled(noise, smoothly=camera is not cameras.white and random.random() < 0.6)

    codec = pick(random, storage if frames > 1 else {None: 0.35, codecs.jpeg: 0.6, codecs.h264: 0.05})
    deep = codec is None and random.random() < 0.12  # more than 8 bits
    filmed = [(a + b if deep else np.rint(a + b)).clip(0, 255) for a, b in zip(truth, added, strict=True)]
    if not level:
        truth = filmed
    steps = scene, sky, level and camera, *edits, codec
    return Footage(truth, filmed, codec(random, filmed) if codec else filmed, tuple(s.__name__ for s in steps if s))


def _as_yuv(random: Random, rgb: Pixels) -> Pixels:
    scale, black = pick(random, {(219 / 255, 16): 0.65, (1, 0): 0.35})
    colour = pick(random, {0: 0.06, 0.5: 0.14, 1: 0.65, 1.4: 0.15})
    matrix = np.column_stack([cameras.TO_YUV * scale * np.array([[1], [colour], [colour]]), (black, 128, 128)])
    return cameras.mixed(rgb, matrix).clip(0, 255)


def _subsampled(yuv: Pixels, smoothly: bool) -> Planes:
    half = yuv[:, ::2, ::2]
    if smoothly:
        half = np.stack([cv2.resize(frame, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA) for frame in yuv])
    return [np.ascontiguousarray(plane) for plane in (yuv[..., 0], half[..., 1], half[..., 2])]
