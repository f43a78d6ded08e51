"""Filters and encodes one segment, here or on a worker."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

from vidfilt.core.frame import Frame
from vidfilt.jobs.portable import PortableJob
from vidfilt.jobs.segment_file import SegmentWriter, durably
from vidfilt.media.segments import Segment, SegmentJob, Setback, Uncuttable, Unforeseen, digest_of
from vidfilt.pipeline import spans
from vidfilt.pipeline.graph import Node, Wire
from vidfilt.pipeline.wiring import wired
from vidfilt.stages.registry import Registry


@dataclass(frozen=True)
class Task:
    job: PortableJob
    number: int
    segment: Segment
    path: Path
    key: str


def all_died(task: Task) -> Setback:
    return Setback(
        f"each worker that took frames {task.segment.first} to {task.segment.stop} died",
        "They may be short of memory: use fewer on each machine, as with --workers 1.",
    )


def make_segment(
    task: Task, nodes: Sequence[Node], registry: Registry, threads: int, advance: Callable[[int], None]
) -> None:
    """`advance` hears how many of the source's frames are done."""
    segment = task.segment
    trace = _Trace(nodes, segment)
    with durably(task.path) as file:
        writer = SegmentWriter(file, task.path)
        job = SegmentJob(
            task.job.source,
            task.job.destination,
            registry,
            threads,
            _log=lambda _: None,  # the client gives each warning, once
            _partial=True,
            segment=segment,
            store=writer.add,
        )
        done = 0
        with job.resources, wired(spans.for_segment(nodes, trace.source), job, trace.watch) as clip:
            for frame in clip:
                if frame.index in trace.own[-1]:
                    done += 1
                    advance(min(spans.source_index(nodes, frame.index) + 1, segment.stop) - segment.first)
        trace.check()
        writer.finish(
            {
                "key": task.key,
                "headers": job.headers,
                "output_times": job.times,
                "frames": done,
                "tallies": job._tallies.stored(),
                "summary": job.report.summary,
                "data": job.report.data,
                "warnings": job.report.warnings,
            }
        )


class _Trace:
    """Follows a segment's own frames through the graph, to find a stage whose frames are not those it declared."""

    def __init__(self, nodes: Sequence[Node], segment: Segment) -> None:
        self.nodes, self.segment = nodes, segment
        self.source = range(segment.first, spans.END if segment.last else segment.stop)
        self.own = list(map(range, *(spans.outputs_before(nodes, i) for i in (self.source.start, self.source.stop))))
        self.seen: dict[Wire, list[tuple[int, Fraction]]] = {}  # of the streams that were read to their end

    def watch(self, wire: Wire, frames: Iterator[Frame]) -> Iterator[Frame]:
        seen = []
        for frame in frames:
            if frame.index in self.own[wire.node]:
                seen.append((frame.index, frame.time))
            yield frame
        self.seen[wire] = seen

    def check(self) -> None:
        for wire, seen in sorted(self.seen.items()):
            node, own = self.nodes[wire.node], self.own[wire.node]
            if not node.wires:
                if digest_of(time for _, time in seen) != self.segment.times:
                    raise Unforeseen("the input differs after a seek")
            elif spans.retimes(node.stage):
                stop = own.start + len(seen) if self.segment.last else own.stop
                if [index for index, _ in seen] != list(range(own.start, stop)):
                    raise Uncuttable(f"the stage {node.label} gives other frames than its frame_ratio declares")
            elif not self._passed_on(node.wires[0], seen):
                raise Uncuttable(f"the stage {node.label} changes the frames' number or times without a frame_ratio")

    def _passed_on(self, wire: Wire, seen: list[tuple[int, Fraction]]) -> bool:
        """Whether these are the frames of the nearest stream, from this one upwards, that was followed."""
        while wire not in self.seen:
            node = self.nodes[wire.node]
            if not node.wires:
                return digest_of(time for _, time in seen) == self.segment.times
            if spans.retimes(node.stage):
                return True
            wire = node.wires[0]
        return seen == self.seen[wire]
