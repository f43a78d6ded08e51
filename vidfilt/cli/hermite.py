from typing import Annotated, Any

import typer

from vidfilt.cli.options import (
    Codec,
    Common,
    Crf,
    Destination,
    End,
    Lossless,
    Overwrite,
    Settings,
    Source,
    Start,
    Threads,
    encoding_flags,
    flag_items,
)

# The quantiser copes with small changes for less than a stretch costs, so only clear motion is marked.
_ANALYSIS = {"stationarity": {"tolerance": 10}}


def hermite_pack(
    source: Source,
    archive: Annotated[str, typer.Argument(metavar="OUT", help="The archive, such as lobby.hrm, or - for a pipe.")],
    common: Common,
    psnr: Annotated[str | None, typer.Option(metavar="DB", help="The quality to meet: 20 to 55, or else 40.")] = None,
    settings: Settings = None,
    start: Start = None,
    end: End = None,
    threads: Threads = None,
    overwrite: Overwrite = False,
) -> None:
    """Pack a fixed camera's video as Hermite coefficients."""
    from vidfilt.cli.console import run_in_view
    from vidfilt.jobs.api import Pipeline

    path = "$" * archive.startswith("$") + archive  # a lone $ would name a parameter
    stages: list[Any] = ["decode", "select", "detect_cuts", _ANALYSIS, {"hermite_pack": {"path": path}}]
    flags = {"hermite_pack.psnr": psnr, "decode.start": start, "decode.end": end}
    pipeline = Pipeline(stages, registry=common.registry).set(flag_items(flags, settings))
    run_in_view(pipeline, "Packing", source, None, common.quiet, threads=threads, overwrite=overwrite)


def hermite_unpack(
    archive: Annotated[str, typer.Argument(metavar="IN", help="An archive from hermite-pack, or - for a pipe.")],
    destination: Destination,
    common: Common,
    settings: Settings = None,
    lossless: Lossless = False,
    codec: Codec = None,
    crf: Crf = None,
    threads: Threads = None,
    overwrite: Overwrite = False,
) -> None:
    """Turn an archive from hermite-pack back into a video."""
    from vidfilt.cli.console import run_in_view
    from vidfilt.jobs.api import Pipeline

    flags = encoding_flags(lossless, codec, crf)
    pipeline = Pipeline(["hermite_unpack", "encode"], registry=common.registry).set(flag_items(flags, settings))
    run_in_view(pipeline, "Unpacking", archive, destination, common.quiet, threads=threads, overwrite=overwrite)
