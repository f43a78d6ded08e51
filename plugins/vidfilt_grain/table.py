"""Fits AV1's model of grain, and writes it as libaom's `filmgrn1` text.

A decoder filters white noise with an autoregressive filter, and scales it by a curve over the luma (AV1, 7.18.3).
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from vidfilt_grain.measure import LAG, Grain

TICKS = 10_000_000  # in a second
FOREVER = 2**63 - 1
WHITE = 32  # the standard deviation of the decoder's noise, at 8 bits
ROOM = 42  # and the most that it may grow to, for the decoder clips it at 128
FILTER_SHIFT = 7
CHROMA_POINTS = 10
FAINTEST = 0.1  # code values
_BEFORE = [(dy, dx) for dy in range(-LAG, 1) for dx in range(-LAG, LAG + 1) if (dy, dx) < (0, 0)]


class Model(NamedTuple):
    """Of one plane."""

    coefficients: list[int]
    gain: float  # of the filter
    curve: list[tuple[int, float]]  # (luma, standard deviation)


def text(scenes: Sequence[tuple[int, Sequence[Grain]]]) -> str:
    """From each scene's first tick and its planes' grain. Each span ends where the next begins."""
    spans = pairwise([0, *(start for start, _ in scenes[1:]), FOREVER])
    entries = (_entry(*span, n, planes) for n, (span, (_, planes)) in enumerate(zip(spans, scenes, strict=False)))
    return "filmgrn1\n" + "".join(entries)


def _entry(start: int, end: int, number: int, planes: Sequence[Grain]) -> str:
    models = [_model(grain, CHROMA_POINTS if n else len(grain.tones[0])) for n, grain in enumerate(planes)]
    models += [Model([0] * len(_BEFORE), 1, [])] * (3 - len(models))
    quieter = int(np.clip(np.ceil(np.log2(WHITE * max(model.gain for model in models) / ROOM)), 0, 3))
    scales = [[sigma * 2**quieter / (WHITE * model.gain) for _, sigma in model.curve] for model in models]
    shift = int(np.clip(np.floor(np.log2(255 / max(1e-3, *(each for plane in scales for each in plane)))), 8, 11))
    # The two triples make each chroma curve a function of the luma alone.
    lines = [f"p {LAG} {FILTER_SHIFT} {quieter} {shift} 0 1 128 192 256 128 192 256"]
    for name, model, plane in zip(("Y", "Cb", "Cr"), models, scales, strict=True):
        points = [
            f"{luma} {min(round(scale * 2**shift), 255)}" for (luma, _), scale in zip(model.curve, plane, strict=True)
        ]
        lines.append(" ".join([f"s{name} {len(points)}", *points]))
    for name, model in zip(("Y", "Cb", "Cr"), models, strict=True):
        lines.append(" ".join([f"c{name}", *map(str, model.coefficients + [0] * (name != "Y"))]))
    applies = any(sigma > FAINTEST for model in models for _, sigma in model.curve)
    seed = (7391 + 3381 * number) % 65535 + 1
    return f"E {start} {end} {int(applies)} {seed} 1\n" + "".join(f"\t{line}\n" for line in lines)


def _model(grain: Grain, most_points: int) -> Model:
    counts, levels, variances = grain.tones.astype(np.float64)
    known = np.flatnonzero(counts >= min(8, counts.max()) if counts.any() else counts)
    groups = np.array_split(known, min(len(known), most_points)) if len(known) else []
    curve = {
        int(np.clip(round(levels[g].sum() / counts[g].sum()), 0, 255)): (variances[g].sum() / counts[g].sum()) ** 0.5
        for g in groups
    }
    # A 4:2:0 stream must have points for both chroma planes or for neither, and then for the luma too.
    return Model(*_filter(grain.correlation.astype(np.float64)), sorted(curve.items()) or [(128, 0.0)])


def _filter(correlation: np.ndarray) -> tuple[list[int], float]:
    """Yule and Walker's coefficients as AV1 stores them, and their gain."""

    def at(dy: int, dx: int) -> float:
        return float(correlation[dy, 2 * LAG + dx] if dy >= 0 else correlation[-dy, 2 * LAG - dx])

    matrix = np.array([[at(a - c, b - d) for c, d in _BEFORE] for a, b in _BEFORE])
    for ridge in (0.002, 0.02, 0.2) if at(0, 0) > 0 else ():
        exact = np.linalg.solve(matrix + ridge * at(0, 0) * np.eye(len(matrix)), [at(*each) for each in _BEFORE])
        stored = np.rint(exact * 2**FILTER_SHIFT).clip(-128, 127).astype(int)
        if (gain := _gain(stored / 2**FILTER_SHIFT)) < 8 * ROOM / WHITE:
            return stored.tolist(), gain
    return [0] * len(_BEFORE), 1.0


def _gain(coefficients: np.ndarray) -> float:
    """From the response to one pixel, which also shows a filter that runs away."""
    from scipy.signal import lfilter

    width = 64
    taps = np.zeros(LAG * width + LAG + 1)
    taps[0], taps[[-(dy * width + dx) for dy, dx in _BEFORE]] = 1, -coefficients
    with np.errstate(over="ignore", invalid="ignore"):
        return float(np.linalg.norm(lfilter([1], taps, np.eye(1, width * width)[0])))
