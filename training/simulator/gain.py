"""How the strength of noise varies, apart from the camera's own curve."""

import numpy as np

from training.simulator.chance import Pixels, Random, field, log_uniform, pick


def by_place(random: Random, size: int) -> Pixels:
    """[y, x]: a factor on sigma."""
    y, x = np.mgrid[:size, :size].astype(np.float32) / size
    match pick(random, {"even": 0.68, "clouds": 0.08, "vignette": 0.07, "two sources": 0.17}):
        case "clouds":
            return np.exp(random.uniform(0.15, 0.5) * field(random, size, size * 0.7)[..., 0])
        case "vignette":
            return 0.7 + random.uniform(0.5, 2) * ((x - random.random()) ** 2 + (y - random.random()) ** 2)
        case "two sources":
            across, down = x > random.uniform(0.2, 0.8), y > random.uniform(0.2, 0.8)
            inset = (across, down, across & down)[random.integers(3)] ^ (random.random() < 0.5)
            return np.rot90(np.where(inset, log_uniform(random, 0.08, 0.7), 1), random.integers(4)).astype(np.float32)
    return np.ones((size, size), np.float32)


def by_time(random: Random, frames: int) -> Pixels:
    """[frame]: a factor on sigma."""
    time = np.linspace(-0.5, 0.5, frames, dtype=np.float32)
    match pick(random, {"steady": 0.85, "drift": 0.08, "step": 0.07}):
        case "drift":
            return np.exp(random.normal() * 0.6 * time)
        case "step":
            return np.where(time > random.uniform(-0.4, 0.4), log_uniform(random, 0.3, 3), 1).astype(np.float32)
    return np.ones(frames, np.float32)
