"""The noise of sensors, film and tape. Each function gives [frame, y, x, YUV] for a scene, at a sigma near `level`."""

import cv2
import numpy as np

from training.simulator.chance import Pixels, Random, blurred, log_uniform, pick, sometimes, speckle

TO_YUV = np.array([[0.299, 0.587, 0.114], [-0.169, -0.331, 0.5], [0.5, -0.419, -0.081]], np.float32)
_SPREAD = np.outer([1, 2, 1], [1, 2, 1]).astype(np.float32) / 4


def mixed(frames: Pixels, matrix: Pixels) -> Pixels:
    return cv2.transform(frames.reshape(-1, *frames.shape[2:]), matrix).reshape(*frames.shape[:3], -1)


def _by_brightness(random: Random, scene: Pixels, chance: float) -> Pixels | float:
    if random.random() > chance:
        return 1.0
    light = (mixed(scene, TO_YUV[:1]) + log_uniform(random, 1, 30)) / 128
    return light ** np.float32(random.choice([0.5, random.uniform(-0.4, 0.6)]))


def white(random: Random, scene: Pixels, level: float) -> Pixels:
    """Independent in each pixel, as a scientific camera's is."""
    return speckle(random, scene.shape) * (level * _by_brightness(random, scene, 0.35))


def photons(random: Random, scene: Pixels, level: float) -> Pixels:
    """So few counts that they are far from Gaussian, as in a fluorescence microscope or an image intensifier."""
    light = mixed(scene, TO_YUV[:1])[..., 0]
    light = light - random.uniform(0, 1) * light.min() + log_uniform(random, 0.1, 5)
    worth = level**2 / light.mean() * log_uniform(random, 0.5, 2)  # code values for each count
    counts = random.poisson(np.minimum(light / worth, 1e6))
    if random.random() < 0.5:  # an amplifier gives each count a gain of its own
        counts = random.gamma(counts)
    noise = (counts * worth - light).astype(np.float32)
    noise += sometimes(random, 0.6, 0.05, 0.7) * level * speckle(random, noise.shape)
    noise = blurred(noise, sometimes(random, 0.4, 0.4, 1), sometimes(random, 0.3, 0.2, 0.4))
    return noise[..., None] * np.array([1, *random.normal(size=2) * 0.2], np.float32)


