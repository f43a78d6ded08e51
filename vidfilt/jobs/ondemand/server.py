"""The public face of frames on demand."""

import copy
import os
from bisect import bisect_right
from collections.abc import Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from itertools import count
from typing import Any, Self

from vidfilt.core.errors import Cancelled, PipelineError
from vidfilt.core.frame import Format, Frame
from vidfilt.jobs.api import PathLike, Pipeline, nodes_of, registry_of, thread_count
from vidfilt.jobs.ondemand.engine import Engine
from vidfilt.jobs.ondemand.plan import Plan
from vidfilt.jobs.ondemand.source import Seekable, Source
from vidfilt.pipeline import spans
from vidfilt.pipeline.memory import frame_bytes, memory_limit
from vidfilt.spectral.focus import Area
from vidfilt.stages.parameters import parse_time

_CACHED_FRAMES = 200  # the presets' context, and a second or two of two results. Half do for bytes
_SMALLEST_CACHE = 256 << 20
_ROUNDING = Fraction(1, 1000)  # seconds by which a container may have moved a frame


class FrameServer:
    """Gives any frame of a pipeline's result, the same to the bit as in a whole run. Any thread can ask.

    `server[n]` is a frame, and `len(server)` their number. Close it when done, or use it in a `with` block.
    """

    def __init__(
        self,
        pipeline: Pipeline | PathLike,
        source: PathLike | Seekable,
        *,
        threads: int | None = None,
        cache_bytes: int | None = None,
        from_start: bool = False,
        keep_stages: bool = True,
    ) -> None:
        """Open a file. Or give a function from an index to the `Clip` from there on, with the whole's `frame_count`.

        What each stage gives is kept within `cache_bytes`: by default 200 frames of floats, or 100 for an 8-bit input,
        or a quarter of the memory if that is less. Without `keep_stages`, only the source and the result are.

        A pipeline that cannot be split, or a pipe, is refused with the reason. With `from_start`, it is run from its
        first frame wherever that is needed, which is as exact, and slow.
        """
        if cache_bytes is not None and cache_bytes < 0:
            raise PipelineError(f"cache_bytes is {cache_bytes}, but it should be 0 or more.")
        pipeline = pipeline if isinstance(pipeline, Pipeline) else Pipeline.load(pipeline)
        input = source if callable(source) else os.fspath(source)
        self._engine = Engine(input, registry_of(pipeline), thread_count(threads), from_start)
        self._keep_stages = keep_stages
        try:
            self._adopt(pipeline, cache_bytes)
        except BaseException:
            self.close()
            raise

    def _adopt(self, pipeline: Pipeline, cache_bytes: int | None) -> None:
        engine = self._engine
        plan = Plan.of(nodes_of(pipeline), self._keep_stages)
        if cache_bytes is None:
            format = engine.format(plan, plan.trunk(plan.last)[0])
            frames = _CACHED_FRAMES * frame_bytes(format) // (2 if format.depth == 8 else 1)
            cache_bytes = int(min(max(frames, _SMALLEST_CACHE), memory_limit() / 4))
        engine.cache.limit = cache_bytes
        plan = engine.surveyed(plan)
        if not all(_weaves_whole(engine.format(plan, number)) for number in plan.cuts[:-1]):
            plan = Plan(plan.nodes, finely=False)
        engine.format(plan, plan.last)
        self._pipeline, self._plan, self._number = pipeline, plan, plan.last

    def set(self, settings: Mapping[str, Any]) -> Self:
        """A server with other values, as for `Pipeline.set`. It shares the cache, so only later stages run again."""
        return self.through(self._pipeline.set(settings))

    def through(self, pipeline: Pipeline) -> Self:
        """A server of another pipeline, on the same input and cache. Closing one closes both."""
        other = copy.copy(self)
        other._adopt(pipeline, self._engine.cache.limit)
        return other

    def _at_node(self, number: int) -> Self:
        other = copy.copy(self)
        other._number = number
        return other

    @property
    def source(self) -> Self:
        """A server of the frames that the pipeline starts from."""
        return self._at_node(self._trunk[0])

    def noting(self, kind: type) -> Self | None:
        """A server of the frames as they are just after a stage has first given them this note, if one does."""
        givers = [number for number in self._trunk if kind in self._plan.nodes[number].stage.gives]
        return next((self._at_node(n) for n in self._trunk if givers and n >= givers[0] and n in self._plan.cuts), None)

    @property
    def format(self) -> Format:
        return self._engine.format(self._plan, self._number)

    @property
    def unsplittable(self) -> str | None:
        """With `from_start`: why all the frames before one have to be made too, if they do."""
        return next(filter(None, map(self._engine.unsplittable.get, self._plan.keys[: self._number + 1])), None)

    def __len__(self) -> int:
        """Where a stage cannot be split, or the input has no index, this reads to the end."""
        if (total := self._source.count()) is not None and not self.unsplittable:
            return spans.outputs_before(self._plan.nodes, total)[self._number]
        return sum(1 for _ in self._at_node(self._clock).frames(0))

    def __bool__(self) -> bool:
        return True

    def __getitem__(self, index: int) -> Frame:
        place = index + len(self) if index < 0 else index
        if place < 0 or (frame := next(self.frames(place, place + 1), None)) is None:
            raise IndexError(f"the clip has no frame {index}.")
        return frame

    def __iter__(self) -> Iterator[Frame]:
        return self.frames(0)

    def frames(self, start: int, stop: int | None = None, *, area: Area | None = None) -> Iterator[Frame]:
        """The frames from `start` until `stop`, or until the clip ends.

        With an `area` as (left, top, width, height), only its pixels are right, which can be far quicker.
        """
        if start < 0 or (area and stop is None):
            raise ValueError("start should be 0 or more, and an area needs a stop.")
        plan, number, check = self._plan, self._number, self._engine.caller(self._plan)
        if area and stop is not None and stop > start and number == plan.last:
            plan = plan.focused(range(start, stop), area, self.format.height)
            number = plan.last

        def fetched() -> Iterator[Frame]:
            for index in count(start) if stop is None else range(start, stop):
                try:
                    frame = self._engine.serve(plan, number, index, check)
                except Cancelled:
                    raise InterruptedError("the frame server's work was cancelled.") from None
                if frame is None:
                    return
                yield frame

        return fetched()

    def index_at(self, time: Fraction | float | str) -> int:
        """The frame that shows at a time after the source's first: seconds, or "1:30". Beyond the end, the last."""
        moment = self.source._time_of(0) + parse_time(time) + _ROUNDING
        clock, index = self._at_node(self._clock), 0
        if not clock.unsplittable:
            index = self.source._source_index_at(moment)
            if clock._number == self._trunk[0]:
                return index
            index = max(0, spans.outputs_before(self._plan.nodes, index)[clock._number] - 2)
        for frame in clock.frames(index):
            if frame.time > moment:
                break
            index = frame.index
        return index

    def time_of(self, index: int) -> Fraction:
        """When a frame shows, after the source's first. No more is filtered than it takes to know."""
        return self._at_node(self._clock)._time_of(index) - self.source._time_of(0)

    def _time_of(self, index: int) -> Fraction:
        times = self._source.times if self._number == self._trunk[0] else ()
        return times[index] if index < len(times) else self[index].time

    def _source_index_at(self, moment: Fraction) -> int:
        source = self._source
        zero = self._time_of(0)
        if not (source.times and source.times[-1] > moment) and not source.index(moment - zero):
            for frame in self.frames(len(source.times)):
                source.accepts(frame, sought=False)  # it may have come from the cache
                if frame.time > moment:
                    break
        return max(0, bisect_right(source.times, moment) - 1)

    @property
    def _trunk(self) -> list[int]:
        return self._plan.trunk(self._number)

    @property
    def _source(self) -> Source:
        return self._engine.source(self._plan, self._trunk[0])

    @property
    def _clock(self) -> int:
        """The earliest piece whose frames have the same numbers and times as these."""
        plan, clock, changed = self._plan, 0, True
        for number in self._trunk:
            changed |= spans.retimes(plan.nodes[number].stage) or plan.keys[number] in self._engine.unsplittable
            if changed and number in plan.cuts:
                clock, changed = number, False
        return clock

    def cancel(self) -> None:
        """Drop the work under way. The calls that wait for it, on other threads, raise `InterruptedError`."""
        self._engine.cancel()

    def close(self) -> None:
        self._engine.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def draft(server: FrameServer, index: int, radius: int) -> FrameServer | None:
    """For the host's tools: a server that is quick and not exact, because it reads only the frames around one.

    None where the pipeline numbers its frames anew, or cannot be split.
    """
    if server.unsplittable or any(spans.retimes(node.stage) for node in server._plan.nodes):
        return None
    other = copy.copy(server)
    other._plan = replace(server._plan, window=range(max(0, index - radius), index + radius + 1))
    return other


def silence(server: FrameServer) -> None:
    """For the host's tools: a server that works in the background would only repeat another's warnings."""
    server._engine.silent = True


def warm(server: FrameServer, frames: int) -> None:
    """For the host's tools, which know that about this many frames of the source will soon be in memory."""
    format = server.source.format
    as_floats = int(min(memory_limit() / 8, server._engine.cache.limit) // frame_bytes(format))
    most = as_floats * 4 // format._samples.itemsize
    server._engine.warm(format, min(frames, most, format.frame_count or frames))


def _weaves_whole(format: Format) -> bool:
    """An odd number of lines leaves one field a line of padding, which a frame in the cache would lose."""
    return format.field_order == "progressive" or not any(height % 2 for height, _ in format.plane_shapes)
