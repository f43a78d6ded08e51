"""A glance for combing, cheap enough for every job."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from vidfilt import Clip, Frame, Job, Stage
from vidfilt_fields.cadence import read
from vidfilt_fields.distances import Thumbnails, distances, thumbnails

RUN = 5  # frames in a glance: a cycle of pulldown
EVERY = 240  # frames between glances, after two early ones
ROWS = 288


class SpotCombing(Stage):
    """Look at a few frames for combing, and say so in the summary. It changes nothing."""

    by_field = False
    shares_thread = True

    def apply(self, clip: Clip, job: Job) -> Clip:
        top = max(clip.format.height - ROWS, 0) // 4 * 2

        def watched() -> Iterator[Frame]:
            run: list[Thumbnails] = []
            for frame in clip:
                if frame.index % EVERY < RUN or 30 <= frame.index < 30 + RUN:
                    run.append(thumbnails(frame.samples[0][top : top + ROWS].astype(np.float32)))
                else:
                    run = []
                if len(run) == RUN:
                    readings = read([None, *(distances(*pair) for pair in pairwise(run))], 0, "progressive", 0)
                    if sum(each.moves for each in readings) > RUN // 2:
                        job.average("combing", frame, float(not all(each.whole for each in readings)))
                yield frame

        return Clip(clip.format, watched())


def wording(share: float, stage: Any) -> str | None:
    return "seen. `vidfilt restore` makes whole frames of the fields" if share > 0.25 else None
