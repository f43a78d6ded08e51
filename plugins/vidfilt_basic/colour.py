"""Between grey, YUV and RGB, by the equations of ITU-T H.273."""

from dataclasses import replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from vidfilt import Clip, Format, Frame, NoiseProfile, Plane, Stage, VidfiltError
from vidfilt_basic.frames import is_full_range, without
from vidfilt_basic.resample import grow_chroma, shrink_chroma

Matrix = NDArray[np.float64]

RED_AND_BLUE = {  # their shares of luma
    "bt709": (0.2126, 0.0722),
    "bt470bg": (0.299, 0.114),
    "smpte170m": (0.299, 0.114),
    "fcc": (0.30, 0.11),
    "smpte240m": (0.212, 0.087),
    "bt2020nc": (0.2627, 0.0593),
}
YCGCO = np.array([[1, 2, 1], [-1, 2, -1], [2, 0, -2]]) / 4


def matrix_name(format: Format) -> str:
    """The clip's matrix. Without one, players guess from the size, and so does this."""
    if format.family != "rgb" and format.matrix not in (None, "gbr", "rgb", "unknown", "unspecified"):
        return str(format.matrix)
    if format.primaries == "bt2020":
        return "bt2020nc"
    return "bt709" if format.width >= 1280 or format.height > 576 else "smpte170m"


def _rgb_to_yuv(name: str) -> Matrix:
    if name == "ycgco":
        return np.asarray(YCGCO)
    if name not in RED_AND_BLUE:
        known = ", ".join([*RED_AND_BLUE, "ycgco"])
        raise VidfiltError(f"convert_colour cannot convert the colour matrix '{name}'. It knows {known}.")
    red, blue = RED_AND_BLUE[name]
    luma = np.array([red, 1 - red - blue, blue])
    return np.array([luma, ((0, 0, 1) - luma) / (2 - 2 * blue), ((1, 0, 0) - luma) / (2 - 2 * red)])


def _levels(format: Format) -> Matrix:
    """The affine map from three components of unit range to code values."""
    white = 256 - 2.0 ** (8 - format.depth)
    black, span, chroma_span = (0, white, white) if is_full_range(format) else (16, 219, 224)
    spans, zeros = ((span,) * 3, (black,) * 3) if format.family == "rgb" else (
        (span, chroma_span, chroma_span), (black, 128, 128))  # fmt: skip
    levels = np.diag([*spans, 1.0])
    levels[:3, 3] = zeros
    return levels


def conversion(old: Format, new: Format) -> Matrix:
    """The affine map between two formats' code values. Grey counts as YUV with neutral chroma."""
    change = np.eye(4)
    names = [None if format.family == "rgb" else matrix_name(format) for format in (old, new)]
    if old.family == "gray":
        names = [None if new.family != "rgb" else "bt709", None]  # any matrix keeps grey grey
    elif new.family == "gray" and old.family == "yuv":
        names = [None, None]
    if names[0] != names[1]:
        before, after = (_rgb_to_yuv(name) if name else np.eye(3) for name in names)
        change[:3, :3] = after @ np.linalg.inv(before)
    return np.asarray(_levels(new) @ change @ np.linalg.inv(_levels(old)))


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
        rows = conversion(old, new).round(12)[: len(new.plane_names)].astype(np.float32)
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
            return replace(new, matrix=matrix_name(old), full_range=self.to == "gray")
        return replace(new, full_range=is_full_range(old))


def _combine(planes: list[Plane], row: Plane) -> Plane:
    total = np.full(planes[0].shape, row[3], np.float32)
    for plane, weight in zip(planes, row, strict=False):
        if weight:
            total += weight * plane
    return total
