"""A graph cut into pieces, each of which can be run alone on what the pieces before it gave."""

import hashlib
import sys
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from vidfilt.core.clip import Clip
from vidfilt.pipeline import spans
from vidfilt.pipeline.graph import Node, Wire
from vidfilt.spectral.focus import Area, Focus
from vidfilt.spectral.spectrum import Spectrum, focused
from vidfilt.stages.stage import Port, Stage


class _Result(Stage):
    """Stands last, where the result is one of a stage's several outputs."""

    by_field = False

    def apply(self, clip: Clip) -> Clip:
        return clip


class _Focused(Stage):
    """Tells a synthesis what will be looked at."""

    frames: tuple[int, int]
    area: Area
    margin: int
    height: int  # of the whole picture

    def apply(self, spectrum: Spectrum) -> Spectrum:
        (left, top, width, height), margin = self.area, self.margin
        if spectrum.format.height < self.height:  # a field, in whose lines later stages may count their margin
            top, height = top // 2, height // 2 + 2
        area = left - margin, top - margin, width + 2 * margin, height + 2 * margin
        return focused(spectrum, Focus(range(*self.frames), area))


@dataclass(frozen=True, eq=False)
class Plan:
    """The stages that lead to a result, which is the last. Each piece is known by the number of its last node."""

    nodes: Sequence[Node]
    finely: bool = True  # cut wherever a clip passes, and not only after the source
    stops: Mapping[int, int] = field(default_factory=dict)  # where the frames of a node that is in focus end
    window: range = range(spans.END)  # the frames that are taken for the whole clip, in a draft

    @classmethod
    def of(cls, nodes: Sequence[Node], finely: bool) -> "Plan":
        """For what the job's own output would be given. No file is written."""
        outputs = [n for n, node in enumerate(nodes) if node.writes and not getattr(node.stage, "path", None)]
        last = outputs[-1] if outputs else len(nodes) - 1
        built: list[Node] = []
        moved: dict[Wire, Wire] = {}
        for number in _leading_to(nodes, last):
            node = rewired(nodes[number], moved)
            if node.writes:
                moved[_first_output(nodes, number)] = node.wires[0]
                continue
            for place, part in enumerate(node.stage.in_parts()):
                built.append(replace(node, stage=part, inputs=[_first_output(built, -1)] if place else node.inputs))
            moved |= {Wire(number, port.name): Wire(len(built) - 1, port.name) for port in node.outputs}
        if len(built[-1].outputs) > 1:
            result = moved[_first_output(nodes, last)]
            built.append(replace(built[-1], stage=_Result(), inputs=[result], outputs=[Port("out", Clip)]))
        return cls(built, finely)

    @property
    def last(self) -> int:
        return len(self.nodes) - 1

    @cached_property
    def keys(self) -> list[str]:
        """For each node, a name that it shares with any other that gives the same frames."""
        keys: list[str] = []
        for number, node in enumerate(self.nodes):
            inputs = [wire and (keys[wire.node], wire.output) for wire in node.inputs]
            with np.printoptions(threshold=sys.maxsize, floatmode="unique"):
                text = repr(
                    (id(type(node.stage)), dict(node.stage), inputs, self.stops.get(number), inputs and self.window)
                )
            keys.append(hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest())
        return keys

    @cached_property
    def cuts(self) -> list[int]:
        """The nodes whose frames are kept."""

        def is_cut(number: int, node: Node) -> bool:
            one_clip = [port.kind for port in node.outputs] == [Clip]
            return one_clip and (not node.wires or number == self.last or (self.finely and not self._fuses(number)))

        return [number for number, node in enumerate(self.nodes) if is_cut(number, node)]

    def _fuses(self, number: int) -> bool:
        """Two stages that a whole run fuses must run so here too, or their last bits would differ."""
        readers = [node for node in self.nodes for wire in node.wires if wire.node == number]
        alone = len(readers) == 1 and len(readers[0].wires) == 1
        return alone and self.nodes[number].stage.fuse(readers[0].stage) is not None

    def piece(self, last: int) -> tuple[list[int], list[int]]:
        """The cuts that a piece reads, and its own nodes."""
        ends = set(self.cuts) - {last}
        numbers = _leading_to(self.nodes, last, ends)
        return [n for n in numbers if n in ends], [n for n in numbers if n not in ends]

    def trunk(self, last: int) -> list[int]:
        """From the source to a node, by first inputs."""
        wires = self.nodes[last].wires
        return [*(self.trunk(wires[0].node) if wires else ()), last]

    def focused(self, frames: range, area: Area, height: int) -> "Plan":
        """A plan that is right only in these frames and this area, in a picture of that height."""
        trimmed, margins = spans.for_result(self.nodes, frames), self._margins()
        built: list[Node] = []
        moved: dict[Wire, Wire] = {}
        narrowed: set[int] = set()
        for number, (node, margin) in enumerate(zip(self.nodes, margins, strict=True)):
            inputs = list(rewired(node, moved).inputs)
            for place, wire in enumerate(node.inputs):
                if wire and margin is not None and self._synthesises(node, wire):
                    wanted = trimmed[number].wanted[place]
                    stage = _Focused(frames=(wanted.start, wanted.stop), area=area, margin=margin, height=height)
                    built.append(replace(node, stage=stage, inputs=[inputs[place]], outputs=[Port("out", Spectrum)]))
                    inputs[place] = _first_output(built, -1)
                    narrowed.add(len(built) - 1)
            built.append(replace(node, inputs=inputs))
            moved |= {Wire(number, port.name): Wire(len(built) - 1, port.name) for port in node.outputs}
            if any(wire.node in narrowed for wire in built[-1].wires):
                narrowed.add(len(built) - 1)
        if not narrowed:
            return self
        needed = needs(spans.for_result(built, frames), range(len(built))) | {len(built) - 1: frames}
        return replace(self, nodes=built, stops={number: needed[number].stop for number in narrowed})

    def _synthesises(self, node: Node, wire: Wire) -> bool:
        kind = next(port.kind for port in self.nodes[wire.node].outputs if port.name == wire.output)
        return kind is Spectrum and all(port.kind is Clip for port in node.outputs) and not self._fuses(wire.node)

    def _margins(self) -> list[int | None]:
        """For each node, how far around an area of the result its inputs matter. None: everywhere."""
        after: list[list[int | None]] = [[] for _ in self.nodes]
        margins: list[int | None] = []
        for number, node in reversed(list(enumerate(self.nodes))):
            own, stage = node.stage.pixel_context, node.stage
            known = [each for each in after[number] if each is not None]
            if own is None or len(known) < len(after[number]) or not stage.splittable:
                margins.insert(0, None)
            else:
                margins.insert(0, max(known, default=0) + own)
            for wire in node.wires:
                after[wire.node].append(margins[0])
        return margins


def needs(trimmed: Sequence[Node], readers: Sequence[int]) -> dict[int, range]:
    """The frames that some nodes from `spans.for_result` need of each node that they read."""
    needed: dict[int, range] = {}
    for node in (trimmed[number] for number in readers):
        for wire, frames in zip(node.inputs, node.wanted, strict=False):
            if wire:
                others = needed.get(wire.node, frames)
                needed[wire.node] = range(min(frames.start, others.start), max(frames.stop, others.stop))
    return needed


def rewired(node: Node, moved: Mapping[Wire, Wire]) -> Node:
    return replace(node, inputs=[wire and moved[wire] for wire in node.inputs])


def _first_output(nodes: Sequence[Node], number: int) -> Wire:
    return Wire(number % len(nodes), nodes[number].outputs[0].name)


def _leading_to(nodes: Sequence[Node], last: int, ends: Container[int] = ()) -> list[int]:
    """A node and all that it reads, going back no further than `ends`."""
    found = {last}
    for number in reversed(range(last + 1)):
        if number in found and number not in ends:
            found.update(wire.node for wire in nodes[number].wires)
    return sorted(found)
