"""The data that stages report, in a form that adds up exactly over threads, fields and segments."""

import threading
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass, field
from fractions import Fraction
from functools import lru_cache
from itertools import groupby
from typing import Any, Literal

Method = Literal["record", "add_up", "average", "collect"]
Figures = float | Mapping[str, float]
_ALONE = ""  # the name of a figure that came without a mapping
_exactly = lru_cache(maxsize=16)(Fraction)  # a figure often repeats from frame to frame


@dataclass
class Tally:
    """What one stage has said on one topic, of whole frames or of one field."""

    node: int
    topic: str
    part: int
    method: Method
    count: int = 0
    sums: dict[str, Fraction | int] = field(default_factory=dict)
    whole: bool = True  # every figure was an integer
    items: list[tuple[int, Any]] = field(default_factory=list)  # each with its frame's index

    def add(self, figures: Figures) -> None:
        self.count += 1
        for name, value in (figures if isinstance(figures, Mapping) else {_ALONE: figures}).items():
            number = value.item() if hasattr(value, "item") else value  # NumPy's numbers
            self.whole &= isinstance(number, int)
            self.sums[name] = self.sums.get(name, 0) + (number if type(number) is int else _exactly(number))

    def absorb(self, other: "Tally") -> None:
        self.count += other.count
        self.whole &= other.whole
        for name, value in other.sums.items():
            self.sums[name] = self.sums.get(name, 0) + Fraction(value)
        self.items += other.items

    def result(self) -> Any:
        if self.method == "record":
            return self.items[-1][1]
        if self.method == "collect":
            return [item for _, item in sorted(self.items, key=lambda each: each[0])]
        if self.method == "average":
            figures = {name: float(total / self.count) for name, total in self.sums.items()}
        else:
            figures = {name: int(total) if self.whole else float(total) for name, total in self.sums.items()}
        return figures.get(_ALONE, figures)


class Tallies:
    """All of one job's."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self._all: dict[tuple[int, str, int], Tally] = {}

    def of(self, node: int, topic: str, part: int, method: Method) -> Tally:
        tally = self._all.get(key := (node, topic, part)) or self._all.setdefault(key, Tally(*key, method))
        if tally.method != method:
            raise ValueError(f"the topic '{topic}' is given to both {tally.method} and {method}")
        return tally

    def stored(self) -> list[dict[str, Any]]:
        """For JSON, with fractions as strings."""
        return [asdict(tally) | {"sums": {k: str(v) for k, v in tally.sums.items()}} for tally in self._all.values()]

    def absorb(self, stored: Iterable[Mapping[str, Any]]) -> None:
        for other in (Tally(**each) for each in stored):
            self.of(other.node, other.topic, other.part, other.method).absorb(other)

    def results(self) -> Iterator[tuple[int, str, Any]]:
        """Each node's data on each topic, in the order of the pipeline."""
        for (node, topic), keys in groupby(sorted(self._all), lambda key: key[:2]):
            parts = [self._all[key] for key in keys]
            total = Tally(node, topic, 0, parts[0].method)
            for part in parts:
                total.absorb(part)
            yield node, topic, total.result()
