"""Between grey, YUV and RGB."""

from dataclasses import replace
from typing import Literal

from pydantic import Field

from vidfilt import Clip, Format, Stage, convert_colour


class ConvertColour(Stage):
    """Convert between grey, YUV and RGB, by the clip's matrix and range.

    Nothing is clipped or rounded, so YUV that goes to RGB and back to `source` is unchanged. RGB
    becomes limited-range 4:4:4. Primaries and transfer stay as they are. Noise that was measured
    earlier is converted too, unless chroma is thinned out.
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
        old.colour_map(new)  # refuses an unknown matrix before any frame
        return clip.map(lambda frame: convert_colour(frame, old, new), new)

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
