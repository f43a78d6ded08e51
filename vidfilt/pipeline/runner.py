"""Runs a checked graph: wires the stages' streams together, and pulls frames through them."""

import heapq
import inspect
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import copy_context
from dataclasses import dataclass, replace
from typing import Any

from vidfilt.core.clip import Clip, fed_by
from vidfilt.core.errors import StageError, VidfiltError
from vidfilt.core.frame import Format, Frame
from vidfilt.core.planes import prepare_planes, release_spare_planes
from vidfilt.native import threads
from vidfilt.pipeline import fields
from vidfilt.pipeline.graph import Node, Wire
from vidfilt.pipeline.memory import check_fit
from vidfilt.stages.job import Job

MAX_READ_AHEAD = 3
WHOLE_CLIP = 1 << 16  # a context this long stands for every frame


@dataclass
class _Stream:
    """A clip or a spectrum on its way to one reader: whole, or as two fields."""

    parts: Sequence[Any]
    whole: Format | None = None  # the format that the fields were split from

    def as_fields(self) -> "_Stream":
        return self if self.whole else _Stream(fields.split(self.parts[0]), self.parts[0].format)

    def as_frames(self) -> "_Stream":
        return _Stream([fields.weave(self.parts, self.whole)]) if self.whole else self

    def within(self, wanted: range | None) -> "_Stream":
        if wanted is None or not isinstance(self.parts[0], Clip):
            return self
        return _Stream([_within(part, wanted) for part in self.parts], self.whole)

    @property
    def interlaced(self) -> bool:
        return bool(self.whole) or self.parts[0].format.field_order != "progressive"


def _within(clip: Clip, wanted: range) -> Clip:
    """Some of a clip's frames. It reads on to the end, where earlier stages sum up their work."""
    return fed_by([clip], clip.format, (frame for frame in clip if frame.index in wanted))


@contextmanager
def running(nodes: Sequence[Node], job: Job) -> Iterator[Clip]:
    """Set a job up, and give its result. Files are committed when the block is left without an error."""
    started = time.perf_counter()
    crew, context = threads.Crew(job.threads), copy_context()
    context.run(threads.current.set, crew)

    def frames(source: Iterator[Frame]) -> Iterator[Frame]:
        while (frame := context.run(next, source, None)) is not None:
            job.report.frames += 1
            yield frame

    with job.resources:
        try:
            result = context.run(_Wiring(_fused(nodes), job, crew).connect)
            yield Clip(result.format, frames(iter(result)))
        finally:
            crew.stop()
            release_spare_planes()
    job.report.seconds = time.perf_counter() - started


def _fused(nodes: Sequence[Node]) -> dict[int, Node]:
    """The nodes by number, with each pair that can run as one stage under the later number."""
    readers = Counter(wire.node for node in nodes for wire in node.wires)
    result = dict(enumerate(nodes))
    for number, node in enumerate(nodes):
        alone = len(node.wires) == 1 and readers[source := node.wires[0].node] == 1
        if alone and (stage := result[source].stage.fuse(node.stage)):
            result[number] = replace(result.pop(source), stage=stage, outputs=node.outputs)
    return result


