"""Puts video packets and the source's other streams into one file."""

from collections.abc import Callable
from contextlib import suppress
from fractions import Fraction
from pathlib import Path
from typing import Any

import av

from vidfilt.frame import Frame
from vidfilt.media.encoder import VideoEncoder
from vidfilt.media.names import for_ffmpeg
from vidfilt.media.plan import Plan
from vidfilt.media.source import ANY_TAGS


class VideoFile:
    def __init__(self, plan: Plan, path: Path, thread_count: int, warn: Callable[[str], None]) -> None:
        self._container = av.open(for_ffmpeg(path), "w", plan.container.muxer, **ANY_TAGS)
        self._encoder = VideoEncoder(plan, thread_count, self._container)

    def write(self, frame: Frame, time: Fraction) -> None:
        self._container.mux(list(self._encoder.encode(frame, time)))

    def finish(self) -> None:
        self._container.mux(list(self._encoder.flush()))
        self._container.close()

    def abandon(self) -> None:
        with suppress(av.FFmpegError):
            self._container.close()
