"""Make the gauge's examples: python -m training.gauge.examples PICTURES FOLDER FIRST LAST

Each number from FIRST up to LAST seeds one file of examples. Files that exist are kept.
"""

import argparse
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np

from training.simulator import Footage, Pictures, simulate
from training.simulator.cameras import TO_YUV, mixed
from training.simulator.chance import Random, pick
from training.simulator.codecs import Planes
from vidfilt import Clip, Format, Pipeline, Plane
from vidfilt_noise.colour import OPPONENT, TAG
from vidfilt_noise.gauge.bands import band_powers, sizes
from vidfilt_noise.gauge.features import Sites
from vidfilt_noise.gauge.range import Range
from vidfilt_noise.sample import distinct_frames

SIZE = 160
GRIDS = 12, 7, 7  # sites along each side of each plane
DEPTHS = {16: 0.58, 12: 0.06, 8: 0.14, 5: 0.1, 3: 0.06, 2: 0.06}
MOTION = {Pipeline(["decode", {"estimate_motion": {"shrink": n}}]): chance for n, chance in ((1, 0.7), (2, 0.3))}
CLIPS, PHOTOGRAPHS = 100, 90  # in a file


def truth(footage: Footage, sites: Sites, used: list[int], scale: Range) -> tuple[Plane, Plane]:
    """The noise's mean power in each band, and each site's factor on it."""
    plane, counts = sites.blocks.plane, sizes(len(used))
    versions = footage.clean, footage.filmed, footage.stored
    clean, filmed, stored = ((scale.chroma if plane else scale.brightness)(each[plane][used]) for each in versions)

    def powers(frames: Plane) -> Plane:
        return np.concatenate([band_powers(patches) for patches in sites.patches(frames)])

    noise = powers(filmed - clean)
    if footage.stored is not footage.filmed:
        # What a codec took from the picture is no noise: there is never more than is there, or than was put in.
        # In one picture, though, quantising leaves an error that is as good as noise.
        left, most = powers(stored - clean), 6 if len(used) == 1 else 2
        left = np.minimum(left, 2 * powers(stored))
        before, after = ((each * counts).sum(axis=1, keepdims=True) for each in (noise, left))
        noise = left * np.minimum(1, most * before / (after + 1e-6))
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


def through_rgb(planes: Planes) -> Planes:
    """As opponent_colour gives a file that was saved as 8-bit RGB."""
    yuv = np.stack([planes[0], *(np.stack([cv2.resize(f, (SIZE, SIZE)) - 128 for f in p]) for p in planes[1:])], -1)
    rgb = np.rint(mixed(yuv, np.linalg.inv(TO_YUV))).clip(0, 255)
    return [np.ascontiguousarray(plane) for plane in np.moveaxis(mixed(rgb - 128, OPPONENT) + 128, -1, 0)]


def examples(random: Random, pictures: Pictures, depth: int) -> Iterator[dict[str, Plane]]:
    footage = simulate(random, pictures, depth, SIZE)
    clip = Footage.clip(footage.stored)
    if random.random() < (0.12 if depth > 1 else 0.25):
        clean, filmed = through_rgb(footage.clean), through_rgb(footage.filmed)
        stored = filmed if footage.stored is footage.filmed else through_rgb(footage.stored)
        footage = replace(footage, clean=clean, filmed=filmed, stored=stored)
        clip = Clip(Format(SIZE, SIZE, "yuv", matrix=TAG), Footage.clip(stored))
    with pick(random, MOTION).stream(clip, threads=1) as moving:
        frames = list(moving)
    used, scale = distinct_frames(frames), Range.of(frames[0], clip.format)
    for plane, count in enumerate(GRIDS):
        sites = Sites.of(frames, used, clip.format, plane, len(frames[0].planes[plane]) / count)
        bands, factors = truth(footage, sites, used, scale)
        known = sizes(len(used)).ravel() > 0
        yield {"features": sites.features(scale).astype(np.float16), "bands": bands, "factors": factors, "known": known}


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