class _Wiring:
    def __init__(self, nodes: dict[int, Node], job: Job, crew: threads.Crew) -> None:
        self.nodes, self.job, self.crew = nodes, job, crew
        self.streams: dict[Wire, list[_Stream]] = {}
        self.readers = Counter(wire for node in nodes.values() for wire in node.wires)
        read = {wire.node for wire in self.readers}
        self.ends = [Wire(number, node.outputs[0].name) for number, node in nodes.items() if number not in read]
        self.readers.update(self.ends)
        self.lag: list[tuple[int, Format]] = []
        self.held: list[tuple[int, Format]] = []

    def connect(self) -> Clip:
        for number, node in self.nodes.items():
            self._connect(number, node)
        check_fit(self.held)
        if self.job.threads > 1:
            self.crew.submit(self._prepare_memory, self.held[0][1])
        fastest = max(format.rate for _, format in self.lag)
        self.crew.backlog_limit = float(sum(frames * fastest / format.rate for frames, format in self.lag))
        if any(node.wanted for node in self.nodes.values()):
            self.crew.backlog_limit *= 2  # a branch also holds the margin that it has yet to skip
        ends: list[Clip] = [self.streams[wire].pop().as_frames().parts[0] for wire in self.ends]
        return Clip(ends[-1].format, _in_step(ends))

    def _prepare_memory(self, format: Format) -> None:
        """Fresh pages are slow to come by, and a core is idle while the first frame waits for numba to load."""
        count = sum(frames for frames, each in self.held if each.plane_shapes == format.plane_shapes)
        for _ in prepare_planes(format.plane_shapes[0], min(count, format.frame_count or count)):
            self.crew.check()

    def _connect(self, number: int, node: Node) -> None:
        inputs = [self.streams[wire].pop() if wire else None for wire in node.inputs]
        inputs = [each and each.within(node.wanted) for each in inputs]
        by_field = node.stage.by_field and any(each and each.interlaced for each in inputs)
        inputs = [each and (each.as_fields() if by_field else each.as_frames()) for each in inputs]
        whole = next((each.whole for each in inputs if each), None)
        job = {"job": self.job} if "job" in inspect.signature(node.stage.apply).parameters else {}
        with _blaming(node):
            results = [
                node.stage.apply(*(each and each.parts[part] for each in inputs), **job) for part in range(1 + by_field)
            ]
            for port in node.outputs:
                parts = [getattr(result, port.name) if isinstance(result, tuple) else result for result in results]
                if not isinstance(parts[0], port.kind):
                    raise TypeError(f"apply returned {type(parts[0]).__name__} in place of a {port.kind.__name__}")
                idle = any(each and each.parts[0] is parts[0] for each in inputs)
                self._offer(Wire(number, port.name), node, parts, whole, idle)

    def _offer(self, wire: Wire, node: Node, parts: list[Any], whole: Format | None, idle: bool) -> None:
        """An `idle` stage handed its input back, which needs no thread and no buffer."""
        count = self.readers[wire]
        if not count:
            for part in parts:
                part.close()
            return
        # Stages with much context take and give their frames in bursts.
        readers = (each for each in self.nodes.values() if wire in each.inputs)
        contexts = [self._reach(node), *(each.stage.context for each in readers)]
        depth = min(max(2, max(contexts) // 2), MAX_READ_AHEAD)
        # A lazy stage reads up to two steps beyond its blocks, and holds its frames both as they came and as sums.
        reach, share = (1, 0.4) if isinstance(parts[0], Clip) else (3, 2)
        self.lag.append((reach * node.stage.context + depth + 3 * self.job.threads, parts[0].format))
        # What a stage that waits for the end holds depends on the clip's length, which a pipe does not tell.
        unknown = node.stage.context >= WHOLE_CLIP and not parts[0].format.frame_count
        self.held += [(1 if unknown else 1 + int(share * node.stage.context), part.format) for part in parts]
        if isinstance(parts[0], Clip) and not idle:
            parts = [self._overlapped(node, clip, depth) for clip in parts]
        self.streams[wire] = [_Stream(each, whole) for each in zip(*(part.fork(count) for part in parts), strict=True)]

    def _reach(self, node: Node) -> int:
        """A node's context, with that of the lazy stages whose work it does."""
        lazy = [each for each in (self.nodes[wire.node] for wire in node.wires) if each.outputs[0].kind is not Clip]
        return node.stage.context + sum(map(self._reach, lazy))

    def _overlapped(self, node: Node, clip: Clip, depth: int) -> Clip:
        frames = self._checked(node, clip)
        return Clip(clip.format, self.crew.read_ahead(frames, depth) if self.job.threads > 1 else frames)

    def _checked(self, node: Node, clip: Clip) -> Iterator[Frame]:
        with _blaming(node):
            try:
                for frame in clip:
                    if not isinstance(frame, Frame):
                        raise TypeError(f"it gave {type(frame).__name__} in place of a Frame; see Frame.with_planes")
                    if (shapes := tuple(plane.shape for plane in frame.planes)) != clip.format.plane_shapes:
                        raise ValueError(f"it gave planes of {shapes} in a clip that is {clip.format}")
                    self.crew.check()
                    yield frame
            finally:
                clip.close()


def _in_step(ends: Sequence[Clip]) -> Iterator[Frame]:
    """Yield the last clip's frames, and pull the others along so that no branch falls behind."""
    tagged = [((frame, clip) for frame in clip) for clip in ends[-1:]] + [((f, None) for f in c) for c in ends[:-1]]
    return (frame for frame, result in heapq.merge(*tagged, key=lambda pair: pair[0].time) if result)


@contextmanager
def _blaming(node: Node) -> Iterator[None]:
    try:
        yield
    except VidfiltError:
        raise
    except Exception as error:
        raise StageError(f"the stage {node.label} at {node.place} failed: {type(error).__name__}: {error}") from error
