"""Metrics, and the pairing and totals that the host does for them."""

from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import ClassVar

import numpy as np

from vidfilt.clip import Clip
from vidfilt.errors import VidfiltError
from vidfilt.frame import Format, Frame
from vidfilt.stage import Named
from vidfilt.threads import in_parallel


class Metric(Named):
    """Scores a clip against another: the truth or, if `needs_truth` is off, what it was made from."""

    needs_truth: ClassVar[bool] = True
    span: ClassVar[int] = 1  # how many frames `measure` sees, ending with the current one
    unit: ClassVar[str] = ""

    def measure(self, test: Sequence[Frame], reference: Sequence[Frame], format: Format) -> float | Mapping[str, float]:
        """One number, or several by the suffix that each adds to the metric's name."""
        raise NotImplementedError(f"the metric {self.name} has no measure method")

    def score(self, measured: float) -> float:
        """What to show for a measurement, or for the mean of a clip's: decibels for an error, say."""
        return measured

    def start(self, format: Format) -> "Meter":
        """Override this, in place of `measure`, for a metric that keeps state from frame to frame."""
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


@dataclass(frozen=True)
class Score:
    """One metric's result for a clip."""

    total: float
    frames: list[float]
    unit: str

    def __str__(self) -> str:
        return f"{self.total:.{2 if self.unit or abs(self.total) > 1 else 4}f} {self.unit}".strip()


class Scoreboard:
    """Takes several metrics over one clip."""

    def __init__(self, metrics: Iterable[Metric], format: Format) -> None:
        self._meters = [metric.start(format) for metric in metrics]

    def add(self, test: Frame, reference: Frame) -> None:
        in_parallel(lambda meter: meter.add(test, reference), self._meters)

    def finish(self, margin: int = 0) -> dict[str, Score]:
        """The scores by name. Totals leave out `margin` frames at each end."""
        scores = {}
        for meter in self._meters:
            metric = meter.metric
            for suffix, values in meter.finish().items():
                if counted := values[margin : len(values) - margin]:
                    total, frames = metric.score(float(np.mean(counted))), list(map(metric.score, values))
                    scores[f"{metric.name}_{suffix}".rstrip("_")] = Score(total, frames, metric.unit)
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
