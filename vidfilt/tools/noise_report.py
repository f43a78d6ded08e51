"""A clip's noise in words, figures and a plot."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from vidfilt.core.clip import Clip
from vidfilt.core.errors import VidfiltError
from vidfilt.core.noise import BINS, NoiseProfile, PlaneNoise

STRENGTHS = (0.5, "next to none"), (1.5, "faint"), (4, "mild"), (10, "clear"), (float("inf"), "strong")
EVERY = 8  # frames between the profiles that are averaged
_CYCLE = np.fft.fftfreq(2 * (BINS - 1))


@dataclass(frozen=True)
class NoiseReport:
    names: tuple[str, ...]
    profile: NoiseProfile  # the mean
    times: list[float]
    sigmas: list[list[float]]  # by time and plane

    @classmethod
    def of(cls, clip: Clip, progress: Callable[[int, int | None], None]) -> "NoiseReport":
        """Read a clip whose frames carry profiles."""
        mean, times, sigmas = None, [], []
        for frame in clip:
            progress(frame.index + 1, clip.format.frame_count)
            if frame.index % EVERY == 0:
                profile = frame.notes[NoiseProfile]
                mean = NoiseProfile.mean([mean, profile], [len(times), 1]) if mean else profile
                times.append(float(frame.time))
                sigmas.append([plane.sigma for plane in profile.planes])
        if mean is None:
            raise VidfiltError("the clip has no frame to measure.")
        return cls(clip.format.plane_names, mean, times, sigmas)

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
                "sigma_by_brightness": [[level, float(s)] for level, s in zip(noise.levels, curve, strict=True)],
            }

        planes = map(of_plane, self.profile.planes, np.transpose(self.sigmas))
        return {"version": 1, "planes": dict(zip(self.names, planes, strict=True))}

    def words(self) -> list[tuple[str, str]]:
        return [(name.upper(), _words(figures)) for name, figures in self.figures()["planes"].items()]

    def plot(self, path: Path) -> None:
        from matplotlib.figure import Figure

        figure = Figure((12, 3.4), layout="constrained")
        spectrum, brightness, history = figure.subplots(1, 3)
        frequencies = np.linspace(0, 0.5, BINS)
        for number, (name, noise) in enumerate(zip(self.names, self.profile.planes, strict=True)):
            across = noise.spectrum.mean(axis=0)
            spectrum.plot(frequencies, np.sqrt((across[0] + across[:, 0]) / 2), label=name.upper())
            brightness.plot(noise.levels, noise.sigma * np.sqrt(noise.factors), marker=".")
            history.plot(self.times, [each[number] for each in self.sigmas], marker="." * (len(self.times) < 50))
        spectrum.set(title="Spectrum", xlabel="cycles per pixel", ylabel="sigma, in 8-bit code values")
        brightness.set(title="By brightness", xlabel="luma", xlim=(0, 255))
        history.set(title="Over time", xlabel="seconds")
        spectrum.legend()
        for axes in figure.axes:
            axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
            axes.grid(alpha=0.3)
        figure.savefig(path, dpi=110)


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
    if high > 1.3 * low:
        said.append(f"between {low:.1f} and {high:.1f} over time")
    return "; ".join(said)
