"""The threads of one job: a pool for arithmetic, and read-ahead between stages."""

import os
import queue
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import ContextVar, copy_context
from typing import TypeVar

from vidfilt.native.errors import Cancelled

T = TypeVar("T")
R = TypeVar("R")

_POLL_SECONDS = 0.1
_GRACE_SECONDS = 1.0


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Crew:
    """Owns a job's threads, and stops them together."""

    def __init__(self, threads: int) -> None:
        self.threads = threads
        self.backlog_limit: float = float("inf")  # frames that one branch may run ahead of another
        self.pool = ThreadPoolExecutor(threads, "vidfilt")
        self._stopped = threading.Event()
        self._readers: list[threading.Thread] = []

    def check(self) -> None:
        if self._stopped.is_set():
            raise Cancelled

    def cancel(self) -> None:
        """Have every thread give up at its next check, without waiting for that."""
        self._stopped.set()

    def submit(self, function: Callable[[T], R], item: T) -> Future[R]:
        def task() -> R:
            self.check()
            current.set(None)  # a task that waited for other tasks could starve the pool
            return function(item)

        self.check()
        return self.pool.submit(copy_context().run, task)

    def read_ahead(self, items: Iterator[T], depth: int) -> Iterator[T]:
        """Yield `items`, which a thread of their own makes up to `depth` ahead."""
        ready: queue.SimpleQueue[list[T] | BaseException] = queue.SimpleQueue()
        room = threading.Semaphore(depth)

        def read() -> None:
            try:
                while not self._stopped.is_set():
                    if room.acquire(timeout=_POLL_SECONDS):
                        ready.put([next(items)])
                raise Cancelled
            except BaseException as error:
                ready.put(error)
            finally:
                close(items)

        reader = threading.Thread(target=copy_context().run, args=(read,), name="vidfilt-reader", daemon=True)
        reader.start()
        self._readers = [*filter(threading.Thread.is_alive, self._readers), reader]
        while True:
            try:
                item = ready.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                self.check()
                continue
            if isinstance(item, StopIteration):
                return
            if isinstance(item, BaseException):
                raise item
            room.release()
            yield item.pop()  # so that nothing here holds on to it

    def stop(self) -> None:
        """End all threads. One that is stuck on a silent pipe is left behind."""
        self._stopped.set()
        deadline = time.monotonic() + _GRACE_SECONDS
        for reader in self._readers:
            reader.join(max(0.0, deadline - time.monotonic()))
        self.pool.shutdown(wait=False)


current: ContextVar[Crew | None] = ContextVar("crew", default=None)


def close(items: object) -> None:
    """Let an iterator that is not run to its end release what it holds."""
    try:
        if closer := getattr(items, "close", None):
            closer()
    except ValueError as error:
        # A thread that reads ahead is inside it, and ends with the job. This must not hide why the job failed.
        if "already executing" not in str(error):
            raise


def one_ahead(items: Iterator[T]) -> Iterator[T]:
    """Make each item while the last is being used, if the job has threads to spare."""
    crew = current.get()
    return crew.read_ahead(items, 1) if crew and crew.threads > 1 else items


def parallel(function: Callable[[T], R], items: Iterable[T], ahead: int | None = None) -> Iterator[R]:
    """Like `map`, on the job's threads and in order, with at most `ahead` items under way.

    Outside a job, and inside another `parallel`, it runs on the calling thread.
    """
    crew = current.get()
    pending: deque[Future[R]] = deque()
    for item in items:
        if crew is None or crew.threads == 1:
            if crew:
                crew.check()
            yield function(item)
            continue
        pending.append(crew.submit(function, item))
        if len(pending) >= (ahead or crew.threads):
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()


def in_parallel(function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """Call a function on every item, on the job's threads, and return the results in order."""
    work = list(items)
    return list(parallel(function, work, len(work)))
