"""Runs a checked graph in one pass."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from vidfilt.core.clip import Clip
from vidfilt.pipeline.graph import Node
from vidfilt.pipeline.survey import surveyed
from vidfilt.pipeline.wiring import wired
from vidfilt.stages.job import Job
from vidfilt.stages.wording import conclude


@contextmanager
def running(nodes: Sequence[Node], job: Job) -> Iterator[Clip]:
    """Set a job up, and give its result. Files are committed when the block is left without an error."""
    started = time.perf_counter()
    nodes = surveyed(nodes, job)
    with job.resources:
        with wired(nodes, job) as result:
            yield result
        conclude(job, [node.stage for node in nodes])
    job.report.seconds = time.perf_counter() - started
