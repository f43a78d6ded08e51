from typing import Annotated

import typer

from vidfilt.cli.options import Common, complete_stage
from vidfilt.core.errors import PipelineError, suggest


def stages(
    common: Common,
    name: Annotated[
        str | None, typer.Argument(help="Show this one's parameters.", autocompletion=complete_stage)
    ] = None,
) -> None:
    """List the stages that pipelines can use, or describe one."""
    from vidfilt.cli.console import table
    from vidfilt.stages import describe
    from vidfilt.stages.parameters import canonical

    registry = common.registry
    if name is None:
        print(table([(key, describe.summary(stage)) for key, stage in sorted(registry.stages.items())]))
        return
    if (stage := registry.stages.get(canonical(name))) is None:
        raise PipelineError(f"there is no stage '{name}'. {suggest(name, registry.stages)}")
    print(f"{stage.name}: {describe.text(stage)}\n\n{describe.wiring(stage)}")
    if rows := describe.parameters(stage, registry):
        print("\n" + table([describe.HEADINGS, *rows]))
