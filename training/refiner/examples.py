"""Turns scenes into what the network is shown, by the stage's own code, and what it should answer.

    python -m training.refiner.examples SCENES FOLDER

Each scene gives one file in FOLDER: [frame, map, y, x], where the maps are the inputs, the units and the errors.
"""

import argparse
from pathlib import Path

import numpy as np

from training.refiner.scenes import SIZE, Scene, load
from training.simulator import Footage
from training.simulator.chance import Pixels, Random, pick
from vidfilt import align
from vidfilt_motion.stage import EstimateMotion
from vidfilt_refine.maps import OUTPUTS, Maps, Neighbourhood
from vidfilt_refine.noise import readings

RADII = {12: 0.8, 16: 0.05, 8: 0.05, 4: 0.05, 2: 0.03, 0: 0.02}


def folded(planes: list[Pixels]) -> Pixels:
    """In the order of the network's outputs."""
    parts = [*(planes[0][y::2, x::2] for y in (0, 1) for x in (0, 1)), *planes[1:]]
    return np.array(parts + [0 * parts[0]] * (OUTPUTS - len(parts)))


def examples(random: Random, scene: Scene) -> Pixels:
    planes = 1 if random.random() < 0.05 else 3
    clip = Footage.clip(scene.denoised[:planes])
    frames = list(EstimateMotion().apply(clip))
    count, shown, result = len(frames), Maps((SIZE, SIZE), planes), []
    times = {0} if count == 1 else {random.choice([0, count - 1, *random.integers(count, size=3)])}
    times |= {int(count * random.uniform(*part)) for part in ((0.15, 0.45), (0.45, 0.6), (0.6, 0.85))[: count // 8]}
    for time in sorted(times):
        radius = pick(random, RADII)
        near = range(max(time - radius, 0), min(time + radius + 1, count))
        denoised, noisy = ([[p[t] for p in each[:planes]] for t in near] for each in (scene.denoised, scene.noisy))
        noise = readings(scene.profiles[time].planes[:planes], scene.denoised[0][time], (2, 2))
        middle = near.index(time)
        alignments = align([frames[t] for t in near], middle)
        around = Neighbourhood(denoised, noisy, alignments, middle, noise if random.random() < 0.95 else None)
        maps = shown.of(around, (slice(0, SIZE), slice(0, SIZE)))
        errors = [clean[time] - plane for clean, plane in zip(scene.clean, denoised[middle], strict=False)]
        result.append(np.concatenate([maps, folded(shown.units), folded(errors)]))
    return np.array(result, np.float16)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("scenes", type=Path)
    parser.add_argument("folder", type=Path)
    given = parser.parse_args()
    given.folder.mkdir(parents=True, exist_ok=True)
    for path in given.scenes.glob("*.scene"):
        if not (target := given.folder / f"{path.stem}.npy").exists():
            np.save(target, examples(np.random.default_rng([2, int(path.stem)]), load(path)))


if __name__ == "__main__":
    main()
