"""Wires the streams of a checked graph's stages together, and pulls frames through them."""

import heapq
import inspect
import math
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import copy_context
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, islice, zip_longest
from typing import Any

from vidfilt.core.clip import Clip, fed_by
from vidfilt.core.errors import StageError, VidfiltError
from vidfilt.core.frame import Format, Frame
from vidfilt.core.planes import release_spare_planes
from vidfilt.native import threads
from vidfilt.native.bare import before_compiling
from vidfilt.pipeline import fields, spans
from vidfilt.pipeline.gating import gated
from vidfilt.pipeline.graph import Node, Wire
from vidfilt.pipeline.memory import Holding, check_fit, frame_bytes, memory_limit
from vidfilt.stages.job import Job, Seat
from vidfilt.stages.registry import shipped_folder
from vidfilt.stages.surveyor import Surveyor, awaits_survey

_READ_AHEAD = 3
_QUEUE_SHARE = 0.04  # of the memory, for the frames between two stages
_FEW_THREADS = 3  # up to here, handing frames and the GIL from thread to thread costs more than it overlaps
_TINY_PIXELS = 128 * 128  # and up to here it does so on any number of threads
_LEEWAY = 3  # times its context that a stage may read ahead, as one does that works in long steps

Watcher = Callable[[Wire, Iterator[Frame]], Iterator[Frame]]  # wraps the frames that each stage gives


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
def wired(nodes: Sequence[Node], job: Job, watcher: Watcher | None = None, brief: bool = False) -> Iterator[Clip]:
    """Call every stage's `apply`, and give the result. The job's threads end with the block.

    A `brief` job is one of many in a row, which reuse each other's memory.
    """
    crew, context = threads.Crew(job.threads), copy_context()
    crew.thrifty = job._default_threads
    context.run(threads.current.set, crew)

    def frames(source: Iterator[Frame]) -> Iterator[Frame]:
        while (frame := context.run(next, source, None)) is not None:
            job.report.frames += 1
            yield frame

    try:
        job._wiring.add(True)
        result = context.run(_Wiring(_fused(nodes), job, crew, watcher).connect)
        job._wiring.clear()
        yield Clip(result.format, frames(iter(result)))
    finally:
        crew.stop()
        if not brief:
            release_spare_planes()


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
    def __init__(self, nodes: dict[int, Node], job: Job, crew: threads.Crew, watcher: Watcher | None) -> None:
        nodes, self.spared = gated(nodes)
        self.nodes, self.job, self.crew, self.watcher = nodes, job, crew, watcher
        self.streams: dict[Wire, list[_Stream]] = {}
        self.readers = Counter(wire for node in nodes.values() for wire in node.wires)
        read = {wire.node for wire in self.readers}
        self.ends = [Wire(number, node.outputs[0].name) for number, node in nodes.items() if number not in read]
        self.readers.update(self.ends)
        self.lag: list[tuple[int, Format]] = []
        self.held: list[Holding] = []

    def connect(self) -> Clip:
        stages = frozenset(node.stage.name for node in self.nodes.values())
        before_compiling.set(partial(_rehearse, self.held, stages, self.job.threads))
        for number, node in self.nodes.items():
            self._connect(number, node)
        check_fit(self.held)
        fastest = max(format.rate for _, format in self.lag)
        self.crew.backlog_limit = float(sum(frames * fastest / format.rate for frames, format in self.lag))
        if any(node.wanted for node in self.nodes.values()):
            self.crew.backlog_limit *= 2  # a branch also holds the margin that it has yet to skip
        ends: list[Clip] = [self.streams[wire].pop().as_frames().parts[0] for wire in self.ends]
        return Clip(ends[-1].format, _in_step(ends))

    def _connect(self, number: int, node: Node) -> None:
        inputs = [self.streams[wire].pop() if wire else None for wire in node.inputs]
        if node.wires:
            inputs = [each and each.within(wanted) for each, wanted in zip_longest(inputs, node.wanted)]
        if isinstance(node.stage, Surveyor) and awaits_survey(node.stage) and inputs[0]:
            with blaming(node):
                stage, inputs[0] = _look_ahead(node.stage, inputs[0])
            node = self.nodes[number] = replace(node, stage=stage)
        by_field = node.stage.by_field and any(each and each.interlaced for each in inputs)
        inputs = [each and (each.as_fields() if by_field else each.as_frames()) for each in inputs]
        whole = next((each.whole for each in inputs if each), None)

        def job(part: int) -> dict[str, Job]:
            seat = Seat(number, f"the stage {node.label}", part, node.own)
            return {"job": self.job._seated(seat)} if "job" in inspect.signature(node.stage.apply).parameters else {}

        with blaming(node):
            results = [
                node.stage.apply(*(each and each.parts[part] for each in inputs), **job(part))
                for part in range(1 + by_field)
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
        depth = min(max(2, max(contexts) // 2), _most_ahead(self.job.threads, parts[0].format))
        # The limit counts frames at the fastest rate, and a stage's context is in frames of its input.
        ahead = _LEEWAY * spans.reach(node.stage) + ((isinstance(node.stage, Surveyor) and node.stage.look_ahead) or 0)
        self.lag.append((math.ceil(ahead * node.stage.frame_ratio) + depth + 3 * self.job.threads, parts[0].format))
        first = wire.output == next(port.name for port in node.outputs if self.readers[Wire(wire.node, port.name)])
        held = node.stage.frames_held if first and not idle else 1
        self.held += [Holding(node.label, held, part.format) for part in parts]
        self.crew.thrifty &= parts[0].format.width * parts[0].format.height <= _TINY_PIXELS
        if isinstance(parts[0], Clip) and not idle:
            frames = [self._checked(node, clip) for clip in parts]
            if self.watcher and wire.node not in self.spared:
                frames[0] = self.watcher(wire, frames[0])
            if not self.crew.thrifty and self.job.threads > (_FEW_THREADS if node.stage.shares_thread else 1):
                frames = [self.crew.read_ahead(each, depth) for each in frames]
            parts = [Clip(clip.format, each) for clip, each in zip(parts, frames, strict=True)]
        self.streams[wire] = [_Stream(each, whole) for each in zip(*(part.fork(count) for part in parts), strict=True)]

    def _reach(self, node: Node) -> int:
        """A node's context, with that of the lazy stages whose work it does."""
        lazy = [each for each in (self.nodes[wire.node] for wire in node.wires) if each.outputs[0].kind is not Clip]
        return node.stage.context + sum(map(self._reach, lazy))

    def _checked(self, node: Node, clip: Clip) -> Iterator[Frame]:
        wanted = clip.format.plane_shapes
        with blaming(node):
            try:
                for frame in clip:
                    if not isinstance(frame, Frame):
                        raise TypeError(f"it gave {type(frame).__name__} in place of a Frame; see Frame.with_planes")
                    if (shapes := tuple([plane.shape for plane in frame.samples])) != wanted:
                        raise ValueError(f"it gave planes of {shapes} in a clip that is {clip.format}")
                    self.crew.check()
                    yield frame
            finally:
                clip.close()


def _most_ahead(thread_count: int, format: Format) -> int:
    """On many threads, a stage has to go on while its neighbour spends long on one step."""
    if thread_count < threads.MANY_THREADS:
        return min(thread_count, _READ_AHEAD)
    room = _QUEUE_SHARE * memory_limit() / frame_bytes(format)
    return int(max(_READ_AHEAD, min(3 * (thread_count - _FEW_THREADS), room)))


def _rehearse(held: Sequence[Holding], stages: frozenset[str], cores: int) -> None:
    from vidfilt.pipeline.rehearsal import rehearse

    if held:  # the first is the input
        rehearse(shipped_folder() / "kernels.txt", stages, held[0].format._samples.name, cores)


def _look_ahead(stage: Surveyor, stream: _Stream) -> tuple[Surveyor, _Stream]:
    """Survey the start of a clip that can be read only once."""
    clip = stream.as_frames().parts[0]
    held = deque(islice(clip, stage.look_ahead))
    settled = stage.with_findings(stage.survey(Clip(clip.format, list(held))))
    frames = chain((held.popleft() for _ in range(len(held))), clip)
    return settled, _Stream([fed_by([clip], clip.format, frames)])


def _in_step(ends: Sequence[Clip]) -> Iterator[Frame]:
    """Yield the last clip's frames, and pull the others along so that no branch falls behind."""
    tagged = [((frame, clip) for frame in clip) for clip in ends[-1:]] + [((f, None) for f in c) for c in ends[:-1]]
    return (frame for frame, result in heapq.merge(*tagged, key=lambda pair: pair[0].time) if result)


@contextmanager
def blaming(node: Node) -> Iterator[None]:
    try:
        yield
    except VidfiltError:
        raise
    except Exception as error:
        raise StageError(f"the stage {node.label} at {node.place} failed: {type(error).__name__}: {error}") from error
