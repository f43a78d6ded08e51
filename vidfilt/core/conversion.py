"""Converts frames between grey, YUV and RGB, and between matrices, ranges and subsamplings."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from vidfilt.core import resample
from vidfilt.core.colour import Matrix, levels
from vidfilt.core.frame import Format, Frame
from vidfilt.core.noise import NoiseProfile, PlaneNoise
from vidfilt.core.noise_file import BINS
from vidfilt.core.planes import Plane


def convert_colour(frame: Frame, old: Format, new: Format, *, reversible: bool = True) -> Frame:
    """The frame in another family, matrix, range or subsampling. Nothing is clipped or rounded.

    If `reversible`, chroma is enlarged so that converting back restores it. Otherwise it is enlarged without ringing,
    which suits a picture to look at. A note of the noise is converted too, or dropped where chroma is thinned out.
    """
    rows = _rows(old, new)
    planes = _converted(frame.planes, old, new, rows, reversible)
    notes = dict(frame.notes)
    if (noise := notes.pop(NoiseProfile, None)) and new.subsampling == (1, 1):
        enlarged = [noise.planes[0], *(_enlarged(plane, old.subsampling) for plane in noise.planes[1:])]
        noise = noise if old.subsampling == (1, 1) else NoiseProfile(tuple(enlarged))
        notes[NoiseProfile] = noise.mixed(rows[:, : len(enlarged)])
    return replace(frame, planes=tuple(planes), notes=notes)


def _rows(old: Format, new: Format) -> Matrix:
    """For each new plane, the weights of the three old ones and an offset."""
    if old.family == new.family and (old.family != "yuv" or old.matrix == new.matrix):  # whatever that matrix is
        (black, luma, chroma), (new_black, new_luma, new_chroma) = levels(old), levels(new)
        gains = np.array([new_chroma / chroma if name in "uv" else new_luma / luma for name in new.plane_names])
        zeros = np.array([(128, 128) if name in "uv" else (black, new_black) for name in new.plane_names])
        return np.column_stack([np.eye(3)[: len(gains)] * gains[:, None], zeros[:, 1] - gains * zeros[:, 0]])
    rows = old.colour_map(new).round(12)[: len(new.plane_names)]
    if old.family == "gray":
        rows[:, 3] += 128 * (rows[:, 1] + rows[:, 2])
    return rows


def _converted(planes: Sequence[Plane], old: Format, new: Format, rows: Matrix, reversible: bool) -> list[Plane]:
    if old.field_order != "progressive" and old.height % 4 == 0 and max(old.subsampling[1], new.subsampling[1]) > 1:
        field = replace(old, field_order="progressive")  # each field has chroma lines of its own
        fields = (_converted([plane[parity::2] for plane in planes], field, new, rows, reversible) for parity in (0, 1))
        return [np.stack(pair, 1).reshape(-1, pair[0].shape[1]) for pair in zip(*fields, strict=True)]
    first, *chroma = planes
    apart = not (rows[:, :3] * (1 - np.eye(3)[: len(rows)])).any()  # each new plane comes from one old plane
    if apart and len(planes) >= len(rows) and (len(rows) == 1 or old.subsampling == new.subsampling):
        return [_combined([plane], [row[n]], row[3]) for n, (plane, row) in enumerate(zip(planes, rows, strict=False))]
    grow = resample.grow_chroma if reversible else resample.repeat_chroma if apart else resample.blend_chroma
    whole = [first, *(grow(plane, old.subsampling, first.shape) for plane in chroma)]
    first, *chroma = (_combined(whole, row[:3].tolist(), row[3]) for row in rows)
    return [first, *(resample.shrink_chroma(plane, new.subsampling) for plane in chroma)]


def _combined(planes: Sequence[Plane], weights: Sequence[float], offset: float) -> Plane:
    if not offset and list(weights) == [1]:
        return planes[0]
    total = np.full(planes[0].shape, offset, np.float32)
    for plane, weight in zip(planes, weights, strict=False):
        if weight:
            total += np.float32(weight) * plane
    return total


def _enlarged(noise: PlaneNoise, subsampling: tuple[int, int]) -> PlaneNoise:
    """Enlarging moves the noise to lower frequencies, where it is denser."""
    frequencies = np.arange(BINS) / (2 * BINS - 2)
    folded = [np.abs((frequencies * factor + 0.5) % 1 - 0.5) for factor in subsampling]
    across, down = (resample.growth_gain(factor, frequencies) for factor in subsampling)
    spectrum = noise.at(frequencies, folded[1], folded[0]) * np.outer(down, across)
    return replace(noise, spectrum=spectrum.astype(np.float32))
