from fractions import Fraction
from pathlib import Path
from typing import Annotated, Any

import typer

from vidfilt.cli.options import Common, Overwrite, Settings, Source, Threads, complete_pipeline, flag_items
from vidfilt.cli.presets import Denoising
from vidfilt.core.errors import PipelineError

PICTURES = ".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp"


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
    from vidfilt.jobs.api import Pipeline, from_recipe
    from vidfilt.stages.parameters import canonical, parse_time
    from vidfilt.tools.documents import completed
    from vidfilt.tools.preview import BeforeAndAfter, SplitScreen

    try:
        moment = parse_time(at)
    except ValueError as error:
        raise PipelineError(f"--at: {error}.") from None
    given: dict[str, Any] = flag_items(denoising.flags, settings)
    encoding = {key: given.pop(key) for key in list(given) if canonical(key).startswith("encode.")}
    recipe, _ = completed(pipeline or denoising.pipeline(common), common.registry)
    filtering = from_recipe(recipe, given, common.registry)
    if Path(destination).suffix.lower() in PICTURES:
        showing: BeforeAndAfter | SplitScreen = BeforeAndAfter(pipeline=filtering, at=moment)
    else:
        showing = SplitScreen(pipeline=filtering, at=moment, seconds=Fraction(str(seconds)))
    whole = Pipeline([showing, "encode"], registry=common.registry).set(encoding)
    run_in_view(whole, "Previewing", source, destination, common.quiet, overwrite=overwrite, threads=threads)
