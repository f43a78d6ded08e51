from fractions import Fraction
from pathlib import Path
from typing import Annotated

import typer

from vidfilt.cli.denoise import Denoising
from vidfilt.cli.options import Common, Overwrite, Settings, Source, Threads, complete_pipeline, flag_items
from vidfilt.core.errors import PipelineError

PICTURES = ".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp"
CONTEXT = Fraction(2, 5)  # seconds on each side of a picture, so that it is as clean as in a whole run


def preview(
    source: Source,
    destination: Annotated[
        str, typer.Argument(metavar="OUT", help="A picture gives before and after; a video, a split screen.")
    ],
    denoising: Denoising,
    common: Common,
    at: Annotated[str, typer.Option(metavar="TIME", help="Where in the video: seconds, or 1:30.")] = "0",
    seconds: Annotated[float, typer.Option(min=0.01, max=3600, help="The length of a split screen.")] = 3,
    pipeline: Annotated[
        str | None, typer.Option(metavar="NAME", help="Any pipeline, for a preset.", autocompletion=complete_pipeline)
    ] = None,
    settings: Settings = None,
    threads: Threads = None,
    overwrite: Overwrite = False,
) -> None:
    """See the result at one moment, without running the whole file."""
    from vidfilt.cli.console import run_in_view
    from vidfilt.jobs.api import Pipeline
    from vidfilt.stages.parameters import parse_time
    from vidfilt.tools.preview import BeforeAndAfter, SplitScreen

    try:
        moment = parse_time(at)
    except ValueError as error:
        raise PipelineError(f"--at: {error}.") from None
    name = pipeline or str(common.registry.pipelines[denoising.preset])
    given = flag_items(denoising.flags, settings)
    filtering = {"use": {"pipeline": name} | {key: item for key, item in given.items() if "." not in key}}
    if Path(destination).suffix.lower() in PICTURES:
        start, end = max(moment - CONTEXT, Fraction(0)), moment + CONTEXT
        showing: BeforeAndAfter | SplitScreen = BeforeAndAfter(time=moment - start)
    else:
        start, end, showing = moment, moment + Fraction(str(seconds)), SplitScreen()
    whole = Pipeline([{"decode": {"start": start, "end": end}}, filtering, showing, "encode"], registry=common.registry)
    whole = whole.set({key: item for key, item in given.items() if "." in key})
    run_in_view(whole, "Previewing", source, destination, common.quiet, overwrite=overwrite, threads=threads)
