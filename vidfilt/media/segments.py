"""The two kinds of job for which reading and writing differ: one segment, and the join of them all."""

import hashlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple, Protocol

from vidfilt.core.errors import VidfiltError
from vidfilt.stages.job import Job


class Uncuttable(VidfiltError):
    """The job has to run in one pass. The message is a clause that says why."""


class Unforeseen(Uncuttable):
    """A segment's frames are not those that the index gave it."""


class Setback(VidfiltError):
    """Segments failed where one pass might not. Its arguments are a clause that says why, and a sentence of advice."""

    def __str__(self) -> str:
        return ". ".join(self.args)


class Entry(NamedTuple):
    time: Fraction  # on the source's clock
    key: bool
    size: int  # in bytes; 0 if unknown


@dataclass(frozen=True)
class FrameIndex:
    frames: list[Entry]
    shift: Fraction  # the source's time at the clip's zero
    seekable: bool


@dataclass(frozen=True)
class Segment:
    """Frames `first` to `stop`, by index, and where to read them with their context."""

    first: int
    stop: int
    last: bool  # it runs to the end of the clip, wherever that proves to be
    read_first: int
    read_since: Fraction  # the time of `read_first`, on the source's clock
    read_stop: int
    times: str  # the digest of its own frames' times


class Packet(NamedTuple):
    """An encoded frame. Times are in the encoder's ticks."""

    output: int  # counted in the order in which the pipeline opens them
    pts: int
    dts: int
    duration: int
    key: bool
    data: bytes


class JoinedOutput(Protocol):
    """An output that is put together from the packets of segments."""

    def check_times(self, times: Iterable[Fraction]) -> None: ...
    def begin_segment(self, header: str, times: Iterable[Fraction]) -> None: ...
    def add(self, packet: Packet) -> None: ...
    def finish(self) -> None: ...


@dataclass(kw_only=True)
class SegmentJob(Job):
    """It reads only its segment, and its outputs hand over packets in place of writing files."""

    segment: Segment
    store: Callable[[Packet], None]
    headers: list[str] = field(default_factory=list)  # for each output, a digest of what its decoder starts from
    times: list[list[Fraction]] = field(default_factory=list)  # for each output, of the frames that it took


@dataclass(kw_only=True)
class JoinJob(Job):
    """It is set up as a single pass is, but no frame is pulled: its outputs are given packets."""

    scans: list[Callable[[bool, Callable[[], None]], FrameIndex]] = field(default_factory=list)  # one for each input
    temporaries: list[Path] = field(default_factory=list)  # of every file that a stage has begun
    outputs: list[JoinedOutput] = field(default_factory=list)


def digest_of(times: Iterable[Fraction]) -> str:
    return hashlib.sha256(" ".join(map(str, times)).encode()).hexdigest()[:16]
