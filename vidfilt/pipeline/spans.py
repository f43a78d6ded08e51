"""Which frames each stage needs so that a part of the result is what a whole run gives.

Stages that change the rate number their frames anew, so every index here belongs to one place in the graph.
Surveys must have been made, since a stage's rate and context can depend on them.
"""

import math
import sys
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import replace

from vidfilt.pipeline.graph import Node
from vidfilt.stages.stage import Stage

END = sys.maxsize  # as a range's stop: wherever the clip ends
_FAR = 1_000_003  # branches that have given equally many frames by here are numbered alike
_LONGEST = 1 << 40


def retimes(stage: Stage) -> bool:
    return stage.frame_ratio != 1 or type(stage).outputs_before is not Stage.outputs_before


def reach(stage: Stage) -> int:
    """A stage's context, with what `Clip.retime` needs to find a whole cycle and the time at which a frame ends."""
    ratio = stage.frame_ratio
    return stage.context + (ratio.denominator + math.ceil(1 / ratio) if ratio != 1 else 0)


def outputs_before(nodes: Sequence[Node], source_index: int) -> list[int]:
    """For each node, the index of the first frame that it gives at or after a frame of the source."""
    found: list[int] = []
    for node in nodes:
        index = found[node.wires[0].node] if node.wires else source_index
        found.append(index if index == END else node.stage.outputs_before(index))
    return found


def source_index(nodes: Sequence[Node], index: int, number: int = -1) -> int:
    """The frame of the source during which a frame of a node, by default the last, begins."""
    while (node := nodes[number]).wires:
        index, number = _input_index(node.stage, index), node.wires[0].node
    return index


def _input_index(stage: Stage, index: int) -> int:
    if index == END or not retimes(stage):
        return index
    if type(stage).outputs_before is Stage.outputs_before:
        return math.floor(index / stage.frame_ratio)
    return bisect_right(range(_LONGEST), index, key=stage.outputs_before) - 1


def for_result(nodes: Sequence[Node], frames: range) -> list[Node]:
    """The nodes, each told which frames it needs for these frames of the last one. See `source_span`."""
    return _trimmed(nodes, {len(nodes) - 1: frames}, {})


def for_segment(nodes: Sequence[Node], frames: range, closely: bool = True) -> list[Node]:
    """The nodes, each told which frames it needs for, and which belong to, these frames of the source."""
    given = list(map(range, outputs_before(nodes, frames.start), outputs_before(nodes, frames.stop)))
    read = [given[node.wires[0].node] if node.wires else frames for node in nodes]
    trimmed = _trimmed(nodes, dict(enumerate(given)), dict(enumerate(read)), closely)
    return [replace(node, own=own) for node, own in zip(trimmed, read, strict=True)]


def source_span(trimmed: Sequence[Node]) -> range:
    """The frames that the source must give to nodes from `for_result` or `for_segment`."""
    return _hull(*(node.wanted[0] for node in trimmed if not node.wires and node.wanted))


def margin(nodes: Sequence[Node], at: int = _FAR) -> int:
    """How many frames of the source a segment may read beyond an end near this frame, by the stages' `context`."""
    needed = source_span(for_segment(nodes, range(at, at + 1), closely=False))
    return max(at - needed.start, min(needed.stop, 2 * at + _FAR) - at - 1)


def _trimmed(
    nodes: Sequence[Node], to_give: Mapping[int, range], to_read: Mapping[int, range], closely: bool = True
) -> list[Node]:
    """The margin narrows from stage to stage, so a costly late stage is spared the context of cheap early ones."""
    needed, numbering, result = dict(to_give), outputs_before(nodes, _FAR), list(nodes)
    for number, node in reversed(list(enumerate(nodes))):
        frames, stage = needed.get(number, range(0)), node.stage
        if frames:
            stop = END if frames.stop == END else _input_index(stage, frames.stop - 1) + 1
            frames = range(_input_index(stage, frames.start), stop)
        if frames := _hull(frames, to_read.get(number, range(0))):
            cycle, kind = reach(stage) - stage.context, type(stage) if closely else Stage
            stop = END if frames.stop == END else kind.last_needed(stage, frames.stop - 1) + 1 + cycle
            frames = range(max(0, kind.first_needed(stage, frames.start) - cycle), min(END, stop))
        wanted = []
        for wire in node.inputs:
            main = node.wires[0].node if wire else 0
            alike = not (wire and frames) or numbering[wire.node] == numbering[main]
            wanted.append(frames if alike or not wire else _same_time(nodes, frames, main, wire.node))
            if wire:
                needed[wire.node] = _hull(needed.get(wire.node, range(0)), wanted[-1])
        result[number] = replace(node, wanted=tuple(wanted) if node.wires else (frames,))
    return result


def _same_time(nodes: Sequence[Node], frames: range, of: int, other: int) -> range:
    """The frames of another node that show while these do."""
    start, stop = (source_index(nodes, index, of) for index in (frames.start, frames.stop))
    return range(max(0, outputs_before(nodes, start)[other] - 1), outputs_before(nodes, min(END, stop + 1))[other])


def _hull(*spans: range) -> range:
    filled = [span for span in spans if span]
    return range(min(span.start for span in filled), max(span.stop for span in filled)) if filled else range(0)
