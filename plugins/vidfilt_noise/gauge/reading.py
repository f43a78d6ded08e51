"""Runs the gauge, and turns what it reads into a profile."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from threading import Thread

import numpy as np

from vidfilt import Format, Frame, Model, NoiseProfile, Plane, PlaneNoise, in_parallel
from vidfilt_noise.gauge.bands import SHAPE, as_spectrum, sizes
from vidfilt_noise.gauge.check import Evidence, agreement, evenness
from vidfilt_noise.gauge.features import Sites
from vidfilt_noise.gauge.layout import curve_and_map
from vidfilt_noise.gauge.range import Range
from vidfilt_noise.gauge.shading import by_brightness
from vidfilt_noise.ranks import median
from vidfilt_noise.sample import distinct_frames, holding_gain
from vidfilt_noise.spectrum import spectrum_estimate

MODEL = Model(Path(__file__).with_name("gauge.onnx"))
HINTS = 8  # numbers that the reading of luma hands to those of chroma
SOFTNESS = 0.4  # the gauge's errors and doubts are in log(sigma + SOFTNESS)
SURE, CAUTION = 0.22, 6  # a doubt that costs nothing, and how many times the rest is taken off the reading
BLIND = 8  # a correction so large means noise of a kind that the gauge has never seen
UNPROVEN = 0.08  # more doubt, for noise that should be plain to see and is not
FAINT = 2.5, 5  # the sigmas over which that doubt fades
RESTING = 5  # frames
MOVING = 4  # distinct frames that the checks need
NONE, NOTICED = 0.15, 3  # a sigma that is not worth filtering, and one that is worth a word if it is left


@dataclass(frozen=True, eq=False)
class Reading(NoiseProfile):
    """A profile, and the share of the picture in which the gauge saw what may be noise, but held back."""

    unsure: float = 0.0


@cache
def open_early() -> Thread:
    """On a core that is idle while a job starts. The job must wait for it, or a fork could copy a held lock."""

    def open_quietly() -> None:
        with suppress(Exception):  # the first reading meets the same fault, and reports it
            MODEL.open()

    (thread := Thread(target=open_quietly, name="vidfilt-gauge")).start()
    return thread


def gauge_estimate(frames: Sequence[Frame], format: Format) -> NoiseProfile:
    used, scale = _moments(frames), Range.of(frames[len(frames) // 2], format)
    held = holding_gain([0, *used[1:]], len(frames))[:, None, None]
    rule_applies = len(used) >= MOVING and scale.zoom <= 1  # it knows only the full range

    planes: list[PlaneNoise] = []
    unsure, hints = 0.0, np.zeros((1, HINTS), np.float32)
    for sites in in_parallel(partial(Sites.of, frames, used, format), range(len(frames[0].samples))):
        features = sites.features(scale)
        level, doubt, shape, said = MODEL(features=features[None], hints=hints)
        bands = np.exp(shape).reshape(SHAPE)
        variance = np.average(bands, weights=sizes(len(used)))
        levels, bands = np.exp(level[0]) * variance, bands / variance
        doubts = np.full_like(levels, np.exp(median(doubt)))
        spectrum, steep = as_spectrum(bands, len(used)) * held, None
        if len(used) >= MOVING:
            evidence = Evidence(features, levels, bands)
            factors = evidence.corrections()
            if median(factors) > BLIND:
                return spectrum_estimate(frames, format)
            steep = by_brightness(evidence, sites.blocks, scale, spectrum)
            if scale.zoom == 1:
                factors *= evidence.quiet_source(factors, sites.blocks)
            levels = levels * factors * evidence.lumpiness
            doubts += np.interp(np.sqrt(levels), FAINT, (UNPROVEN * evidence.unproven, 0))
        kept = np.exp(-2 * CAUTION * (doubts - SURE).clip(0))
        if not planes:
            unsure = float(np.mean((levels > NOTICED**2) & (kept < 0.5)))
            hints = said if format.family == "yuv" else hints
        noise = _laid_out(spectrum, levels * kept, sites)
        planes.append((_blend(noise, *steep) if steep else noise).scaled(1 / scale.zoom))
    if rule_applies and (even := evenness(planes[0])):
        steady = spectrum_estimate(frames, format).planes
        planes = [_blend(own, other, even * agreement(own, other)) for own, other in zip(planes, steady, strict=True)]
    # A map, even a flat one, tells the filter to weigh each frame's gain.
    planes = [each if each.map is not None else replace(each, map=np.ones((1, 1), np.float32)) for each in planes]
    return Reading(tuple(planes), unsure=unsure)


def _blend(own: PlaneNoise, other: PlaneNoise, share: float) -> PlaneNoise:
    if share == 0:
        return own
    if share == 1:
        return other
    return NoiseProfile.mean([NoiseProfile((own,)), NoiseProfile((other,))], [1 - share, share]).planes[0]


def _moments(frames: Sequence[Frame]) -> list[int]:
    """The frames to read. A picture that rests long and then jumps is a screen's, and is read as a single one."""
    used = distinct_frames(frames)
    holds = np.diff([*used, len(frames)])
    return [used[holds.argmax()]] if holds.max() >= RESTING and holds[1:-1].min(initial=RESTING) <= 2 else used


def _laid_out(spectrum: Plane, variances: Plane, sites: Sites) -> PlaneNoise:
    if variances.max() < NONE**2:
        return PlaneNoise.white(0)
    levels, factors, places = curve_and_map(variances, sites.brightness.reshape(sites.grid))
    return PlaneNoise(spectrum * variances.mean(), tuple(levels.tolist()), tuple(factors.tolist()), places)
