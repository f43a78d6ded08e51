"""The onnx stage."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import Field, field_validator

from vidfilt import (
    Clip,
    Format,
    Frame,
    Job,
    Model,
    Motion,
    NoiseProfile,
    PipelineError,
    Plane,
    Stage,
    convert_colour,
    neighbourhoods,
    parallel,
    resize,
)
from vidfilt_onnx.network import Network
from vidfilt_onnx.tiles import Span, blended, padded

CHANNELS = {"rgb": 3, "bgr": 3, "yuv": 3, "luma": 1, "planes": 1}


class _Notes(NamedTuple):
    """A frame's notes from before its colours were converted."""

    notes: Mapping[type, Any]


class Onnx(Stage):
    """Run an ONNX model as a filter, in overlapping tiles. Its channels, scale and any fixed size are read from it.

    Values out of range are clamped for the model, and what was cut off is added to its result.
    """

    model: Path = Field(description="The .onnx file.")
    colour: Literal["auto", "rgb", "bgr", "yuv", "luma", "planes"] = Field(
        "auto",
        description="What it takes. `yuv` is 4:4:4; `luma` leaves chroma alone; `planes` runs it on each plane. "
        "`auto` is `rgb` for three channels, and `planes` for one.",
    )
    frames: int = Field(1, ge=1, le=33, description="Frames that it takes, in order, with the one to filter midway.")
    noise: Literal["auto"] | Annotated[float, Field(ge=0, le=255)] | None = Field(
        None,
        description="Sigma in 8-bit code values, for its second input or its last channel. `auto` is the noise "
        "that estimate_noise found.",
    )
    peak: float = Field(1, gt=0, le=65535, description="The model's value for white. Sigma is scaled alike.")
    tile: int = Field(384, ge=16, le=16384, description="The largest tile, in pixels, if the model's size is free.")
    overlap: int = Field(64, ge=0, le=1024, description="Pixels that tiles share, up to half. Raise it if seams show.")
    multiple: int = Field(16, ge=1, le=512, description="Tiles are padded to a multiple of this.")
    provider: str = Field("cpu", description="Where ONNX Runtime runs the model: cpu, cuda, coreml, directml...")

    @field_validator("frames")
    @classmethod
    def _odd(cls, frames: int) -> int:
        if not frames % 2:
            raise ValueError("give an odd number, so that one frame is in the middle")
        return frames

    @property
    def context(self) -> int:
        return self.frames // 2

    def apply(self, clip: Clip, job: Job) -> Clip:
        model = Model(self.model, [self.provider]).open()
        for path in model.files:
            job.protect(path)
        network = Network(model, self.frames, self.noise is not None, CHANNELS.get(self.colour), self.multiple)
        old, inner = clip.format, self._inner_format(clip.format, network.channels)
        new = _enlarged(old, network.scale)
        inner_new = _enlarged(inner, network.scale)
        if inner != old:
            old.colour_map(inner)  # refuses an unknown matrix before any frame
            clip = clip.map(lambda frame: convert_colour(frame, old, inner).with_note(_Notes(frame.notes)), inner)

        def filter_frame(around: tuple[list[Frame], int]) -> Frame:
            frames, middle = around
            places = np.pad(np.arange(len(frames)), self.context, "reflect")[middle : middle + self.frames]
            frame = self._filtered([frames[place] for place in places.tolist()], network, inner_new)
            notes = frame.notes[_Notes].notes if inner != old else frame.notes
            if network.scale > 1:
                notes = {kind: note for kind, note in notes.items() if kind not in (Motion, NoiseProfile)}
            frame = replace(frame, notes={})
            return replace(frame if inner == old else convert_colour(frame, inner_new, new), notes=notes)

        # Threads share the tiles of a large picture, and else the frames.
        rows, columns = self._spans(old.plane_shapes[0], network)
        each = map if rows.count * columns.count >= job.threads else parallel
        return Clip(new, each(filter_frame, neighbourhoods(clip, self.context)))

    def _inner_format(self, format: Format, channels: int) -> Format:
        if self.colour == "planes" or (channels == 1 and (self.colour == "auto" or format.family != "rgb")):
            return format
        if self.colour not in ("yuv", "luma"):
            return format if format.family == "rgb" else _as(format, "rgb", None, True)
        if format.family == "yuv":
            return replace(format, subsampling=(1, 1))
        return _as(format, "yuv", format.assumed_matrix, format.is_full_range)

    def _spans(self, shape: Sequence[int], network: Network) -> list[Span]:
        sizes = zip(shape, network.size, strict=True)
        return [Span.over(length, fixed, self.tile, self.overlap, self.multiple) for length, fixed in sizes]

    def _filtered(self, frames: Sequence[Frame], network: Network, new: Format) -> Frame:
        frame, scale = frames[self.context], network.scale
        groups = [[n] for n in range(1 if self.colour == "luma" else len(frame.planes))]
        if network.channels == 3:
            groups = [[2, 1, 0] if self.colour == "bgr" else [0, 1, 2]]
        made: dict[int, Plane] = {}
        for group in groups:
            pixels = np.array([[each.planes[n] for n in group] for each in frames])
            made |= zip(group, self._run(pixels, self._sigmas(frame, group, new), network, new.peak), strict=True)
        planes = [
            made[n][: shape[0], : shape[1]] if n in made else resize(plane, shape, (1 / scale, 1 / scale))
            for n, (plane, shape) in enumerate(zip(frame.planes, new.plane_shapes, strict=True))
        ]
        alpha = frame.alpha
        if alpha is not None and scale > 1:
            alpha = resize(alpha, new.plane_shapes[0]).clip(0, new.peak)
        return replace(frame, planes=tuple(planes), alpha=alpha)

    def _run(self, pixels: Plane, sigmas: Plane | None, network: Network, white: float) -> Plane:
        """From [frame, channel, y, x] to [channel, y, x], which may reach beyond the picture."""
        (rows, columns), unit = self._spans(pixels.shape[2:], network), np.float32(self.peak / white)
        pixels = padded(pixels, rows, columns)
        clamped = pixels.clip(0, white)
        beyond = pixels[self.context] - clamped[self.context]
        levels = None if sigmas is None else padded(sigmas * unit, rows, columns)
        clamped *= unit

        def tile(area: tuple[slice, slice]) -> Plane:
            return network(clamped[:, :, *area], None if levels is None else levels[area])

        result = blended(tile, rows, columns, network.channels, network.scale)
        result /= unit
        if beyond.any():
            result += beyond.repeat(network.scale, 1).repeat(network.scale, 2)
        return result

    def _sigmas(self, frame: Frame, group: Sequence[int], format: Format) -> Plane | None:
        shape = frame.planes[group[0]].shape
        if self.noise != "auto":
            return None if self.noise is None else np.full(shape, self.noise, np.float32)
        if (profile := frame.note(NoiseProfile)) is None:
            raise PipelineError("onnx does not know the noise. Give `noise` a sigma, or put estimate_noise before it.")
        across, down = format.subsampling if group[0] else (1, 1)
        lights = (frame.planes[n] if format.family == "rgb" else frame.planes[0][::down, ::across] for n in group)
        variances = [np.square(profile.planes[n].sigmas(light)) for n, light in zip(group, lights, strict=True)]
        return np.asarray(np.sqrt(np.mean(variances, axis=0)), np.float32)


def _as(format: Format, family: Literal["rgb", "yuv"], matrix: str | None, full_range: bool) -> Format:
    return replace(format, family=family, subsampling=(1, 1), matrix=matrix, full_range=full_range)


def _enlarged(format: Format, scale: int) -> Format:
    new = replace(format, width=scale * format.width, height=scale * format.height)
    if format.family == "yuv" and new.assumed_matrix != format.assumed_matrix:  # players would guess another
        return replace(new, matrix=format.assumed_matrix)
    return new
