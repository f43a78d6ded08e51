"""Runs one file in segments: plans them or takes up a journal, has them made, and joins them."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from vidfilt.core.errors import VidfiltError
from vidfilt.jobs import cutting, summary
from vidfilt.jobs.folder import Progress
from vidfilt.jobs.journal import NAME, Journal, claimed, clear, folder_for, note_temporaries
from vidfilt.jobs.portable import FACTS, VIDFILT, PortableJob
from vidfilt.jobs.segment_file import facts_of, packets_of, sync
from vidfilt.jobs.task import Task, make_segment
from vidfilt.media.names import is_stream
from vidfilt.media.segments import JoinJob, Setback, Uncuttable, Unforeseen
from vidfilt.pipeline import spans
from vidfilt.pipeline.graph import Node
from vidfilt.pipeline.runner import running
from vidfilt.pipeline.seeking import check_splittable
from vidfilt.stages.job import Job, log

if TYPE_CHECKING:
    from vidfilt.jobs.cluster import Cluster
    from vidfilt.jobs.workers import Workers


def check_cuttable(nodes: Sequence[Node], job: Job) -> None:
    """Raise what can be told without opening anything."""
    check_splittable(nodes)
    if not isinstance(job.source, str) or is_stream(job.source):
        raise Uncuttable("the input can be read only once")
    if job.destination is None or is_stream(job.destination):
        raise Uncuttable("the output is not a file")


@dataclass
class Segmented:
    nodes: Sequence[Node]
    job: Job
    resume: bool
    cluster: "Cluster | Workers | None"
    progress: Progress
    files: int = 1  # that share the cluster

    def run(self) -> None:
        """Raises `Uncuttable`, with nothing left behind, if the job has to run in one pass."""
        job = self.job
        assert job.destination
        if not (parent := Path(job.destination).parent).is_dir():
            raise VidfiltError(f"cannot write {job.destination}: there is no folder {parent}.")
        self._folder = folder = folder_for(job.destination)
        self._began = False
        self._keep = True  # until the journal is known to be this job's
        with claimed(folder, job.destination):
            try:
                self._run()
                self._keep = False
            except Uncuttable:
                self._keep &= not self._began
                raise
            finally:
                if not self._keep:
                    clear(folder)
                elif self._began and any(folder.glob("*.segment")):
                    log.info("The finished segments are kept in %s. The same command carries on.", folder)

    def _run(self) -> None:
        job = self.job
        join = JoinJob(
            job.source,
            job.destination,
            job.registry,
            job.threads,
            job.overwrite,
            job.report,
            _durable=True,
            _log=job._log,
        )
        # This checks and opens the outputs just as a single pass does, before any work.
        with running(self.nodes, join):
            note_temporaries(self._folder, join.temporaries)
            portable = PortableJob.of(self.nodes, join)
            if self.cluster:
                self.cluster.check(portable, self._folder)
            identity = portable.identity(self.nodes)
            journal = self._earlier(identity)
            self._keep, self._began = self.resume, True
            try:
                reused = self._make(journal := journal or self._plan(join, identity, decode=False), portable)
            except Unforeseen:  # as when damage hides a frame whose packet is there
                exact = self._plan(join, identity, decode=True)
                if journal and exact.segments == journal.segments:
                    raise
                reused = self._make(journal := exact, portable)
            if portable.identity(self.nodes) != identity:
                self._keep = False
                raise Setback(f"{job.source} changed while the job ran", "Run it again.")
            self._join(join, journal, portable)
        for output in job.report.data["output"]:  # the segments go only once the result is safe
            sync(Path(output["path"]).parent)
        job.report.data["segments"] = {"starts": [each.first for each in journal.segments], "reused": reused}

    def _earlier(self, identity: dict[str, str]) -> Journal | None:
        """The journal to carry on from. Hours of work are thrown away only when the user says so."""
        job, journal = self.job, Journal.load(self._folder)
        if journal is None:
            if (self._folder / NAME).exists():
                job.warn(f"the journal in {self._folder} is damaged, so the job starts again.")
            return None
        changed = [key for key in identity | journal.identity if identity.get(key) != journal.identity.get(key)]
        if self.resume and not changed:
            return journal
        if not any(self._folder.glob("*.segment")):
            return None
        if VIDFILT in changed or FACTS in changed:  # then the presets may differ too, through no doing of the user's
            earlier = f"another vidfilt ({journal.identity.get(VIDFILT, 'unknown')})"
            problem = f"{job.destination} was begun by {earlier}, whose segments cannot be joined with this one's"
            remedy = "Install that"
        elif changed:
            what = "the pipeline" if "the pipeline" in changed else " and ".join(changed)
            problem, remedy = f"{what} changed since {job.destination} was begun", "Put that back"
        else:
            problem, remedy = f"an earlier run left {job.destination} unfinished", "Add --resume"
        if not job.overwrite:
            raise VidfiltError(f"{problem}. {remedy} to carry on, or add -y to start again.")
        job.warn(f"{problem}. The job starts again.")
        return None

    def _plan(self, join: JoinJob, identity: dict[str, str], decode: bool) -> Journal:
        index = join.scans[0](decode, partial(self.progress, 0, None))
        nodes, total = self.nodes, len(index.frames)
        if not any(spans.retimes(node.stage) for node in nodes):  # otherwise the times are known only at the join
            for output in join.outputs:
                output.check_times(each.time - index.shift for each in index.frames)
        slots = -(-self.cluster.slots // self.files) if self.cluster else 1

        def reads(frames: range) -> range:
            return spans.source_span(spans.for_segment(nodes, frames))

        thinning = -(-total // max(1, min(spans.outputs_before(nodes, total))))
        segments = cutting.cut(index, spans.margin(nodes, total // 2), slots, reads, thinning, self.resume)
        journal = Journal(self._folder, identity, segments)
        clear(self._folder)
        journal.save()
        return journal

    def _make(self, journal: Journal, portable: PortableJob) -> int:
        """Make the segments that are missing, and return how many were not."""
        with suppress(OSError):
            clear(self._folder, "*.part")
        done: dict[int, int] = {}
        missing = []
        for task in _tasks(journal, portable):
            if facts_of(task.path, task.key):
                done[task.number] = task.segment.stop - task.segment.first
                continue
            missing.append(task)
            if task.path.exists():
                self.job.warn(f"{task.path} is damaged, so that segment is made again.")
                task.path.unlink()
        reused = len(done)

        def advance(number: int, frames: int) -> None:
            done[number] = max(frames, done.get(number, 0))  # a lost worker's segment starts over
            self.progress(sum(done.values()), journal.segments[-1].stop)

        if self.cluster:
            self.cluster.make(missing, advance)
        else:
            for task in missing:
                make_segment(task, self.nodes, self.job.registry, self.job.threads, partial(advance, task.number))
        return reused

    def _join(self, join: JoinJob, journal: Journal, portable: PortableJob) -> None:
        total, told = journal.segments[-1].stop, []
        for task in _tasks(journal, portable):
            if (facts := facts_of(task.path, task.key)) is None:
                raise VidfiltError(f"{task.path} was lost or damaged after it was made. Check the storage.")
            told.append(facts)
            self.progress(total, total)
        for number, output in enumerate(join.outputs):
            output.check_times(Fraction(time) for facts in told for time in facts["output_times"][number])
        for task, facts in zip(_tasks(journal, portable), told, strict=True):
            for output, header, times in zip(join.outputs, facts["headers"], facts["output_times"], strict=True):
                output.begin_segment(header, map(Fraction, times))
            for packet in packets_of(task.path):
                join.outputs[packet.output].add(packet)
            self.progress(total, total)
        for output in join.outputs:
            output.finish()
        join.report.frames = sum(facts["frames"] for facts in told)
        summary.warn(join, told, portable.source)
        summary.merge(join, told)


def _tasks(journal: Journal, portable: PortableJob) -> list[Task]:
    key = journal.key
    return [Task(portable, n, each, journal.path(n), f"{key}-{n}") for n, each in enumerate(journal.segments)]
