"""The options of the commands that run a preset."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from vidfilt.cli.options import Common, complete_pipeline
from vidfilt.core.errors import PipelineError

Flag = str | None  # as typed: the stage that receives it checks it
GrainTable = Annotated[
    Flag, typer.Option(metavar="FILE", help="Write the removed grain as a film-grain table, for an AV1 encoder.")
]


@dataclass
class Denoising:
    """The parameters that all presets have."""

    preset: Annotated[
        str,
        typer.Option(
            metavar="NAME", help="fast, balanced, best, a plugin's, or a YAML file.", autocompletion=complete_pipeline
        ),
    ] = "balanced"
    sigma: Annotated[Flag, typer.Option(metavar="auto|N", help="White noise of this level, in 8-bit codes.")] = None
    strength: Annotated[Flag, typer.Option(metavar="X", help="0 changes nothing, 1 is the default, 2 is strong.")] = (
        None
    )
    chroma_strength: Annotated[Flag, typer.Option(metavar="X", help="For colour; by default, --strength.")] = None
    keep_grain: Annotated[Flag, typer.Option(metavar="0..1", help="The share of the luma's noise to keep.")] = None
    profile: Annotated[Flag, typer.Option(metavar="FILE", help="A noise profile from `vidfilt noise --save`.")] = None

    def pipeline(self, common: Common) -> str:
        """The preset's file. A shipped name goes before a file of that name."""
        from vidfilt.pipeline.reader import Place
        from vidfilt.pipeline.recipe import find
        from vidfilt.stages.parameters import canonical

        registry = common.registry
        return str(
            registry.pipelines.get(canonical(self.preset)) or find(self.preset, Path(), registry, Place("--preset"))
        )

    @property
    def is_built_in(self) -> bool:
        return self.preset in ("fast", "balanced", "best")

    @property
    def flags(self) -> dict[str, object]:
        if self.profile and (self.sigma or "auto").lower() != "auto":
            raise PipelineError("give either --sigma or --profile, and not both.")
        return {name: value for name, value in vars(self).items() if name != "preset"}
