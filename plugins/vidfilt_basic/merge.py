"""Keeps a filter's work to a stretch of time and a part of the picture."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import repeat
from pathlib import Path
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from vidfilt import (
    Clip,
    Format,
    Frame,
    Job,
    PipelineError,
    Plane,
    Stage,
    Time,
    VidfiltError,
    convert_colour,
    parallel,
)
from vidfilt_basic.frames import together
from vidfilt_basic.second_file import SecondFile

Weights = tuple[Plane, ...]  # for each plane, the share of the filtered clip
_STEPS = 4096  # weights are rounded to these, so that 0 and 1 are exact


class MaskedMerge(Stage):
    """Take the second clip within a time range, a rectangle and a mask, and the first everywhere else.

    `only:` on any stage, or on `use`, adds this stage after it. Pixels outside are left exactly as they were.
    """

    by_field = False

    start: Time | None = Field(None, description="From this long after the file's first frame: seconds, or 1:30.")
    end: Time | None = Field(None, description="Until just before this time.")
    x: int = Field(0, ge=0, description="The rectangle's left edge, in pixels.")
    y: int = Field(0, ge=0, description="Its top edge.")
    width: int | None = Field(None, ge=1, description="By default, as far as the right edge.")
    height: int | None = Field(None, ge=1, description="By default, as far as the bottom edge.")
    mask: Path | None = Field(
        None, description="A picture or a video, of any size: white takes the second clip, and grey a share of it."
    )
    invert: bool = Field(False, description="Take what lies outside the rectangle and the mask.")
    feather: int = Field(0, ge=0, le=1024, description="Fade in over this many pixels, on the inside of each edge.")

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.end is not None and self.end <= (self.start or 0):
            raise ValueError(f"end ({float(self.end):g} s) should be later than start ({float(self.start or 0):g} s)")
        return self

    @property
    def active_period(self) -> tuple[Fraction, Fraction | float] | None:
        return (self.start or Fraction(0), self.end or math.inf) if self.start or self.end else None

    @property
    def ends_branch(self) -> bool:
        return False

    @property
    def _rectangular(self) -> bool:
        return bool(self.x or self.y or self.width or self.height)

    def check_wiring(self, inputs: int, before: Sequence[Stage], after: Sequence[Stage]) -> None:
        if self.mask and inputs > 2:
            raise PipelineError("masked_merge has two masks: 'mask', and a third clip under 'from'. Remove one.")
        if self.invert and not (self._rectangular or self.mask or inputs > 2):
            raise PipelineError("invert turns a rectangle or a mask inside out, and there is none. It leaves times.")

    def apply(self, clip: Clip, filtered: Clip, matte: Clip | None = None, *, job: Job) -> Clip:
        format = clip.format
        self._check(format, filtered.format)
        pairs = together(self.name, [clip, filtered])
        file = SecondFile(self.mask, format, job) if self.mask else None
        mask_format = file.format if file else matte.format if matte else None
        start, end = self.active_period or (-math.inf, math.inf)

        def planned() -> Iterator[tuple[Frame, Frame, Weights | None]]:
            last, weights, mattes = None, None, iter(matte or repeat(None))
            for original, other in pairs:
                if (mask := next(mattes, None)) is None and matte:
                    raise VidfiltError("masked_merge: the third input ends before the others.")
                if not start <= original.time - format.time_zero < end:
                    yield original, original, None
                    continue
                mask = file.at(original) if file else mask
                if (self._rectangular or mask) and (weights is None or mask is not last):
                    last, weights = (
                        mask,
                        self._weights(format, _share(mask, mask_format) if mask and mask_format else None),
                    )
                yield original, other, weights

        return Clip(format, parallel(lambda each: _merged(*each), planned()))

    def _check(self, format: Format, filtered: Format) -> None:
        if (filtered.rate, filtered.plane_shapes, filtered.family) != (format.rate, format.plane_shapes, format.family):
            before, after = (f"{each} at {float(each.rate):.5g} fps" for each in (format, filtered))
            raise PipelineError(f"a stage that turns {before} into {after} cannot be kept to a part of the clip.")
        if self.x + (self.width or 1) > format.width or self.y + (self.height or 1) > format.height:
            size = f"{self.width or format.width}x{self.height or format.height}"
            raise VidfiltError(
                f"the rectangle {size} at x {self.x}, y {self.y} does not fit in a clip that is {format}."
            )

    def _weights(self, format: Format, mask: Plane | None) -> Weights:
        shape = format.plane_shapes[0]
        weight: Plane = np.zeros(shape, np.float32)
        weight[self.y :, self.x :][: self.height, : self.width] = 1
        if mask is not None:
            weight *= _stretched(mask, shape)
        if self.invert:
            np.subtract(1, weight, out=weight)
        weight = np.asarray(np.rint(_feathered(weight, self.feather) * _STEPS) / _STEPS, np.float32)
        even = Frame((weight,) * len(format.plane_names), Fraction(0), 0)
        return convert_colour(even, replace(format, subsampling=(1, 1)), format).planes


def _share(mask: Frame, format: Format) -> Plane:
    """From 0 for black, or transparent, to 1 for white."""
    grey = replace(format, family="gray", subsampling=(1, 1), full_range=True)
    share = (convert_colour(mask, format, grey).planes[0] / np.float32(255)).clip(0, 1)
    return share if mask.alpha is None else share * (mask.alpha / np.float32(255)).clip(0, 1)


def _stretched(mask: Plane, shape: tuple[int, int]) -> Plane:
    """Linearly, since ringing would reach outside the mask."""
    if mask.shape == shape:
        return mask
    from scipy import ndimage

    return np.asarray(ndimage.zoom(mask, np.divide(shape, mask.shape), order=1, mode="nearest", grid_mode=True))


def _feathered(weight: Plane, width: int) -> Plane:
    """Shrinking first keeps the fade inside. The picture's own edges are not faded."""
    if not width:
        return weight
    from scipy import ndimage

    reach = -(-width // 2)
    weight = ndimage.minimum_filter(weight, 2 * reach + 1, mode="nearest")
    for part in reach // 2, reach - reach // 2:
        weight = ndimage.uniform_filter(weight, 2 * part + 1, mode="nearest")
    return weight


def _merged(original: Frame, filtered: Frame, weights: Weights | None) -> Frame:
    def blend(old: Plane, new: Plane, number: int) -> Plane:
        return new if weights is None else old * (1 - weights[number]) + new * weights[number]

    merged = original.with_planes(map(blend, original.planes, filtered.planes, range(3)))
    if original.alpha is None or filtered.alpha is None or original.alpha is filtered.alpha:
        return merged
    return replace(merged, alpha=blend(original.alpha, filtered.alpha, 0))
