"""The command line. Its modules import the rest of vidfilt only when a command runs."""

import os
import sys
from typing import TYPE_CHECKING

from vidfilt.cli import process

if TYPE_CHECKING:
    from typer import Typer


def __getattr__(name: str) -> "Typer":
    """`app` has every command. A run that names one is spared building the others."""
    if name != "app":
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    from vidfilt.cli.menu import with_commands

    return globals().setdefault("app", with_commands())  # type: ignore[no-any-return]


def main() -> None:
    try:
        process.catch_signals()  # before any library is imported, as an early Ctrl-C would print a traceback
        _prepare()
        from vidfilt.cli.menu import COMMANDS, with_commands

        app = globals().get("app") or with_commands([name for name in sys.argv[1:2] if name in COMMANDS] or COMMANDS)
        # Expanded, `clip[1].mp4` would stand for clip1.mp4, as an input or as an output.
        app(prog_name="vidfilt", windows_expand_args=False)
    except KeyboardInterrupt as interrupt:
        sys.exit(process.status_after(interrupt))


def _prepare() -> None:
    from vidfilt.cli import bytecode, start

    # Matrices here are tiny, and OpenBLAS's own threads would only spin on the job's cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")  # or it reads the entry points of every package
    start.collect_seldom()
    start.tune_malloc()
    process.guard_streams()
    bytecode.keep_for_dataclasses()
