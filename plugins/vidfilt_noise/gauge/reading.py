"""Runs the gauge, and turns what it reads into a profile."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from vidfilt import Format, Frame, Model, NoiseProfile, Plane, PlaneNoise, in_parallel
from vidfilt_noise.gauge.bands import SHAPE, as_spectrum, sizes
from vidfilt_noise.gauge.check import correction
from vidfilt_noise.gauge.features import Sites
from vidfilt_noise.gauge.layout import curve_and_map
from vidfilt_noise.gauge.range import Range
from vidfilt_noise.sample import distinct_frames, holding_gain
from vidfilt_noise.spectrum import spectrum_estimate

MODEL = Model(Path(__file__).with_name("gauge.onnx"))
HINTS = 8  # numbers that the reading of luma hands to those of chroma
SOFTNESS = 0.4  # the gauge's errors and doubts are in log(sigma + SOFTNESS)
SURE, CAUTION = 0.22, 6  # a doubt that costs nothing, and how many times the rest is taken off the reading
BLIND = 8  # a correction so large means noise of a kind that the gauge has never seen
NONE = 0.15  # a sigma that is not worth filtering


@dataclass(frozen=True, eq=False)
class Reading(NoiseProfile):
    """A profile, and the share of the picture in which the gauge saw what may be noise, but held back."""

    unsure: float = 0.0


def gauge_estimate(frames: Sequence[Frame], format: Format) -> NoiseProfile:
    used, scale = distinct_frames(frames), Range.of(frames[len(frames) // 2], format)
    held = holding_gain(used, len(frames))[:, None, None]

    def look(plane: int) -> tuple[Sites, Plane]:
        sites = Sites.of(frames, used, format, plane)
        return sites, sites.features(scale)

    planes, unsure, hints = [], 0.0, np.zeros((1, HINTS), np.float32)
    for sites, features in in_parallel(look, range(len(frames[0].planes))):
        level, doubt, shape, said = MODEL(features=features[None], hints=hints)
        levels, bands = np.exp(level[0]), np.exp(shape).reshape(SHAPE)
        factor = correction(features, levels, bands) if len(used) >= 4 else 1.0
        if factor > BLIND:
            return spectrum_estimate(frames, format)
        variance = np.average(bands, weights=sizes(len(used)))
        likely = np.sqrt(levels * variance * np.float32(factor))
        sigmas = _cautious(likely, np.exp(doubt[0]))
        if __import__("os").environ.get("SHOW"):
            print("   sigma", np.quantile(likely, [0.05, 0.5, 0.95]).round(2), "doubt", np.quantile(np.exp(doubt), [0.05, 0.5, 0.95]).round(2), "factor", round(factor, 2))
        if not planes:
            unsure = float(np.mean((likely > 2) & (sigmas < 0.7 * likely)))
            hints = said if format.family == "yuv" else hints
        spectrum = as_spectrum(bands / variance, len(used))
        noise = _laid_out(spectrum * held, sigmas, sites)
        planes.append(noise.scaled(1 / scale.zoom))
    return Reading(tuple(planes), unsure)


def _cautious(sigmas: Plane, doubts: Plane) -> Plane:
    """Doubt about one site is doubt about a detail. What lowers the reading is doubt about most of them."""
    return sigmas * np.float32(np.exp(-CAUTION * max(float(np.median(doubts)) - SURE, 0)))


def _laid_out(spectrum: Plane, sigmas: Plane, sites: Sites) -> PlaneNoise:
    if sigmas.max() < NONE:
        return PlaneNoise.white(0)
    variances = np.square(sigmas)
    levels, factors, places = curve_and_map(variances, sites.brightness.reshape(sites.grid))
    return PlaneNoise(spectrum * variances.mean(), tuple(levels.tolist()), tuple(factors.tolist()), places)
