"""Stages that change the size of the picture."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from vidfilt import Clip, Format, Frame, Motion, NoiseProfile, Plane, Stage, VidfiltError, parallel, resize
from vidfilt_basic.frames import together

MAX_SIZE = 16384


def _factors(format: Format) -> list[tuple[int, int]]:
    """Luma pixels to a pixel of each plane: across, down."""
    return [(1, 1), format.subsampling, format.subsampling][: len(format.plane_names)]


class Crop(Stage):
    """Keep a rectangle of the picture."""

    by_field = False

    x: int = Field(0, ge=0, description="The left edge, in pixels.")
    y: int = Field(0, ge=0, description="The top edge, in pixels.")
    width: int | None = Field(None, ge=1, description="By default, as far as the right edge.")
    height: int | None = Field(None, ge=1, description="By default, as far as the bottom edge.")

    def apply(self, clip: Clip) -> Clip:
        old = clip.format
        width, height = self.width or max(old.width - self.x, 1), self.height or max(old.height - self.y, 1)
        if self.x + width > old.width or self.y + height > old.height:
            raise VidfiltError(
                f"crop: {width}x{height} at x {self.x}, y {self.y} does not fit in a clip that is {old}."
            )
        across, down = old.subsampling
        down *= 1 if old.field_order == "progressive" else 2
        if self.x % across or self.y % down:
            raise VidfiltError(
                f"crop: x must be a multiple of {across} and y of {down}, or the colour or the fields of this clip "
                f"({old}) would slip. They are {self.x} and {self.y}."
            )
        new = replace(old, width=width, height=height)

        def cut(plane: Plane, factors: tuple[int, int], shape: tuple[int, int]) -> Plane:
            return plane[self.y // factors[1] :, self.x // factors[0] :][: shape[0], : shape[1]]

        def crop(frame: Frame) -> Frame:
            planes = tuple(map(cut, frame.planes, _factors(old), new.plane_shapes))
            alpha = None if frame.alpha is None else cut(frame.alpha, (1, 1), (height, width))
            return replace(frame.without_notes(Motion), planes=planes, alpha=alpha)

        return clip.map(crop, new)


class Scale(Stage):
    """Resize the picture with a Lanczos filter. It keeps its shape on screen. To scale the values, use mix."""

    by_field = False

    width: int | None = Field(None, ge=1, le=MAX_SIZE, description="By default, in proportion to the height.")
    height: int | None = Field(None, ge=1, le=MAX_SIZE, description="By default, in proportion to the width.")
    factor: float | None = Field(None, gt=0, le=16, description="Multiplies both, in place of a size.")

    @model_validator(mode="after")
    def _one_size(self) -> Self:
        if self.factor and (self.width or self.height):
            raise ValueError("give either a factor or a size, and not both")
        return self

    def apply(self, clip: Clip) -> Clip:
        old, new = clip.format, self._target(clip.format)
        if new == old:
            return clip
        if old.field_order != "progressive" and new.height != old.height:
            raise VidfiltError(
                "scale: a new height would blend the fields of this interlaced clip. Deinterlace it first."
            )
        steps = old.height / new.height, old.width / new.width

        def scale(frame: Frame) -> Frame:
            planes = tuple(resize(p, shape, steps) for p, shape in zip(frame.planes, new.plane_shapes, strict=True))
            alpha = None if frame.alpha is None else resize(frame.alpha, new.plane_shapes[0], steps)
            return replace(frame.without_notes(Motion, NoiseProfile), planes=planes, alpha=alpha)

        return clip.map(scale, new)

    def _target(self, old: Format) -> Format:
        factor = self.factor or (self.width or 0) / old.width or (self.height or 0) / old.height or 1

        def scaled(size: int, multiple: int) -> int:
            return size if factor == 1 else max(1, round(size * factor / multiple)) * multiple

        width = self.width or scaled(old.width, old.subsampling[0])
        height = self.height or scaled(old.height, old.subsampling[1])
        stretch = Fraction(old.width * height, width * old.height) if self.width and self.height else 1
        aspect = old.aspect if stretch == 1 else (old.aspect or Fraction(1)) * stretch
        return replace(old, width=width, height=height, aspect=aspect)


class SideBySide(Stage):
    """Put clips of one height and format next to each other, from left to right."""

    by_field = False

    def apply(self, *clips: Clip) -> Clip:
        rows = together(self.name, clips, any_width=True)
        across = clips[0].format.subsampling[0]
        # A clip that ends in part of a chroma sample repeats its last column, so the next one's colour stays put.
        gaps = [*(-clip.format.width % across for clip in clips[:-1]), 0]
        width = sum(clip.format.width for clip in clips) + sum(gaps)
        new = replace(clips[0].format, width=width, alpha=any(clip.format.alpha for clip in clips))
        opaque = new.peak

        def padded(planes: Sequence[Plane]) -> Plane:
            return np.hstack([np.pad(p, ((0, 0), (0, gap)), "edge") for p, gap in zip(planes, gaps, strict=True)])

        def alpha(frame: Frame) -> Plane:
            return np.full_like(frame.planes[0], opaque) if frame.alpha is None else frame.alpha

        def join(frames: Sequence[Frame]) -> Frame:
            first, *rest = zip(*(frame.planes for frame in frames), strict=True)
            return replace(
                frames[0].without_notes(Motion, NoiseProfile),
                planes=(padded(first), *map(np.hstack, rest)),
                alpha=padded(list(map(alpha, frames))) if new.alpha else None,
            )

        return Clip(new, parallel(join, rows))
