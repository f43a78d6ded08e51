"""A record of which pixels were replaced."""

from dataclasses import replace

import numpy as np
from pydantic import Field

from vidfilt import Clip, Frame, Job, Stage, media, paired


class WriteMask(Stage):
    """Write a lossless clip that is white wherever the frames differ from those of `source`, and pass them on."""

    by_field = False

    path: str | None = Field(None, min_length=1, description="A video, or numbered pictures. Without it, nothing.")

    def apply(self, clip: Clip, source: Clip, job: Job) -> Clip:
        if self.path is None:
            source.close()
            return clip
        format, (frames, again) = clip.format, clip.fork(2)

        def changed(pair: tuple[Frame, Frame]) -> Frame:
            first, *others = (a != b for a, b in zip(pair[0].planes, pair[1].planes, strict=True))
            across, down = format.subsampling
            for other in others:
                first |= other.repeat(down, 0).repeat(across, 1)[: format.height, : format.width]
            return replace(pair[0], planes=(first * np.float32(255),), alpha=None, notes={})

        grey = replace(format, family="gray", subsampling=(1, 1), depth=8, alpha=False, full_range=True, matrix=None)
        masks = Clip(grey, map(changed, paired(again, source, ("the mended clip", "its source"))))
        written = media.write_clip(masks, self.path, job, lossless=True)
        return Clip(format, (frame for _, frame in zip(written, frames, strict=True)))
