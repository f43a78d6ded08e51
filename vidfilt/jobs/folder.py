"""Runs a pipeline on every video in a folder."""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path

from vidfilt.core.errors import Cancelled, PipelineError, VidfiltError
from vidfilt.media.containers import is_writable
from vidfilt.media.outputs import writing
from vidfilt.media.own.claims import sink_for, source_for
from vidfilt.media.read.stacks import count_pages
from vidfilt.pipeline.graph import Node
from vidfilt.stages.job import Job, Report, log

Progress = Callable[[int, int | None], None]

_VIDEOS = (
    "264 265 3g2 3gp asf avi divx dv f4v flv gif h264 hevc ivf m2t m2ts m2v m4v mj2 mkv mod mov mp4 mpeg mpg mts mxf "
    "nut ogv qt rm rmvb tod ts vob webm wmv y4m"
)
_MOST_AT_ONCE = 16  # each holds a decoder and an encoder open on the client


def is_folder_job(job: Job) -> bool:
    if not (isinstance(job.source, str) and job.source != "-" and Path(job.source).is_dir()):
        return False
    if job.destination in (None, "-"):
        return False
    destination = Path(str(job.destination))
    return destination.is_dir() or not (is_writable(destination) or sink_for(destination, job.registry))


def _is_video(path: Path) -> bool:
    kind = path.suffix[1:].lower()
    return kind in _VIDEOS.split() or (kind in ("tif", "tiff") and count_pages(path) > 1)


class Folder:
    def __init__(self, nodes: Sequence[Node], job: Job, redo: bool, progress: Progress) -> None:
        self._job, self._progress = job, progress
        self._source, self._destination = source, destination = Path(str(job.source)), Path(str(job.destination))
        if destination.exists() and not destination.is_dir():
            raise VidfiltError(f"{source} is a folder, but {destination} is a file. Give a folder to write to.")
        if source.resolve().is_relative_to(destination.resolve()):
            raise VidfiltError(f"{destination} holds the input, which is never written to. Give another folder.")
        for node in nodes:
            if path := getattr(node.stage, "path", None):
                raise PipelineError(
                    f"{node.label} would write {path} for every file of the folder. Leave its path out."
                )
        self._failed: dict[str, str] = {}
        files = self._list()
        videos = [name for name in files if _is_video(source / name) or source_for(name, job.registry)]
        if not videos:
            raise VidfiltError(f"there is no video in {source}. Name pictures as in {source / '%04d.png'}.")
        self._ignored = sorted(set(files) - set(videos))
        owners: dict[Path, Path] = {}
        for name in sorted(videos, key=lambda name: not is_writable(name)):
            if (owner := owners.setdefault(self._output(name), name)) != name:
                self._fail(name, f"its output would have the name of {owner}'s. Rename one of them.")
        self._skipped = sorted(name for output, name in owners.items() if output.is_file() and not redo)
        self.waiting = sorted(set(owners.values()) - set(self._skipped))
        self._done: list[Path] = []
        self._counts: dict[Path, tuple[int, int | None]] = {}
        self._lock, self._stopped = threading.Lock(), threading.Event()

    def _list(self) -> list[Path]:
        """Every file at any depth, but for hidden ones and the output."""

        def unreadable(error: OSError) -> None:
            self._fail(Path(error.filename).relative_to(self._source), f"{error.strerror}.")

        found, output = [], self._destination.resolve()
        for parent, folders, names in os.walk(self._source, onerror=unreadable):
            folders[:] = [each for each in folders if each[0] != "." and Path(parent, each).resolve() != output]
            found += [Path(parent, name).relative_to(self._source) for name in names if name[0] != "."]
        return sorted(found)

    def _output(self, name: Path) -> Path:
        return self._destination / (name if is_writable(name) or sink_for(name, self._job.registry) else f"{name}.mkv")

    def run(self, run_file: Callable[[Job, Progress], None], slots: int) -> None:
        """With several `slots`, files overlap, so that short ones leave no worker idle."""
        one = partial(self._run_one, run_file)
        if slots == 1:
            for name in self.waiting:
                one(name)
        else:
            with ThreadPoolExecutor(min(slots + 1, _MOST_AT_ONCE), "vidfilt-file") as pool:
                try:
                    list(pool.map(one, self.waiting))
                finally:
                    self._stopped.set()
        self._summarise()

    def _run_one(self, run_file: Callable[[Job, Progress], None], name: Path) -> None:
        output = self._output(name)
        job = replace(
            self._job,
            source=str(self._source / name),
            destination=str(output),
            report=Report(),
            resources=ExitStack(),
            _durable=True,
            _log=lambda words: self._job.warn(f"{name}: {words}"),
        )
        try:
            with writing(output):
                output.parent.mkdir(parents=True, exist_ok=True)
            run_file(job, partial(self._advance, name))
        except Exception as error:
            self._fail(name, str(error) if isinstance(error, VidfiltError) else f"{type(error).__name__}: {error}.")
        else:
            log.info("%s: %d frames", name, job.report.frames)
            with self._lock:
                self._done.append(name)
                self._job.report.frames += job.report.frames
        done = self._counts.get(name, (0, None))[0]
        self._advance(name, done, done)

    def _fail(self, name: Path, why: str) -> None:
        self._failed[str(name)] = why
        self._job.warn(f"{name} failed: {why}")

    def _advance(self, name: Path, done: int, total: int | None) -> None:
        """Files that are not open yet are taken to be as long as the others."""
        if self._stopped.is_set():
            raise Cancelled
        with self._lock:
            if self._counts.get(name) == (done, total):
                return
            self._counts[name] = done, total
            known = [total for _, total in self._counts.values() if total is not None]
            expected = sum(known) * len(self.waiting) // len(known) if known else None
            self._progress(sum(done for done, _ in self._counts.values()), expected)

    def _summarise(self) -> None:
        lists = {"done": self._done, "skipped": self._skipped, "ignored": self._ignored}
        data = {key: sorted(map(str, names)) for key, names in lists.items()}
        self._job.report.data["files"] = data | {"failed": dict(sorted(self._failed.items()))}
