"""Progress and summaries, on standard error."""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from datetime import timedelta
from threading import Timer
from typing import TYPE_CHECKING, Any

from vidfilt.stages.job import Report

if TYPE_CHECKING:
    from vidfilt.jobs.api import Pipeline

Progress = Callable[[int, int | None], None]
_LOG_SECONDS = 10
_BAR_SECONDS = 0.5


@contextmanager
def progress(label: str, quiet: bool) -> Iterator[Progress]:
    """A bar on a terminal; in a log, a line now and then."""
    logged = time.monotonic()
    first: tuple[float, int] | None = None  # so that neither compiling nor resumed work counts towards the speed

    def status(done: int, total: int | None) -> str:
        nonlocal first
        first = first or (time.monotonic(), done)
        if (seconds := time.monotonic() - first[0]) < 1 or done == first[1]:
            return _frames(done)
        speed = (done - first[1]) / seconds
        if not total or done > total:
            return f"{done} frames, {speed:.1f} fps"
        return f"{done}/{total} frames, {speed:.1f} fps, {timedelta(seconds=round((total - done) / speed))} left"

    def log(done: int, total: int | None) -> None:
        nonlocal logged
        if not first:
            logged = time.monotonic()
            status(done, total)
        elif not quiet and time.monotonic() - logged > _LOG_SECONDS:
            logged = time.monotonic()
            print(f"{label}: {status(done, total)}", file=sys.stderr)

    if quiet or not sys.stderr.isatty():
        yield log
    else:
        with _bar(label) as show:
            yield lambda done, total: show(completed=done, total=total, status=status(done, total))


@contextmanager
def _bar(label: str) -> Iterator[Callable[..., None]]:
    """It appears after a moment, so that a short job does not wait for its library."""
    shown: list[tuple[Any, Any]] = []
    state: dict[str, Any] = {"total": None, "status": "starting"}

    def appear() -> None:
        from rich import progress as bars
        from rich.console import Console

        columns = bars.TextColumn("{task.description}", markup=False), bars.BarColumn(20), "{task.fields[status]}"
        bar = bars.Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
        stack.enter_context(bar).console.show_cursor()  # or Ctrl-Z, or a kill, would leave the shell without one
        shown.append((bar, bar.add_task(label, **state)))

    def show(**news: Any) -> None:
        state.update(news)
        for bar, task in shown:
            bar.update(task, **state)

    with ExitStack() as stack:
        (timer := Timer(_BAR_SECONDS, appear)).start()
        try:
            yield show
        finally:
            timer.cancel()
            timer.join()


def _frames(count: int) -> str:
    return f"{count} frame{'s' * (count != 1)}"


def run_in_view(
    pipeline: "Pipeline", label: str, source: str, destination: str | None, quiet: bool, **options: Any
) -> Report:
    with progress(label, quiet) as advance:
        report = pipeline.run(source, destination, progress=advance, **options)
    if not quiet:
        _summarise(report)
    return report


def _summarise(report: Report) -> None:
    speed = report.frames / max(report.seconds, 1e-6)
    lines = {**report.summary, "done": f"{_frames(report.frames)} in {report.seconds:.1f} s, {speed:.1f} fps"}
    print(table([(f"{topic.capitalize()}:", words) for topic, words in lines.items()]), file=sys.stderr)


def table(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
