"""Simulates footage and denoises it, as the refiner will meet it.

    python -m training.refiner.scenes PICTURES FOLDER FIRST_SEED LAST_SEED [--frames N]

Each seed gives one file in FOLDER. Files that exist are kept.
"""

import argparse
import copy
import pickle
from functools import partial
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from training.simulator import Footage, Pictures, cameras, codecs, simulate
from training.simulator.chance import Pixels, Random, field, log_uniform, pick
from training.simulator.codecs import Planes
from vidfilt import Clip, Frame, Job, NoiseProfile, Pipeline, PlaneNoise, Registry, load_registry
from vidfilt_noise.stage import EstimateNoise
from vidfilt_refine.stage import Refine

SIZE = 160
LENGTHS = {26: 0.68, 9: 0.07, 3: 0.03, 1: 0.22}


def _level(chances: dict[tuple[float, float] | None, float], random: Random) -> float:
    limits = pick(random, chances)
    return log_uniform(random, *limits) if limits else 0.0


# Strong noise as a camera gives it, and the fainter noise of files that have been through a codec.
RAW = {
    "kinds": {cameras.white: 0.5, cameras.sensor: 0.2, cameras.film: 0.27, cameras.tape: 0.03},
    "any_level": partial(_level, {None: 0.09, (1, 4): 0.08, (4, 12): 0.28, (12, 28): 0.48, (28, 50): 0.07}),
    "storage": {None: 1},
}
CODED = {
    "kinds": {cameras.white: 0.15, cameras.sensor: 0.35, cameras.film: 0.45, cameras.tape: 0.05},
    "any_level": partial(_level, {None: 0.04, (1.5, 7): 0.5, (7, 30): 0.46}),
    "storage": {codecs.h264: 0.76, codecs.hevc: 0.04, codecs.mpeg: 0.1, codecs.jpeg: 0.1},
}
STILL_BLOCKS = "ms2t_analysis: {hop: 8, follow_motion: false}"
DENOISERS = {
    "use: best": 0.73,
    "use: balanced": 0.13,
    "use: fast": 0.05,
    f"estimate_noise, {STILL_BLOCKS}, hard_shrink, ms2t_synthesis, mean_compensation": 0.04,
    "estimate_noise, bm3d: {step: 6, search: 8}": 0.05,
}


class Scene(NamedTuple):
    clean: Planes
    noisy: Planes
    denoised: Planes
    profiles: list[NoiseProfile]
    steps: tuple[str, ...]


def true_noise(random: Random, footage: Footage) -> list[NoiseProfile]:
    """The camera's noise that outlived the codec, with errors like those of a measurement."""
    error, clouds = (
        np.exp(random.normal(0, 0.2)),
        np.exp(random.uniform(0, 0.25) * field(random, SIZE // 16, 4)[..., 0]),
    )

    def of_plane(clean: Pixels, filmed: Pixels, stored: Pixels) -> list[PlaneNoise]:
        added, left = filmed - clean, stored - clean
        memory = float(np.clip((left[1:] * left[:-1]).sum() / (np.square(left).sum() + 1e-9), 0, 0.7))
        in_time = (1 - memory**2) / (1 + memory**2 - 2 * memory * np.cos(np.linspace(0, np.pi, 9)))
        spectrum = in_time[:, None, None] * np.minimum(_periodogram(added), _periodogram(left))
        spectrum *= error * np.exp(random.normal(0, 0.1))
        power = np.array([cv2.resize(each, clouds.shape, interpolation=cv2.INTER_AREA) for each in np.square(added)])
        maps = [power[max(time - 1, 0) : time + 2].mean(axis=0) * clouds + 1e-6 for time in range(len(power))]
        shares = [each.mean() / np.mean(maps) for each in maps]
        return [
            PlaneNoise((spectrum * share).astype(np.float32), map=(each / each.mean()).astype(np.float32))
            for each, share in zip(maps, shares, strict=True)
        ]

    planes = map(of_plane, footage.clean, footage.filmed, footage.stored)
    return [NoiseProfile(each) for each in zip(*planes, strict=True)]


def _periodogram(noise: Pixels) -> Pixels:
    blocks = np.lib.stride_tricks.sliding_window_view(noise[::4], (16, 16), (1, 2))[:, ::16, ::16]
    window = np.outer(*[np.sin(np.pi * (np.arange(16) + 0.5) / 16)] * 2).astype(np.float32)
    power = np.square(np.abs(np.fft.rfft2(blocks * window))).mean(axis=(0, 1, 2)) / np.square(window).sum()
    return (power[:9] + power[-np.arange(9)]) / 2


class Told(EstimateNoise):
    """Keeps the noise that the frames already carry."""

    name = "estimate_noise"

    def apply(self, clip: Clip, job: Job) -> Clip:
        return clip


class Unrefined(Refine):
    name = "refine"

    def apply(self, clip: Clip, source: Clip, job: Job) -> Clip:
        source.close()
        return clip


def scene(random: Random, pictures: Pictures, registry: Registry, frames: int | None) -> Scene:
    coded = random.random() < 0.42
    footage = simulate(random, pictures, frames or pick(random, LENGTHS), SIZE, **CODED if coded else RAW)
    clip = Footage.clip(footage.stored)
    if told := random.random() < 0.15:
        clip = Clip(clip.format, map(Frame.with_note, clip, true_noise(random, footage)))
        registry = copy.copy(registry)
        registry.stages = {**registry.stages, Told.name: Told}
    denoiser = pick(random, DENOISERS)
    with Pipeline.parse(f"version: 1\nstages: [decode, {denoiser}]", registry=registry).stream(
        clip, threads=1
    ) as result:
        made = list(result)
    denoised = [np.array(each) for each in zip(*(frame.planes for frame in made), strict=True)]
    clips = ([(plane - 128).astype(np.float16) for plane in each] for each in (footage.clean, footage.stored, denoised))
    return Scene(*clips, [frame.note(NoiseProfile) for frame in made], (*footage.steps, denoiser, *["told"] * told))


def load(path: Path) -> Scene:
    *clips, profiles, steps = pickle.loads(path.read_bytes())
    return Scene(*([plane.astype(np.float32) + 128 for plane in clip] for clip in clips), profiles, steps)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    for name, kind in ("pictures", Path), ("folder", Path), ("first", int), ("last", int):
        parser.add_argument(name, type=kind)
    parser.add_argument("--frames", type=int, help="the length of every scene; 1 makes photographs")
    given = parser.parse_args()
    cv2.setNumThreads(1)
    given.folder.mkdir(parents=True, exist_ok=True)
    pictures, registry = Pictures(given.pictures), load_registry()
    registry.stages[Unrefined.name] = Unrefined
    for seed in range(given.first, given.last):
        if not (path := given.folder / f"{seed}.scene").exists():
            data = pickle.dumps(tuple(scene(np.random.default_rng([1, seed]), pictures, registry, given.frames)))
            path.with_suffix(".part").write_bytes(data)
            path.with_suffix(".part").replace(path)


if __name__ == "__main__":
    main()