def sensor(random: Random, scene: Pixels, level: float) -> Pixels:
    """Shot and read noise behind a Bayer mosaic, then demosaicing, white balance, gamma and the camera's processing."""
    gamma, balance = random.uniform(1.8, 2.4), np.array([random.uniform(1.2, 2.4), 1, random.uniform(1.2, 2.4)], "f4")
    light = (scene / 255 + np.float32(0.02)) ** np.float32(gamma)
    masks = np.tile(np.eye(3, dtype=np.float32)[[[0, 1], [1, 2]]], (scene.shape[1] // 2, scene.shape[2] // 2, 1))
    sensed = np.einsum("tyxc,yxc->tyx", light, masks / balance)
    raw = speckle(random, sensed.shape) * np.sqrt(sensed + log_uniform(random, 0.002, 0.3))
    raw += sometimes(random, 0.1, 0.02, 0.2) * raw.std() * speckle(random, (*raw.shape[:2], 1))  # rows that flicker
    if tails := sometimes(random, 0.15, 0.2, 0.7):
        raw *= np.exp(tails * speckle(random, raw.shape))
    raw += sometimes(random, 0.12, 0.1, 0.6) * raw.std() * speckle(random, (1, *raw.shape[1:]))  # a fixed pattern
    saturation = random.uniform(1, 1.8)
    colours = (saturation * np.eye(3) + (1 - saturation) * TO_YUV[0]) * balance
    noise = mixed(_demosaiced(raw, masks, random.choice([0, 0.5, 1])), colours.astype(np.float32))
    noise *= (scene / 255 + np.float32(log_uniform(random, 0.05, 0.5))) ** np.float32(1 - gamma)  # the curve's slope
    noise = mixed(noise, TO_YUV)
    noise = _processed(random, noise / noise[..., 0].std(), scene)
    return noise * (0.7 * level / noise[..., 0].std())


def _demosaiced(raw: Pixels, masks: Pixels, sharing: float) -> Pixels:
    """Bilinear, plus a share of each pixel's own detail in all three colours, as better methods give it."""
    smooth = np.stack([cv2.filter2D(frame[..., None] * masks, -1, _SPREAD) for frame in raw])
    smooth[..., 1] /= 2
    return smooth + (sharing * 0.6 * (raw - blurred(raw, 1.2)))[..., None]


def _processed(random: Random, noise: Pixels, scene: Pixels) -> Pixels:
    """Noise reduction takes the fine noise, least at edges, and leaves worms and blotches. Sharpening follows."""
    luma, chroma = noise[..., 0].copy(), noise[..., 1:].copy()
    if reach := sometimes(random, 0.6, 0.5, 2.2):
        guide = scene[..., 1].copy()
        kept = random.uniform(0, 0.5) + blurred(np.abs(guide - blurred(guide, 1.5)), 1.5) * sometimes(
            random, 0.4, 0.02, 0.1
        )
        smooth = blurred(luma, reach)
        luma = smooth + (luma - smooth) * kept.clip(0, 1)
    if core := sometimes(random, 0.15, 0.3, 1.2) * luma.std():
        luma -= 0.8 * luma.clip(-core, core)
    if sharpening := sometimes(random, 0.4, 0.3, 2):
        luma += sharpening * (luma - blurred(luma, random.uniform(0.8, 2)))
    if reach := sometimes(random, 0.8, 0.7, 6):
        chroma = blurred(chroma, reach) + sometimes(random, 0.5, 0.02, 0.3) * chroma
    chroma *= luma.std() / chroma.std() * log_uniform(random, 0.3, 1.6)
    noise = np.concatenate([luma[..., None], chroma], axis=-1)
    if memory := sometimes(random, 0.2, 0.2, 0.85):
        for time in range(1, len(noise)):
            noise[time] = memory * noise[time - 1] + (1 - memory**2) ** 0.5 * noise[time]
    return noise


def film(random: Random, scene: Pixels, level: float) -> Pixels:
    """Grain of one size, with clumps."""
    noise = speckle(random, scene.shape, log_uniform(random, 0.4, 1.6))
    if tails := sometimes(random, 0.2, 0.15, 0.7):
        noise *= np.exp(tails * (speckle(random, scene.shape[:3], 1)[..., None] - tails))
    if clumps := sometimes(random, 0.35, 0.1, 0.6):
        noise += clumps * speckle(random, scene.shape, random.uniform(1.5, 4))
    noise[..., 1:] *= random.choice([0, 0.3, 0.6, 1, 1.5])
    return noise * (0.7 * level * _by_brightness(random, scene, 0.4))


def tape(random: Random, scene: Pixels, level: float) -> Pixels:
    """Noise that runs along the lines, and far further in colour."""
    shape = scene.shape[:3]
    luma = speckle(random, shape, random.uniform(0.6, 2), 0.2)
    luma += sometimes(random, 0.5, 0.05, 0.3) * speckle(random, (*shape[:2], 1))
    chroma = speckle(random, (*shape, 2), random.uniform(3, 10), random.uniform(0.3, 1.5))
    return np.concatenate([luma[..., None], chroma * log_uniform(random, 0.3, 1.2)], axis=-1) * (0.6 * level)


def any_level(random: Random) -> float:
    """Sigma, in 8-bit code values. Some footage is clean."""
    limits = pick(random, {None: 0.14, (0.6, 2.5): 0.12, (2.5, 10): 0.44, (10, 45): 0.3})
    return log_uniform(random, *limits) if limits else 0.0


CAMERAS = {white: 0.27, photons: 0.09, sensor: 0.41, film: 0.18, tape: 0.05}
