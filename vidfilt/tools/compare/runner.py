"""Runs an experiment: one chain at a time, each as a stream of its own, so that none can spoil another."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice, repeat
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from vidfilt.core.clip import Clip
from vidfilt.core.errors import PipelineError, VidfiltError
from vidfilt.core.frame import Format, Frame
from vidfilt.jobs.api import Pipeline
from vidfilt.native.threads import available_cores
from vidfilt.pipeline.memory import frame_bytes
from vidfilt.stages.metric import Metric, Score, Scoreboard, paired
from vidfilt.stages.registry import Registry
from vidfilt.tools.alike import rounded
from vidfilt.tools.compare.chains import distinct
from vidfilt.tools.compare.experiment import Experiment
from vidfilt.tools.compare.footage import Footage, short_name
from vidfilt.tools.compare.pictures import Camera, loop
from vidfilt.tools.compare.results import INPUT, Results, Row, Source, Table
from vidfilt.tools.compare.tables import printable

WITH_TRUTH = ("psnr", "ssim", "r_mae_ifd", "vmaf", "speed")
WITHOUT_TRUTH = ("removed", "leak", "flicker", "size", "speed")
TIMED_FRAMES, TIMED_BYTES, TIMED_SECONDS = 48, 768 << 20, 3.0

log = logging.getLogger("vidfilt")
Progress = Callable[[str], AbstractContextManager[Callable[[int, int | None], None]]]


def _silent(label: str) -> AbstractContextManager[Callable[[int, int | None], None]]:
    return nullcontext(lambda done, total: None)


def run(
    experiment: Experiment,
    registry: Registry,
    *,
    threads: int | None = None,
    pictures: bool = False,
    progress: Progress = _silent,
) -> Results:
    """Score every chain on every clip. A chain or a clip that fails is reported, and the rest go on."""
    for name in experiment.scoring.metrics:
        if registry.metrics[name].needs_truth and (blind := [c.name for c in experiment.clips if not c.truth]):
            raise PipelineError(f"{name} needs the truth for {blind[0]}. Give --add-noise SIGMA or --reference FILE.")
    loaded: dict[str, Pipeline | str] = {}
    sources = {}
    names = distinct([INPUT, *(chain.name for chain in experiment.chains)])[1:]
    for name, chain in zip(names, experiment.chains, strict=True):
        try:
            loaded[name], sources[name] = chain.load(registry), Source(chain.yaml(registry), chain.command())
        except VidfiltError as error:
            loaded[name] = str(error)
    problems = [each for each in loaded.values() if isinstance(each, str)]
    if not sources:
        raise PipelineError("\n".join(problems))
    for problem in problems:
        log.warning("%s", problem)

    results = Results(experiment.description, [], sources, experiment.scoring.margin, threads or available_cores())
    for name, footage in zip(distinct(clip.name for clip in experiment.clips), experiment.clips, strict=True):
        table = Table(name, [], bool(footage.truth), noise=dict(footage.recipe))
        table.reference = short_name(footage.reference.path) if footage.reference else None
        results.clips.append(table)
        with TemporaryDirectory(prefix="vidfilt-") as scratch:
            try:
                bench = _Bench(footage.settled(Path(scratch), registry), table, results, registry, progress)
                bench.begin(experiment.scoring.metrics, pictures)
            except VidfiltError as error:
                if len(experiment.clips) == 1:
                    raise
                table.error = str(error)
                log.warning("%s: %s", name, error)
                continue
            table.rows += [bench.row(*each) for each in loaded.items()]
    return results


@dataclass
class _Bench:
    """Runs chains on one clip."""

    footage: Footage
    table: Table
    results: Results
    registry: Registry
    progress: Progress
    metrics: Sequence[Metric] = ()
    camera: Callable[[], Camera] | None = None

    def begin(self, names: Sequence[str], pictures: bool) -> None:
        """Read the clip through, choose the metrics, and score the input as it is."""
        table, truth = self.table, self.footage.truth
        with ExitStack() as stack, self.progress(printable(f"Reading {table.name}")) as advance:
            clip = stack.enter_context(self.footage.input())
            table.format = format = clip.format
            other = stack.enter_context(truth.open()) if truth and self.footage.reference else None
            if other and table.noise:  # the noisy copy from the codec has lost its rotation
                table.format = format = replace(format, origin=other.format.origin)
            for _ in paired(clip, other, (table.name, table.reference or "the truth")) if other else clip:
                table.frames += 1
                advance(table.frames, format.frame_count)
        if not table.frames:
            raise VidfiltError(f"{table.name} has no frames to compare.")
        usual = [name for name in (WITH_TRUTH if truth else WITHOUT_TRUTH) if name in self.registry.metrics]
        chosen = [self.registry.metrics[name]() for name in dict.fromkeys(names or usual)]
        self.metrics = [metric for metric in chosen if _takes(metric, format, required=bool(names))]
        if pictures:
            table.loop = loop(format, table.frames, len(self.results.sources) + 2)
            self.camera = partial(Camera, format, table.loop, self.registry)
            if truth:
                with truth.open() as clip:
                    table.truth = self.camera().film(clip)
        table.rows.append(self._score(Row(INPUT, is_input=True), None))

    def row(self, name: str, pipeline: Pipeline | str) -> Row:
        if isinstance(pipeline, str):
            return Row(name, error=pipeline.removeprefix(f"{name}: "))
        try:
            row = self._score(Row(name), pipeline)
            row.scores |= self._time(name, pipeline)
        except Exception as error:  # a stranger's metric can raise anything
            message = str(error) if isinstance(error, VidfiltError) else f"{type(error).__name__}: {error}"
            log.warning("%s failed on %s: %s", name, self.table.name, message)
            return Row(name, error=message)
        return row

    def _score(self, row: Row, pipeline: Pipeline | None) -> Row:
        metrics = [metric for metric in self.metrics if not metric.timed]
        camera, threads = self.camera() if self.camera else None, self.results.threads
        with ExitStack() as stack, self.progress(printable(row.name)) as advance:
            clip = stack.enter_context(self.footage.input())
            format = clip.format
            # Reading the clip again, in place of a fork, keeps memory bounded however far the chain reads ahead.
            sighted = [metric for metric in metrics if metric.needs_truth]
            blind = [metric for metric in metrics if not metric.needs_truth]
            truth = stack.enter_context(self.footage.truth.open()) if self.footage.truth and sighted else None
            given = stack.enter_context(self.footage.input()) if blind or not truth else None
            if pipeline:
                result = stack.enter_context(pipeline.stream(clip, threads=threads))
                clip = Clip(result.format, (_as_written(frame, result.format) for frame in result))
            boards = [stack.enter_context(closing(Scoreboard(each, format, threads))) for each in (sighted, blind)]
            first, first_board = (truth, boards[0]) if truth else (given, boards[1])
            assert first
            seconds = iter(given) if truth and given else repeat(None)
            for done, (frame, other) in enumerate(paired(clip, first, ("the result", "its input")), 1):
                first_board.add(frame, other)
                if second := next(seconds):
                    boards[1].add(frame, second)
                if camera:
                    camera.add(frame)
                advance(done, self.table.frames)
            scores = [each for board in boards for each in board.finish(self.results.margin).items()]
        row.scores = dict(sorted(scores, key=lambda each: metrics.index(each[1].metric)))
        row.pictures = camera.pictures if camera else None
        return row

    def _time(self, name: str, pipeline: Pipeline) -> dict[str, Score]:
        """A second, short run from memory, so that compiling, decoding and scoring stay off the clock."""
        if not (timed := [metric for metric in self.metrics if metric.timed]):
            return {}
        with self.progress(printable(f"Timing {name}")):
            with self.footage.input() as clip:
                size = frame_bytes(clip.format)
                held = list(islice(clip, min(TIMED_FRAMES, max(1, TIMED_BYTES // size))))

            def feed() -> Iterator[Frame]:
                deadline = time.monotonic() + TIMED_SECONDS
                for frame in held:
                    yield frame
                    if time.monotonic() > deadline:
                        return

            with (
                pipeline.stream(Clip(clip.format, feed()), threads=self.results.threads) as result,
                closing(Scoreboard(timed, clip.format)) as board,
            ):
                for frame, given in zip(result, held, strict=False):
                    board.add(frame, given)
                return {name: replace(score, frames=[]) for name, score in board.finish().items()}


def _takes(metric: Metric, format: Format, required: bool) -> bool:
    try:
        metric.start(format).close()
    except VidfiltError as error:
        if required:
            raise
        log.warning("%s It is left out.", error)
        return False
    return True


def _as_written(frame: Frame, format: Format) -> Frame:
    """Rounded and clipped as in a file, so that a chain that stays in floats has no advantage."""
    if not all(np.isfinite(plane).all() for plane in frame.planes):
        raise VidfiltError(f"frame {frame.index} holds NaN or infinity.")
    return rounded(frame, format)
