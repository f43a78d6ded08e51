from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from vidfilt.cli.options import Common, Threads
from vidfilt.core.errors import VidfiltError

SIGMA = 20
SCENE = 640, 360, 24
PRESET = "balanced"
# FFmpeg's filters must be told a strength. These did best in a sweep on this scene.
CHAINS = ["fast", PRESET, "ffmpeg:fftdnoiz=100:prev=1:next=1", "ffmpeg:nlmeans=s=17:r=7"]


def demo(
    common: Common,
    folder: Annotated[Path, typer.Argument(help="Where the demo-* files go.")] = Path("vidfilt-demo"),
    threads: Threads = None,
) -> None:
    """Make a noisy moving scene, denoise it, and write a page that shows what that gained."""
    from vidfilt.cli.console import progress
    from vidfilt.jobs.api import Pipeline
    from vidfilt.media import safe_output
    from vidfilt.pipeline.reader import Item, Place
    from vidfilt.tools.compare import runner
    from vidfilt.tools.compare.experiment import Experiment
    from vidfilt.tools.compare.report import as_html
    from vidfilt.tools.compare.tables import as_text
    from vidfilt.tools.scenes import moving_scene

    folder.mkdir(parents=True, exist_ok=True)
    clean, noisy, denoised = (folder / f"demo-{name}.mp4" for name in ("original", "noisy", "denoised"))
    page, registry, watch = folder / "demo-report.html", common.registry, partial(progress, quiet=common.quiet)
    lossless = {"encode": {"lossless": True}}
    add_noise = {"add_noise": {"sigma": SIGMA}}
    jobs = (
        ("Drawing a scene", Pipeline(["decode", lossless], registry=registry), moving_scene(*SCENE), clean),
        ("Adding noise", Pipeline(["decode", add_noise, lossless], registry=registry), clean, noisy),
        ("Denoising", Pipeline.load(registry.pipelines[PRESET], registry=registry), noisy, denoised),
    )
    for label, pipeline, source, destination in jobs:
        with watch(label) as advance:
            report = pipeline.run(source, destination, overwrite=True, threads=threads, progress=advance)

    flags = {"noise": Item(str(SIGMA), Place("demo"))}  # the same seed, and so the frames of the noisy file
    experiment = Experiment.of(str(clean), CHAINS, flags, registry)
    results = runner.run(experiment, registry, threads=threads, pictures=True, progress=watch)
    with safe_output(page, overwrite=True) as temporary:
        temporary.write_text(as_html(results), "utf-8")
    print(as_text(results), end="\n\n")
    if results.failed:
        raise VidfiltError(f"a filter failed. The results of the rest are in {page}.")
    rows = results.clips[0].rows
    print(f"Added noise of sigma {SIGMA}. Told nothing, vidfilt found {report.summary['noise']}.")
    for label, key in (("PSNR over all planes", "psnr"), ("PSNR of luma alone", "psnr_y")):
        before, after = (row.scores[key].total for row in (rows[0], rows[1 + CHAINS.index(PRESET)]))
        print(f"{label} went from {before:.1f} dB to {after:.1f} dB, a gain of {after - before:.1f} dB.")
    print(f"Watch {noisy}, then {denoised}, and open {page}.")
