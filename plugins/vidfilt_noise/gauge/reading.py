"""Runs the gauge, and turns what it reads into a profile."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from vidfilt import Format, Frame, Model, NoiseProfile, Plane, PlaneNoise, in_parallel
from vidfilt_noise.gauge.bands import SHAPE, as_spectrum, sizes
from vidfilt_noise.gauge.check import agreement, corrections, evenness, unproven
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
UNPROVEN, FAINT = (
    0.08,
    (2.5, 5),
)  # more doubt, fading over these sigmas, for noise that should be plain to see and is not
RESTING = 5  # frames
MOVING = 4  # distinct frames that the checks need
NONE = 0.15  # a sigma that is not worth filtering


@dataclass(frozen=True, eq=False)
class Reading(NoiseProfile):
    """A profile, and the share of the picture in which the gauge saw what may be noise, but held back."""

    unsure: float = 0.0


def gauge_estimate(frames: Sequence[Frame], format: Format) -> NoiseProfile:
    used, scale = _moments(frames), Range.of(frames[len(frames) // 2], format)
    moving = len(used) >= MOVING
    held = holding_gain([0, *used[1:]], len(frames))[:, None, None]

    def look(plane: int) -> tuple[Sites, Plane]:
        sites = Sites.of(frames, used, format, plane)
        return sites, sites.features(scale)

    planes, unsure, hints = [], 0.0, np.zeros((1, HINTS), np.float32)
    for sites, features in in_parallel(look, range(len(frames[0].planes))):
        level, doubt, shape, said = MODEL(features=features[None], hints=hints)
        levels, bands = np.exp(level[0]), np.exp(shape).reshape(SHAPE)
        factors = corrections(features, levels, bands) if moving else np.ones_like(levels)
        if np.median(factors) > BLIND:
            return spectrum_estimate(frames, format)
        variance = np.average(bands, weights=sizes(len(used)))
        likely = np.sqrt(levels * factors * variance)
        doubts = np.exp(np.median(doubt)) + np.interp(likely, FAINT, (UNPROVEN, 0)) * moving * unproven(features, bands)
        sigmas = likely * np.exp(-CAUTION * (doubts - SURE).clip(0), dtype=np.float32)
        if not planes:
            unsure = float(np.mean((likely > 2) & (sigmas < 0.7 * likely)))
            hints = said if format.family == "yuv" else hints
        spectrum = as_spectrum(bands / variance, len(used))
        noise = _laid_out(spectrum * held, sigmas, sites)
        planes.append(noise.scaled(1 / scale.zoom))
    if moving and scale.zoom <= 1 and (even := evenness(planes[0])):  # the rule knows only the full range
        steady = spectrum_estimate(frames, format).planes
        planes = [_blend(own, other, even * agreement(own, other)) for own, other in zip(planes, steady, strict=True)]
    return Reading(tuple(planes), unsure=unsure)


def _blend(own: PlaneNoise, other: PlaneNoise, share: float) -> PlaneNoise:
    if share == 0:
        return own
    if share == 1:
        return replace(other, map=np.ones_like(own.map))
    return NoiseProfile.mean([NoiseProfile((own,)), NoiseProfile((other,))], [1 - share, share]).planes[0]


def _moments(frames: Sequence[Frame]) -> list[int]:
    """The frames to read. A picture that rests long and then jumps is a screen's, and is read as a single one."""
    used = distinct_frames(frames)
    holds = np.diff([*used, len(frames)])
    return [used[holds.argmax()]] if holds.max() >= RESTING and holds[1:-1].min(initial=RESTING) <= 2 else used


def _laid_out(spectrum: Plane, sigmas: Plane, sites: Sites) -> PlaneNoise:
    if sigmas.max() < NONE:
        return PlaneNoise.white(0)
    variances = np.square(sigmas)
    levels, factors, places = curve_and_map(variances, sites.brightness.reshape(sites.grid))
    return PlaneNoise(spectrum * variances.mean(), tuple(levels.tolist()), tuple(factors.tolist()), places)
