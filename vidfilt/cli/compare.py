from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from vidfilt.cli.metrics import MetricNames
from vidfilt.cli.options import Common, End, Overwrite, Start, Threads
from vidfilt.core.errors import PipelineError, VidfiltError

if TYPE_CHECKING:
    from vidfilt.pipeline.reader import Item

CHAINS = (
    "A preset, a shipped pipeline, a YAML file or ffmpeg:FILTERS. Settings follow colons, and braces sweep: "
    "'fast:strength={0.5,1,2}'."
)


@dataclass
class Conditions:
    """What the chains are given, and how they are scored."""

    add_noise: Annotated[
        str | None,
        typer.Option(metavar="SIGMA", help="Add noise, and score against IN: 10, grain:10, shot:10 or impulse:0.01."),
    ] = None
    noise_crf: Annotated[str | None, typer.Option(metavar="N", help="Then pass it through H.264 at this CRF.")] = None
    seed: Annotated[str | None, typer.Option(metavar="N", help="Another seed gives other noise.")] = None
    reference: Annotated[str | None, typer.Option(metavar="FILE", help="Score against this clean version.")] = None
    start: Start = None
    end: End = None
    frames: Annotated[str | None, typer.Option(metavar="N", help="Use at most this many frames.")] = None
    metrics: MetricNames = None

    def flags(self) -> dict[str, "Item"]:
        """Under the keys of an experiment file."""
        from vidfilt.pipeline.reader import Item, Place

        def given(*entries: tuple[str, str, object]) -> dict[str, Item]:
            return {key: Item.of(value, Place(flag)) for key, flag, value in entries if value is not None}

        kind, _, amount = (self.add_noise or "").rpartition(":")
        noise = given(
            ("kind", "--add-noise", kind or None),
            ("density" if kind.lower() == "impulse" else "sigma", "--add-noise", self.add_noise and amount),
            ("crf", "--noise-crf", self.noise_crf),
            ("seed", "--seed", self.seed),
        )
        flags = given(*((key, f"--{key}", getattr(self, key)) for key in ("reference", "start", "end", "frames")))
        flags |= given(("metrics", "--metric", self.metrics or None))
        return flags | ({"noise": Item(noise, next(iter(noise.values())).place)} if noise else {})


def compare(
    source: Annotated[str, typer.Argument(metavar="IN", help="A video, or an experiment file that ends in .yaml.")],
    conditions: Conditions,
    common: Common,
    chains: Annotated[list[str] | None, typer.Argument(metavar="CHAIN...", help=CHAINS)] = None,
    clips: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Where an experiment's clips are; by default, beside it.")
    ] = None,
    report: Annotated[str | None, typer.Option(metavar="FILE", help="Write an HTML page, with pictures.")] = None,
    json: Annotated[str | None, typer.Option("--json", metavar="FILE", help="Write every score; - prints it.")] = None,
    csv: Annotated[str | None, typer.Option("--csv", metavar="FILE", help="Write the table; - prints it.")] = None,
    threads: Threads = None,
    overwrite: Overwrite = False,
) -> None:
    """Run several filter chains on the same frames, and rank them."""
    import sys

    from vidfilt.cli.console import progress
    from vidfilt.media.outputs import inputs_of, staged, writing
    from vidfilt.tools.compare import runner, tables
    from vidfilt.tools.compare.experiment import Experiment
    from vidfilt.tools.compare.report import as_html

    outputs = [(name, text) for name, text in ((report, as_html), (json, tables.as_json), (csv, tables.as_csv)) if name]
    printed = [text for name, text in outputs if name == "-"]
    if len(printed) > 1:
        raise PipelineError("only one of --report, --json and --csv can go to standard output.")
    experiment = Experiment.of(source, chains or [], conditions.flags(), common.registry, clips)
    inputs = {each for name in (source, *experiment.files) for each in inputs_of(None, name)}
    with ExitStack() as stack:
        # Claimed before the work, so that a name that is taken costs no time.
        files = [(n, stack.enter_context(staged(Path(n), inputs, overwrite)), text) for n, text in outputs if n != "-"]
        watch = partial(progress, quiet=common.quiet)
        results = runner.run(experiment, common.registry, threads=threads, pictures=bool(report), progress=watch)
        for name, path, text in files:
            with writing(name):
                path.write_text(text(results), "utf-8", "backslashreplace", newline="")
    if printed:
        print(printed[0](results), end="")
    if not (printed and common.quiet):
        print(tables.as_text(results), file=sys.stderr if printed else sys.stdout)
    if results.failed:
        raise VidfiltError("not everything could be compared. The results of the rest are complete.")
