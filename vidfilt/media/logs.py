"""FFmpeg says some things only in its log."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

import av.logging

_lock = threading.Lock()


@contextmanager
def overheard(level: int = av.logging.WARNING) -> Iterator[list[tuple[int, str, str]]]:
    """Collect what FFmpeg logs on this thread, as (level, name, text). Keep the block short: the level is global."""
    with _lock:
        before, skipping = av.logging.get_level(), av.logging.get_skip_repeated()
        av.logging.set_level(level)
        av.logging.set_skip_repeated(False)
        try:
            with av.logging.Capture() as lines:
                yield lines
        finally:
            av.logging.set_level(before)
            av.logging.set_skip_repeated(skipping)
