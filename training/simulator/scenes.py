"""Clean scenes from photographs: layers that pan, turn, bend, flutter, ripple, alias and cover each other."""

from collections.abc import Callable

import cv2
import numpy as np

from training.simulator.chance import Pixels, Random, field, log_uniform, pick, sometimes
from training.simulator.pictures import Pictures

Layer = Callable[[float], tuple[Pixels, Pixels | None]]  # from a time to pixels and their opacity
Sway = Callable[[float], Pixels]  # from a time to [y, x, (dx, dy)]


def photographed(random: Random, pictures: Pictures, frames: int, size: int) -> Pixels:
    """[frame, y, x, RGB]."""
    # Under 1, pictures are soft, as a large sensor's are. Far over 1 with little softening, they alias.
    scale = random.uniform(*pick(random, {(0.3, 1.0): 0.2 if frames > 1 else 0.7, (1.0, 2.0): 0.5, (2.0, 3.4): 0.3}))
    layers = [_layer(random, pictures, frames, size, scale, sometimes(random, 0.72, 0.1, 6), solid=True)]
    for _ in range(pick(random, {0: 0.35 if frames > 1 else 1.5, 1: 0.45, 2: 0.2})):
        layers.append(_layer(random, pictures, frames, size, scale, log_uniform(random, 0.3, 9), solid=False))
    shutter = (0, 0.25) if random.random() < 0.12 else (0,)

    def view(time: float) -> Pixels:
        image = layers[0](time)[0]
        for layer in layers[1:]:
            pixels, opacity = layer(time)
            image = cv2.blendLinear(pixels, image, opacity, 1 - opacity)
        return image

    light = np.exp(random.normal(size=frames).cumsum() * sometimes(random, 0.3, 0.001, 0.015)) / len(shutter)
    return np.stack([sum(view(t + lag) for lag in shutter) * np.float32(light[t]) for t in range(frames)])


def _layer(
    random: Random, pictures: Pictures, frames: int, size: int, scale: float, speed: float, solid: bool
) -> Layer:
    texture = pictures.crop(random, int((size + 32) * scale))
    if scale < 1.2:  # enlarged, the picture's own noise would be taken for picture
        texture = cv2.bilateralFilter(texture, 5, 25, 2)
    texture = cv2.GaussianBlur(texture, (0, 0), random.uniform(0.05, 0.42) * scale)
    if sharpening := sometimes(random, 0.25, 0.3, 1.5):
        texture += sharpening * (texture - cv2.GaussianBlur(texture, (0, 0), scale))
    grid = np.stack(np.meshgrid(*[np.arange(size, dtype=np.float32) - size / 2] * 2), -1)
    to_texture = np.column_stack([np.eye(2) * scale, np.divide(texture.shape[1::-1], 2)])
    velocity = random.normal(size=2) * speed * (1, 0.5)
    shake = random.normal(size=(frames + 2, 2)).cumsum(0) * speed * random.choice([0, 0.1, 0.4])
    turn, zoom = random.normal(size=2) * speed * random.choice([0, 0.001, 0.004])
    sway = pick(random, {None: 0.4, _bending: 0.3, _leaves: 0.18, _water: 0.12})
    swaying = sway and sway(random, frames, size, speed)
    outline = (field(random, 256, random.uniform(10, 70))[..., 0] - random.uniform(0.3, 1.6)) * random.uniform(4, 30)

    def at(time: float) -> tuple[Pixels, Pixels | None]:
        age, now = time - frames / 2, int(time)
        offset = velocity * age + shake[now] + (shake[now + 1] - shake[now]) * (time - now)
        cos, sin = np.exp(zoom * age) * np.array([np.cos(turn * age), np.sin(turn * age)])
        where = cv2.transform(grid, np.array([[cos, -sin, offset[0]], [sin, cos, offset[1]]]))
        if swaying:
            where += swaying(time)
        rim = {"borderMode": cv2.BORDER_REFLECT}
        pixels = cv2.remap(texture, cv2.transform(where, to_texture), None, cv2.INTER_CUBIC, **rim)
        return pixels, None if solid else cv2.remap(outline, where + 128, None, cv2.INTER_LINEAR, **rim).clip(0, 1)

    return at


def _swinging(shape: Pixels, pace: float) -> Sway:
    one, other = shape[..., :2].copy(), shape[..., 2:].copy()
    return lambda time: cv2.addWeighted(one, np.sin(pace * time), other, np.cos(pace * time), 0)


def _patches(random: Random, size: int) -> Pixels:
    return (field(random, size, 60) + random.normal(0.5, 1)).clip(0, 1)


def _bending(random: Random, frames: int, size: int, speed: float) -> Sway:
    shape = field(random, size, random.uniform(25, 120), 4) * speed * random.uniform(0.3, 2)
    return _swinging(shape, random.uniform(0.05, 0.4))


def _leaves(random: Random, frames: int, size: int, speed: float) -> Sway:
    reach, grain = _patches(random, size) * log_uniform(random, 0.1, 2), random.uniform(3, 14)
    gusts = [field(random, size, grain, 2) * reach for _ in range(frames + 2)]
    return lambda time: gusts[int(time)] + gusts[int(time) + 1]


def _water(random: Random, frames: int, size: int, speed: float) -> Sway:
    """Waves of three lengths, flattened by perspective. The short ones are the quick ones."""
    reach, length = _patches(random, size) * log_uniform(random, 0.5, 5), log_uniform(random, 2.5, 8)
    flat, pace = random.uniform(1, 4), random.uniform(0.3, 1.6)

    def wave(octave: int) -> Sway:
        crests = field(random, size, length * 2**octave, 4)[:, : int(size / flat)]
        return _swinging(cv2.resize(crests, (size, size)) * reach * 1.4**octave / 2, pace / 1.5**octave)

    waves = [wave(octave) for octave in range(3)]
    return lambda time: sum(each(time) for each in waves)
