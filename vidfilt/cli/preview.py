from collections.abc import Mapping
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from vidfilt.cli.denoise import Denoising
from vidfilt.cli.options import Common, Overwrite, Settings, Source, Threads, complete_pipeline, flag_items
from vidfilt.core.errors import PipelineError

if TYPE_CHECKING:
    from vidfilt.jobs.api import Pipeline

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
    from vidfilt.jobs.api import Pipeline
    from vidfilt.stages.parameters import canonical, parse_time
    from vidfilt.tools.preview import BeforeAndAfter, SplitScreen

    try:
        moment = parse_time(at)
    except ValueError as error:
        raise PipelineError(f"--at: {error}.") from None
    given = flag_items(denoising.flags, settings)
    encoding = {key: given.pop(key) for key in list(given) if canonical(key).startswith("encode.")}
    filtering = load_filter(pipeline or denoising.pipeline(common), given, common)
    if Path(destination).suffix.lower() in PICTURES:
        showing: BeforeAndAfter | SplitScreen = BeforeAndAfter(pipeline=filtering, at=moment)
    else:
        showing = SplitScreen(pipeline=filtering, at=moment, seconds=Fraction(str(seconds)))
    whole = Pipeline([showing, "encode"], registry=common.registry).set(encoding)
    run_in_view(whole, "Previewing", source, destination, common.quiet, overwrite=overwrite, threads=threads)


def load_filter(name: str, settings: Mapping[str, object], common: Common) -> "Pipeline":
    """A pipeline with its settings. One that was written for `use` alone, with no source, is given `decode`."""
    from vidfilt.jobs.api import Pipeline

    try:
        return Pipeline.load(name, settings, registry=common.registry)
    except PipelineError as error:
        used = {"use": {"pipeline": name} | {key: item for key, item in settings.items() if "." not in key}}
        try:
            whole = Pipeline(["decode", used], registry=common.registry)
            return whole.set({key: item for key, item in settings.items() if "." in key})
        except PipelineError:
            raise error from None
