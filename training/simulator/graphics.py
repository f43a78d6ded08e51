"""Clean scenes that are not photographs of the everyday world. Each is [frame, y, x, RGB]."""

import string

import cv2
import numpy as np

from training.simulator.chance import Pixels, Random, field, log_uniform, pick, sometimes
from training.simulator.pictures import Pictures
from training.simulator.scenes import photographed

LETTERS = list(string.ascii_lowercase * 3 + string.ascii_uppercase + string.digits + " " * 22)


def _colour(random: Random, level: float) -> list[float]:
    return np.clip(level + random.normal(size=3) * random.choice([0, 0, 40]), 0, 255).tolist()


def screen(random: Random, pictures: Pictures, frames: int, size: int) -> Pixels:
    """A page of text that rests, glides or jumps."""
    paper = random.choice([random.uniform(200, 255), random.uniform(0, 60)])
    page = np.full((4 * size, size, 3), _colour(random, paper), np.uint8)
    height, edges = int(random.integers(8, 24)), random.choice([cv2.LINE_8, cv2.LINE_AA, cv2.LINE_AA])
    for base in range(height, len(page), height):
        line = "".join(random.choice(LETTERS, random.choice([60, 60, 60, 12, 1])))
        ink = _colour(random, abs(paper - random.uniform(40, 200)) if paper > 128 else random.uniform(100, 255))
        cv2.putText(page, line, (2, base), int(random.integers(4)), height / 36, ink, 1, edges)
    page = page.astype(np.float32)
    if random.random() < 0.3:
        photo = pictures.crop(random, size)[:, : size // 2]
        page[size : size + len(photo), : photo.shape[1]] = photo
    jumps = random.integers(5, 70, frames) * (random.random(frames) < random.choice([0.1, 0.3, 1]))
    steps = pick(random, {"rest": 0.1, "glide": 0.4, "jump": 0.5})
    moves = {"rest": np.zeros(frames), "glide": np.full(frames, log_uniform(random, 0.3, 25)), "jump": jumps}[steps]
    tops = (size + moves.cumsum()) % (3 * size)
    if random.random() < 0.7:
        tops = np.rint(tops)
    views = np.stack([cv2.getRectSubPix(page, (size, size), ((size - 1) / 2, top + (size - 1) / 2)) for top in tops])
    return views.swapaxes(1, 2).copy() if random.random() < 0.15 else views


def cartoon(random: Random, pictures: Pictures, frames: int, size: int) -> Pixels:
    """Flat colours within dark outlines, over a painted ground."""
    ground = cv2.GaussianBlur(
        cv2.resize(pictures.crop(random, size), (size, size)), (0, 0), log_uniform(random, 0.5, 20)
    )
    views = np.stack([ground.clip(0, 255).astype(np.uint8)] * frames)
    for _ in range(random.integers(3, 14)):
        angles = np.sort(random.uniform(0, 2 * np.pi, 9))
        corners = np.column_stack([np.cos(angles), np.sin(angles)]) * random.uniform(0.5, 1, (9, 1))
        corners = corners * log_uniform(random, 8, size / 2) + random.uniform(0, size, 2)
        velocity = (random.normal(size=2) + 0.3 * random.normal(size=(9, 2))) * sometimes(random, 0.6, 0.3, 5)
        paint = random.uniform(20, 255, 3).tolist()
        for time, view in enumerate(views):
            outline = [np.rint(16 * (corners + velocity * time)).astype(np.int32)]
            cv2.fillPoly(view, outline, paint, cv2.LINE_AA, 4)
            cv2.polylines(view, outline, True, (20, 15, 15), 1, cv2.LINE_AA, 4)
    return views.astype(np.float32)


def stars(random: Random, pictures: Pictures, frames: int, size: int) -> Pixels:
    """Points of light on a faint glow, as a telescope or a fluorescence microscope sees them."""
    wide = size + 64
    peaks = (random.random((wide, wide)) < log_uniform(random, 3e-4, 1e-2)) * np.exp(
        random.normal(3.2, 1, (wide, wide))
    )
    spread = log_uniform(random, 0.6, 4)
    sky = cv2.GaussianBlur(peaks.astype(np.float32), (0, 0), spread) * 2 * np.pi * spread ** random.uniform(1, 2)
    sky += log_uniform(random, 4, 90) * np.exp(sometimes(random, 0.6, 0.05, 0.7) * field(random, wide, 60)[..., 0])
    drift = random.normal(size=2) * sometimes(random, 0.5, 0.05, 1)
    views = [cv2.getRectSubPix(sky, (size, size), tuple(wide / 2 + drift * time)) for time in range(frames)]
    return np.stack(views)[..., None] * random.uniform(0.8, 1, 3).astype(np.float32)


def night(random: Random, pictures: Pictures, frames: int, size: int) -> Pixels:
    """A photograph that is dark, or flat with haze."""
    return photographed(random, pictures, frames, size) * log_uniform(random, 0.1, 0.5) + sometimes(random, 0.5, 5, 120)
