"""Waits for an input in a way that a job can still be stopped."""

import queue
import threading
from collections.abc import Callable, Generator, Iterator
from contextlib import suppress
from typing import TypeVar

from vidfilt.native import threads

T = TypeVar("T")


def heeding(items: Iterator[T]) -> Iterator[T]:
    crew = threads.current.get()
    for item in items:
        if crew:
            crew.check()
        yield item


def patient(call: Callable[[], T]) -> T:
    return next(patiently(call() for _ in "1"))


def patiently(items: Iterator[T]) -> Generator[T, None, None]:
    """Read on a thread that can be left behind, since FFmpeg's own wait for a silent pipe ignores Ctrl-C.

    So does PyAV, if it comes while FFmpeg is reading through one of our file objects.
    """
    asked: queue.SimpleQueue[bool] = queue.SimpleQueue()
    ready: queue.SimpleQueue[tuple[T] | Exception] = queue.SimpleQueue()

    def read() -> None:
        try:
            while asked.get():
                ready.put((next(items),))
        except Exception as error:
            ready.put(error)

    threading.Thread(target=read, name="vidfilt-input", daemon=True).start()
    try:
        while True:
            asked.put(True)
            item = None
            while item is None:
                if crew := threads.current.get():
                    crew.check()
                with suppress(queue.Empty):
                    item = ready.get(timeout=0.1)
            if isinstance(item, StopIteration):
                return
            if isinstance(item, Exception):
                raise item
            yield item[0]
    finally:
        asked.put(False)
