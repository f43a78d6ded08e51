"""Between grey, YUV and RGB."""

from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import Field

from vidfilt import Clip, Format, Frame, NoiseProfile, Plane, Stage
from vidfilt_basic.frames import without
from vidfilt_basic.resample import grow_chroma, shrink_chroma


class ConvertColour(Stage):
    """Convert between grey, YUV and RGB, by the clip's matrix and range.

    Nothing is clipped or rounded, so YUV that goes to RGB and back to `source` is unchanged. RGB
    becomes limited-range 4:4:4. Primaries and transfer stay as they are. Measure noise afterwards.
    """

    by_field = False

    to: Literal["rgb", "yuv", "gray", "source"] = Field(
        "rgb", description="`source` is the family, matrix, range and subsampling of the pipeline's input."
    )

    def apply(self, clip: Clip, source: Clip) -> Clip:
        source.close()
        old, new = clip.format, self._target(clip.format, source.format)
        if new == old:
            return clip
        rows = old.colour_map(new).round(12)[: len(new.plane_names)].astype(np.float32)
        if old.family == "gray":
            rows[:, 3] += 128 * (rows[:, 1] + rows[:, 2])

        # Each field of interlaced 4:2:0 has chroma lines of its own.
        by_field = old.field_order != "progressive" and old.height % 4 == 0

        def convert_planes(first: Plane, *rest: Plane) -> list[Plane]:
            chroma = rest if rows[:, 1:3].any() else ()
            planes = [first, *(grow_chroma(plane, old.subsampling, first.shape) for plane in chroma)]
            first, *others = (_combine(planes, row) for row in rows)
            return [first, *(shrink_chroma(plane, new.subsampling) for plane in others)]

        def convert(frame: Frame) -> Frame:
            if by_field:
                fields = (convert_planes(*(plane[parity::2] for plane in frame.planes)) for parity in (0, 1))
                planes = [np.stack(pair, 1).reshape(-1, pair[0].shape[1]) for pair in zip(*fields, strict=True)]
            else:
                planes = convert_planes(*frame.planes)
            return without(frame, NoiseProfile).with_planes(planes)

        return clip.map(convert, new)

    def _target(self, old: Format, source: Format) -> Format:
        if self.to == "source":
            return replace(
                old,
                family=source.family,
                subsampling=source.subsampling,
                matrix=source.matrix,
                full_range=source.full_range,
            )
        if self.to == old.family:
            return old
        new = replace(old, family=self.to, subsampling=(1, 1))
        if self.to == "rgb":
            return replace(new, matrix=None, full_range=True)
        if old.family == "rgb":
            return replace(new, matrix=old.assumed_matrix, full_range=self.to == "gray")
        return replace(new, full_range=old.is_full_range)


def _combine(planes: list[Plane], row: Plane) -> Plane:
    total = np.full(planes[0].shape, row[3], np.float32)
    for plane, weight in zip(planes, row, strict=False):
        if weight:
            total += weight * plane
    return total
