"""A glance for dust, cheap enough for every job. It follows no motion, so it sees only the specks on calm ground."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from vidfilt import Clip, Frame, Job, Plane, Stage
from vidfilt_restore.frames import reduced

RUN = 5  # frames in a glance. The first, middle and last are compared, for old film repeats its pictures
EVERY = 120  # frames between glances, after a few early ones
SIZE = 360, 480  # of the part that is looked at
MANY = 2  # specks in a glance that motion alone can bring


class SpotDust(Stage):
    """Look at a few frames for dust, and say so in the summary. It changes nothing."""

    by_field = False
    shares_thread = True

    def apply(self, clip: Clip, job: Job) -> Clip:
        top, left = (max(whole - part, 0) // 2 for whole, part in zip(clip.format.plane_shapes[0], SIZE, strict=True))

        def watched() -> Iterator[Frame]:
            run: list[Plane] = []
            for frame in clip:
                place = frame.index % (10 if frame.index < 40 else EVERY)
                if place in (0, RUN // 2, RUN - 1) and min(clip.format.width, clip.format.height) >= 32:
                    part = frame.samples[0][top : top + SIZE[0], left : left + SIZE[1]].astype(np.float32)
                    run = [*(run if place else []), reduced(part, 2, 2)]
                    if len(run) == 3:
                        job.average("specks", frame, min(_count(*run), 3 * MANY))
                yield frame

        return Clip(clip.format, watched())


def _count(before: Plane, own: Plane, after: Plane) -> int:
    first, second = own - before - (own.mean() - before.mean()), own - after - (own.mean() - after.mean())
    excess = np.abs(first + second) / 2 - np.abs(first - second)
    rim = 5
    sizes = np.sort(np.abs(first[::4, ::4]), axis=None)
    least = max(12, 6 * float(sizes[len(sizes) // 2]))
    places = np.argwhere(excess[rim:-rim, rim:-rim] > least)[:4000] + rim
    ring = np.array(
        [(y, x) for y in (-rim, 0, rim) for x in (-rim, 0, rim) if y or x] + [(0, 3), (3, 0), (0, -3), (-3, 0)]
    )
    around = tuple((places[:, None] + ring).T)
    unrest = np.maximum(np.abs(first[around]), np.abs(second[around])).max(axis=0) + np.ptp(own[around], axis=0)
    return len({(y // 16, x // 16) for y, x in places[excess[tuple(places.T)] > 0.8 * unrest].tolist()})


def wording(specks: float, stage: Any) -> str | None:
    return "seen, as of dust. `vidfilt restore` removes them" if specks > MANY else None
