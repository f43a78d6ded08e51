"""The stage that removes dust, hairs and dropouts."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, pairwise
from typing import Any, NamedTuple

import numpy as np

from vidfilt import Alignment, Clip, Format, Frame, Job, Motion, Plane, Stage, align, parallel
from vidfilt_restore import specks
from vidfilt_restore.frames import HOLD_REACH, LONGEST_HOLD, Strength, among, brightness, repeats, stir, windows
from vidfilt_restore.specks import CERTAIN, LIKELY, Speck

REACH = 2 * LONGEST_HOLD  # frames, to the pictures that one is held against
COMPANY = 6  # frames on each side that show how dirty the footage is
DIRTY = 0.3, 2.0  # certain specks in a frame: where likely ones begin to be mended, and where all are
LARGE = 50  # pixels, from which a speck can mislead the alignment


class Patch(NamedTuple):
    """A speck, and what can take its place."""

    centre: tuple[int, int]
    area: int
    contrast: float
    clarity: float
    has_twin: bool  # a neighbouring picture has its like close by, as a ball that bounces would
    fillings: list[tuple[np.ndarray, Plane]]  # for each plane: flat places, and their values


class Found(NamedTuple):
    index: int
    shown: range  # the frames that show the same picture
    patches: list[Patch]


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

        def mend(frame: Frame, company: list[Found], middle: int) -> Frame:
            chosen = self._chosen(company, middle)
            pixels = sum(len(patch.fillings[0][0]) for patch in chosen)
            job.add_up("dust", frame, {"specks": len(chosen), "frames": int(bool(chosen)), "pixels": pixels})
            return _patched(frame, [patch.fillings for patch in chosen])

        def mended(scene: Iterator[Frame]) -> Iterator[Frame]:
            marks = windows(map(stirred, pairwise(chain([None], scene))), HOLD_REACH)
            marked = ((near[middle][0], repeats([each[1] for each in near], middle)) for near, middle in marks)
            found = parallel(lambda w: (w[0][w[1]][0], self._search(*w, clip.format)), windows(marked, REACH))
            return (mend(*each) for each in among(found, COMPANY))

        return clip.map_scenes(mended)

    def _search(self, near: Sequence[tuple[Frame, bool]], middle: int, format: Format) -> Found:
        frame = near[middle][0]
        shown, references = _references([repeat for _, repeat in near], middle)
        shown = range(frame.index + shown.start - middle, frame.index + shown.stop - middle)
        if len(references) < 2:
            return Found(frame.index, shown, [])
        first = min(middle, *references)
        frames = [each for each, _ in near[first : max(middle, *references) + 1]]
        others = [near[place][0] for place in references]
        own, raw = brightness(frame, format), [brightness(other, format) for other in others]

        def look(guide: Frame) -> tuple[list[Alignment], list[Speck]]:
            frames[middle - first] = guide
            everyone = align(frames, middle - first)
            alignments = [everyone[place - first] for place in references]
            one, other = (alignment.warp(plane) for alignment, plane in zip(alignments, raw, strict=True))
            return alignments, specks.find(own, one, other, self.strength)

        alignments, found = look(frame)
        if large := [speck for speck in found if len(speck.rows) >= LARGE]:
            guide = _patched(frame, [_fillings(speck, frame, others, alignments, format) for speck in large])
            alignments, found = look(guide)
        ratio = -1 if references[0] < middle < references[1] else 2
        patches = []
        for speck in found:
            seen = [specks.sightings(speck, own, p, _drift(a, speck)) for p, a in zip(raw, alignments, strict=True)]
            if not specks.on_a_path(*seen, ratio):
                twin = any(likeness.max(initial=0) > 0.7 for _, likeness in seen)
                fillings = _fillings(speck, frame, others, alignments, format)
                patches.append(Patch(speck.centre, len(speck.rows), speck.contrast, speck.clarity, twin, fillings))
        return Found(frame.index, shown, patches)

    def _chosen(self, company: Sequence[Found], middle: int) -> list[Patch]:
        """In clean footage, only what is beyond doubt. Where there is dust anyway, also what is likely."""
        own = company[middle]
        counts = [sum(p.clarity > CERTAIN and not p.has_twin for p in each.patches) for each in company]
        dirt = float(np.interp(np.minimum(counts, 2 * DIRTY[1]).mean() * self.strength, DIRTY, (0, 1)))
        least = (1.5 * CERTAIN) ** (1 - dirt) * LIKELY**dirt / self.strength
        others = [patch for each in company if each.index not in own.shown for patch in each.patches]
        marks = np.array([(*patch.centre, patch.area, patch.contrast) for patch in others]).reshape(-1, 4)

        def blinks(patch: Patch) -> bool:
            here = np.abs(marks[:, :2] - patch.centre).max(axis=1) <= 1
            ratios = marks[here, 2:] / (patch.area, patch.contrast)
            return bool(((ratios > 0.7) & (ratios < 1.4)).all(axis=1).any())

        return [p for p in own.patches if p.clarity > least and (dirt > 0.5 or not p.has_twin) and not blinks(p)]


def _references(repeated: Sequence[bool], middle: int) -> tuple[range, list[int]]:
    """The places that show the middle picture, and those of two other pictures: one on each side, if there are."""
    starts = [place for place, repeat in enumerate(repeated) if not (repeat and place)]
    own = max(n for n, start in enumerate(starts) if start <= middle)
    shown = range(starts[own], [*starts, len(repeated)][own + 1])
    before, after = [start - 1 for start in starts[own:0:-1]], starts[own + 1 :]
    return shown, [before[0], after[0]] if before and after else (before or after)[:2]


def _drift(alignment: Alignment, speck: Speck) -> list[int]:
    """The move of the background. The speck's own cells may have followed something else."""
    row, column = (place // 8 for place in speck.centre)
    cells = alignment.vectors[max(row - 3, 0) : row + 4, max(column - 3, 0) : column + 4].reshape(-1, 2)
    return [round(move) for move in np.sort(cells, axis=0)[len(cells) // 2].tolist()]


def _fillings(
    speck: Speck, frame: Frame, others: Sequence[Frame], alignments: Sequence[Alignment], format: Format
) -> list[tuple[np.ndarray, Plane]]:
    """The mean of the neighbours, over the speck and its soft edge."""
    result, edge = [], 1 + (len(speck.rows) >= LARGE)
    for number, plane in enumerate(frame.planes):
        across, down = format.subsampling if number else (1, 1)
        if number < 2:
            rows, columns = speck.rows // down, speck.columns // across
            top, left = max(rows.min() - edge, 0), max(columns.min() - edge, 0)
            area = np.s_[top : rows.max() + edge + 1, left : columns.max() + edge + 1]
            mask = np.zeros(plane[area].shape, bool)
            mask[rows - top, columns - left] = True
            for _ in range(edge):
                core = mask.copy()
                mask[1:] |= core[:-1]
                mask[:-1] |= core[1:]
                mask[:, 1:] |= core[:, :-1]
                mask[:, :-1] |= core[:, 1:]
            rows, columns = np.nonzero(mask)
            places = (rows + top) * plane.shape[1] + columns + left
        one, other = (a.warp(each.planes[number], area)[mask] for a, each in zip(alignments, others, strict=True))
        result.append((places, (one + other) / 2))
    return result


def _patched(frame: Frame, patches: Sequence[list[tuple[np.ndarray, Plane]]]) -> Frame:
    if not patches:
        return frame
    planes = [plane.copy() for plane in frame.planes]
    for fillings in patches:
        for plane, (places, values) in zip(planes, fillings, strict=True):
            plane.flat[places] = values
    return frame.with_planes(planes)


def wording(data: Mapping[str, int], stage: Any) -> str:
    return f"{data['specks']} specks removed from {data['frames']} frames" if data["specks"] else "none"
