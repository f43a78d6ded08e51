"""Fit the deinterlacer's filters by least squares: python -m training.deinterlace PICTURES. It takes a minute."""

import argparse

import cv2
import numpy as np

from training.simulator import Pictures
from training.simulator.scenes import photographed
from vidfilt import Clip, Format, Frame, Plane, load_registry
from vidfilt_fields import drafts, following
from vidfilt_fields.following import SORTS, TAPS

SIZE = 128
FIELDS = 7  # that the drafts of the middle three need
SIGMAS = 0, 1, 2, 3, 4, 7
PULL = 10  # towards the draft, in pixels' worth of evidence, for the sorts that are rare


def example(random: np.random.Generator, pictures: Pictures, flow: following.Flow) -> tuple[following.Evidence, Plane]:
    def scene() -> Plane:
        return (photographed(random, pictures, FIELDS, SIZE) @ np.float32([0.299, 0.587, 0.114])).clip(0, 255)

    clean = scene()
    if random.random() < 0.08:
        cut = random.integers(3, 5)
        clean[cut:] = scene()[cut:]
    noisy = np.rint(clean + random.choice(SIGMAS) * random.standard_normal(clean.shape, np.float32), dtype=np.float32)
    before, own, after = (
        drafts.draft(noisy[n], n % 2, (noisy[n - 1], noisy[n + 1]), (noisy[n - 2], noisy[n + 2]))[0] for n in (2, 3, 4)
    )
    return following.gather(None if random.random() < 0.12 else before, own, after, 1, flow), clean[3]


def fit(pictures: Pictures, scenes: int) -> Plane:
    motion = load_registry().stages["estimate_motion"]()

    def flow(frames: list[Frame]) -> list[Frame]:
        return list(motion.apply(Clip(Format(SIZE, SIZE), frames)))

    # The product's own kernel gives each tap, when its filter has that tap alone.
    probes = [np.tile(row, (SORTS, 1)) for row in np.eye(TAPS + 1, TAPS, -1, np.float32)]
    rows, sorts = [], []
    for seed in range(scenes):
        evidence, truth = example(np.random.default_rng(seed), pictures, flow)
        base, *taps = (following.filled(evidence, probe)[::2, seed % 2 :: 2] for probe in probes)
        rows.append((np.stack([*taps, truth[::2, seed % 2 :: 2]], -1) - base[..., None]).reshape(-1, TAPS + 1))
        sorts.append(evidence.sorts[:, seed % 2 :: 2].astype(np.int16).ravel())
    table, sort = np.concatenate(rows), np.concatenate(sorts)
    filters, draft = np.zeros((SORTS, TAPS), np.float32), np.eye(TAPS)[0]
    for number, members in enumerate(
        np.split(sort.argsort(kind="stable"), np.bincount(sort, minlength=SORTS).cumsum())[:-1]
    ):
        taps, wanted = table[members, :-1].astype(np.float64), table[members, -1]
        pull = 1 + PULL * np.square(taps).sum() / max(taps.size, 1)
        filters[number] = np.linalg.solve(taps.T @ taps + pull * np.eye(TAPS), taps.T @ wanted + pull * draft)
    return filters


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pictures")
    parser.add_argument("--scenes", type=int, default=1000)
    arguments = parser.parse_args()
    cv2.setNumThreads(1)
    np.save(following.FILTERS, fit(Pictures(arguments.pictures), arguments.scenes).astype(np.float16))
