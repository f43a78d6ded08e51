from typing import Annotated

import typer

from vidfilt.cli.options import AsJson, Common, Threads


def metrics(
    reference: Annotated[str, typer.Argument(metavar="REFERENCE", help="The clean video.")],
    test: Annotated[str, typer.Argument(metavar="TEST", help="The video to score.")],
    common: Common,
    metric: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Take this metric. Can be repeated.")] = None,
    as_json: AsJson = False,
    threads: Threads = None,
) -> None:
    """Score a video against a reference: PSNR, SSIM and R_MAE_IFD. Frames are paired by index."""
    import json

    from vidfilt.cli.console import progress, table
    from vidfilt.pipeline.api import Pipeline

    stages = ["decode", {"metrics": {"reference": reference, "measure": metric or []}}]
    with progress("Scoring", common.quiet) as advance:
        report = Pipeline(stages, registry=common.registry).run(test, threads=threads, progress=advance)  # type: ignore[arg-type]
    if as_json:
        print(json.dumps({"frames": report.frames, **report.data["metrics"]}, indent=2))
    else:
        print(
            table(
                [
                    ("frames", str(report.frames)),
                    *(each.split(" ", 1) for each in report.summary["metrics"].split(", ") if each),
                ]
            )
        )
