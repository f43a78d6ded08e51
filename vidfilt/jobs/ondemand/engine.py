"""Gives any frame of any piece of a plan: from the cache, from a pass that is nearly there, or from a new one."""

import threading
from collections import defaultdict, deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from fractions import Fraction
from functools import partial
from math import prod
from typing import Any

from vidfilt.core.clip import Clip, repeatable
from vidfilt.core.errors import Cancelled, VidfiltError
from vidfilt.core.frame import Format, Frame
from vidfilt.core.planes import prepare_planes
from vidfilt.jobs.ondemand.cache import FrameCache
from vidfilt.jobs.ondemand.passes import Check, Pass
from vidfilt.jobs.ondemand.plan import Plan, needs, rewired
from vidfilt.jobs.ondemand.source import Seekable, Source
from vidfilt.media.segments import Segment, SegmentJob, Uncuttable
from vidfilt.pipeline import spans
from vidfilt.pipeline.graph import Node, Wire
from vidfilt.pipeline.survey import surveyed
from vidfilt.stages.job import Job, log
from vidfilt.stages.registry import Registry
from vidfilt.stages.stage import Stage
from vidfilt.stages.surveyor import Surveyor, awaits_survey

_SKIP = 16  # frames that a pass reads through, beyond what a new one would take to get going
_SEEK = 48  # frames that cost about as much to decode as a seek
_BACK = 16  # frames that are made at once for someone who steps backwards
_POLL_SECONDS = 0.02
_NO_SEGMENT = Segment(0, spans.END, True, 0, Fraction(0), spans.END, "")


class _Again(Exception):
    """A pass proved wrong, and the next will be begun otherwise."""


