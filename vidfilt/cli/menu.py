"""The list of commands."""

from collections.abc import Iterable
from importlib import import_module

import typer

from vidfilt.cli.command import as_command

# In the order of the help, each with its module.
COMMANDS = {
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


def with_commands(commands: Iterable[str] = COMMANDS) -> typer.Typer:
    app = typer.Typer(
        help="Clean noisy video. Start with: vidfilt denoise noisy.mp4 clean.mp4",
        no_args_is_help=True,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_options)
    for name in commands:
        app.command()(as_command(getattr(import_module(f"vidfilt.cli.{COMMANDS[name]}"), name.replace("-", "_"))))
    return app
