"""Runs the whole job for the page."""

import threading
import time
from itertools import count
from pathlib import Path
from typing import Any

from vidfilt.core.errors import Cancelled, VidfiltError
from vidfilt.jobs.api import Pipeline
from vidfilt.media.containers import is_writable
from vidfilt.media.names import local_path
from vidfilt.media.outputs import files_of
from vidfilt.stages.job import log


class Export:
    """One job at a time. The page never names its output."""

    def __init__(self, source: str, destination: str | None, overwrite: bool, threads: int | None) -> None:
        self._source, self._destination, self._threads = source, destination, threads
        self._overwrite = overwrite and destination is not None
        self._facts: dict[str, Any] = {"state": "none"}
        self._thread: threading.Thread | None = None
        self._cancelled = False

    def next_output(self) -> str:
        """As named on the command line, or else a free name beside the input."""
        if self._destination is not None:
            return self._destination
        path = local_path(self._source)
        suffix = path.suffix if is_writable(path) else ".mkv"
        names = (path.with_name(f"{path.stem}-clean{f'-{n}' * (n > 1)}{suffix}") for n in count(1))
        return next(str(n) for n in names if not (n.is_symlink() or any(map(Path.exists, files_of(str(n))))))

    @property
    def running(self) -> bool:
        return bool(self._facts["state"] == "running")

    def facts(self) -> dict[str, Any]:
        return dict(self._facts)

    def start(self, pipeline: Pipeline) -> None:
        if self.running:
            raise VidfiltError("a job is running already. Cancel it first.")
        self._cancelled = False
        self._facts = {"state": "running", "output": self.next_output(), "done": 0, "total": None, "seconds": 0}
        self._thread = threading.Thread(target=self._run, args=(pipeline,), name="vidfilt-export")
        self._thread.start()

    def cancel(self) -> None:
        self._cancelled = True

    def close(self) -> None:
        self.cancel()
        if self._thread:
            self._thread.join()

    def _run(self, pipeline: Pipeline) -> None:
        started, output = time.monotonic(), self._facts["output"]

        def advance(done: int, total: int | None) -> None:
            if self._cancelled:
                raise Cancelled
            self._facts |= {"done": done, "total": total, "seconds": time.monotonic() - started}

        try:
            options: dict[str, Any] = {"overwrite": self._overwrite, "threads": self._threads, "progress": advance}
            report = pipeline.run(self._source, output, **options)
        except Cancelled:
            self._facts |= {"state": "cancelled"}
        except Exception as error:  # the page must hear of any failure
            log.warning("%s", error)
            self._facts |= {"state": "failed", "message": str(error)}
        else:
            log.info("Wrote %s.", output)
            self._facts |= {"state": "done", "done": report.frames, "message": " ".join(report.warnings)}
