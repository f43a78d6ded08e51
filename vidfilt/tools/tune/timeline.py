"""Finds the cuts and the noise's level along the whole file, whenever the page wants nothing else."""

import threading
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from vidfilt.core.clip import Clip
from vidfilt.core.errors import VidfiltError
from vidfilt.core.frame import Format, Frame
from vidfilt.core.noise import NoiseProfile
from vidfilt.jobs.api import Pipeline
from vidfilt.jobs.ondemand.server import FrameServer, silence
from vidfilt.stages.registry import Registry
from vidfilt.stages.stage import Stage

MEASURING: tuple[Any, ...] = (
    "detect_cuts",
    "opponent_colour",
    "estimate_motion",
    {"estimate_noise": {"method": "gauge"}},
)
_WINDOW = 8  # frames in one measurement
_POINTS = 150  # along the file, at most
_LONG = 1500  # frames. A longer file is first measured here and there, since reading it through takes a while
_GLANCES = 5  # rounds of that, each halving the gaps


class Timeline:
    def __init__(self, source: str, decode: Stage, total: int, registry: Registry) -> None:
        self._source, self._total = source, total
        self._cutting = Pipeline([decode, "detect_cuts"], registry=registry)
        self._measuring = Pipeline(["decode", *MEASURING], registry=registry)
        self._cuts: list[int] = []
        self._noise: dict[int, float] = {}
        self._read, self._done, self._problem = 0, False, ""
        self._server: FrameServer | None = None
        self._stopped = False
        self.may_work = threading.Event()
        self._thread = threading.Thread(target=self._run, name="vidfilt-timeline", daemon=True)
        self._thread.start()

    def facts(self) -> dict[str, Any]:
        """Places are frames of the source."""
        noise = sorted(self._noise.copy().items())
        found = {"cuts": self._cuts[:], "noise": noise, "read": self._read, "total": self._total}
        return found | {"done": self._done, "problem": self._problem}

    def close(self) -> None:
        self._stopped = True
        self.may_work.set()
        if self._server:
            self._server.cancel()
        self._thread.join()

    def _run(self) -> None:
        try:
            self._pause()
            with FrameServer(self._cutting, self._source, threads=1, cache_bytes=0) as server:
                self._server = server
                if self._total > _LONG:
                    self._glance(server.source)
                self._read_through(server)
        except VidfiltError as error:
            self._problem = str(error)
        except InterruptedError:
            pass
        finally:
            self._done = True

    def _pause(self) -> None:
        self.may_work.wait()
        if self._stopped:
            raise InterruptedError

    def _glance(self, source: FrameServer) -> None:
        for parts in (2 << number for number in range(_GLANCES)):
            for first in (self._total * part // parts for part in range(1, parts, 2)):
                self._measure(list(self._paced(source.frames(first, first + _WINDOW))), source.format)

    def _read_through(self, server: FrameServer) -> None:
        spacing = max(_WINDOW, self._total // _POINTS)
        window: deque[Frame] = deque(maxlen=_WINDOW)
        for frame in self._paced(iter(server)):
            if frame.starts_scene and frame.index:
                self._cuts.append(frame.index)
                window.clear()
            window.append(frame)
            self._read = frame.index + 1
            if len(window) == _WINDOW and frame.index % spacing == _WINDOW - 1:
                self._measure(window, server.format)
        self._measure(window, server.format)

    def _paced(self, frames: Iterator[Frame]) -> Iterator[Frame]:
        for frame in frames:
            self._pause()
            yield frame

    def _measure(self, window: Sequence[Frame], format: Format) -> None:
        frames = [frame.replace(index=index, starts_scene=False) for index, frame in enumerate(window)]
        format = replace(format, frame_count=len(frames))

        def clip_from(first: int) -> Clip:
            return Clip(format, self._paced(iter(frames[first:])))

        with suppress(IndexError), FrameServer(self._measuring, clip_from, threads=1, keep_stages=False) as server:
            silence(server)
            middle = len(frames) // 2
            self._noise[window[middle].index] = round(server[middle].notes[NoiseProfile].planes[0].sigma, 2)
