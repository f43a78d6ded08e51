"""Hands segments to processes on this machine. They are reached through pipes, so no other user can reach them."""

import logging
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from queue import SimpleQueue

from vidfilt.core.errors import VidfiltError
from vidfilt.core.heaps import malloc_settings
from vidfilt.jobs.portable import PortableJob
from vidfilt.jobs.task import Task, all_died
from vidfilt.jobs.worker import GREETING

_POLL_SECONDS = 0.2
_TRIES = 3
# Ctrl-C reaches every process of the terminal, but it is for the client to end the workers.
_PROGRAM = """
import gc, signal, sys
signal.signal(signal.SIGINT, signal.SIG_IGN)
gc.set_threshold(50_000)
sys.path[:] = sys.argv[2:]
from vidfilt.jobs.worker import serve
serve(int(sys.argv[1]))
"""


@contextmanager
def started(count: int, threads: int) -> Iterator["Workers"]:
    """`threads` is for each."""
    with ExitStack() as stack:
        pool, members = stack.enter_context(ThreadPoolExecutor(count, "vidfilt-worker")), []
        for _ in range(count):
            members.append(worker := _Worker(threads))
            stack.callback(worker.end)
        yield Workers(pool, members)


class _Worker:
    def __init__(self, threads: int) -> None:
        self._threads = threads
        self._start()

    def _start(self) -> None:
        settings = {"OMP_NUM_THREADS": 1, "OPENBLAS_NUM_THREADS": 1} | malloc_settings(self._threads)
        environment = {name: str(value) for name, value in settings.items()} | dict(os.environ)
        command = [sys.executable, "-P", "-c", _PROGRAM, str(self._threads), *map(str, sys.path)]
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment)
        self._greeted = False

    def make(self, task: Task, news: dict[int, int]) -> bool:
        """False if the process died. The next call starts another."""
        order = pickle.dumps((task.job.plugin_files, _pickled(task)))
        if self._process.poll() is not None:
            self.end()
            self._start()
        orders, answers = self._process.stdin, self._process.stdout
        assert orders and answers
        try:
            self._greeted = self._greeted or any(line.endswith(GREETING) for line in answers)
            orders.write(order)
            orders.flush()
            while isinstance(answer := pickle.load(answers), int | logging.LogRecord):
                if isinstance(answer, int):
                    news[task.number] = answer
                elif (log := logging.getLogger(answer.name)).isEnabledFor(answer.levelno):
                    log.handle(answer)
        except (OSError, EOFError, pickle.UnpicklingError):
            self.kill()
            return False
        if answer:
            raise answer
        news[task.number] = task.segment.stop - task.segment.first
        return True

    def kill(self) -> None:
        (process := self._process).kill()
        process.wait()

    def end(self) -> None:
        self.kill()
        with suppress(OSError), self._process:  # which closes its pipes
            pass


def _pickled(task: Task) -> bytes:
    """With cloudpickle, which comes with Dask, a parameter can also be a lambda or come from the user's script."""
    try:
        from cloudpickle import dumps
    except ImportError:
        from pickle import dumps
    try:
        return bytes(dumps(task))
    except Exception as error:
        raise VidfiltError(f"a stage's parameters or findings cannot be sent to a worker: {error}.") from error


class Workers:
    def __init__(self, pool: ThreadPoolExecutor, members: Sequence[_Worker]) -> None:
        self.slots, self._pool = len(members), pool
        self._idle: SimpleQueue[_Worker] = SimpleQueue()
        for worker in members:
            self._idle.put(worker)

    def check(self, job: PortableJob, folder: Path) -> None:
        """These workers are all alike, so the first segment shows what they lack."""

    def make(self, tasks: Sequence[Task], advance: Callable[[int, int], None]) -> None:
        """Return when all are on the disk. `advance` hears a segment's number and its frames done."""
        news, busy, given_up = {task.number: 0 for task in tasks[:1]}, set[_Worker](), threading.Event()

        def make_one(task: Task) -> None:
            busy.add(worker := self._idle.get())
            try:
                if not any(given_up.is_set() or worker.make(task, news) for _ in range(_TRIES)):
                    raise all_died(task)
            finally:
                busy.remove(worker)
                self._idle.put(worker)

        pending = {self._pool.submit(make_one, task) for task in tasks}
        try:
            while pending:
                done, pending = wait(pending, _POLL_SECONDS, FIRST_EXCEPTION)
                for future in done:
                    future.result()
                for number, frames in news.copy().items():
                    advance(number, frames)
        finally:
            given_up.set()
            pending = {future for future in pending if not future.cancel()}
            while pending:
                for worker in busy.copy():
                    worker.kill()
                pending = wait(pending, _POLL_SECONDS).not_done
