from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from vidfilt.cli.job import JobOptions, configure, execute
from vidfilt.cli.options import Common, Destination, Source
from vidfilt.cli.presets import Denoising, Flag, GrainTable

_STRENGTH = "X|off"


@dataclass
class Restoring:
    """The steps before and after denoising. Each mends only what it finds."""

    dust: Annotated[Flag, typer.Option(metavar=_STRENGTH, help="Dust, hairs and dropouts. 1 is the default.")] = None
    scratches: Annotated[Flag, typer.Option(metavar=_STRENGTH, help="Upright lines that last.")] = None
    flicker: Annotated[Flag, typer.Option(metavar=_STRENGTH, help="Unsteady light.")] = None
    patterns: Annotated[Flag, typer.Option(metavar=_STRENGTH, help="Hot and dead pixels, and stripes.")] = None
    banding: Annotated[Flag, typer.Option(metavar=_STRENGTH, help="Steps in gradients.")] = None
    fields: Annotated[
        Flag, typer.Option(metavar="auto|field|frame|film|off", help="What to give a whole frame for.")
    ] = None
    dark: Annotated[Flag, typer.Option(metavar="FILE", help="A picture or clip taken with the lens covered.")] = None
    mask: Annotated[
        Flag, typer.Option(metavar="FILE", help="Write a clip that is white where dust and scratches were mended.")
    ] = None


def restore(
    source: Source,
    destination: Destination,
    restoring: Restoring,
    denoising: Denoising,
    options: JobOptions,
    common: Common,
    grain_table: GrainTable = None,
) -> None:
    """Mend film and tape: fields, flicker, dust, scratches and fixed patterns. Then denoise."""
    flags = vars(restoring) | denoising.flags | options.flags | {"grain_table": grain_table}
    if denoising.preset != Denoising.preset:
        flags["preset"] = str(Path(denoising.pipeline(common)).resolve())
    pipeline = configure(str(common.registry.pipelines["restore"]), common, options.settings, flags)
    execute(pipeline, source, destination, options, common, denoising.is_built_in)
