"""The stage that removes dust, hairs and dropouts."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, pairwise, product
from typing import Any, NamedTuple

import numpy as np

from vidfilt import Alignment, Clip, Format, Frame, Job, Motion, Stage, align, parallel
from vidfilt_restore import paths, specks
from vidfilt_restore.frames import HOLD_REACH, LONGEST_HOLD, Strength, among, brightness, repeats, stir, windows
from vidfilt_restore.specks import CERTAIN, LIKELY, Speck

REACH = 2 * LONGEST_HOLD  # frames, to the pictures that one is held against
COMPANY = 6  # frames on each side that show how dirty the footage is
DIRTY = 0.3, 2.0  # certain specks in a frame: where likely ones begin to be mended, and where all are
ATTACHED = 0.02, 0.08  # unrest from which a speck may be the tip of something that moves; and is, with a twin
LARGE = 50  # pixels, from which a speck has a wider edge
MISLEADING = 6000  # area times contrast, from which it can pull the alignment astray
_EDGE = np.array(sorted(product(range(-2, 3), repeat=2), key=lambda step: step[0] ** 2 + step[1] ** 2)[:13])


class Suspect(NamedTuple):
    speck: Speck
    doubtful: bool  # seen from one side only, or beside motion, or with its like close by, as of a ball that bounces


class Found(NamedTuple):
    index: int
    shown: range  # the frames that show the same picture
    suspects: list[Suspect]


class Case(NamedTuple):
    """A frame, and the two others that can fill it in."""

    frame: Frame
    others: Sequence[Frame] = ()
    alignments: Sequence[Alignment] = ()


class RemoveDust(Stage):
    """Remove dust, hairs and tape dropouts: what lasts for one picture, and is on no path. Neighbours fill it in."""

    needs = (Motion,)

    strength: Strength = 1

    @property
    def context(self) -> int:
        return REACH + HOLD_REACH + 1 + COMPANY if self.strength else 0

    @property
    def frames_held(self) -> float:
        return 1 + self.context

    def apply(self, clip: Clip, job: Job) -> Clip:
        if not self.strength or min(clip.format.width, clip.format.height) < 16:
            return clip

        def stirred(pair: tuple[Frame | None, Frame | None]) -> tuple[Frame, float | None]:
            last, frame = pair
            assert frame
            return frame, last and stir(last.planes[0], frame.planes[0])

        def mend(work: tuple[Case, list[Found], int]) -> Frame:
            case, company, middle = work
            chosen = self._chosen(company, middle)
            job.add_up("dust", case.frame, {"specks": len(chosen), "frames": int(bool(chosen))})
            return _filled(case, chosen, clip.format)

        def mended(scene: Iterator[Frame]) -> Iterator[Frame]:
            marks = windows(map(stirred, pairwise(chain([None], scene))), HOLD_REACH)
            marked = ((near[middle][0], repeats([each[1] for each in near], middle)) for near, middle in marks)
            found = parallel(lambda work: self._search(*work, clip.format), windows(marked, REACH))
            return parallel(mend, among(found, COMPANY))

        return clip.map_scenes(mended)

    def _search(self, near: Sequence[tuple[Frame, bool]], middle: int, format: Format) -> tuple[Case, Found]:
        frame = near[middle][0]
        shown, references = _references([repeat for _, repeat in near], middle)
        shown = range(frame.index + shown.start - middle, frame.index + shown.stop - middle)
        if len(references) < 2:
            return Case(frame), Found(frame.index, shown, [])
        first = min(middle, *references)
        frames = [each for each, _ in near[first : max(middle, *references) + 1]]
        others = [near[place][0] for place in references]
        own, raw = brightness(frame, format), [brightness(other, format) for other in others]

        def look(guide: Frame) -> tuple[Case, list[Speck]]:
            frames[middle - first] = guide
            everyone = align(frames, middle - first)
            alignments = [everyone[place - first] for place in references]
            one, other = (alignment.warp(plane) for alignment, plane in zip(alignments, raw, strict=True))
            return Case(frame, others, alignments), specks.find(own, one, other, self.strength)

        case, found = look(frame)
        if large := [speck for speck in found if len(speck.rows) * abs(speck.contrast) > MISLEADING]:
            case, found = look(_filled(case, large, format))
        ratio = -1 if references[0] < middle < references[1] else 2
        drifts = zip(*(paths.drifts(alignment, found) for alignment in case.alignments), strict=True)
        suspects = []
        for speck, both in zip(found, drifts, strict=True):
            seen = [paths.sightings(speck, own, plane, drift) for plane, drift in zip(raw, both, strict=True)]
            twin = any(map(paths.has_twin, seen))
            if not (paths.in_line(seen[0], seen[1], ratio) or (twin and speck.unrest > ATTACHED[1])):
                suspects.append(Suspect(speck, ratio > 0 or twin or speck.unrest > ATTACHED[0]))
        return case, Found(frame.index, shown, suspects)

    def _chosen(self, company: Sequence[Found], middle: int) -> list[Speck]:
        """In clean footage, only what is beyond doubt. Where there is dust anyway, also what is likely."""
        own = company[middle]
        counts = [
            sum(speck.clarity > CERTAIN and not doubtful for speck, doubtful in each.suspects) for each in company
        ]
        dirt = float(np.interp(np.minimum(counts, 2 * DIRTY[1]).mean() * self.strength, DIRTY, (0, 1)))
        least = (1.5 * CERTAIN) ** (1 - dirt) * LIKELY**dirt / self.strength
        others = defaultdict(list)
        for speck, _ in chain.from_iterable(each.suspects for each in company if each.index not in own.shown):
            others[speck.centre].append(speck)

        def blinks(speck: Speck) -> bool:
            y, x = speck.centre
            near = (each for dy in (-1, 0, 1) for dx in (-1, 0, 1) for each in others.get((y + dy, x + dx), ()))
            ratios = ((len(each.rows) / len(speck.rows), each.contrast / speck.contrast) for each in near)
            return any(min(pair) > 0.7 and max(pair) < 1.4 for pair in ratios)

        likely = (speck for speck, doubtful in own.suspects if speck.clarity > least and (dirt > 0.5 or not doubtful))
        return [speck for speck in likely if not blinks(speck)]


def _references(repeated: Sequence[bool], middle: int) -> tuple[range, list[int]]:
    """The places that show the middle picture, and those of two other pictures: one on each side, if there are."""
    starts = [place for place, repeat in enumerate(repeated) if not (repeat and place)]
    own = max(n for n, start in enumerate(starts) if start <= middle)
    shown = range(starts[own], [*starts, len(repeated)][own + 1])
    before, after = [start - 1 for start in starts[own:0:-1]], starts[own + 1 :]
    return shown, [before[0], after[0]] if before and after else (before or after)[:2]


def _filled(case: Case, chosen: Sequence[Speck], format: Format) -> Frame:
    """The mean of the neighbours takes the place of the specks, and of their soft edges."""
    if not chosen:
        return case.frame
    rows, columns = (np.concatenate(each) for each in zip(*((s.rows, s.columns) for s in chosen), strict=True))
    wide = np.concatenate([np.full(len(speck.rows), len(speck.rows) >= LARGE) for speck in chosen])
    planes = []
    for number, plane in enumerate(case.frame.planes):
        across, down = format.subsampling if number else (1, 1)
        mask = np.zeros(plane.shape, bool)
        for some, edge in (slice(None), _EDGE[:5]), (wide, _EDGE[5:]):
            ys, xs = (rows[some, None] + edge[:, 0]) // down, (columns[some, None] + edge[:, 1]) // across
            mask[ys.clip(0, plane.shape[0] - 1), xs.clip(0, plane.shape[1] - 1)] = True
        one, other = (a.warp(each.planes[number]) for a, each in zip(case.alignments, case.others, strict=True))
        planes.append(plane := plane.copy())
        plane[mask] = (one[mask] + other[mask]) / 2
    return case.frame.with_planes(planes)


def wording(data: Mapping[str, int], stage: Any) -> str:
    return f"{data['specks']} specks removed from {data['frames']} frames" if data["specks"] else "none"
