"""Random numbers, choices and fields."""

from collections.abc import Mapping
from typing import TypeVar

import cv2
import numpy as np
from numpy.typing import NDArray

T = TypeVar("T")
Random = np.random.Generator
Pixels = NDArray[np.float32]


def pick(random: Random, chances: Mapping[T, float]) -> T:
    weights = np.array(list(chances.values()), float)
    return list(chances)[random.choice(len(weights), p=weights / weights.sum())]


def log_uniform(random: Random, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def sometimes(random: Random, chance: float, low: float, high: float) -> float:
    """A number between `low` and `high` by this chance, or else 0."""
    return log_uniform(random, low, high) if random.random() < chance else 0.0


def field(random: Random, size: int, grain: float, channels: int = 1) -> Pixels:
    """[y, x, channel]: smooth values of about unit spread, with features `grain` pixels wide."""
    cells = int(size / grain) + 2
    coarse = random.standard_normal((cells, cells, channels), np.float32)
    return cv2.resize(coarse, (size, size), interpolation=cv2.INTER_CUBIC).reshape(size, size, channels)


def blurred(frames: Pixels, across: float, down: float | None = None) -> Pixels:
    if not across:
        return frames
    return np.stack([cv2.GaussianBlur(frame, (0, 0), across, sigmaY=down or across) for frame in frames])


def speckle(random: Random, shape: tuple[int, ...], across: float = 0, down: float | None = None) -> Pixels:
    """Gaussian noise of unit spread, blurred within each frame."""
    noise = blurred(random.standard_normal(shape, np.float32), across, down)
    return noise / noise.std()
