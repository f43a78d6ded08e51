"""Shows a pipeline's input beside its result."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np

from vidfilt.core.clip import Clip
from vidfilt.core.frame import Frame
from vidfilt.media.write.stills import as_shown
from vidfilt.stages.job import Job
from vidfilt.stages.metric import paired
from vidfilt.stages.parameters import Time
from vidfilt.stages.stage import Stage

NAMES = "the filtered clip", "its source"


class BeforeAndAfter(Stage):
    """One picture: the frame that shows at a time, and beside it the same frame filtered."""

    by_field = False

    time: Time = Fraction(0)

    def apply(self, clip: Clip, source: Clip, job: Job) -> Clip:
        pairs = paired(clip, source, NAMES)
        format, show = as_shown(clip.format, job.destination or "preview.png")

        def picture() -> Iterator[Frame]:
            after, before = next(pairs)
            zero = after.time
            for pair in pairs:
                if pair[0].time - zero > self.time:
                    break
                after, before = pair
            before, after = show(before), show(after)
            planes = tuple(map(np.hstack, zip(before.planes, after.planes, strict=True)))
            yield Frame(planes, zero, 0, alpha=None if after.alpha is None else np.tile(after.alpha, 2))

        return Clip(replace(format, width=2 * format.width, frame_count=1), picture())


class SplitScreen(Stage):
    """The source on the left of a line, and the result on its right."""

    by_field = False

    def apply(self, clip: Clip, source: Clip) -> Clip:
        def split(pair: tuple[Frame, Frame]) -> Frame:
            after, before = (frame.planes for frame in pair)
            planes = [
                np.hstack([a[:, : a.shape[1] // 2], b[:, a.shape[1] // 2 :]])
                for a, b in zip(before, after, strict=True)
            ]
            for plane in planes if clip.format.family == "rgb" else planes[:1]:
                plane[:, plane.shape[1] // 2] = 235
            return pair[0].with_planes(planes)

        return Clip(clip.format, map(split, paired(clip, source, NAMES)))
