"""FFmpeg says some things only in its log."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal

_lock = threading.RLock()


@contextmanager
def ffmpeg_log(level: Literal["error", "warning", "info"] = "warning") -> Iterator[list[str]]:
    """Collect what FFmpeg logs on this thread. The list has the lines once the block is left, even by an error.

    Keep the block short: the level is global, so other threads wait for their turn.
    """
    import av.logging

    lines: list[str] = []
    with _lock:
        before, skipping = av.logging.get_level(), av.logging.get_skip_repeated()
        av.logging.set_level(getattr(av.logging, level.upper()))
        av.logging.set_skip_repeated(False)
        try:
            with av.logging.Capture() as records:
                yield lines
        finally:
            av.logging.set_level(before)
            av.logging.set_skip_repeated(skipping)
            lines += (text.strip() for _, _, text in records)
