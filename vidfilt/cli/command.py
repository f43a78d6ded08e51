"""Makes a function a command, with the handling of messages and errors that all commands get."""

import inspect
import logging
import sys
from collections.abc import Callable
from dataclasses import is_dataclass
from functools import wraps
from signal import Signals
from typing import Any

import typer

from vidfilt.cli.process import status_after
from vidfilt.core.errors import PipelineError, VidfiltError

_LONGEST_MESSAGE = 1600  # characters. A message may quote a value of any length.


class _Messages(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # sys.stderr is looked up each time, because a progress bar stands in for it while it shows.
        print("warning: " * (record.levelno >= logging.WARNING) + record.getMessage(), file=sys.stderr)


def as_command(function: Callable[..., None]) -> Callable[..., None]:
    """Spread each dataclass argument into options, and turn errors into one line and an exit status."""
    declared = inspect.signature(function).parameters
    groups: dict[str, Any] = {name: p.annotation for name, p in declared.items() if is_dataclass(p.annotation)}
    members = {name: inspect.signature(group).parameters for name, group in groups.items()}
    flat = [each for name, p in declared.items() for each in (members[name].values() if name in groups else [p])]

    @wraps(function)
    def command(**values: Any) -> None:
        for name, group in groups.items():
            values[name] = group(**{key: values.pop(key) for key in members[name]})
        log = logging.getLogger("vidfilt")
        log.handlers, log.propagate = [_Messages()], False
        log.setLevel(logging.WARNING if values["common"].quiet else logging.INFO)
        try:
            function(**values)
            sys.stdout.flush()
        except (Exception, KeyboardInterrupt) as error:
            if values["common"].debug:
                import traceback

                traceback.print_exc()
            raise typer.Exit(_explain(error)) from None

    command.__signature__ = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in flat])  # type: ignore[attr-defined]
    command.__annotations__ = {p.name: p.annotation for p in flat}
    return command


def _explain(error: BaseException) -> int:
    if isinstance(error, KeyboardInterrupt):
        status = status_after(error)
        print("Interrupted." if status == 130 else f"Stopped by {Signals(status - 128).name}.", file=sys.stderr)
        return status
    if isinstance(error, VidfiltError) and isinstance(error, BrokenPipeError):  # the only output's reader left
        return 0
    if isinstance(error, VidfiltError):
        message = str(error)
    elif isinstance(error, OSError) and error.strerror:
        message = f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    else:
        message = f"{type(error).__name__}: {error}. Run again with --debug to see where."
    if len(message) > _LONGEST_MESSAGE:
        message = f"{message[: _LONGEST_MESSAGE // 2]} ... {message[-_LONGEST_MESSAGE // 2 :]}"
    print(f"error: {message}", file=sys.stderr)
    return 2 if isinstance(error, PipelineError) else 1
