"""Thins a clip out in time."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby

from pydantic import Field

from vidfilt import Clip, Frame, Motion, Stage
from vidfilt_basic.frames import without


class Select(Stage):
    """Keep every Nth frame. Each keeps its timestamp and lasts until the next, so the sound stays in step."""

    by_field = False

    every: int = Field(1, ge=1, le=100_000, description="Keep frames 0, N, 2N and so on.")

    @property
    def context(self) -> int:
        return self.every - 1

    @property
    def splittable(self) -> bool:
        return self.every == 1  # later stages count their context in kept frames

    def apply(self, clip: Clip) -> Clip:
        if self.every == 1:
            return clip
        count = clip.format.frame_count and -(-clip.format.frame_count // self.every)
        return Clip(replace(clip.format, rate=clip.format.rate / self.every, frame_count=count), self._kept(clip))

    def _kept(self, clip: Clip) -> Iterator[Frame]:
        missed_cut = False
        for index, group in groupby(clip, lambda frame: frame.index // self.every):
            frames = iter(group)
            kept = last = next(frames)
            starts_scene, missed_cut = kept.starts_scene or missed_cut, False
            for last in frames:
                missed_cut |= last.starts_scene
            duration = last.duration and last.time + last.duration - kept.time
            yield replace(without(kept, Motion), index=index, duration=duration, starts_scene=starts_scene)
