"""The threads of one job: a pool for arithmetic, and read-ahead between stages."""

import math
import os
import queue
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from contextvars import ContextVar, copy_context
from pathlib import Path
from typing import Any, Generic, TypeVar

from vidfilt.native.errors import Cancelled

T = TypeVar("T")
R = TypeVar("R")

_FREE_THREADED = not getattr(sys, "_is_gil_enabled", lambda: True)()
CGROUP = Path("/sys/fs/cgroup")
_QUOTA_FILES = ["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]  # of its second version, and its first
MANY_THREADS = 6  # from here on, more work is kept under way, at the cost of memory
_POLL_SECONDS = 0.1
_GRACE_SECONDS = 1.0
_BRIEF_SECONDS, _BRIEF_SHARE = 5e-4, 0.03  # for a call, by itself and against the wait for its item
_THRIFTY_SECONDS = 0.02


def available_cores() -> int:
    """Those that this process may run on, or as many as its container has the time of."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for names in _QUOTA_FILES:
        with suppress(OSError, ValueError):  # there is no such file, or it says "max"
            quota, period = (int(word) for name in names for word in (CGROUP / name).read_text().split())
            if quota > 0:
                return min(cores, math.ceil(quota / period))
    return cores


class Crew:
    """Owns a job's threads, and stops them together."""

    def __init__(self, threads: int) -> None:
        self.threads = threads
        self.backlog_limit: float = float("inf")  # frames that one branch may run ahead of another
        self.thrifty = False  # the work is mostly Python's, so only calls that prove long are handed to other threads
        self.pool = ThreadPoolExecutor(threads, "vidfilt")
        self.waiting: list[None] = []  # an item for each task that has not begun
        self._stopped = threading.Event()
        self._readers: list[threading.Thread] = []
        self._lock = threading.Lock()

    def check(self) -> None:
        if self._stopped.is_set():
            raise Cancelled

    def cancel(self) -> None:
        """Have every thread give up at its next check, without waiting for that."""
        self._stopped.set()

    def submit(self, function: Callable[[T], R], item: T) -> Future[R]:
        def task() -> R:
            self.waiting.pop()
            self.check()
            return _alone(function, item)

        self.check()
        self.waiting.append(None)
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
        with self._lock:  # readers start each other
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


def closable(items: Iterator[T]) -> Iterator[T]:
    """The same items, for one thread to read and any other to `close`. Without the GIL, a generator would crash."""
    return _Closable(items) if _FREE_THREADED and hasattr(items, "close") else items


class _Closable(Iterator[T]):
    def __init__(self, items: Iterator[T]) -> None:
        self._items, self._lock = items, threading.RLock()

    def __next__(self) -> T:
        with self._lock:
            return next(self._items)

    def close(self) -> None:
        if self._lock.acquire(blocking=False):
            try:
                close(self._items)
            finally:
                self._lock.release()


def made_ahead(items: Iterator[T], depth: int = 1, least_threads: int = 2) -> Iterator[T]:
    """Make up to `depth` items while the last is being used, if the job has threads to spare."""
    crew = current.get()
    return crew.read_ahead(items, depth) if crew and crew.threads >= least_threads and not crew.thrifty else items


def parallel(function: Callable[[T], R], items: Iterable[T], ahead: int | None = None) -> Iterator[R]:
    """Like `map`, on the job's threads and in order, with at most `ahead` items under way.

    It runs on the calling thread outside a job, inside another `parallel`, and while calls are too brief to be worth
    handing over.
    """
    crew = current.get()
    if crew is None or crew.threads == 1:
        for item in items:
            if crew:
                crew.check()
            yield function(item)
        return
    pending: deque[Future[R]] = deque()
    brief = _THRIFTY_SECONDS if crew.thrifty else _BRIEF_SECONDS
    costs = deque([0 if crew.thrifty else math.inf], maxlen=3)  # the seconds of the last calls

    def timed(item: T) -> R:
        started = time.perf_counter()
        result = function(item)
        costs.append(time.perf_counter() - started)
        return result

    asked = time.perf_counter()
    for item in items:
        # Working ahead keeps each result back until the next item comes.
        if max(costs.copy()) < max(brief, _BRIEF_SHARE * (time.perf_counter() - asked)):
            while pending:
                yield pending.popleft().result()
            crew.check()
            yield copy_context().run(_alone, timed, item)
        else:
            pending.append(crew.submit(timed, item))
            if len(pending) >= (ahead or crew.threads):
                yield pending.popleft().result()
        asked = time.perf_counter()
    while pending:
        yield pending.popleft().result()


def _alone(function: Callable[[T], R], item: T) -> R:
    current.set(None)  # a task that waited for other tasks could starve the pool
    return function(item)


def in_parallel(function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """Call a function on every item, on the job's threads, and return the results in order."""
    work, crew = list(items), current.get()
    if crew is None or crew.threads == 1:
        return list(parallel(function, work))
    done: list[R] = []
    started = time.perf_counter()
    while crew.thrifty and len(done) < len(work) and time.perf_counter() - started < _THRIFTY_SECONDS:
        crew.check()
        done.append(copy_context().run(_alone, function, work[len(done)]))
    batch = _Batch(crew, function, rest := work[len(done) :])
    for first in [crew.submit(_Batch.take, batch) for _ in rest[: crew.threads]]:
        future: Future[Any] | None = first
        while future:
            future = future.result()
    if batch.failures:
        try:
            raise batch.failures[min(batch.failures)]
        finally:
            batch.failures.clear()  # their tracebacks lead back to the batch, which holds frames
    return done + [batch.results[place] for place in range(len(rest))]


class _Batch(Generic[T, R]):
    """Items that threads take in order. Handing each over as a task of its own would wake two threads for it."""

    def __init__(self, crew: Crew, function: Callable[[T], R], items: list[T]) -> None:
        self._crew, self._function, self._items = crew, function, deque(enumerate(items))
        self.results: dict[int, R] = {}
        self.failures: dict[int, BaseException] = {}

    def take(self) -> Future[Any] | None:
        """One item after another, until some other task is waiting. Then it queues up behind that."""
        while True:
            try:
                place, item = self._items.popleft()  # without the GIL, an iterator can give two threads one item
            except IndexError:
                break
            try:
                self.results[place] = self._function(item)
            except BaseException as failure:
                self.failures[place] = failure
            self._crew.check()
            if self.failures:
                break
            if self._crew.waiting:
                return self._crew.submit(_Batch.take, self)
        return None
