"""Reads the input from any frame on, and knows when its frames show."""

import threading
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction

from vidfilt.core.clip import Clip
from vidfilt.core.frame import Frame
from vidfilt.media.names import is_stream
from vidfilt.media.own.source import Source as SourceStage
from vidfilt.media.segments import FrameIndex, Uncuttable
from vidfilt.pipeline import spans
from vidfilt.pipeline.graph import Node
from vidfilt.pipeline.seeking import index_of, job_for
from vidfilt.stages.job import Job
from vidfilt.stages.stage import given_values

Seekable = Callable[[int], Clip]
"""Gives a clip from the frame with some index on. Its format has the exact count of the whole."""

_NEAR = 24  # frames that are quicker to read past than to seek over
_RUN_UP = 64  # frames before the one that is wanted, at most, that are kept
_LISTED_AHEAD = 60  # seconds
_ALL = float("inf")


class Source:
    """What one source stage makes of the input. A long file is indexed only as far as it has been asked for."""

    def __init__(self, node: Node, input: str | Seekable, new_job: Callable[[str | Clip], Job]) -> None:
        self._node, self._input, self._new_job = node, input, new_job
        self.once = isinstance(input, str) and is_stream(input)
        self._seeks = not self.once
        self._index: FrameIndex | None = None
        self._listed: Fraction | float = -1  # seconds that the index covers
        self._lock = threading.Lock()
        self.times: list[Fraction] = []  # of the first frames, on the clip's clock

    def job_from(self, first: int, rate: Fraction | None) -> tuple[Job, int]:
        """A job in which the stage gives that frame, and the frame that it begins with."""
        if not isinstance(self._input, str):
            first = first if self._passes_clips_on else 0
            return self._new_job(self._input(first)), first
        job, index = self._new_job(self._input), None
        if first > _NEAR and rate and (index := self.index(first / rate)):
            first = min(first, len(index.frames) - 1)
            # Those since the key frame have to be decoded anyway, and will be wanted as context.
            first = next((n for n in range(first, max(first - _RUN_UP, -1), -1) if index.frames[n].key), first)
        if first > _NEAR and index:
            return job_for(range(first, spans.END), index, job), first
        return job, 0

    @property
    def seeks(self) -> bool:
        return self._seeks if isinstance(self._input, str) else self._passes_clips_on

    @property
    def _passes_clips_on(self) -> bool:
        return isinstance(self._node.stage, SourceStage) and not any(given_values(self._node.stage).values())

    def index(self, seconds: Fraction | None = None) -> FrameIndex | None:
        """The frames up to a time at least, or all of them. None where only reading them can tell."""
        with self._lock:
            if self._seeks and isinstance(self._input, str) and self._listed < (_ALL if seconds is None else seconds):
                self._list(self._input, None if seconds is None else 2 * seconds + _LISTED_AHEAD)
            return self._index

    def _list(self, path: str, seconds: Fraction | None) -> None:
        stage = self._node.stage
        if seconds is None or not isinstance(stage, SourceStage) or stage.end is not None:
            self._listed = _ALL
        else:
            self._listed, stage = seconds, stage.model_copy(update={"end": (stage.start or 0) + seconds + 1})
        try:
            self._index = index = index_of([replace(self._node, stage=stage)], self._new_job(path))
            self.times = [entry.time - index.shift for entry in index.frames]
        except Uncuttable:
            self._distrust()

    def _distrust(self) -> None:
        self._seeks, self._index, self.times = False, None, []

    def count(self) -> int | None:
        """None where only reading every frame can tell."""
        if not isinstance(self._input, str):
            return self._input(0).format.frame_count if self._passes_clips_on else None
        return len(index.frames) if (index := self.index()) else None

    def accepts(self, frame: Frame, sought: bool) -> bool:
        """Note a frame's time. One that the index did not foresee, as after damage, ends all seeking."""
        with self._lock:
            known = frame.index < len(self.times)
            if self._index and known and frame.time != self.times[frame.index]:
                self._distrust()
                return not sought
            if frame.index == len(self.times):
                self.times.append(frame.time)
            return True
