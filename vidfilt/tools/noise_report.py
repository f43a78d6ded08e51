"""A clip's noise in words and figures."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from vidfilt.core.clip import Clip
from vidfilt.core.errors import VidfiltError
from vidfilt.core.frame import Frame
from vidfilt.core.noise import NoiseProfile, PlaneNoise
from vidfilt.core.noise_file import BINS
from vidfilt.core.planes import Plane

STRENGTHS = (0.5, "next to none"), (1.5, "faint"), (4, "mild"), (10, "clear"), (float("inf"), "strong")
EVERY = 8  # frames between the profiles that are averaged
MOMENTS, THUMBNAIL = 32, 240  # how many are kept at most, and their longer side
_CYCLE = np.fft.fftfreq(2 * (BINS - 1))


class Moment(NamedTuple):
    """One frame's first plane, made small, and the noise at each of its pixels."""

    time: float
    picture: Plane
    sigmas: Plane

    @classmethod
    def of(cls, frame: Frame) -> "Moment":
        plane = frame.planes[0]
        cell = min(-(-max(plane.shape) // THUMBNAIL), *plane.shape)
        rows, columns = (size // cell for size in plane.shape)
        picture = plane[: rows * cell, : columns * cell].reshape(rows, cell, columns, cell).mean(axis=(1, 3))
        return cls(float(frame.time), picture, frame.notes[NoiseProfile].planes[0].sigmas(picture))


@dataclass(frozen=True)
class NoiseReport:
    names: tuple[str, ...]
    profile: NoiseProfile  # the mean
    times: list[float]
    sigmas: list[list[float]]  # by time and plane
    moments: list[Moment]  # evenly spread

    @classmethod
    def of(cls, clip: Clip, progress: Callable[[int, int | None], None]) -> "NoiseReport":
        """Read a clip whose frames carry profiles."""
        mean, times, sigmas = None, [], []
        moments: list[Moment] = []
        stride = 1
        for count, frame in enumerate(clip):
            if count % stride == 0:
                moments.append(Moment.of(frame))
                if len(moments) > MOMENTS:
                    moments, stride = moments[::2], 2 * stride
            progress(frame.index + 1, clip.format.frame_count)
            if frame.index % EVERY == 0:
                profile = frame.notes[NoiseProfile]
                mean = NoiseProfile.mean([mean, profile], [len(times), 1]) if mean else profile
                times.append(float(frame.time))
                sigmas.append([plane.sigma for plane in profile.planes])
        if mean is None:
            raise VidfiltError("the clip has no frame to measure.")
        return cls(clip.format.plane_names, mean, times, sigmas, moments)

    def figures(self) -> dict[str, Any]:
        def of_plane(noise: PlaneNoise, history: np.ndarray) -> dict[str, Any]:
            power = noise.at(_CYCLE, _CYCLE, _CYCLE) + 1e-12
            temporal, vertical, horizontal = np.fft.ifftn(power).real[(1, 0, 0), (0, 1, 0), (0, 0, 1)] / power.mean()
            curve = noise.sigma * np.sqrt(noise.factors)
            return {
                "sigma": noise.sigma,
                "sigma_range": [float(history.min()), float(history.max())],
                "spatial_correlation": float(vertical + horizontal) / 2,
                "temporal_correlation": float(temporal),
                "sigma_by_place": (noise.sigma * np.sqrt(noise.map_at(*[np.arange(0.5, 8) / 8] * 2))).tolist(),
                "sigma_by_brightness": [[level, float(s)] for level, s in zip(noise.levels, curve, strict=True)],
            }

        planes = map(of_plane, self.profile.planes, np.transpose(self.sigmas))
        return {"version": 1, "planes": dict(zip(self.names, planes, strict=True))}

    def words(self) -> list[tuple[str, str]]:
        return [(name.upper(), _words(figures)) for name, figures in self.figures()["planes"].items()]


def _words(figures: dict[str, Any]) -> str:
    sigma, (low, high) = figures["sigma"], figures["sigma_range"]
    said = [f"sigma {sigma:.1f}, {next(word for limit, word in STRENGTHS if sigma < limit)}"]
    if sigma < STRENGTHS[0][0]:
        return said[0]
    spatial = figures["spatial_correlation"]
    said.append("white" if spatial < 0.15 else "fine grain" if spatial < 0.55 else "coarse grain")
    if figures["temporal_correlation"] > 0.15:
        said.append("it lingers from frame to frame")
    (dull, least), (lively, most) = (pick(figures["sigma_by_brightness"], key=lambda p: p[1]) for pick in (min, max))
    if most > 1.5 * least:
        said.append(f"from {least:.1f} at brightness {dull:.0f} to {most:.1f} at {lively:.0f}")
    calm, loud = np.quantile(figures["sigma_by_place"], (0.1, 0.9))
    if loud > 1.5 * calm:
        said.append(f"between {calm:.1f} and {loud:.1f} across the picture")
    if high > 1.3 * low:
        said.append(f"between {low:.1f} and {high:.1f} over time")
    return "; ".join(said)
