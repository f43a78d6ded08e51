"""Gives each stage that surveys the clip its look, in a pass of its own."""

import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from contextvars import copy_context
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

from vidfilt.core.clip import Clip
from vidfilt.core.errors import VidfiltError
from vidfilt.core.frame import Frame
from vidfilt.media.containers import container_for
from vidfilt.media.names import is_stream
from vidfilt.media.outputs import check_output, inputs_of
from vidfilt.media.own.claims import sink_for
from vidfilt.media.own.sink import Sink
from vidfilt.media.segments import FrameIndex, Uncuttable
from vidfilt.native import threads
from vidfilt.pipeline import spans
from vidfilt.pipeline.graph import Node, Wire
from vidfilt.pipeline.seeking import index_of, job_for, tried
from vidfilt.pipeline.wiring import blaming
from vidfilt.stages.job import Job, log
from vidfilt.stages.stage import Port, Stage
from vidfilt.stages.surveyor import Surveyor, awaits_survey

_NEWS_SECONDS = 10


class _Tap(Stage):
    """Makes any output of any stage the result of a graph."""

    by_field = False

    def apply(self, clip: Clip) -> Clip:
        return clip


def surveyed(nodes: Sequence[Node], job: Job) -> list[Node]:
    """The nodes with their findings. On an input that is read once, stages are left to look ahead."""
    result = list(nodes)
    for number, node in enumerate(nodes):
        if isinstance(stage := node.stage, Surveyor) and awaits_survey(stage):
            if _repeatable(job.source):
                _check_outputs(nodes, job)
                result[number] = replace(node, stage=stage.with_findings(_survey(result, node, stage, job)))
            elif stage.look_ahead is None:
                raise VidfiltError(
                    f"the stage {node.label} surveys the whole clip before it filters, but the input can be read "
                    "only once. Save it to a file first."
                )
    return result


def _check_outputs(nodes: Sequence[Node], job: Job) -> None:
    """Name the plain mistakes now, and not after a long survey."""
    for node in nodes:
        if node.writes and (name := getattr(node.stage, "path", None) or job.destination) and not is_stream(name):
            if not (isinstance(node.stage, Sink) or sink_for(name, job.registry)):
                container_for(name)
            if not (path := Path(name)).parent.is_dir():
                raise VidfiltError(f"cannot write {name}: there is no folder {path.parent}.")
            check_output(path, inputs_of(job), job.overwrite)


def _with_news(clip: Clip, label: str) -> Iterator[Frame]:
    told, total = time.monotonic(), f" of {count}" if (count := clip.format.frame_count) else ""
    for done, frame in enumerate(clip):
        if time.monotonic() - told > _NEWS_SECONDS:
            told = time.monotonic()
            log.info("Surveying for %s: %d%s frames", label, done, total)
        yield frame


def _repeatable(source: str | Clip) -> bool:
    return bool(source._again) if isinstance(source, Clip) else not is_stream(source)


def _survey(nodes: Sequence[Node], node: Node, stage: Surveyor, job: Job) -> Any:
    tap = Node(_Tap(), None, [node.wires[0]], [Port("out", Clip)], frozenset(), node.place)
    before = _leading_to(tap, nodes)
    source = job.source._again() if isinstance(job.source, Clip) and job.source._again else job.source
    # The pass that filters gives the warnings.
    trial = Job(source, None, job.registry, job.threads, job.overwrite, _log=lambda _: None, _partial=True)
    index = None
    if stage.sample:
        with suppress(Uncuttable):
            index = index_of(before, trial)
    crew, context = threads.Crew(job.threads), copy_context()
    context.run(threads.current.set, crew)
    with tried(before, trial) as clip, blaming(node), ExitStack() as ending:
        ending.callback(crew.stop)
        if stage.sample:
            clip = Clip(clip.format, _sample(before, clip, index, trial, *stage.sample))
            ending.callback(clip.close)
        elif not job._partial:
            clip = Clip(clip.format, _with_news(clip, node.label))
        findings = context.run(stage.survey, clip)
    return findings


def _sample(
    nodes: Sequence[Node], whole: Clip, index: FrameIndex | None, job: Job, count: int, length: int
) -> Iterator[Frame]:
    """Stretches spread evenly over a clip, by seeking where that is possible. Each starts a scene."""
    total = spans.outputs_before(nodes, len(index.frames))[-1] if index else whole.format.frame_count or 0
    starts = [(2 * number + 1) * total // (2 * count) - length // 2 for number in range(count)]
    if total <= count * length:
        yield from islice(whole, None if index else count * length)
        return
    for start in starts:
        stretch = range(start, start + length)
        with ExitStack() as reading:
            clip = whole
            if index and index.seekable:
                part = spans.for_result(nodes, stretch)
                clip = reading.enter_context(tried(part, job_for(spans.source_span(part), index, job)))
            for frame in islice((frame for frame in clip if frame.index >= start), length):
                yield frame.replace(starts_scene=True) if frame.index == start else frame


def _leading_to(last: Node, nodes: Sequence[Node]) -> list[Node]:
    """The part of a graph that a node reads from, without its outputs."""
    kept: list[Node] = []
    places: dict[int, int] = {}

    def rewired(wire: Wire) -> Wire:
        node = nodes[wire.node]
        if node.writes:
            return rewired(node.wires[0])
        if wire.node not in places:
            keep(node)
            places[wire.node] = len(kept) - 1
        return Wire(places[wire.node], wire.output)

    def keep(node: Node) -> None:
        inputs = [wire and rewired(wire) for wire in node.inputs]
        kept.append(replace(node, inputs=inputs))

    keep(last)
    return kept
