from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from vidfilt.cli.options import AsJson, Common, End, Overwrite, Source, Start, Threads, flag_items
from vidfilt.core.errors import PipelineError

MEASURING = "decode", "detect_cuts", "opponent_colour", "estimate_motion", "estimate_noise"
PLOTS = ".png", ".svg", ".pdf", ".jpg"


def noise(
    source: Source,
    common: Common,
    as_json: AsJson = False,
    save: Annotated[Path | None, typer.Option(metavar="FILE", help="Save the mean profile, for --profile.")] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help=f"Draw where and when it is: {', '.join(PLOTS)}.")
    ] = None,
    start: Start = None,
    end: End = None,
    threads: Threads = None,
    overwrite: Overwrite = False,
    method: Annotated[str, typer.Option(help="How to measure: gauge, spectrum or corner.")] = "gauge",
) -> None:
    """Measure a video's noise: its level, its grain, and how it varies."""
    import json

    from vidfilt.cli.console import progress, table
    from vidfilt.jobs.api import Pipeline
    from vidfilt.media import safe_output
    from vidfilt.tools.noise_report import NoiseReport

    if plot and plot.suffix.lower() not in PLOTS:
        raise PipelineError(f"--plot: {plot} should end in one of {', '.join(PLOTS)}.")
    pipeline = Pipeline(MEASURING, registry=common.registry).set(
        flag_items({"decode.start": start, "decode.end": end, "estimate_noise.method": method})
    )
    with ExitStack() as outputs:
        save, plot = (
            path and outputs.enter_context(safe_output(path, source=source, overwrite=overwrite))
            for path in (save, plot)
        )
        with progress("Measuring", common.quiet) as advance, pipeline.stream(source, threads=threads) as clip:
            report = NoiseReport.of(clip, advance)
        if save:
            report.profile.save(save)
        if plot:
            from vidfilt.tools import noise_plot

            noise_plot.plot(report, plot)
    print(json.dumps(report.figures(), indent=2) if as_json else table(report.words()))