class Engine:
    """Holds all that the plans of one input share. Any thread can call it."""

    def __init__(self, input: str | Seekable, registry: Registry, threads: int, from_start: bool) -> None:
        self.input, self._registry, self._threads, self._from_start = input, registry, threads, from_start
        self.cache = FrameCache(0)
        self.unsplittable: dict[str, str] = {}  # by key: why a piece has to run from the first frame
        self._formats: dict[str, Format] = {}
        self._ends: dict[str, int] = {}
        self._findings: dict[str, Any] = {}
        self._sources: dict[str, Source] = {}
        self._passes: defaultdict[str, list[Pass]] = defaultdict(list)  # the last used comes last
        self._turns: dict[str, threading.RLock] = {}
        self._recent: deque[Plan] = deque(maxlen=2)
        self._calls: list[Plan] = []  # one for each call from outside that is under way
        self._closing: list[threading.Thread] = []
        self.silent = False
        self._warned: set[str] = set()
        self._lock = threading.Lock()
        self._epoch = 0
        self._closed = False

    def surveyed(self, plan: Plan) -> Plan:
        """With each survey made, unless the same stages have made it before."""
        nodes = list(plan.nodes)
        for number, (key, node) in enumerate(zip(plan.keys, plan.nodes, strict=True)):
            if isinstance(node.stage, Surveyor) and awaits_survey(node.stage):
                if key not in self._findings:
                    self._findings[key] = surveyed(nodes[: number + 1], self._new_job(self._whole_input()))[-1].stage
                nodes[number] = replace(node, stage=self._findings[key])
        return replace(plan, nodes=nodes)

    def _whole_input(self) -> str | Clip:
        return self.input if isinstance(self.input, str) else repeatable(partial(self.input, 0))

    def source(self, plan: Plan, number: int) -> Source:
        with self._lock:
            if (key := plan.keys[number]) not in self._sources:
                self._sources[key] = Source(plan.nodes[number], self.input, self._new_job)
            return self._sources[key]

    def caller(self, plan: Plan) -> Check:
        """Begin a call from outside. Passes that serve neither this plan, the one before nor a call are ended."""
        if self._closed:
            raise VidfiltError("the frame server is closed.")
        epoch = self._epoch

        def check() -> None:
            if self._epoch != epoch:
                raise Cancelled

        with self._lock:
            if plan not in self._recent:
                self._recent.append(plan)
                wanted = {key for each in (*self._recent, *self._calls) for key in each.keys} | set(self._sources)
                for key in self._passes.keys() - wanted:
                    self._closing += [each.close() for each in self._passes.pop(key)]
        return check

    def warm(self, format: Format, frames: int) -> None:
        """Touch memory meanwhile. Fresh pages are a quarter of the cost of the first frames, and a core is idle now."""

        def touch() -> None:
            for _ in prepare_planes([format._samples.itemsize * a * b for a, b in format.plane_shapes] * frames):
                if self._closed:
                    return

        threading.Thread(target=touch, name="vidfilt-memory", daemon=True).start()

    def cancel(self) -> None:
        """Make the calls that are under way raise `Cancelled`. What is cached, or waits idle, stays."""
        with self._lock:
            self._epoch += 1
            once = {key for key, source in self._sources.items() if source.once}
            for each in (each for key, passes in self._passes.items() if key not in once for each in passes):
                if each.busy:
                    each.cancel()

    def close(self) -> None:
        with self._lock:
            self._closed, self._epoch = True, self._epoch + 1
            closing = self._closing + [each.close() for passes in self._passes.values() for each in passes]
            self._passes.clear()
        for thread in closing:
            thread.join()
        self.cache.clear()

    def format(self, plan: Plan, number: int) -> Format:
        """A piece's format. Finding it checks the piece, and tells whether it can be split."""
        if (key := plan.keys[number]) in self._formats:
            return self._formats[key]
        with self._turns.setdefault(key, threading.RLock()):
            if key not in self._formats:
                feeds, own = plan.piece(number)
                nodes = [plan.nodes[each] for each in own]
                for node in nodes:
                    if not node.stage.splittable or awaits_survey(node.stage):
                        self._cannot_split(key, f"the stage {node.label} needs the whole clip")
                trial = self._open(plan, number, 0)
                if feeds:  # a source may be a pipe, which cannot be opened again
                    self._retire(key, trial)
                    self._check_rate(plan, number, trial.format)
                self._formats[key] = trial.format
        return self._formats[key]

    def _check_rate(self, plan: Plan, number: int, format: Format) -> None:
        trunk = plan.trunk(number)
        feed = max(each for each in trunk[:-1] if each in plan.cuts)
        stages = [plan.nodes[each].stage for each in trunk if each > feed]
        declared = self.format(plan, feed).rate * prod(stage.frame_ratio for stage in stages)
        if format.rate != declared and all(type(stage).outputs_before is Stage.outputs_before for stage in stages):
            self._cannot_split(plan.keys[number], f"{_subject(plan, number)} changes the rate without a frame_ratio")

    def _cannot_split(self, key: str, reason: str) -> None:
        if not self._from_start:
            raise Uncuttable(f"{reason}, so a frame cannot be made without all those before it.")
        self.unsplittable.setdefault(key, reason)

    def serve(self, plan: Plan, number: int, index: int, check: Check) -> Frame | None:
        """As `frame`, for a call from outside."""
        check()
        with self._lock:
            self._calls.append(plan)
        try:
            return self.frame(plan, number, index, check)
        finally:
            with self._lock:
                self._calls.remove(plan)

    def frame(self, plan: Plan, number: int, index: int, check: Check) -> Frame | None:
        """None beyond the end."""
        key = plan.keys[number]
        while (frame := self.cache.get(key, index)) is None and index < self._ends.get(key, spans.END):
            with self._turn(key, check):
                if (key, index) in self.cache or index >= self._ends.get(key, spans.END):
                    continue
                chosen = self._nearly_at(key, index) or self._open(plan, number, index)
                try:
                    return self._advance(plan, number, chosen, index, check)
                except (Cancelled, _Again):  # unless this caller has gone too, the next turn begins anew
                    continue
        return frame

    @contextmanager
    def _turn(self, key: str, check: Check) -> Iterator[None]:
        check()
        turn = self._turns.setdefault(key, threading.RLock())
        while not turn.acquire(timeout=_POLL_SECONDS):
            check()
        try:
            yield
        finally:
            turn.release()

    def _nearly_at(self, key: str, index: int) -> Pass | None:
        with self._lock:
            passes = self._passes[key]
            near = [each for each in passes if each.position <= index]
            near = [each for each in near if each.whole or index - each.position <= each.lead + _SKIP]
            if chosen := max(near, key=lambda each: each.position, default=None):
                passes.append(passes.pop(passes.index(chosen)))
            return chosen

    def _advance(self, plan: Plan, number: int, chosen: Pass, index: int, check: Check) -> Frame | None:
        key, frame = plan.keys[number], None
        while chosen.position <= index:
            check()
            try:
                frame = self._next(plan, number, chosen)
            except BaseException:
                self._retire(key, chosen)
                raise
            if frame is None:
                self._ends[key] = min(chosen.position, self._ends.get(key, spans.END))
                self._retire(key, chosen)
                return None
            self.cache.put(key, frame)
            chosen.position += 1
        if chosen.position == plan.stops.get(number):
            self._retire(key, chosen)
        return frame

    def _next(self, plan: Plan, number: int, chosen: Pass) -> Frame | None:
        key = plan.keys[number]
        frame = chosen.read()
        if frame and chosen.whole and frame.index != chosen.position:
            frame = frame.replace(index=chosen.position)
        if frame and not plan.nodes[number].wires and not self.source(plan, number).accepts(frame, chosen.first > 0):
            raise _Again
        while frame and chosen.first <= frame.index < chosen.position:  # it lacks some of its context
            chosen.first, frame = frame.index + 1, chosen.read()
        if frame and frame.index != chosen.position:
            self._cannot_split(key, f"{_subject(plan, number)} adds or drops frames without a frame_ratio")
            raise _Again
        return frame

    def _open(self, plan: Plan, number: int, index: int) -> Pass:
        key = plan.keys[number]
        backwards = any((key, index + step) in self.cache for step in range(1, 5))
        start = max(0, index - _BACK * backwards)
        if not plan.nodes[number].wires:
            opened = self._open_source(plan, number, start)
        else:
            try:
                opened = self._open_piece(plan, number, start)
            except Uncuttable as reason:
                if key in self.unsplittable or not self._from_start:
                    raise
                self._cannot_split(key, str(reason))
                opened = self._open_piece(plan, number, start)
        with self._lock:
            self._passes[key].append(opened)
            # Calls at different places must not end each other's passes. One more lets two places be read in turn.
            surplus = self._passes[key][: None if self._closed else -1 - max(1, len(self._calls))]
        for each in surplus:
            self._retire(key, each)
        return opened

    def _open_source(self, plan: Plan, number: int, start: int) -> Pass:
        source, known = self.source(plan, number), self._formats.get(plan.keys[number])
        if source.once and (known or not self._from_start):
            raise Uncuttable("the input can be read only once, so its frames cannot be had in any order.")
        job, first = source.job_from(start, known.rate if known else None)
        opened = Pass(first, first, not source.seeks, _SEEK)
        opened.start([plan.nodes[number]], job)
        return opened

    def _open_piece(self, plan: Plan, number: int, start: int) -> Pass:
        whole = plan.keys[number] in self.unsplittable
        start, (feeds, own) = 0 if whole else max(start, plan.window.start), plan.piece(number)
        trimmed = spans.for_result(plan.nodes[: number + 1], range(start, plan.stops.get(number, spans.END)))
        low, high = plan.window.start, plan.window.stop
        needed = {n: range(max(each.start, low), min(each.stop, high)) for n, each in needs(trimmed, own).items()}
        earliest = min(spans.source_index(trimmed, needed[each].start, each) for each in feeds)
        first = max(0, spans.outputs_before(trimmed, earliest)[-1] - 1)
        opened = Pass(first, start, whole, start - first)
        nodes: list[Node] = []
        moved: dict[Wire, Wire] = {}
        for each in *feeds, *own:
            node = trimmed[each]
            if each in feeds:
                fetch = partial(self.frame, plan, each)
                nodes.append(opened.feed(self.format(plan, each), needed[each], fetch, node.place))
                moved[Wire(each, node.outputs[0].name)] = Wire(len(nodes) - 1, "out")
            else:
                nodes.append(replace(rewired(node, moved), wanted=() if whole else node.wanted))
                moved |= {Wire(each, port.name): Wire(len(nodes) - 1, port.name) for port in node.outputs}
        opened.start(nodes, self._new_job(self._whole_input()) if whole else self._part_job())
        return opened

    def _new_job(self, source: str | Clip) -> Job:
        return Job(source, None, self._registry, self._threads, _log=self._warn, _partial=True)

    def _part_job(self) -> Job:
        """As in a segment, a stage that reads or writes a file of its own is found out."""
        arguments = self._whole_input(), None, self._registry, self._threads
        return SegmentJob(*arguments, _log=self._warn, _partial=True, segment=_NO_SEGMENT, store=lambda _: None)

    def _warn(self, message: str) -> None:
        if not self.silent and message not in self._warned:
            self._warned.add(message)
            log.warning("%s", message)

    def _retire(self, key: str, ended: Pass) -> None:
        with self._lock:
            if ended in self._passes[key]:
                self._passes[key].remove(ended)
                self._closing = [*filter(threading.Thread.is_alive, self._closing), ended.close()]


def _subject(plan: Plan, number: int) -> str:
    labels = [plan.nodes[each].label for each in plan.piece(number)[1]]
    return f"the stage {labels[0]}" if len(labels) == 1 else f"one of the stages {', '.join(labels)}"
