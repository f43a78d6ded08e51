"""What an editor does. Each function changes a clip and its noise alike: both are [frame, y, x, YUV]."""

import cv2
import numpy as np

from training.simulator.chance import Pixels, Random, log_uniform, sometimes, speckle

Pair = tuple[Pixels, Pixels]


def bars(random: Random, clean: Pixels, noise: Pixels) -> Pair:
    """Black bars, which may have faint noise of their own."""
    depth, black = int(random.uniform(0.05, 0.3) * clean.shape[1]), random.choice([0, 16, 16])
    level = sometimes(random, 0.6, 0.3, 2)
    for bar in ((np.s_[:, :depth], np.s_[:, -depth:]), (np.s_[:, :, :depth], np.s_[:, :, -depth:]))[random.integers(2)]:
        clean[bar], noise[bar] = (black, 128, 128), level * speckle(random, noise[bar].shape)
    return clean, noise


def caption(random: Random, clean: Pixels, noise: Pixels) -> Pair:
    """A clock or a title, laid over the noise."""
    ink = np.zeros(clean.shape[1:3], np.uint8)
    corner = random.integers(0, len(ink), 2).tolist()
    cv2.putText(ink, f"{random.integers(10**9)} CAM", corner, 0, random.uniform(0.4, 1.2), 255, 2, cv2.LINE_AA)
    cover = ink[..., None].astype(np.float32) / 255
    return clean + (np.array([235, 128, 128], np.float32) - clean) * cover, noise * (1 - cover)


def repeats(random: Random, clean: Pixels, noise: Pixels) -> Pair:
    """A lower frame rate, made up by showing frames again."""
    shown = (np.arange(len(clean)) / random.choice([1.2, 1.25, 2, 3])).astype(int)
    return clean[shown], noise[shown]


def cut(random: Random, clean: Pixels, noise: Pixels) -> Pair:
    time = random.integers(len(clean))
    for each in clean, noise:
        each[time:] = each[time:, ::-1, ::-1].copy()
    return clean, noise


def enlargement(random: Random, clean: Pixels, noise: Pixels) -> Pair:
    size = clean.shape[1]
    part = int(size / log_uniform(random, 1.2, 2.5))

    def enlarged(frames: Pixels) -> Pixels:
        return np.stack([cv2.resize(f[:part, :part], (size, size), interpolation=cv2.INTER_CUBIC) for f in frames])

    return enlarged(clean), enlarged(noise)


EDITS = {enlargement: 0.06, cut: 0.03, repeats: 0.05, bars: 0.1, caption: 0.05}  # each by its own chance
