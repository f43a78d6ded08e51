"""The stage that splits a clip into structure and texture."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from vidfilt import Clip, Format, Frame, Job, NoiseProfile, PipelineError, Plane, PlaneNoise, Stage, parallel
from vidfilt_tv.chambolle import new_state, solve_picture, start
from vidfilt_tv.wavefront import BATCH, Split, Wavefront, parts


class Decomposition(NamedTuple):
    structure: Clip
    texture: Clip


class TvDecompose(Stage):
    """Split a clip into a piecewise flat `structure` and a `texture` around 0, which sum to it.

    The structure u minimises |u - f|² / (2 weight) + TV(u), by Chambolle's projection algorithm (2004). Along
    time, it holds 5 frames of memory for each iteration with `xyt`, and 3 with `t`.
    """

    axes: Literal["xy", "xyt", "t"] = Field("xyt", description="The axes along which variation counts.")
    weight: float = Field(50, ge=0, le=10_000, description="In code values. More moves more into the texture.")
    relative: bool = Field(False, description="Multiply the weight by the sigma that estimate_noise found.")
    iterations: int = Field(50, ge=1, le=1000, description="More come closer to the true minimum.")
    step: float | None = Field(None, gt=0, description="The solver's step: at most, and by default, 1 / (2 x axes).")

    @model_validator(mode="after")
    def _converges(self) -> Self:
        if self.step and self.step > self._longest_step:
            raise ValueError(f"with the axes {self.axes}, a step over {self._longest_step:.4g} does not converge")
        return self

    @property
    def _longest_step(self) -> float:
        return 1 / (2 * len(self.axes))

    @property
    def context(self) -> int:
        return self.iterations + BATCH if "t" in self.axes else 0

    @property
    def frames_held(self) -> float:
        return {"xy": 0, "xyt": 5, "t": 3}[self.axes] * self.iterations + 1

    def apply(self, clip: Clip, job: Job) -> Decomposition:
        splits = self._along_time(clip, job.threads) if "t" in self.axes else parallel(self._split_picture, clip)
        both = (
            structure.with_note(_Texture(_evened(texture, structure, clip.format))) for structure, texture in splits
        )
        first, second = Clip(clip.format, both).fork(2)
        return Decomposition(first.map(_structure), second.map(_texture))

    def _weights(self, frame: Frame) -> list[float]:
        if not self.relative:
            return [self.weight] * len(frame.planes)
        if (profile := frame.note(NoiseProfile)) is None:
            raise PipelineError("tv_decompose has a relative weight, but no noise level. Put estimate_noise before it.")
        return [self.weight * plane.sigma for plane in profile.planes]

    def _along_time(self, clip: Clip, threads: int) -> Iterator[Split]:
        front = Wavefront(clip.format, self.axes != "t", self.iterations, self.step or self._longest_step, threads)
        for scene in clip.scenes():
            yield from front.solve((frame, self._weights(frame)) for frame in scene)

    def _split_picture(self, frame: Frame) -> Split:
        def split(plane: Plane, weight: float) -> tuple[Plane, Plane]:
            height, width = plane.shape
            state = new_state(1, (height, width), spatial=True)[:, 0]
            start(state, plane)
            solve_picture(
                state, width, self.iterations, np.float32(self.step or self._longest_step), np.float32(weight)
            )
            return parts(state, width)

        structure, texture = zip(*map(split, frame.planes, self._weights(frame)), strict=True)
        return frame.with_planes(structure), frame.with_planes(texture)


def _evened(texture: Frame, structure: Frame, format: Format) -> Frame:
    """A texture has no brightness to look its noise up by, so its note gets the picture's mean noise."""
    if (profile := texture.note(NoiseProfile)) is None:
        return texture

    def even(number: int, noise: PlaneNoise) -> PlaneNoise:
        brightness = structure.planes[number if format.family == "rgb" else 0]
        return PlaneNoise(noise.spectrum * noise.factor(brightness[::8, ::8]).mean(), map=noise.map)

    return texture.with_note(NoiseProfile(tuple(even(*each) for each in enumerate(profile.planes))))


@dataclass(frozen=True)
class _Texture:
    """Carries a frame's texture through the fork."""

    frame: Frame


def _structure(frame: Frame) -> Frame:
    return replace(frame, notes={kind: note for kind, note in frame.notes.items() if kind is not _Texture})


def _texture(frame: Frame) -> Frame:
    texture: Frame = frame.notes[_Texture].frame
    return texture
