"""From frames to the pictures that their fields show."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, groupby
from typing import NamedTuple, TypeVar

import numpy as np

from vidfilt import Frame, Plane, new_plane, parallel
from vidfilt_fields import drafts, following
from vidfilt_fields.cadence import CYCLE, Reading
from vidfilt_fields.distances import Distances, distances, thumbnails

MARGIN = 15  # frames on each side of a cycle that its reading goes by
CONTEXT = MARGIN + CYCLE + 4
_EVEN_FIELDS = 0, 3, 5, 8  # of a cycle's ten, the nearest to four frames of film
_SMALLEST = following.LANES  # rows and columns, for motion to be followed

T = TypeVar("T")
Reader = Callable[[Sequence[Distances | None], int], list[Reading]]


class Picture(NamedTuple):
    """What one field shows, at full height."""

    frame: Frame
    reading: Reading  # of that frame
    place: int  # 0 for the frame's first field
    new: bool  # the field before shows another picture
    woven: Plane | None = None  # for a field with no partner: how far its draft could be woven

    @property
    def parity(self) -> int:
        return self.reading.first ^ self.place


class Shot(NamedTuple):
    """A picture between those of the fields before and after."""

    before: Picture | None
    picture: Picture
    after: Picture | None


def measured(frames: Iterable[Frame]) -> Iterator[tuple[Frame, Distances | None]]:
    last = None
    for frame, small in parallel(lambda frame: (frame, thumbnails(frame.planes[0])), frames):
        yield frame, last and distances(last, small)
        last = small


def with_readings(frames: Iterable[Frame], read: Reader) -> Iterator[tuple[Frame, Reading]]:
    waiting: deque[Frame] = deque()
    history: deque[Distances | None] = deque()  # from MARGIN before the first that waits

    def cycle() -> Iterator[tuple[Frame, Reading]]:
        past = len(history) - len(waiting)
        readings = read(list(history), waiting[0].index - past)
        for reading in readings[past : past + CYCLE - waiting[0].index % CYCLE]:
            yield waiting.popleft(), reading
        while len(history) - len(waiting) > MARGIN:
            history.popleft()

    for frame, each in measured(frames):
        waiting.append(frame)
        history.append(each)
        if len(waiting) + waiting[0].index % CYCLE == CYCLE + MARGIN:
            yield from cycle()
    while waiting:
        yield from cycle()


def shots(frames: Iterable[tuple[Frame, Reading]]) -> Iterator[Shot]:
    """One for each field."""
    both = parallel(lambda each: _pictures(*each), _threes(frames))
    return (Shot(*each) for each in _threes(chain.from_iterable(both)))


def film_shots(fields: Iterable[Shot]) -> Iterator[Shot]:
    """Four for each cycle of five frames. After an edit, what does not fit is a field that lost its partner, if any."""

    def is_candidate(each: Picture) -> bool:
        if each.reading.kind == "interlaced":
            return 2 * (each.frame.index % CYCLE) + each.place in _EVEN_FIELDS
        return each.new

    for _, group in groupby(fields, lambda shot: shot.picture.frame.index // CYCLE):
        cycle = list(group)
        chosen = [shot for shot in cycle if is_candidate(shot.picture)] or cycle[:1]
        while len(chosen) > min(len(cycle) // 2, CYCLE - 1):
            worth = [(shot.picture.woven is None, shot.picture.reading.change) for shot in chosen]
            del chosen[worth.index(min(worth))]
        if len(cycle) == 2 * CYCLE:
            chosen += chosen[-1:] * (CYCLE - 1 - len(chosen))
        yield from chosen


def finished(shot: Shot, flow: following.Flow) -> Frame:
    before, picture, after = shot
    luma = picture.frame.planes[0]
    if picture.woven is None or min(luma.shape) < _SMALLEST or not (before or after):
        return picture.frame
    earlier, later = (each and each.frame.planes[0] for each in (before, after))
    result = following.filled(following.gather(earlier, luma, later, picture.parity, flow))
    missing = slice(1 - picture.parity, None, 2)
    np.copyto(result[missing], luma[missing], where=picture.woven == 1)  # or fine lines would twitter
    return picture.frame.with_planes([result, *picture.frame.planes[1:]])


def _threes(items: Iterable[T]) -> Iterator[tuple[T | None, T, T | None]]:
    before = own = None
    for after in chain(items, [None]):
        if own is not None:
            yield before, own, after
        before, own = own, after


def _pictures(
    before: tuple[Frame, Reading] | None, own: tuple[Frame, Reading], after: tuple[Frame, Reading] | None
) -> list[Picture]:
    frame, reading = own
    if reading.whole:
        return [Picture(frame, reading, 0, True), Picture(frame, reading, 1, False)]
    result = []
    for place, partner, later in (0, before, own), (1, after, after):
        parity = reading.first ^ place
        if partner and later and later[1].joins and partner[1].first == reading.first:
            # A picture counts at its last frame, unless it is whole in one.
            new = not place and not partner[1].whole
            result.append(Picture(_woven(frame, parity, partner[0]), reading, place, new))
        else:
            draft, woven = _drafted(before and before[0], frame, after and after[0], parity, place)
            result.append(Picture(draft, reading, place, True, woven))
    return result


def _layers(frame: Frame) -> list[Plane]:
    return [*frame.planes, *([] if frame.alpha is None else [frame.alpha])]


def _with_layers(frame: Frame, layers: Sequence[Plane]) -> Frame:
    count = len(frame.planes)
    return replace(frame, planes=tuple(layers[:count]), alpha=layers[count] if len(layers) > count else None)


def _woven(frame: Frame, parity: int, partner: Frame) -> Frame:
    layers = []
    for own, other in zip(_layers(frame), _layers(partner), strict=True):
        layers.append(plane := new_plane(own.shape))
        plane[parity::2], plane[1 - parity :: 2] = own[parity::2], other[1 - parity :: 2]
    return _with_layers(frame, layers)


def _drafted(before: Frame | None, frame: Frame, after: Frame | None, parity: int, place: int) -> tuple[Frame, Plane]:
    older, later = before or after or frame, after or before or frame
    # With no field on one side, one from further off on the other side still shows whether anything moves.
    last, coming = (frame, later) if place else (older, frame)
    layers = zip(*map(_layers, (frame, last, coming, older, later)), strict=True)
    made = [drafts.draft(own, parity, (a, b), (c, d)) for own, a, b, c, d in layers]
    return _with_layers(frame, [plane for plane, _ in made]), made[0][1]
