"""Spares the stages that count only for a stretch of time the rest of the clip. It changes no frame of the result."""

import threading
from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

from vidfilt.core.clip import Clip
from vidfilt.core.errors import VidfiltError
from vidfilt.core.frame import Format, Frame
from vidfilt.pipeline import spans
from vidfilt.pipeline.graph import Node, Wire
from vidfilt.stages.stage import Port, Stage
from vidfilt.stages.surveyor import awaits_survey

Period = tuple[Fraction, Fraction | float]


def gated(nodes: Mapping[int, Node]) -> tuple[dict[int, Node], set[int]]:
    """The graph with a gate before such stages, and the numbers of those that no longer see every frame.

    The nodes that it adds have negative numbers.
    """
    result, spared = dict(nodes), set[int]()
    for number, node in nodes.items():
        if (period := node.stage.active_period) and (inner := _only_for(number, result)):
            result = _with_gate(result, number, inner, period)
            spared |= inner
    return result, spared | {number for number in result if number < 0}


def _only_for(number: int, nodes: Mapping[int, Node]) -> set[int]:
    """The stages that make a node's second input from its first, if they serve nothing else and can do a part."""
    feed, filtered, *others = nodes[number].wires
    inner, waiting = set[int](), [filtered]
    while waiting:
        if (wire := waiting.pop()) != feed and wire.node not in inner:
            node = nodes[wire.node]
            stage = node.stage
            if not node.wires or node.writes or not stage.splittable or awaits_survey(stage) or spans.retimes(stage):
                return set()
            inner.add(wire.node)
            waiting += node.wires
    outside = (wire for each, node in nodes.items() if each not in {*inner, number} for wire in node.wires)
    return set() if any(wire.node in inner for wire in (feed, *others, *outside)) else inner


def _with_gate(nodes: Mapping[int, Node], number: int, inner: set[int], period: Period) -> dict[int, Node]:
    merge, gate, rejoin = nodes[number], -2 * number - 1, -2 * number - 2
    feed, filtered = merge.wires[:2]
    whole, margin = Wire(gate, "whole"), sum(nodes[each].stage.context for each in inner)
    added = replace(merge, id=None)
    result = {}
    for each, node in nodes.items():
        if each in inner:
            if gate not in result:
                stage, outputs = (
                    _Gate.model_construct(period=period, margin=margin),
                    [Port(n, Clip) for n in _Gated._fields],
                )
                result[gate] = replace(added, stage=stage, inputs=[feed], outputs=outputs, wanted=())
            node = replace(node, inputs=[Wire(gate, "inside") if wire == feed else wire for wire in node.inputs])
        elif each == number:
            joiner = _Rejoin.model_construct(period=period)
            result[rejoin] = replace(added, stage=joiner, inputs=[whole, filtered], wanted=merge.wanted[:2])
            node = replace(node, inputs=[whole, Wire(rejoin, merge.outputs[0].name), *node.inputs[2:]])
        result[each] = node
    return result


def _holds(period: Period, frame: Frame, format: Format) -> bool:
    return period[0] <= frame.time - format.time_zero < period[1]


class _Gated(NamedTuple):
    whole: Clip
    inside: Clip  # the period's frames, with a margin on each side


class _Gate(Stage):
    name = "only"
    by_field = False

    period: Period
    margin: int

    @property
    def context(self) -> int:
        return self.margin

    def apply(self, clip: Clip) -> _Gated:
        sorter = _Sorter(clip, self.period, self.margin)
        return _Gated(*(Clip(clip.format, sorter.frames(queue)) for queue in (sorter.whole, sorter.inside)))


class _Sorter:
    """Nothing reads `inside` before `whole` has reached the period, so neither queue grows long."""

    def __init__(self, clip: Clip, period: Period, margin: int) -> None:
        self.whole, self.inside = deque[Frame | None](), deque[Frame | None]()  # None ends each
        self._clip, self._period, self._margin = clip, period, margin
        self._recent: deque[Frame] = deque(maxlen=margin)
        self._left: int | None = None  # of the margin after the period, once that has begun
        self._failure: BaseException | None = None
        self._lock = threading.Lock()

    def frames(self, queue: deque[Frame | None]) -> Iterator[Frame]:
        while True:
            while not queue:
                if self._lock.acquire(timeout=0.05):  # its holder may fetch this frame, then wait long for another
                    try:
                        if not queue:
                            self._fetch()
                    finally:
                        self._lock.release()
            if (frame := queue.popleft()) is None:
                return
            yield frame

    def _fetch(self) -> None:
        if self._failure:
            raise self._failure
        try:
            frame = next(iter(self._clip), None)
        except BaseException as failure:
            self._failure = failure
            raise
        self.whole.append(frame)
        if frame is None or _holds(self._period, frame, self._clip.format):
            self.inside.extend([*self._recent, frame])
            self._recent.clear()
            self._left = self._margin
        elif self._left is None:
            self._recent.append(frame)
        elif self._left >= 0:
            self.inside.append(frame if self._left else None)
            self._left -= 1


class _Rejoin(Stage):
    """The filtered frames within the period, and elsewhere the others, which only keep their place."""

    name = "only"
    by_field = False

    period: Period

    def apply(self, whole: Clip, filtered: Clip) -> Clip:
        def frames() -> Iterator[Frame]:
            begun = False
            for frame in whole:
                if _holds(self.period, frame, whole.format):
                    begun, found = True, next((each for each in filtered if each.index >= frame.index), None)
                    if found is None or found.index != frame.index:
                        raise VidfiltError("a stage that drops frames cannot be kept to a part of the clip.")
                    yield found
                    continue
                if begun:
                    deque(filtered, 0)
                yield frame

        return Clip(filtered.format, frames())
