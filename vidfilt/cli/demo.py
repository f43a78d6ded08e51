from pathlib import Path
from typing import Annotated

import typer

from vidfilt.cli.options import Common

SIGMA = 20


def demo(
    common: Common, folder: Annotated[Path, typer.Argument(help="Where the files go.")] = Path("vidfilt-demo")
) -> None:
    """Make a noisy moving scene, denoise it, and say what that gained."""
    from vidfilt.cli.console import progress
    from vidfilt.pipeline.api import Pipeline
    from vidfilt.scenes import moving_scene

    folder.mkdir(parents=True, exist_ok=True)
    clean, noisy, denoised = (folder / f"demo-{name}.mp4" for name in ("original", "noisy", "denoised"))
    registry = common.registry
    lossless = {"encode": {"lossless": True}}
    jobs = (
        ("Drawing a scene", Pipeline(["decode", lossless], registry=registry), moving_scene(640, 360, 48), clean),
        (
            "Adding noise",
            Pipeline(["decode", {"add_noise": {"sigma": SIGMA}}, lossless], registry=registry),
            clean,
            noisy,
        ),
        ("Denoising", Pipeline.load(registry.pipelines["balanced"], registry=registry), noisy, denoised),
    )
    for label, pipeline, source, destination in jobs:
        with progress(label, common.quiet) as advance:
            report = pipeline.run(source, destination, overwrite=True, progress=advance)
    score = Pipeline(["decode", {"metrics": {"reference": clean, "measure": "psnr"}}], registry=registry)
    before, after = (score.run(path).data["metrics"]["psnr_y"] for path in (noisy, denoised))
    print(f"Added noise of sigma {SIGMA}. Told nothing, vidfilt found {report.summary['noise']}.")
    print(f"Luma PSNR went from {before:.1f} dB to {after:.1f} dB, a gain of {after - before:.1f} dB.")
    print(f"Watch {noisy}, then {denoised}.")
