"""What a stage can know of, and tell, the job that it runs in."""

import copy
import logging
import os
import sys
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from vidfilt.core.clip import Clip
from vidfilt.core.frame import Frame
from vidfilt.stages.registry import Registry
from vidfilt.stages.tally import Figures, Method, Tallies

log = logging.getLogger("vidfilt")
EVERY_FRAME = range(-sys.maxsize, sys.maxsize)


@dataclass
class Report:
    """What a job did."""

    frames: int = 0
    seconds: float = 0.0
    summary: dict[str, str] = field(default_factory=dict)  # by topic, in words
    data: dict[str, Any] = field(default_factory=dict)  # by topic, fit for JSON
    warnings: list[str] = field(default_factory=list)


class Seat(NamedTuple):
    """Where a stage sits in its job."""

    node: int = 0
    label: str = "a stage"  # as the subject of a message
    part: int = 0  # which field, if it sees them apart
    own: range = EVERY_FRAME  # the frames that it reads, less a segment's margins


@dataclass
class Job:
    """Passed to a stage whose `apply` has an argument named `job`.

    `record`, `add_up`, `average` and `collect` put data under a topic of `report.data`, once the job has ended.
    They can be called on any thread, and give the same data in segments as in one pass.
    """

    source: str | Clip  # a path, a URL, "-", or frames from a program
    destination: str | None  # None: the frames go back to the caller
    registry: Registry
    threads: int
    overwrite: bool = False
    report: Report = field(default_factory=Report)
    # Left when the whole job has ended, with its exception if it failed: the place to commit files.
    resources: ExitStack = field(default_factory=ExitStack)
    _durable: bool = False  # a later run will trust its outputs, so they reach the disk before they get their names
    _log: Callable[[str], None] = log.warning
    _partial: bool = False  # a segment, a survey or a preview, which writes nothing that sums up the whole
    _default_threads: bool = False  # nobody has asked for their number
    _seat: Seat = field(default=Seat(), init=False)
    _inputs: list[str] = field(default_factory=list, init=False)
    _tallies: Tallies = field(default_factory=Tallies, init=False)
    _endings: list[Callable[[], object]] = field(default_factory=list, init=False)
    _wiring: set[bool] = field(default_factory=set, init=False)  # not empty while the stages are being set up

    def _seated(self, seat: Seat) -> Self:
        """This job as one stage sees it. All that can change is shared."""
        view = copy.copy(self)
        view._seat = seat
        return view

    def record(self, topic: str, data: Any) -> None:
        """Report a fact about the whole clip, fit for JSON, such as what a survey found."""
        with self._tallies.lock:
            self._tallies.of(self._seat.node, topic, self._seat.part, "record").items = [(0, data)]

    def add_up(self, topic: str, frame: Frame, figures: Figures) -> None:
        """Report the sum of a number, or of each in a mapping. `frame` is the input frame that it is about."""
        self._add(topic, "add_up", frame, figures)

    def average(self, topic: str, frame: Frame, figures: Figures) -> None:
        """Report the mean of a number, or of each in a mapping."""
        self._add(topic, "average", frame, figures)

    def collect(self, topic: str, frame: Frame, item: Any) -> None:
        """Report a list of items, each fit for JSON, in the order of their frames."""
        self._add(topic, "collect", frame, item)

    def owns(self, frame: Frame) -> bool:
        """Whether data about an input frame counts. In a segment, that of the margins does not."""
        return frame.index in self._seat.own

    def _list(self, topic: str, item: Any) -> None:
        """Add to what is said of the outputs, which is known, and needed, from the start."""
        self.report.data.setdefault(topic, []).append(item)

    def _add(self, topic: str, method: Method, frame: Frame, value: Any) -> None:
        if self.owns(frame):
            with self._tallies.lock:
                tally = self._tallies.of(self._seat.node, topic, self._seat.part, method)
                if method == "collect":
                    tally.items.append((frame.index, value))
                else:
                    tally.add(value)

    def tell(self, topic: str, words: str, data: Any = None) -> None:
        """Add a finished line to the summary, and optionally its data. Lines of several segments cannot be merged."""
        self.report.summary[topic] = words
        if data is not None:
            self.report.data[topic] = data

    def warn(self, message: str) -> None:
        """Warn the user at once. A repeated message is given only once."""
        if message not in self.report.warnings:
            self.report.warnings.append(message)
            self._log(message)

    def protect(self, path: str | os.PathLike[str]) -> None:
        """Say that the job reads this file too, so that no output replaces it."""
        self._inputs.append(os.fspath(path))
