"""Runs the gauge, and turns what it reads into a profile."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from vidfilt import Format, Frame, Model, NoiseProfile, PlaneNoise, in_parallel
from vidfilt_noise.gauge.bands import SHAPE, as_spectrum, sizes
from vidfilt_noise.gauge.features import Sites
from vidfilt_noise.gauge.layout import curve_and_map
from vidfilt_noise.sample import distinct_frames, holding_gain

MODEL = Model(Path(__file__).with_name("gauge.onnx"))
HINTS = 8  # numbers that the reading of luma hands to those of chroma
SOFTNESS = 0.4  # the gauge's errors and doubts are in log(sigma + SOFTNESS)
import os

CAUTION = float(os.environ.get("CAUTION", 0.0))  # doubts that are taken off each reading
SURE = 0.08  # a doubt that costs nothing


@dataclass(frozen=True, eq=False)
class Reading(NoiseProfile):
    """A profile, and the share of the first plane whose noise the gauge could not tell from picture."""

    unsure: float = 0.0


def gauge_estimate(frames: Sequence[Frame], format: Format) -> Reading:
    used = distinct_frames(frames)
    held = holding_gain(used, len(frames))[:, None, None]
    zoom = zoom_to_range(frames[len(frames) // 2], format)

    def read(plane: int) -> tuple[PlaneNoise, float]:
        sites = Sites.of(frames, used, format, plane)
        level, doubt, shape = (each[0] for each in MODEL(features=sites.features(zoom)[None]))
        bands, counts = np.exp(shape).reshape(SHAPE), sizes(len(used))
        variance = np.average(bands, weights=counts)
        likely = np.sqrt(np.exp(level) * variance)
        doubt = np.exp(doubt)
        sigmas = ((likely + SOFTNESS) * np.exp(-CAUTION * np.maximum(doubt - SURE, 0)) - SOFTNESS).clip(0)
        if os.environ.get("SHOW") and plane == 0:
            print(
                "   sigma",
                np.quantile(likely, [0.05, 0.5, 0.95]).round(2),
                "doubt",
                np.quantile(doubt, [0.05, 0.5, 0.95]).round(2),
            )
        if sigmas.max() < 0.1:
            return PlaneNoise.white(0), 0.0
        levels, factors, places = curve_and_map(np.square(sigmas), sites.brightness.reshape(sites.grid))
        spectrum = as_spectrum(bands / variance, len(used)) * held * np.float32(np.square(sigmas / zoom).mean())
        return PlaneNoise(spectrum, tuple(levels.tolist()), tuple(factors.tolist()), places), 0.0

    planes, unsure = zip(*in_parallel(read, range(len(frames[0].planes))), strict=True)
    return Reading(planes, unsure[0])
