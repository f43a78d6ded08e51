"""Metrics, and the pairing and totals that the host does for them."""

import math
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import zip_longest
from typing import ClassVar, Literal

import numpy as np

from vidfilt.core.clip import Clip
from vidfilt.core.errors import VidfiltError
from vidfilt.core.frame import Format, Frame
from vidfilt.native import threads
from vidfilt.stages.stage import Named


class Metric(Named):
    """Scores a clip against another: the truth or, if `needs_truth` is off, what it was made from."""

    needs_truth: ClassVar[bool] = True
    span: ClassVar[int] = 1  # how many frames `measure` sees, ending with the current one
    unit: ClassVar[str] = ""
    decimals: ClassVar[int] = 4  # in tables
    better: ClassVar[Literal["higher", "lower"] | None] = "higher"  # None: it describes, and picks no winner
    timed: ClassVar[bool] = False  # it reads the clock, so `compare` gives it a run with nothing else going on

    def measure(self, test: Sequence[Frame], reference: Sequence[Frame], format: Format) -> float | Mapping[str, float]:
        """One number, or several by the suffix that each adds to the metric's name."""
        raise NotImplementedError(f"the metric {self.name} has no measure method")

    def score(self, measured: float) -> float:
        """What to show for a measurement, or for the mean of a clip's: decibels for an error, say."""
        return measured

    def figure(self, score: float) -> str:
        return f"{score:z.{self.decimals}f}"

    def start(self, format: Format) -> "Meter":
        """Override this, in place of `measure`, for a metric that keeps state from frame to frame.

        Raise `VidfiltError` for a format that the metric cannot take.
        """
        return Meter(self, format)


class Meter:
    """Takes one metric over one clip."""

    def __init__(self, metric: Metric, format: Format) -> None:
        self.metric, self.format = metric, format
        self._pairs: deque[tuple[Frame, Frame]] = deque(maxlen=metric.span)
        self._measured: defaultdict[str, list[float]] = defaultdict(list)

    def add(self, test: Frame, reference: Frame) -> None:
        self._pairs.append((test, reference))
        if len(self._pairs) == self.metric.span:
            result = self.metric.measure([p[0] for p in self._pairs], [p[1] for p in self._pairs], self.format)
            for suffix, value in (result if isinstance(result, Mapping) else {"": result}).items():
                self._measured[suffix].append(float(value))

    def finish(self) -> Mapping[str, Sequence[float]]:
        """Each frame's measurement, by suffix."""
        return self._measured

    def close(self) -> None:
        """Release what the meter holds. It is called also when a job fails."""


@dataclass(frozen=True)
class Score:
    """One metric's result for a clip."""

    total: float
    frames: list[float]  # a metric that spans several frames has no value for the first ones
    metric: Metric
    middle: float | None = None  # the total without the frames at each end

    def __str__(self) -> str:
        return f"{self.metric.figure(self.total)} {self.metric.unit}".strip()


def number(value: float | None, digits: int = 6) -> float | None:
    """A score for JSON, which has no NaN or infinity."""
    return round(value, digits) if value is not None and math.isfinite(value) else None


class Scoreboard:
    """Takes several metrics over one clip. Close it when done.

    Inside a job it uses the job's threads. Elsewhere it has up to `workers` of its own; None is one for each core.
    """

    def __init__(self, metrics: Iterable[Metric], format: Format, workers: int | None = 1) -> None:
        self._meters = [metric.start(format) for metric in metrics]
        self._pool = None if workers == 1 else ThreadPoolExecutor(workers or threads.available_cores(), "vidfilt")

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown()
        for meter in self._meters:
            meter.close()

    def add(self, test: Frame, reference: Frame) -> None:
        each = self._pool.map if self._pool else threads.in_parallel
        list(each(lambda meter: meter.add(test, reference), self._meters))

    def finish(self, margin: int = 0) -> dict[str, Score]:
        """The scores by name. Each `middle` leaves out `margin` frames at each end."""
        scores = {}
        for meter in self._meters:
            metric = meter.metric
            for suffix, values in meter.finish().items():
                if len(values):
                    inner = values[margin:-margin]
                    scores[f"{metric.name}_{suffix}".rstrip("_")] = Score(
                        metric.score(float(np.mean(values))),
                        list(map(metric.score, values)),
                        metric,
                        metric.score(float(np.mean(inner))) if len(inner) else None,
                    )
        return scores


def paired(test: Clip, reference: Clip, names: tuple[str, str]) -> Iterator[tuple[Frame, Frame]]:
    """Pair two clips' frames by index. Clips that cannot be compared are refused, with both `names`."""

    def describe(format: Format) -> str:
        full = format.family != "yuv" if format.full_range is None else format.full_range
        return f"{format} in {'full' if full else 'limited'} range"

    def layout(format: Format) -> tuple[object, ...]:
        return format.plane_shapes, format.family, format.family == "yuv" and bool(format.full_range)

    if layout(test.format) != layout(reference.format):
        raise VidfiltError(
            f"{names[0]} is {describe(test.format)}, but {names[1]} is {describe(reference.format)}. "
            "Convert one to match the other."
        )

    def pairs() -> Iterator[tuple[Frame, Frame]]:
        for count, (a, b) in enumerate(zip_longest(test, reference)):
            if a is None or b is None:
                short, long = names if a is None else names[::-1]
                raise VidfiltError(f"{short} ends after {count} frames, but {long} goes on. Cut both to one length.")
            yield a, b

    return pairs()
