"""One clock for all of a file's streams, where recordings were joined or a broadcast's clock leaps.

Packets are moved as they leave the demuxer. What is decided rests only on the packets, so every reading of a
file, for its picture or for its sound, moves them alike.
"""

import math
from collections import Counter, deque
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import dropwhile
from typing import Any, NamedTuple

# All in seconds.
_LEAP = 1.0  # MPEG demands a timestamp every 0.7 s
_BREAK = 0.1  # in sound, beside a leap of the picture
_OVERLAP = 0.05  # of sound that is given up at a join, to keep the picture's cadence: an encoder's own padding
_LOOK_AHEAD = 3.0  # by which one stream may trail another in the file
_LONGEST_GAP = 10.0  # in one stream alone
CLEARANCE = 5.0  # from a join, at which a reading can begin and mend it as any other does
_MOST_PACKETS = 4096  # that are held while looking ahead
_MOST_BYTES = 1 << 26


@dataclass
class _Track:
    """A stream's last packet, on the file's own clock."""

    due: float
    end: float  # of all that has been shown since the last leap
    step: float | None  # from the packet before
    length: float
    offset: float
    stale: bool = False  # it was silent at the last join

    @classmethod
    def of(cls, packet: "_Timed", step: float | None, offset: float) -> "_Track":
        length = packet.length or step or 0
        return cls(packet.due, packet.shown + length, step, length, offset)

    def advance(self, packet: "_Timed") -> None:
        self.step = packet.due - self.due if packet.due > self.due else self.step
        self.due, self.length = packet.due, packet.length or self.step or 0
        self.end = max(self.end, packet.shown + self.length)


@dataclass
class _Timed:
    packet: Any
    stream: int
    tick: float
    due: float  # NaN if it has no time
    shown: float
    length: float
    offset: float | None = None  # if that was settled while looking ahead

    @classmethod
    def of(cls, packet: Any) -> "_Timed":
        base, pts, dts = packet.time_base, packet.pts, packet.dts
        tick = base.numerator / base.denominator if base else 0.0
        due = math.nan if (pts is None and dts is None) or not tick else (pts if dts is None else dts) * tick
        shown = due if pts is None else pts * tick
        return cls(packet, packet.stream_index, tick, due, shown, (packet.duration or 0) * tick)


