"""Make the gauge's examples: python -m training.gauge.examples PICTURES FOLDER FIRST LAST

Each number from FIRST up to LAST seeds one file of examples. Files that exist are kept.
"""

import argparse
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np

from training.simulator import Footage, Pictures, simulate
from training.simulator.chance import Random, pick
from vidfilt import Pipeline, Plane
from vidfilt_noise.gauge.bands import band_powers, sizes
from vidfilt_noise.gauge.features import Sites
from vidfilt_noise.sample import distinct_frames

SIZE = 192
SPACINGS = SIZE / 14, SIZE / 16, SIZE / 16  # which give grids of 14 x 14 in luma, and 8 x 8 in chroma
DEPTHS = {16: 0.58, 12: 0.06, 8: 0.14, 5: 0.1, 3: 0.06, 2: 0.06}
MOTION = {Pipeline(["decode", {"estimate_motion": {"shrink": n}}]): chance for n, chance in ((1, 0.7), (2, 0.3))}
CLIPS, PHOTOGRAPHS = 100, 120  # in a file


def truth(footage: Footage, sites: Sites, used: list[int]) -> tuple[Plane, Plane]:
    """The noise's mean power in each band, and each site's factor on it."""
    plane, counts = sites.blocks.plane, sizes(len(used))
    clean, filmed, stored = (each[plane][used] for each in (footage.clean, footage.filmed, footage.stored))

    def powers(frames: Plane) -> Plane:
        return np.concatenate([band_powers(patches) for patches in sites.patches(frames)])

    noise = powers(filmed - clean)
    if footage.stored is not footage.filmed:
        # What a codec took from the picture is no noise: there is never more than is there, or than was put in.
        left = np.minimum(powers(stored - clean), powers(stored))
        before, after = ((each * counts).sum(axis=1, keepdims=True) for each in (noise, left))
        noise = left * np.minimum(1, 2 * before / (after + 1e-6))
    # Clipping shifts the mean, and no filter can know by how much.
    clipped = np.concatenate([((p < 0.5) | (p > 254.5)).mean(axis=(1, 2, 3)) for p in sites.patches(filmed)])
    if len(used) > 1:
        noise[clipped > 0.02, 0] = np.minimum(noise[clipped > 0.02, 0], 3 * noise[clipped > 0.02, 1:].max(axis=1))
    bands = noise.mean(axis=0)
    bands[0, 0, 0] = min(bands[0, 0, 0], 1.5 * (bands[0, 0, 1] + bands[0, 1, 0]))
    weights = np.sqrt(counts) * bands / (bands + 0.3) + 1e-9
    weights[0, 0, 0] = 0
    factors = np.tensordot(noise / (bands + 1e-6), weights / weights.sum(), 3)
    return bands.ravel(), factors.reshape(sites.grid)


def examples(random: Random, pictures: Pictures, depth: int) -> Iterator[dict[str, Plane]]:
    footage = simulate(random, pictures, depth, SIZE)
    clip = Footage.clip(footage.stored)
    with pick(random, MOTION).stream(clip, threads=1) as moving:
        frames = list(moving)
    used = distinct_frames(frames)
    for plane, spacing in enumerate(SPACINGS):
        sites = Sites.of(frames, used, clip.format, plane, spacing)
        bands, factors = truth(footage, sites, used)
        known = sizes(len(used)).ravel() > 0
        yield {"features": sites.features().astype(np.float16), "bands": bands, "factors": factors, "known": known}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name, kind in ("pictures", Path), ("folder", Path), ("first", int), ("last", int):
        parser.add_argument(name, type=kind)
    given = parser.parse_args()
    cv2.setNumThreads(1)
    pictures = Pictures(given.pictures)
    given.folder.mkdir(parents=True, exist_ok=True)
    for seed in range(given.first, given.last):
        if (path := given.folder / f"{seed}.npz").exists():
            continue
        random, arrays = np.random.default_rng([1, seed]), defaultdict(list)
        for depth in [*(pick(random, DEPTHS) for _ in range(CLIPS)), *[1] * PHOTOGRAPHS]:
            for plane, example in enumerate(examples(random, pictures, depth)):
                for name, values in example.items():
                    arrays[f"{'chroma' if plane else 'luma'} {name}"].append(values)
        with path.with_suffix(".part").open("wb") as file:
            np.savez(file, **arrays)
        path.with_suffix(".part").rename(path)


if __name__ == "__main__":
    main()
