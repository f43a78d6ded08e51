from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from vidfilt.cli.options import Common, Destination, End, Overwrite, PipelineName, Settings, Source, Start, Threads
from vidfilt.errors import VidfiltError

if TYPE_CHECKING:
    from vidfilt.pipeline.api import Pipeline


@dataclass
class JobOptions:
    """Options of the commands that write a video."""

    settings: Settings = None
    lossless: Annotated[bool, typer.Option("--lossless", help="Encode without any loss.")] = False
    codec: Annotated[str | None, typer.Option(metavar="NAME", help="h264, hevc, av1, vp9, ffv1, prores...")] = None
    crf: Annotated[str | None, typer.Option(metavar="N", help="The encoder's quality; lower is better.")] = None
    start: Start = None
    end: End = None
    stream: Annotated[str | None, typer.Option(metavar="N", help="Which video stream to filter, from 0.")] = None
    threads: Threads = None
    workers: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Filter segments in this many local processes.")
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
            "encode.lossless": self.lossless or None,
            "encode.codec": self.codec,
            "encode.crf": self.crf,
        }


def flag_items(flags: Mapping[str, object], settings: list[str] | None = None) -> dict[str, object]:
    """What `--set` and other flags say, as settings of a pipeline. An error in one names its flag."""
    from vidfilt.parameters import canonical
    from vidfilt.pipeline.reader import Item, Place, read_setting

    items: dict[str, object] = {
        key: Item(value, Place("--" + key.rpartition(".")[2].replace("_", "-")))
        for key, value in flags.items()
        if value is not None
    }
    for text in settings or ():
        key, item = read_setting(text, Place(f"--set {text}"))
        if flags.get(canonical(key)) is not None:
            raise item.place.error("a flag sets that too. Give one of the two.")
        items[key] = item
    return items


def configure(name: str, common: Common, settings: list[str] | None, flags: Mapping[str, object]) -> "Pipeline":
    from vidfilt.pipeline.api import Pipeline

    return Pipeline.load(name, flag_items(flags, settings), registry=common.registry)


def execute(pipeline: "Pipeline", source: str, destination: str, options: JobOptions, common: Common) -> None:
    from vidfilt.cli.console import progress, summarise

    with progress("Filtering", common.quiet) as advance:
        report = pipeline.run(
            source,
            destination,
            overwrite=options.overwrite,
            threads=options.threads,
            progress=advance,
            resume=options.resume,
            workers=options.workers,
            scheduler=options.scheduler,
        )
    if not common.quiet:
        summarise(report)
    if Path(source).is_dir() and (failed := report.data["files"]["failed"]):
        raise VidfiltError(f"{len(failed)} of the files failed: {', '.join(failed)}.")


def run(pipeline: PipelineName, source: Source, destination: Destination, options: JobOptions, common: Common) -> None:
    """Run a pipeline on a video, or on a folder of them."""
    execute(configure(pipeline, common, options.settings, options.flags), source, destination, options, common)
