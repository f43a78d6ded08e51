from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any

import typer

from vidfilt.cli.options import Common, Destination, End, Overwrite, Settings, Source, Start, Threads

if TYPE_CHECKING:
    from vidfilt.pipeline.api import Pipeline

# The quantiser copes with small changes for less than a stretch costs, so only clear motion is marked.
_ANALYSIS = {"stationarity": {"tolerance": 10}}


def _build(
    stages: Sequence[str | Mapping[str, Any]], flags: Mapping[str, object], settings: list[str] | None, common: Common
) -> "Pipeline":
    from vidfilt.pipeline.api import Pipeline
    from vidfilt.pipeline.reader import Item, Place, read_setting

    items = {key: Item(value, Place("--" + key.partition(".")[2])) for key, value in flags.items() if value is not None}
    items |= dict(read_setting(text, Place(f"--set {text}")) for text in settings or ())
    return Pipeline(stages, registry=common.registry).set(items)


def _execute(
    pipeline: "Pipeline", label: str, source: str, destination: str | None, common: Common, **options: Any
) -> None:
    from vidfilt.cli.console import progress, summarise

    with progress(label, common.quiet) as advance:
        report = pipeline.run(source, destination, progress=advance, **options)
    if not common.quiet:
        summarise(report)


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
    path = "$" * archive.startswith("$") + archive  # a lone $ would name a parameter
    stages: list[Any] = ["decode", "select", "detect_cuts", _ANALYSIS, {"hermite_pack": {"path": path}}]
    flags = {"hermite_pack.psnr": psnr, "decode.start": start, "decode.end": end}
    pipeline = _build(stages, flags, settings, common)
    _execute(pipeline, "Packing", source, None, common, threads=threads, overwrite=overwrite)


def hermite_unpack(
    archive: Annotated[str, typer.Argument(metavar="IN", help="An archive from hermite-pack, or - for a pipe.")],
    destination: Destination,
    common: Common,
    settings: Settings = None,
    lossless: Annotated[bool, typer.Option("--lossless", help="Encode without any further loss.")] = False,
    codec: Annotated[str | None, typer.Option(metavar="NAME", help="h264, hevc, av1, vp9, ffv1, prores...")] = None,
    crf: Annotated[str | None, typer.Option(metavar="N", help="The encoder's quality; lower is better.")] = None,
    threads: Threads = None,
    overwrite: Overwrite = False,
) -> None:
    """Turn an archive from hermite-pack back into a video."""
    flags = {"encode.lossless": lossless or None, "encode.codec": codec, "encode.crf": crf}
    pipeline = _build(["hermite_unpack", "encode"], flags, settings, common)
    _execute(pipeline, "Unpacking", archive, destination, common, threads=threads, overwrite=overwrite)
