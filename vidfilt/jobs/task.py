"""Filters and encodes one segment, here or on a worker."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from vidfilt.jobs.portable import PortableJob
from vidfilt.jobs.segment_file import SegmentWriter, durably
from vidfilt.media.segments import Segment, SegmentJob, Unforeseen, digest_of
from vidfilt.pipeline.graph import Node, context_after
from vidfilt.pipeline.runner import running
from vidfilt.stages.registry import Registry


@dataclass(frozen=True)
class Task:
    job: PortableJob
    number: int
    segment: Segment
    path: Path
    key: str


def margins(nodes: Sequence[Node]) -> list[int]:
    """For each node, the frames that it must be given on either side of a segment."""
    return [after + node.stage.context for node, after in zip(nodes, context_after(nodes), strict=True)]


def make_segment(
    task: Task, nodes: Sequence[Node], registry: Registry, threads: int, advance: Callable[[int], None]
) -> None:
    segment = task.segment
    # The margin narrows from stage to stage, so a costly late stage is spared the context of cheap early ones.
    trimmed = [
        replace(node, wanted=range(segment.first - margin, sys.maxsize if segment.last else segment.stop + margin))
        for node, margin in zip(nodes, margins(nodes), strict=True)
    ]
    with durably(task.path) as file:
        writer = SegmentWriter(file, task.path)
        job = SegmentJob(
            task.job.source,
            task.job.destination,
            registry,
            threads,
            _log=lambda _: None,  # the client gives each warning, once
            segment=segment,
            store=writer.add,
        )
        done = cuts = 0
        with running(trimmed, job) as clip:
            for frame in clip:
                if segment.holds(frame.index):
                    done, cuts = done + 1, cuts + (frame.starts_scene and frame.index > 0)
                    advance(done)
        if any(digest_of(times) != segment.times for times in job.times):
            raise Unforeseen("a stage changes the frames' number or times, or the input differs after a seek")
        report = job.report
        writer.finish(
            {
                "key": task.key,
                "headers": job.headers,
                "times": job.times[0],
                "cuts": cuts,
                "summary": report.summary,
                "data": report.data,
                "warnings": report.warnings,
            }
        )
