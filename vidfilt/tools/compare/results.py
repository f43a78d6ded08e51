"""What an experiment found, and the order that its chains come in."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from statistics import fmean
from typing import Any

from vidfilt.core.frame import Format
from vidfilt.stages.metric import Metric, Score

INPUT = "input"


@dataclass
class Pictures:
    """Data URLs of one part of the picture: a frame without loss, and the frames around it."""

    still: str = ""
    loop: list[str] = field(default_factory=list)


@dataclass
class Row:
    """One chain's result on one clip. The row of the unfiltered input comes from no chain."""

    name: str
    is_input: bool = False
    scores: dict[str, Score] = field(default_factory=dict)
    error: str | None = None
    pictures: Pictures | None = None


@dataclass
class Table:
    """The rows of one clip, or their means over all clips."""

    name: str
    rows: list[Row]
    has_truth: bool = False
    frames: int = 0
    format: Format | None = None
    noise: dict[str, Any] = field(default_factory=dict)
    reference: str | None = None
    truth: Pictures | None = None
    loop: range = range(0)  # the frames that the pictures show
    error: str | None = None  # why the clip itself could not be read

    @property
    def columns(self) -> dict[str, Metric]:
        fullest_first = sorted(self.rows, key=lambda row: -len(row.scores))
        return {name: score.metric for row in fullest_first for name, score in row.scores.items()}

    @property
    def key(self) -> str | None:
        """The column that orders the rows."""
        return next(iter(self.columns), None)

    @property
    def ranks(self) -> bool:
        """Whether that order says which chain is better."""
        return bool(self.key and self.columns[self.key].better)

    @property
    def ranked(self) -> list[Row]:
        """The chains in order, then the input, then the chains that failed."""
        key = self.key or ""
        sign = 1 if key and self.columns[key].better == "lower" else -1

        def order(row: Row) -> tuple[bool, bool, bool, float]:
            score = row.scores.get(key)
            return bool(row.error), row.is_input, not score, sign * score.total if score else 0

        return sorted(self.rows, key=order)

    def gain(self, row: Row) -> float | None:
        """A row's lead over the input, in the column that ranks."""
        before, after = self.rows[0].scores.get(self.key or ""), row.scores.get(self.key or "")
        return after.total - before.total if before and after and self.ranks and not row.is_input else None


@dataclass(frozen=True)
class Source:
    """How to run a chain again."""

    yaml: str
    command: str


@dataclass
class Results:
    description: str
    clips: list[Table]
    sources: dict[str, Source]  # by the name of each chain that loaded
    margin: int
    threads: int

    @property
    def failed(self) -> bool:
        return any(clip.error or any(row.error for row in clip.rows) for clip in self.clips)

    @property
    def mean(self) -> Table | None:
        """Over the clips that could be read, if there are several, in the columns that they all have."""
        clips = [clip for clip in self.clips if not clip.error]
        if len(clips) < 2 or len({clip.has_truth for clip in clips}) > 1:
            return None
        rows = [_mean_row(rows) for rows in zip(*(clip.rows for clip in clips), strict=True)]
        return Table(f"Mean of {len(clips)} clips", rows, clips[0].has_truth, sum(clip.frames for clip in clips))

    @property
    def tables(self) -> list[Table]:
        return [*self.clips, *filter(None, [self.mean])]


def _mean_row(each: Iterable[Row]) -> Row:
    rows = list(each)
    mean = Row(rows[0].name, rows[0].is_input)
    if failures := sum(bool(row.error) for row in rows):  # a mean of the other clips would not be comparable
        return replace(mean, error=f"it failed on {failures} of {len(rows)} clips.")
    for name, first in rows[0].scores.items():
        if len(scores := [row.scores[name] for row in rows if name in row.scores]) == len(rows):
            middles = [score.middle for score in scores if score.middle is not None]
            middle = fmean(middles) if len(middles) == len(rows) else None
            mean.scores[name] = Score(fmean(score.total for score in scores), [], first.metric, middle)
    return mean
