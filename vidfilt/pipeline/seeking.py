"""Runs a graph on part of a file, with the frames numbered as in a whole run."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from vidfilt.core.clip import Clip
from vidfilt.media.own.source import Source
from vidfilt.media.segments import FrameIndex, JoinJob, Segment, SegmentJob, Uncuttable
from vidfilt.pipeline.graph import Node
from vidfilt.pipeline.wiring import wired
from vidfilt.stages.job import Job


class _Done(Exception):
    pass


@contextmanager
def tried(nodes: Sequence[Node], job: Job) -> Iterator[Clip]:
    """Run, and then end as a failure would, so that no file that a stage began is kept."""
    with suppress(_Done), job.resources, wired(nodes, job, brief=True) as clip:
        yield clip
        raise _Done


def check_splittable(nodes: Sequence[Node]) -> None:
    for node in nodes:
        if not node.stage.splittable:
            raise Uncuttable(f"the stage {node.label} needs the whole clip")
    for number, node in enumerate(node for node in nodes if not node.wires):
        if number or not isinstance(node.stage, Source):
            raise Uncuttable(
                f"the stage {node.label} is {'a second source' if number else 'a source that cannot seek'}"
            )


def index_of(nodes: Sequence[Node], job: Job) -> FrameIndex:
    """The source's frames. Raises `Uncuttable` if a part cannot be run alone. The nodes must not be outputs."""
    check_splittable(nodes)
    if not isinstance(job.source, str):
        raise Uncuttable("the input is not a file")
    join = JoinJob(job.source, None, job.registry, job.threads, _log=lambda _: None, _partial=True)
    with tried(nodes, join):
        index = join.scans[0](False, lambda: None)
    return index


def job_for(span: range, index: FrameIndex, job: Job) -> Job:
    """A silent job whose source gives these frames, of which the first must exist."""
    to_the_end = span.stop >= len(index.frames)
    segment = Segment(span.start, span.stop, to_the_end, span.start, index.frames[span.start].time, span.stop, "")
    return SegmentJob(
        job.source,
        None,
        job.registry,
        job.threads,
        _log=lambda _: None,
        _partial=True,
        segment=segment,
        store=lambda _: None,
    )
