"""The stage that removes dust, hairs and dropouts."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain, pairwise, product
from typing import Any, NamedTuple

import numpy as np

from vidfilt import Alignment, Clip, Format, Frame, Job, Motion, Stage, align, parallel
from vidfilt_restore import paths, specks
from vidfilt_restore.frames import HOLD_REACH, LONGEST_HOLD, Strength, among, brightness, repeats, stir, windows
from vidfilt_restore.specks import CERTAIN, Speck
from vidfilt_restore.verdict import ATTACHED, Found, Mover, Suspect, dust_among

REACH = 2 * LONGEST_HOLD  # frames, to the pictures that one is held against
COMPANY = 6  # frames on each side that show how dirty the footage is
STRAY = 1.5, 0.2  # pixels from the usual vector; and the share of strays around from which they follow something real
AGREED = 8  # code values that two neighbours may lie from their mean, for it to be taken
LARGE = 50  # pixels, from which a speck has a wider edge
MISLEADING = 6000  # area times contrast, from which it can pull the alignment astray
_EDGE = np.array(sorted(product(range(-2, 3), repeat=2), key=lambda step: step[0] ** 2 + step[1] ** 2)[:13])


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
            return frame, stir(last.planes[0], frame.planes[0]) if last else None

        def mend(work: tuple[Case, list[Found], int]) -> Frame:
            case, company, middle = work
            chosen = dust_among(company, middle, self.strength)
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
            return Case(frame), Found(frame.index, shown)
        first = min(middle, *references)
        frames = [each for each, _ in near[first : max(middle, *references) + 1]]
        others = [near[place][0] for place in references]
        own, raw = brightness(frame, format), [brightness(other, format) for other in others]

        def look(guide: Frame) -> tuple[Case, list[Speck]]:
            frames[middle - first] = guide
            everyone = align(frames, middle - first)
            alignments = [_steadied(everyone[place - first]) for place in references]
            one, other = (alignment.warp(plane) for alignment, plane in zip(alignments, raw, strict=True))
            return Case(frame, others, alignments), specks.find(own, one, other, self.strength)

        case, found = look(frame)
        if large := [speck for speck in found if len(speck.rows) * abs(speck.contrast) > MISLEADING]:
            case, found = look(_filled(case, large, format))
        ratio = -1 if references[0] < middle < references[1] else 2
        drifts = zip(*(paths.drifts(alignment, found) for alignment in case.alignments), strict=True)
        suspects, movers = [], []
        for speck, both in zip(found, drifts, strict=True):
            seen = [paths.sightings(speck, own, plane, drift) for plane, drift in zip(raw, both, strict=True)]
            if (pace := paths.pace(seen[0], seen[1], ratio)) >= 0:
                movers.append(Mover(speck, pace))
                continue
            twins = [
                (other.index, moves, moves + np.add(speck.centre, drift))
                for other, moves, drift in zip(others, map(paths.twins, seen), both, strict=True)
                if len(moves)
            ]
            if speck.clarity > CERTAIN * (1 + bool(twins)) or speck.unrest < ATTACHED[1 if twins else 2]:
                suspects.append(Suspect(speck, ratio > 0 or len(twins) > 1 or speck.unrest > ATTACHED[0], twins))
        return case, Found(frame.index, shown, suspects, movers)


def _steadied(alignment: Alignment) -> Alignment:
    """A cell with a speck in it goes to whatever looks like the speck. So those that stray far are overruled."""
    from scipy.ndimage import uniform_filter

    usual = alignment.vectors
    for axis in 0, 1:
        places = (np.arange(usual.shape[axis])[:, None] + np.arange(-2, 3)).clip(0, usual.shape[axis] - 1)
        usual = np.asarray(np.sort(usual.take(places, axis), axis + 1).take(2, axis + 1))
    strays = np.abs(alignment.vectors - usual).max(axis=2, keepdims=True) > STRAY[0]
    strays &= uniform_filter(strays.astype(np.float32), (7, 7, 1)) < STRAY[1]
    return replace(alignment, vectors=np.where(strays, usual, alignment.vectors))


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
    owners = np.repeat(np.arange(len(chosen), dtype=np.int32), [len(speck.rows) for speck in chosen])
    ring_rows, ring_columns = (np.concatenate(each) for each in zip(*(speck.ring for speck in chosen), strict=True))
    ring_owners = np.repeat(np.arange(len(chosen)), [len(speck.ring[0]) for speck in chosen])
    planes = []
    for number, plane in enumerate(case.frame.planes):
        across, down = format.subsampling if number else (1, 1)
        places, numbers = [], []
        for some, edge in (slice(None), _EDGE[:5]), (wide, _EDGE[5:]):
            ys, xs = (rows[some, None] + edge[:, 0]) // down, (columns[some, None] + edge[:, 1]) // across
            places.append(np.ravel_multi_index((ys, xs), plane.shape, "clip").ravel())
            numbers.append(owners[some].repeat(len(edge)))
        mask, firsts = np.unique(np.concatenate(places), return_index=True)
        one, other = (
            a.warp(each.planes[number]).flat[mask] for a, each in zip(case.alignments, case.others, strict=True)
        )
        # Where they differ, one has dust of its own. The level around the speck decides.
        levels = np.bincount(ring_owners, plane[ring_rows // down, ring_columns // across]) / np.bincount(ring_owners)
        mean, play = (one + other) / 2, np.abs(one - other) / 2
        play *= (play / AGREED - 1).clip(0, 1)
        planes.append(plane := plane.copy())
        plane.flat[mask] = levels[np.concatenate(numbers)[firsts]].clip(mean - play, mean + play)
    return case.frame.with_planes(planes)


def wording(data: Mapping[str, int], stage: Any) -> str:
    count, frames = data["specks"], data["frames"]
    return f"{count} speck{'s' * (count != 1)} removed from {frames} frame{'s' * (frames != 1)}" if count else "none"
