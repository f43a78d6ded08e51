"""What a stage can know of, and tell, the job that it runs in."""

import logging
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from vidfilt.core.clip import Clip

if TYPE_CHECKING:
    from vidfilt.stages.registry import Registry

log = logging.getLogger("vidfilt")


@dataclass
class Report:
    """What a job did."""

    frames: int = 0
    seconds: float = 0.0
    summary: dict[str, str] = field(default_factory=dict)  # by topic, in words
    data: dict[str, Any] = field(default_factory=dict)  # by topic, fit for JSON
    warnings: list[str] = field(default_factory=list)


@dataclass
class Job:
    """Passed to a stage whose `apply` has an argument named `job`."""

    source: str | Clip  # a path, a URL, "-", or frames from a program
    destination: str | None  # None: the frames go back to the caller
    registry: "Registry"
    threads: int
    overwrite: bool = False
    report: Report = field(default_factory=Report)
    # Left when the whole job has ended, with its exception if it failed: the place to commit files.
    resources: ExitStack = field(default_factory=ExitStack)
    _durable: bool = False  # a later run will trust its outputs, so they reach the disk before they get their names
    _log: Callable[[str], None] = log.warning

    def tell(self, topic: str, words: str, data: Any = None) -> None:
        """Add a line to the closing summary, and optionally its figures to the report."""
        self.report.summary[topic] = words
        if data is not None:
            self.report.data[topic] = data

    def warn(self, message: str) -> None:
        """Warn the user at once. A repeated message is given only once."""
        if message not in self.report.warnings:
            self.report.warnings.append(message)
            self._log(message)
