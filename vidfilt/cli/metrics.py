from typing import Annotated

import typer

from vidfilt.cli.options import AsJson, Common, Threads

MetricNames = Annotated[
    list[str] | None,
    typer.Option("--metric", metavar="NAME", help="Take this metric, such as psnr or vmaf. Can be repeated."),
]


def metrics(
    reference: Annotated[str, typer.Argument(metavar="REFERENCE", help="The clean video.")],
    test: Annotated[str, typer.Argument(metavar="TEST", help="The video to score.")],
    common: Common,
    names: MetricNames = None,
    as_json: AsJson = False,
    threads: Threads = None,
) -> None:
    """Score a video against a reference: PSNR, SSIM and R_MAE_IFD. Frames are paired by index."""
    import json
    from contextlib import closing

    from vidfilt.cli.console import progress, table
    from vidfilt.core.errors import PipelineError, suggest
    from vidfilt.media import read_clip
    from vidfilt.stages.job import Job
    from vidfilt.stages.metric import Scoreboard, number, paired
    from vidfilt.stages.parameters import canonical

    known = common.registry.metrics
    wanted = dict.fromkeys(map(canonical, names or ("psnr", "ssim", "r_mae_ifd")))
    for name in wanted:
        if name not in known:
            raise PipelineError(f"--metric: there is no metric '{name}'. {suggest(name, known)}")
    if reference == test == "-":
        raise PipelineError("only one of the two videos can come from standard input.")
    truth, clip = (read_clip(name, Job(name, None, common.registry, 1)) for name in (reference, test))
    pairs, frames = paired(clip, truth, (test, reference)), 0
    with (
        closing(Scoreboard((known[name]() for name in wanted), clip.format, threads)) as board,
        progress("Scoring", common.quiet) as advance,
    ):
        for frames, pair in enumerate(pairs, 1):
            board.add(*pair)
            advance(frames, clip.format.frame_count)
        scores = board.finish()
    if as_json:
        print(json.dumps({"version": 1, "frames": frames} | {k: number(s.total) for k, s in scores.items()}, indent=2))
    else:
        print(table([("frames", str(frames)), *((name, str(score)) for name, score in scores.items())]))
