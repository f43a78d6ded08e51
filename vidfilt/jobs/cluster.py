"""Hands segments to Dask. Only their descriptions and counts of frames go through the scheduler."""

import math
import os
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from vidfilt.core.errors import VidfiltError
from vidfilt.jobs.journal import NAME
from vidfilt.jobs.portable import PortableJob
from vidfilt.jobs.segment_file import facts_of
from vidfilt.jobs.task import Task, all_died, make_segment
from vidfilt.native.threads import available_cores

CONNECT_SECONDS = 15
WORKER_SECONDS = 60
_POLL_SECONDS = 0.2
_NEWS_SECONDS = 1.0


def _dask() -> Any:
    try:
        import distributed.metrics
    except ImportError:
        raise VidfiltError("--scheduler needs Dask: pip install 'vidfilt[cluster]'") from None
    # On Windows before Python 3.13, Dask sets its clock by waiting for the system's to stand still between two
    # ticks. One that is fine, as Wine's is, never does. A single reading is close enough.
    if clock := getattr(distributed.metrics, "_WindowsTime", None):
        clock.resync = lambda self: setattr(self, "delta", self.base_timer() - time.perf_counter())
    return distributed


@contextmanager
def connected(scheduler: str, threads: int | None) -> Iterator["Cluster"]:
    """`threads` is for each segment."""
    dask = _dask()
    try:
        client = dask.Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise VidfiltError(f"cannot reach a Dask scheduler at {scheduler}: {error}.") from error
    with closing(client):
        try:
            client.wait_for_workers(1, timeout=WORKER_SECONDS)
        except TimeoutError:
            raise VidfiltError(f"no worker joined the scheduler at {scheduler} in {WORKER_SECONDS} s.") from None
        yield Cluster(client, threads)


class Cluster:
    def __init__(self, client: Any, threads: int | None) -> None:
        self._client, self._threads = client, threads
        self.slots = max(1, sum(client.nthreads().values()))  # segments that can run at once

    def check(self, job: PortableJob, folder: Path) -> None:
        """Refuse, naming each worker that could not do the job."""

        # A nested function is sent whole, so a worker without vidfilt can still answer.
        def has_vidfilt() -> bool:
            from importlib.util import find_spec

            return find_spec("vidfilt") is not None

        installed = self._client.run(has_vidfilt, on_error="ignore")
        answers: dict[str, Any] = {address: ["lacks vidfilt"] for address, has in installed.items() if not has}
        if able := [address for address, has in installed.items() if has]:
            with tempfile.NamedTemporaryFile(dir=folder, suffix=".part") as token:
                answers |= self._client.run(_problems, job, Path(token.name), workers=able, on_error="return")
        workers = defaultdict(list)
        for address, answer in sorted(answers.items()):
            if not isinstance(answer, OSError):  # one that has just been lost is no obstacle
                for problem in answer if isinstance(answer, list) else [f"cannot read the job ({answer})"]:
                    workers[problem].append(address)
        if lines := [f"the worker {', '.join(addresses)} {problem}" for problem, addresses in workers.items()]:
            raise VidfiltError(
                f"{'; '.join(lines)}. Workers need the client's versions and plugins, and its files at the same paths."
            )

    def make(self, tasks: Sequence[Task], advance: Callable[[int, int], None]) -> None:
        """Return when all are on the disk. `advance` hears a segment's number and its frames done."""
        client, topic = self._client, f"vidfilt-{os.urandom(8).hex()}"
        news = {task.number: 0 for task in tasks[:1]}
        client.subscribe_topic(topic, lambda event: news.update([event[1]]))
        # Wrapped, because Dask would take a dataclass apart in search of other tasks.
        futures = client.map(
            _work, list(map(_Sealed, tasks)), key=topic, pure=False, threads=self._threads, topic=topic
        )
        pending = dict(zip(futures, tasks, strict=True))
        try:
            while pending:
                time.sleep(_POLL_SECONDS)
                for future in [each for each in pending if each.done()]:
                    task = pending.pop(future)
                    self._collect(future, task)
                    advance(task.number, task.segment.stop - task.segment.first)
                for number, frames in news.copy().items():
                    advance(number, frames)
        finally:
            with suppress(Exception):  # the scheduler may be gone
                client.cancel(list(pending))
                client.unsubscribe_topic(topic)

    def _collect(self, future: Any, task: Task) -> None:
        try:
            future.result()
        except _dask().KilledWorker as error:
            raise all_died(task) from error
        except (CancelledError, ConnectionError) as error:
            raise VidfiltError("the scheduler was lost, or cancelled the job.") from error
        future.release()  # or Dask would run it again if its worker were lost


class _Sealed:
    def __init__(self, task: Task) -> None:
        self.task = task


def _problems(job: PortableJob, token: Path) -> list[str]:
    found = job.problems()
    if not token.exists():
        found.append(f"cannot see the folder {token.parent}")
    elif not os.access(token.parent, os.W_OK):
        found.append(f"cannot write to {token.parent}")
    return found


def _work(sealed: _Sealed, threads: int | None, topic: str) -> None:
    task, worker = sealed.task, _dask().get_worker()
    journal = task.path.with_name(NAME)
    if problems := _problems(task.job, journal):  # it may have joined after the check
        raise VidfiltError(f"the worker {worker.address} {' and '.join(problems)}.")
    if facts_of(task.path, task.key):
        return
    told = -math.inf

    def advance(frames: int) -> None:
        nonlocal told
        if time.monotonic() - told > _NEWS_SECONDS:
            told = time.monotonic()
            if not journal.exists():  # Dask cannot stop a task that has begun
                raise VidfiltError("the job was given up.")
            worker.log_event(topic, (task.number, frames))

    threads = threads or max(1, available_cores() // worker.state.nthreads)
    make_segment(task, task.job.nodes(), task.job.registry(), threads, advance)
