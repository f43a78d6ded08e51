"""The command line. Its modules import the rest of vidfilt only when a command runs."""

import os
import sys
from collections.abc import Iterable
from importlib import import_module

import typer

from vidfilt.cli import process, start
from vidfilt.cli.command import as_command

# In the order of the help, each with its module.
_COMMANDS = {
    name: name.removesuffix("-pack").removesuffix("-unpack").replace("-", "_")
    for name in (
        *("denoise", "restore", "tune", "preview", "noise", "run", "metrics", "compare", "hermite-pack"),
        *("hermite-unpack", "stages", "pipelines", "check", "schema", "new-plugin", "demo"),
    )
}


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print("vidfilt", version("vidfilt"))
        raise typer.Exit


def _options(
    version: bool = typer.Option(False, "--version", callback=_show_version, is_eager=True, help="Show the version."),
) -> None:
    pass


def _app(commands: Iterable[str] = _COMMANDS) -> typer.Typer:
    app = typer.Typer(
        help="Clean noisy video. Start with: vidfilt denoise noisy.mp4 clean.mp4",
        no_args_is_help=True,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_options)
    for name in commands:
        app.command()(as_command(getattr(import_module(f"vidfilt.cli.{_COMMANDS[name]}"), name.replace("-", "_"))))
    return app


def __getattr__(name: str) -> typer.Typer:
    """`app` has every command. A run that names one is spared building the others."""
    if name != "app":
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    return globals().setdefault("app", _app())  # type: ignore[no-any-return]


def main() -> None:
    # Matrices here are tiny, and OpenBLAS's own threads would only spin on the job's cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")  # or it reads the entry points of every package
    named = [name for name in sys.argv[1:2] if name in _COMMANDS]
    start.collect_seldom()
    start.tune_malloc()
    process.guard_streams()
    if named:
        from vidfilt.cli import bytecode

        bytecode.keep_for_dataclasses()
    try:
        process.catch_signals()
        app = globals().get("app") or _app(named or _COMMANDS)
        # Expanded, `clip[1].mp4` would stand for clip1.mp4, as an input or as an output.
        app(prog_name="vidfilt", windows_expand_args=False)
    except KeyboardInterrupt as interrupt:
        sys.exit(process.status_after(interrupt))