class Clock:
    def __init__(
        self, video: int, steady: Collection[int], running: bool, joined: Callable[[float], None], offset: float = 0.0
    ) -> None:
        """`steady` are the streams that flow without pause: the video and the sound. The rest follow them.

        A `running` clock, as in MPEG, can leap forward too. Elsewhere a gap is meant. `joined` hears of each repair.
        """
        self._video, self._steady, self._running, self._joined = video, steady, running, joined
        self._tracks: dict[int, _Track] = {}
        self._offsets = deque([offset], 2)  # of the last two recordings
        self._now = -math.inf  # how far the steady streams have come, on the mended clock
        self._ahead: deque[_Timed] = deque()

    @property
    def offset(self) -> float | None:
        """By which all streams are moved, if that is the same for all."""
        offsets = {self._offsets[-1], *(track.offset for track in self._tracks.values() if not track.stale)}
        return offsets.pop() if len(offsets) == 1 else None

    def mended(self, packets: Iterable[Any]) -> Iterator[Any]:
        source = map(_Timed.of, packets)
        while each := self._ahead.popleft() if self._ahead else next(source, None):
            if not math.isnan(each.due) and (offset := self._place(each, source)):
                packet, ticks = each.packet, round(offset / each.tick)
                packet.pts, packet.dts = (None if old is None else old + ticks for old in (packet.pts, packet.dts))
            yield each.packet

    def _place(self, each: _Timed, source: Iterator[_Timed]) -> float:
        """The offset for a packet."""
        if each.stream not in self._steady:
            return min(reversed(self._offsets), key=lambda offset: abs(each.due + offset - self._now))
        track = self._tracks.get(each.stream)
        runs_on = track and not track.stale and each.offset is None
        if track and runs_on and (not self._leaps(track, each) or self._slows_down(track, each, source)):
            track.advance(each)
        else:
            offset = self._after_leap(track, each, source) if each.offset is None else each.offset
            track = self._tracks[each.stream] = _Track.of(each, track.step if track else None, offset)
        self._now = max(self._now, each.due + track.offset)
        return track.offset

    def _leaps(self, track: _Track, each: _Timed) -> bool:
        gap = each.due - track.due
        if not self._running:  # Matroska has only the times of showing, which go back wherever frames are reordered
            return gap < -max(_LEAP, 16 * track.length)
        return gap < -_BREAK or gap > max(_LEAP, 4 * (track.step or 0), 4 * track.length)

    def _slows_down(self, track: _Track, first: _Timed, source: Iterator[_Timed]) -> bool:
        """Whether the next step is as long, as in a time-lapse."""
        later = (each for each in self._window(first, source) if each.stream == first.stream and each is not first)
        return first.due > track.due and 4 * (next(later, first).due - first.due) > first.due - track.due

    def _after_leap(self, track: _Track | None, each: _Timed, source: Iterator[_Timed]) -> float:
        """The offset for a stream that leaps, begins or resumes."""
        offset = self._offsets[-1]
        gap = each.due + offset - (track.due + track.offset) if track else math.inf
        if not self._tracks or (gap > 0 and abs(each.due + offset - self._now) <= _LEAP):
            return offset  # the others have filled the gap
        self._look_for_join(each, source)
        if each.offset is not None:
            return each.offset
        among_the_others = gap > 0 and abs(each.due + offset - self._now) < _LOOK_AHEAD
        if track is None or track.stale or -_LEAP < gap < _LONGEST_GAP or among_the_others:
            return offset
        self._joined(track.end + track.offset)  # its clock alone has gone astray
        return track.due + track.offset + track.length - each.due

    def _look_for_join(self, first: _Timed, source: Iterator[_Timed]) -> None:
        """Begin a new recording if the picture leaps here, and the sound does not run on."""
        runs: dict[int, list[_Timed]] = {}  # each stream's packets, up to the next join
        old = {stream: replace(track) for stream, track in self._tracks.items() if not track.stale}
        new: dict[int, _Timed] = {}  # the first of each in the new recording
        beyond = Counter[int]()  # how many of each follow the picture's leap
        for each in self._window(first, source):
            run, track = runs.setdefault(each.stream, []), old.get(each.stream)
            if each.stream in new:
                going_back = each.due < run[-1].due - (_BREAK if self._running else _LEAP)
                if going_back or each.due > new[each.stream].due + _LOOK_AHEAD:
                    break
            elif track is None:
                old[each.stream] = _Track.of(each, None, self._offsets[-1])
            elif self._leaps(track, each) or self._breaks(track, each):
                new[each.stream] = each
            elif run and each.due > run[0].due + 2 * _LOOK_AHEAD:
                break
            else:
                track.advance(each)
            run.append(each)
            beyond[each.stream] += self._video in new
        begun = {stream for stream in runs if stream not in self._tracks or self._tracks[stream].stale}
        for stream in begun - new.keys():
            if beyond[stream] > 1:  # it began with the new recording. One packet can be held back by a parser.
                new[stream] = runs[stream][0]
                del old[stream]
        if new.get(first.stream) is not first or self._video not in new.keys() & old.keys():
            return
        others = (run for stream, run in runs.items() if run and stream not in new)
        if len(new) == 1 and any(run[-1].due - run[0].due > _LOOK_AHEAD / 2 for run in others):
            return
        pictures = dropwhile(lambda each: each is not new[self._video], runs[self._video])
        offset = self._offset_after(old, new, min(each.shown for each in pictures))
        for stream, track in self._tracks.items():
            track.stale = not runs.get(stream)
        for stream in begun:
            runs[stream][0].offset = self._offsets[-1]
        for each in new.values():
            each.offset = offset
        self._offsets.append(offset)
        self._joined(old[self._video].end + old[self._video].offset)

    def _offset_after(self, old: dict[int, _Track], new: dict[int, _Timed], first_shown: float) -> float:
        video = old[self._video]
        offset = video.offset + max(video.end - first_shown, video.due + video.length - new[self._video].due)
        # Sound that outlasts its picture, or leads the next, is made room for with whole frames.
        overlaps = (old[each].end + old[each].offset - (new[each].shown + offset) for each in old.keys() & new.keys())
        if (overlap := max(overlaps) - _OVERLAP) > 0 and video.length:
            offset += math.ceil(overlap / video.length) * video.length
        return offset

    def _breaks(self, track: _Track, each: _Timed) -> bool:
        return each.stream != self._video and abs(each.due - track.due - track.length) > _BREAK + track.length

    def _window(self, first: _Timed, source: Iterator[_Timed]) -> Iterator[_Timed]:
        """The steady streams' packets from `first` on. Those that have to be read are kept for later."""
        yield first
        place = count = size = 0
        while count < _MOST_PACKETS and size < _MOST_BYTES and len(self._ahead) < 4 * _MOST_PACKETS:
            if place == len(self._ahead):
                if (read := next(source, None)) is None:
                    return
                self._ahead.append(read)
            each, place = self._ahead[place], place + 1
            if each.stream in self._steady and not math.isnan(each.due):
                count, size = count + 1, size + each.packet.size
                yield each


class Landmark(NamedTuple):
    """A key frame at which a reading can begin."""

    time: float  # on the mended clock
    byte: int
    offset: float


@dataclass
class Survey:
    """Where a file's clock was mended. FFmpeg seeks by the times in the file, which lead astray beyond a join."""

    joins: list[float] = field(default_factory=list)
    landmarks: list[Landmark] = field(default_factory=list)
    extent: float = math.inf  # the time up to which it has looked

    def take(self, clock: Clock, packets: Iterable[Any], video: int, until: float) -> None:
        for packet in clock.mended(packets):
            if packet.stream_index == video and packet.is_keyframe and packet.pts is not None:
                each = _Timed.of(packet)
                if each.shown > until:
                    self.extent = until
                    return
                spaced = not self.landmarks or each.shown > self.landmarks[-1].time + _LEAP
                if spaced and packet.pos is not None and clock.offset is not None:
                    self.landmarks.append(Landmark(each.shown, packet.pos, clock.offset))

    def is_plain(self, until: float) -> bool:
        return not self.joins or self.joins[0] > until + CLEARANCE

    def before(self, time: float) -> Landmark | None:
        earlier = (each for each in reversed(self.landmarks) if each.time <= time)
        return next((each for each in earlier if all(abs(each.time - join) > CLEARANCE for join in self.joins)), None)
