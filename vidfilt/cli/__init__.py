"""The command line. Its modules import the rest of vidfilt only when a command runs."""

import atexit
import gc
import os
import sys

import typer

from vidfilt.cli import (
    check,
    compare,
    demo,
    denoise,
    hermite,
    metrics,
    new_plugin,
    noise,
    pipelines,
    preview,
    process,
    restore,
    run,
    schema,
    stages,
    tune,
)
from vidfilt.cli.command import as_command

app = typer.Typer(
    help="Clean noisy video. Start with: vidfilt denoise noisy.mp4 clean.mp4",
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    denoise.denoise,
    restore.restore,
    tune.tune,
    preview.preview,
    noise.noise,
    run.run,
    metrics.metrics,
    compare.compare,
    hermite.hermite_pack,
    hermite.hermite_unpack,
    stages.stages,
    pipelines.pipelines,
    check.check,
    schema.schema,
    new_plugin.new_plugin,
    demo.demo,
):
    app.command()(as_command(command))


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print("vidfilt", version("vidfilt"))
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(False, "--version", callback=_show_version, is_eager=True, help="Show the version."),
) -> None:
    pass


def main() -> None:
    # Matrices here are tiny, and OpenBLAS's own threads would only spin on the job's cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")  # or it reads the entry points of every package
    gc.set_threshold(50_000)  # imports make a million objects, and no garbage worth looking for
    atexit.register(gc.freeze)  # nor is there any need to collect them on the way out
    process.share_heaps()
    process.guard_streams()
    try:
        process.catch_signals()
        # Expanded, `clip[1].mp4` would stand for clip1.mp4, as an input or as an output.
        app(prog_name="vidfilt", windows_expand_args=False)
    except KeyboardInterrupt as interrupt:
        sys.exit(process.status_after(interrupt))
