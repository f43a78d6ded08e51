"""Thins a clip out in time."""

from fractions import Fraction
from itertools import islice

from pydantic import Field

from vidfilt import Clip, Stage


class Select(Stage):
    """Keep every Nth frame. Each keeps its timestamp and lasts until the next, so the sound stays in step."""

    by_field = False

    every: int = Field(1, ge=1, le=100_000, description="Keep frames 0, N, 2N and so on.")

    @property
    def frame_ratio(self) -> Fraction:
        return Fraction(1, self.every)

    def apply(self, clip: Clip) -> Clip:
        if self.every == 1:
            return clip
        return clip.retime(self.frame_ratio, lambda frames: islice(frames, 0, None, self.every))
