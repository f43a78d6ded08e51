"""Rain, snow and sparks. They are picture, though no two frames share them."""

import cv2
import numpy as np

from training.simulator.chance import Pixels, Random, blurred, log_uniform


def rain(random: Random, scene: Pixels) -> Pixels:
    """Streaks or specks, new in each frame."""
    frames, size = scene.shape[:2]
    drops = np.zeros((frames, size, size), np.uint8)
    length, slant = log_uniform(random, 1, 30), random.normal() * 0.25
    count, light = int(log_uniform(random, 3e-4, 8e-3) * size**2), log_uniform(random, 25, 160)
    for frame in drops:
        for x, y, share in random.uniform((0, 0, 0.4), (size, size, 1), (count, 3)).tolist():
            end = int(x + slant * length * share), int(y + length * share)
            cv2.line(frame, (int(x), int(y)), end, light * share, 1, cv2.LINE_AA if slant > 0 else cv2.LINE_8)
    return scene + blurred(drops.astype(np.float32), log_uniform(random, 0.2, 1.2))[..., None]


def snow(random: Random, scene: Pixels) -> Pixels:
    """Flakes that each keep to a path of their own."""
    frames, size = scene.shape[:2]
    count, spread = int(log_uniform(random, 3e-4, 6e-3) * size**2), log_uniform(random, 0.5, 2)
    velocities = (random.normal(size=(count, 2)) * 0.4 + (1, random.normal() * 0.3)) * log_uniform(random, 1, 14)
    places = (random.uniform(0, size, (count, 2)) + velocities * np.arange(frames)[:, None, None]).astype(int) % size
    flakes = np.zeros((frames, size, size), np.float32)
    flakes[np.arange(frames)[:, None], places[..., 0], places[..., 1]] = random.uniform(0.1, 0.9, count)
    cover = (blurred(flakes, spread) * 2 * np.pi * spread**2).clip(0, 1)[..., None]
    return scene + (240 - scene) * cover
