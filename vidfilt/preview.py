"""Shows a pipeline's input beside its result."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np

from vidfilt.clip import Clip
from vidfilt.frame import Frame
from vidfilt.metric import paired
from vidfilt.parameters import Time
from vidfilt.stage import Stage

NAMES = "the filtered clip", "its source"


class BeforeAndAfter(Stage):
    """One picture: the frame that shows at a time, and beside it the same frame filtered."""

    by_field = False

    time: Time = Fraction(0)

    def apply(self, clip: Clip, source: Clip) -> Clip:
        pairs = paired(clip, source, NAMES)
        across = clip.format.subsampling[0]
        width = clip.format.width // across * across or 1  # so that the second half's chroma lines up

        def picture() -> Iterator[Frame]:
            after, before = next(pairs)
            zero = after.time
            for pair in pairs:
                if pair[0].time - zero > self.time:
                    break
                after, before = pair
            halves = zip(before.planes, after.planes, (width, *[width // across] * 2), strict=False)
            alpha = None if after.alpha is None else np.tile(after.alpha[:, :width], 2)
            yield replace(after, time=zero, index=0, alpha=alpha).with_planes(
                np.hstack([a[:, :n], b[:, :n]]) for a, b, n in halves
            )

        return Clip(replace(clip.format, width=2 * width, frame_count=1), picture())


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
