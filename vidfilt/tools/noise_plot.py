"""Draws a noise report: what the noise is like, when it is, and where."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure, SubFigure

from vidfilt.core.noise_file import BINS
from vidfilt.tools.noise_report import Moment, NoiseReport

SHOWN = 4  # moments


def plot(report: NoiseReport, path: Path) -> None:
    picks = np.unique(np.linspace(0, len(report.moments) - 1, SHOWN).round().astype(int))
    moments = [report.moments[pick] for pick in picks]
    height, width = moments[0].picture.shape
    tall = float(np.clip(5.6 * height / width, 2, 7)) + 0.5
    figure = Figure((12, 3.2 + tall), layout="constrained")
    above, below = figure.subfigures(2, height_ratios=(3.2, tall), squeeze=False).flat
    _curves(report, above, [moment.time for moment in moments])
    _maps(moments, report.names[0].upper(), below)
    figure.savefig(path, dpi=110)


def _curves(report: NoiseReport, figure: SubFigure, marks: list[float]) -> None:
    spectrum, brightness, history = figure.subplots(1, 3)
    frequencies, times = np.linspace(0, 0.5, BINS), report.times
    for number, (name, noise) in enumerate(zip(report.names, report.profile.planes, strict=True)):
        across = noise.spectrum.mean(axis=0)
        spectrum.plot(frequencies, np.sqrt((across[0] + across[:, 0]) / 2), label=name.upper())
        brightness.plot(noise.levels, noise.sigma * np.sqrt(noise.factors), marker=".")
        history.plot(times, [each[number] for each in report.sigmas], marker="." * (len(times) < 50))
    for time in marks:
        history.axvline(time, color="0.5", linestyle=":")
    spectrum.set(title="Spectrum", xlabel="cycles per pixel", ylabel="sigma, in 8-bit code values")
    brightness.set(title="By brightness", xlabel="luma", xlim=(0, None))
    history.set(title="Over time", xlabel="seconds")
    spectrum.legend()
    for axes in spectrum, brightness, history:
        axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
        axes.grid(alpha=0.3)


def _maps(moments: list[Moment], name: str, figure: SubFigure) -> None:
    grid = figure.subplots(2, len(moments), squeeze=False)
    top = max(1e-3, *(float(moment.sigmas.max()) for moment in moments))
    for moment, (picture, noise) in zip(moments, grid.T, strict=True):
        picture.imshow(moment.picture, cmap="gray")
        picture.set_title(f"{moment.time:.2f} s")
        image = noise.imshow(moment.sigmas, cmap="inferno", vmin=0, vmax=top)
        picture.set_axis_off()
        noise.set_axis_off()
    figure.colorbar(image, ax=grid, label=f"sigma in {name}")
