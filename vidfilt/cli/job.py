"""What the commands that write a video share."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from vidfilt.cli.options import (
    Codec,
    Common,
    Crf,
    End,
    Lossless,
    Overwrite,
    Settings,
    Start,
    Threads,
    encoding_flags,
    flag_items,
)
from vidfilt.core.errors import VidfiltError

if TYPE_CHECKING:
    from vidfilt.jobs.api import Pipeline


@dataclass
class JobOptions:
    """Options of the commands that write a video."""

    settings: Settings = None
    lossless: Lossless = False
    codec: Codec = None
    crf: Crf = None
    playable: Annotated[
        bool, typer.Option("--playable", help="Write what every player takes: H.264 in yuv420p, with AAC.")
    ] = False
    start: Start = None
    end: End = None
    stream: Annotated[str | None, typer.Option(metavar="N", help="Which video stream to filter, from 0.")] = None
    field_order: Annotated[
        str | None, typer.Option(metavar="top|bottom|progressive", help="The input's true field order, if it lies.")
    ] = None
    threads: Threads = None
    workers: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="Filter segments in this many local processes, with --threads each."),
    ] = None
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Filter segments on a Dask cluster with shared storage.")
    ] = None
    resume: Annotated[
        bool, typer.Option("--resume", help="Keep finished segments, and carry on from them after a crash.")
    ] = False
    overwrite: Overwrite = False

    @property
    def flags(self) -> dict[str, object]:
        return {
            "decode.start": self.start,
            "decode.end": self.end,
            "decode.stream": self.stream,
            "decode.field_order": self.field_order,
            "encode.playable": self.playable or None,
            **encoding_flags(self.lossless, self.codec, self.crf),
        }


def configure(name: str, common: Common, settings: list[str] | None, flags: Mapping[str, object]) -> "Pipeline":
    from vidfilt.jobs.api import Pipeline

    return Pipeline.load(name, flag_items(flags, settings), registry=common.registry)


def execute(
    pipeline: "Pipeline", source: str, destination: str, options: JobOptions, common: Common, built_in: bool = False
) -> None:
    """A `built_in` pipeline may get workers, unless --set could have changed its memory or the encoder's rate."""
    from vidfilt.cli.console import run_in_view
    from vidfilt.media.outputs import replacing_only

    pipeline._sized = built_in and not options.settings
    with replacing_only(destination, (each.partition("=")[2] for each in options.settings or ())):
        report = run_in_view(
            pipeline,
            "Filtering",
            source,
            destination,
            common.quiet,
            overwrite=options.overwrite,
            threads=options.threads,
            resume=options.resume,
            workers=options.workers,
            scheduler=options.scheduler,
        )
    if Path(source).is_dir() and (failed := report.data["files"]["failed"]):
        raise VidfiltError(f"{len(failed)} of the files failed: {', '.join(failed)}.")
