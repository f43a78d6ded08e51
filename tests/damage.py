"""Lays the damage of film and tape on clean [time, y, x] arrays."""

import numpy as np
from scipy import ndimage


def dusty(clean, per_frame, seed=0):
    """Dark and bright specks, hairs and dropouts, each in one frame. Also gives where they are."""
    random, (height, width) = np.random.default_rng(seed), clean.shape[1:]
    result, where = clean.copy(), np.zeros(clean.shape, bool)
    for frame, mask in zip(result, where, strict=True):
        for _ in range(random.poisson(per_frame)):
            y, x, kind = random.uniform(0, height), random.uniform(0, width), random.random()
            area = np.s_[max(int(y) - 40, 0) : int(y) + 40, max(int(x) - 40, 0) : int(x) + 40]
            dy, dx = (each - at for each, at in zip(np.ogrid[:height, :width], (y, x), strict=True))
            dy, dx = dy[area[0]], dx[:, area[1]]
            angle = random.uniform(0, np.pi)
            u, v = dx * np.cos(angle) + dy * np.sin(angle), dy * np.cos(angle) - dx * np.sin(angle)
            if kind < 0.8:
                radius = np.exp(random.uniform(0, 2))
                cover = radius + 0.5 - np.hypot(u, v * random.uniform(1, 2))
            elif kind < 0.9:
                cover = (1.2 - np.abs(v - u**2 * random.uniform(-0.03, 0.03))) * (np.abs(u) < random.uniform(8, 30))
            else:
                cover = 1.0 * ((np.abs(dy) < 1) & (np.abs(dx) < random.uniform(8, 38)))
            cover = cover.clip(0, 1) * random.uniform(0.6, 1)
            frame[area] += cover * (random.choice([16, 235]) - frame[area])
            mask[area] |= cover > 0
    return result, where


def flickering(clean, depth=0.06, seed=0):
    """A new gain in every frame: one for the whole picture, and a smooth field of the same size on top."""
    random = np.random.default_rng(seed)
    knots = random.normal(0, depth, (len(clean), 1, 1)) + random.normal(0, depth, (len(clean), 3, 4))
    zoom = np.divide(clean.shape[1:], knots.shape[1:])
    gains = np.stack([ndimage.zoom(each, zoom, order=2, mode="nearest") for each in knots])
    return (clean * (1 + gains)).astype(np.float32)


def woven(pictures, pairs, first=0):
    """A frame for each pair of pictures' numbers: the first gives the rows `first::2`."""
    frames = pictures[[a for a, _ in pairs]]
    frames[:, 1 - first :: 2] = pictures[[b for _, b in pairs], 1 - first :: 2]
    return frames


def interlaced(pictures, first=0):
    return woven(pictures, [(n, n + 1) for n in range(0, len(pictures) - 1, 2)], first)


def pulldown(count):
    """The pairs of 3:2 pulldown, for `woven`."""
    cycle = (0, 0), (1, 1), (1, 2), (2, 3), (3, 3)
    return [(n + a, n + b) for n in range(0, count, 4) for a, b in cycle if n + b < count]
