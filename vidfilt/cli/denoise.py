from dataclasses import dataclass
from enum import StrEnum
from typing import Annotated

import typer

from vidfilt.cli.options import Common, Destination, Source
from vidfilt.cli.run import JobOptions, configure, execute
from vidfilt.core.errors import PipelineError

Flag = str | None  # as typed: the stage that receives it checks it


class Preset(StrEnum):
    fast = "fast"
    balanced = "balanced"
    best = "best"


@dataclass
class Denoising:
    """The parameters that all presets have."""

    preset: Annotated[Preset, typer.Option(case_sensitive=False, help="Speed against quality.")] = Preset.balanced
    sigma: Annotated[Flag, typer.Option(metavar="auto|N", help="White noise of this level, in 8-bit codes.")] = None
    strength: Annotated[Flag, typer.Option(metavar="X", help="0 changes nothing, 1 is the default, 2 is strong.")] = (
        None
    )
    chroma_strength: Annotated[Flag, typer.Option(metavar="X", help="For colour; by default, --strength.")] = None
    keep_grain: Annotated[Flag, typer.Option(metavar="0..1", help="The share of the luma's noise to keep.")] = None
    profile: Annotated[Flag, typer.Option(metavar="FILE", help="A noise profile from `vidfilt noise --save`.")] = None

    @property
    def flags(self) -> dict[str, object]:
        if self.profile and (self.sigma or "auto").lower() != "auto":
            raise PipelineError("give either --sigma or --profile, and not both.")
        return {name: value for name, value in vars(self).items() if name != "preset"}


def denoise(
    source: Source, destination: Destination, denoising: Denoising, options: JobOptions, common: Common
) -> None:
    """Remove the noise from a video. It needs no settings."""
    preset = str(common.registry.pipelines[denoising.preset])
    pipeline = configure(preset, common, options.settings, denoising.flags | options.flags)
    execute(pipeline, source, destination, options, common)
