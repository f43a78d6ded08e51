"""How well the balanced preset does when told nothing, against when it is given the true noise.

    python benchmarks/noise.py CLIPS

CLIPS is a folder of short, clean 4:2:0 clips.
"""

import argparse
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np

from common import clean_clips, coded, filtered, heading, psnr, row
from vidfilt import Clip, NoiseProfile, Pipeline, PlaneNoise, Stage

CUT = 16


class Told(Stage):
    """Stands in for estimate_noise."""

    gives = (NoiseProfile,)
    profiles: list

    def apply(self, clip: Clip) -> Clip:
        return clip.map(lambda frame: frame.with_note(self.profiles[frame.index]))


def true_noise(noisy, clean):
    """The periodogram of the noise itself, on the profile's grid of frequencies."""

    def of_plane(plane):
        left = np.array([a.planes[plane] - b.planes[plane] for a, b in zip(noisy, clean, strict=True)])
        blocks = np.lib.stride_tricks.sliding_window_view(left, (16,) * 3)[::8, ::16, ::16].reshape(-1, 16, 16, 16)
        taper = np.sin(np.pi * (np.arange(16) + 0.5) / 16)
        window = taper[:, None, None] * taper[:, None] * taper
        power = np.square(np.abs(np.fft.fftn(blocks * window, axes=(1, 2, 3)))).mean(axis=0) / np.square(window).sum()
        return PlaneNoise(power[:9, :9, :9].astype(np.float32))

    return [NoiseProfile(tuple(map(of_plane, range(3))))] * len(clean)


def white(clean, sigma):
    return filtered(clean, {"add_noise": {"sigma": sigma}}), [NoiseProfile.white([sigma] * 3)] * len(clean)


def grain(clean, crf=None):
    noisy = filtered(clean, {"add_noise": {"kind": "grain", "sigma": 10}})
    noisy = coded(noisy, crf) if crf else noisy
    return noisy, true_noise(noisy, clean)


def shot(clean):
    plane = replace(PlaneNoise.white(12), levels=(0, 256), factors=(0, 2))
    return filtered(clean, {"add_noise": {"kind": "shot", "sigma": 12}}), [NoiseProfile((plane,) * 3)] * len(clean)


def with_cut(clean):
    """Turned upside down after CUT frames."""
    turned = [frame.with_planes(plane[::-1, ::-1] for plane in frame.planes) for frame in clean[CUT:]]
    return [replace(frame, time=Fraction(frame.index, 25)) for frame in clean[:CUT] + turned]


def step(clean):
    return [a[:CUT] + b[CUT:] for a, b in zip(white(clean, 5), white(clean, 20), strict=True)]


KINDS = {
    **{f"white, sigma {sigma}": lambda clean, sigma=sigma: white(clean, sigma) for sigma in (5, 10, 20, 40)},
    "grain, sigma 10": grain,
    "grain, then x264 at CRF 23": lambda clean: grain(clean, 23),
    "growing with brightness": shot,
    "sigma 5, and 20 after a cut": step,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("clips", type=Path)
    clips = clean_clips(parser.parse_args().clips)
    balanced = [node.stage for node in Pipeline.load("balanced")._nodes[1:]]
    heading("noise", "input", "told nothing", "given the truth", "luma gain", "chroma gain")
    for name, spoil in KINDS.items():
        scores = []
        for clean in map(with_cut, clips.values()) if spoil is step else clips.values():
            noisy, truth = spoil(clean)
            told = [Told(profiles=truth) if stage.name == "estimate_noise" else stage for stage in balanced]
            results = noisy, filtered(noisy, *balanced), filtered(noisy, *told)
            scores.append([[psnr(each, clean, plane) for plane in range(3)] for each in results])
        before, blind, given = np.mean(scores, axis=0)
        gain = blind - before
        row(name, *(f"{each:.2f}" for each in (before[0], blind[0], given[0], gain[0], gain[1:].mean())))
    heading("clean input", "fast", "balanced", "best")
    for name, clean in clips.items():
        row(name, *(f"{psnr(filtered(clean, {'use': each}), clean):.1f}" for each in ("fast", "balanced", "best")))


if __name__ == "__main__":
    main()
