"""Decides how a job runs: in one pass, in segments, or file by file."""

import threading
import time
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from vidfilt.core.errors import PipelineError
from vidfilt.jobs.folder import Folder, Progress, is_folder_job
from vidfilt.jobs.journal import left_unfinished
from vidfilt.media.outputs import files_of
from vidfilt.media.segments import Setback, Uncuttable
from vidfilt.native.threads import available_cores
from vidfilt.pipeline.graph import Node
from vidfilt.pipeline.runner import running
from vidfilt.pipeline.survey import surveyed
from vidfilt.stages.job import Job, Report, log
from vidfilt.stages.wording import word_own_topics

if TYPE_CHECKING:  # a job in one pass starts sooner without the code for segments
    from vidfilt.jobs.cluster import Cluster
    from vidfilt.jobs.workers import Workers

LARGE_MACHINE = 8  # cores. On fewer, workers gain too little for their memory and their margins


@dataclass(frozen=True)
class Manner:
    """How the user asked for a job to be run."""

    resume: bool = False
    workers: int | None = None
    scheduler: str | None = None
    threads: int | None = None
    sized: bool = False  # the user has left the workers to vidfilt

    def __post_init__(self) -> None:
        if self.workers is not None and self.workers < 1:
            raise PipelineError(f"workers is {self.workers}, but it should be 1 or more.")
        if self.scheduler is not None and not self.scheduler.strip():
            raise PipelineError("the scheduler's address is empty. Give one such as tcp://10.0.0.1:8786.")
        if self.workers and self.scheduler:
            raise PipelineError("--workers starts local processes, and --scheduler uses a cluster. Give one of them.")

    @property
    def segmented(self) -> bool:
        return bool(self.resume or self.workers or self.scheduler)

    def cluster(self) -> AbstractContextManager["Cluster | Workers | None"]:
        if self.workers:
            from vidfilt.jobs.workers import started

            return started(self.workers, self.threads or -(-available_cores() // self.workers))
        if self.scheduler:
            from vidfilt.jobs.cluster import connected

            return connected(self.scheduler, self.threads)
        return nullcontext()


def run_job(nodes: Sequence[Node], job: Job, manner: Manner, progress: Progress) -> Report:
    started = time.perf_counter()
    if is_folder_job(job):
        folder = Folder(nodes, job, redo=job.overwrite and not manner.resume, progress=progress)
        with manner.cluster() if folder.waiting else nullcontext() as cluster:
            run = partial(_run_file, nodes, manner, cluster, len(folder.waiting), threading.Lock())
            folder.run(run, cluster.slots if cluster else 1)
    else:
        if manner.sized and job.threads >= LARGE_MACHINE:
            nodes = surveyed(nodes, job)
            manner = _with_workers(nodes, job, manner)
        with manner.cluster() if manner.segmented and _worth_a_cluster(nodes, job) else nullcontext() as cluster:
            _run_file(nodes, manner, cluster, 1, threading.Lock(), job, progress)
    word_own_topics(job.report)
    job.report.seconds = time.perf_counter() - started
    return job.report


def _with_workers(nodes: Sequence[Node], job: Job, manner: Manner) -> Manner:
    from vidfilt.jobs.sizing import workers_for

    if (not manner.resume and left_unfinished(job.destination or "-")) or (count := workers_for(nodes, job)) == 1:
        return manner
    log.info("Using %d processes for %d cores. --threads %d would use one.", count, job.threads, job.threads)
    return replace(manner, workers=count)


def _worth_a_cluster(nodes: Sequence[Node], job: Job) -> bool:
    from vidfilt.jobs.segmented import check_cuttable

    try:
        check_cuttable(nodes, job)
    except Uncuttable:
        return False
    return any(map(Path.exists, files_of(str(job.source))))


def _run_file(
    nodes: Sequence[Node],
    manner: Manner,
    cluster: "Cluster | Workers | None",
    files: int,
    this_machine: AbstractContextManager[object],
    job: Job,
    progress: Progress,
) -> None:
    if manner.segmented:
        from vidfilt.jobs.segmented import Segmented, check_cuttable

        try:
            check_cuttable(nodes, job)
            with this_machine:
                nodes = surveyed(nodes, job)
            return Segmented(nodes, job, manner.resume, cluster, progress, files).run()
        except (Uncuttable, Setback) as reason:
            if manner.sized and not manner.resume:  # nobody asked for segments
                log.info("The job runs in one process after all, because %s.", reason.args[0])
            elif isinstance(reason, Uncuttable):
                job.warn(f"{reason}, so the job runs in one pass, on this machine, and cannot be resumed.")
            else:
                raise
            job.report.summary.clear()
            job.report.data.clear()
    elif job.destination and (folder := left_unfinished(job.destination)):
        job.warn(
            f"an earlier run left {job.destination} unfinished, and this one starts again. "
            f"To carry on instead, stop and add --resume. Otherwise, delete {folder}."
        )
    with this_machine, running(nodes, job) as clip:
        for _ in clip:
            progress(job.report.frames, clip.format.frame_count)
