"""Sums of clips. Nothing is clipped or rounded, and the result has the first input's times, alpha and notes."""

from collections.abc import Sequence

import numpy as np
from pydantic import Field

from vidfilt import Clip, Frame, PipelineError, Plane, Stage, new_plane, parallel
from vidfilt_basic.frames import together


def weighted_sum(stage: str, clips: Sequence[Clip], weights: Sequence[float], offset: float = 0) -> Clip:
    def total(*planes: Plane) -> Plane:
        result = np.multiply(planes[0], np.float32(weights[0]), out=new_plane(planes[0].shape))
        for plane, weight in zip(planes[1:], weights[1:], strict=True):
            result += plane if weight == 1 else plane * np.float32(weight)
        if offset:
            result += np.float32(offset)
        return result

    def combine(frames: Sequence[Frame]) -> Frame:
        return frames[0].with_planes(map(total, *(frame.planes for frame in frames)))

    return Clip(clips[0].format, parallel(combine, together(stage, clips)))


class Add(Stage):
    """Add clips, pixel by pixel."""

    by_field = False

    def apply(self, *clips: Clip) -> Clip:
        return weighted_sum(self.name, clips, [1] * len(clips))


class Subtract(Stage):
    """Take the second clip from the first, pixel by pixel."""

    by_field = False

    offset: float = Field(0, description="Added to the result. 128 shows a difference around mid-grey.")

    def apply(self, clip: Clip, other: Clip) -> Clip:
        return weighted_sum(self.name, [clip, other], [1, -1], self.offset)


class Mix(Stage):
    """Multiply each clip by a weight, and add them. With one clip, it is a gain."""

    by_field = False

    weights: list[float] | None = Field(None, description="One for each input, used as given. By default, the mean.")
    offset: float = Field(0, description="Added to the result.")

    def check_wiring(self, inputs: int, before: Sequence[Stage], after: Sequence[Stage]) -> None:
        if self.weights is not None and len(self.weights) != inputs:
            raise PipelineError(f"mix has {inputs} inputs and {len(self.weights)} weights. Give one weight for each.")

    def apply(self, *clips: Clip) -> Clip:
        self.check_wiring(len(clips), (), ())
        weights = [1 / len(clips)] * len(clips) if self.weights is None else self.weights
        return weighted_sum(self.name, clips, weights, self.offset)
