"""A local worker's process. It reads tasks from standard input, and answers on standard output."""

import logging
import os
import pickle
import sys
import threading
import time
import traceback
from contextlib import suppress
from typing import BinaryIO

from vidfilt.core.errors import VidfiltError
from vidfilt.jobs.portable import registry_with
from vidfilt.jobs.task import Task, make_segment
from vidfilt.media.segments import Setback

GREETING = b"vidfilt worker\n"  # whatever comes before it was printed while Python started
_NEWS_SECONDS = 0.25


class _Line(logging.Handler):
    """To the client, which hears frames done as a number, a log's record, and a task's end as None or an error."""

    def __init__(self, pipe: BinaryIO) -> None:
        super().__init__(logging.WARNING)
        self._pipe, self.turn = pipe, threading.RLock()
        self.frames: int | None = None  # None: it has no task

    def send(self, news: object) -> None:
        with self.turn:
            try:
                self._pipe.write(pickle.dumps(news))
                self._pipe.flush()
            except OSError:  # the client was killed
                os._exit(1)

    def emit(self, record: logging.LogRecord) -> None:
        self.send(logging.LogRecord(record.name, record.levelno, "", 0, self.format(record), None, None))

    def keep_telling(self) -> None:
        while True:
            time.sleep(_NEWS_SECONDS)
            with self.turn:
                if self.frames is not None:
                    self.send(self.frames)


def serve(threads: int) -> None:
    sys.stdout.flush()
    os.write(1, GREETING)
    orders, line = os.fdopen(os.dup(0), "rb"), _Line(os.fdopen(os.dup(1), "wb"))
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # for what a plugin prints
    logging.getLogger().addHandler(line)
    threading.Thread(target=line.keep_telling, daemon=True).start()
    with suppress(EOFError):
        while True:
            plugin_files, pickled = pickle.load(orders)
            line.frames, failure = 0, None
            try:
                registry_with(plugin_files)  # the task may hold objects of their classes
                _make(pickle.loads(pickled), threads, line)
            except Exception as error:
                failure = _portable(error)
            sys.stdout.flush()
            with line.turn:
                line.frames = None
                line.send(failure)


def _make(task: Task, threads: int, line: _Line) -> None:
    if problems := task.job.problems():
        raise Setback(f"a worker {' and '.join(problems)}", "Run the job without workers.")
    make_segment(task, task.job.nodes(), task.job.registry(), threads, lambda frames: setattr(line, "frames", frames))


def _portable(error: Exception) -> Exception:
    try:
        copy: Exception = pickle.loads(pickle.dumps(error))
    except Exception:
        copy = VidfiltError(f"{type(error).__name__}: {error}")
    copy.add_note("In the worker:\n" + "".join(traceback.format_exception(error)))  # --debug shows it
    return copy
