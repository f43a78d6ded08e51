from typing import Annotated

import typer

from vidfilt.cli.options import Common, complete_pipeline
from vidfilt.core.errors import PipelineError, suggest


def pipelines(
    common: Common,
    name: Annotated[str | None, typer.Argument(help="Print this one's YAML.", autocompletion=complete_pipeline)] = None,
) -> None:
    """List the shipped pipelines, or print one to start your own from."""
    from vidfilt.cli.console import table
    from vidfilt.pipeline.reader import read_file
    from vidfilt.pipeline.recipe import Recipe
    from vidfilt.stages.parameters import canonical

    known = common.registry.pipelines

    def describe(key: str) -> str:
        try:
            return Recipe.parse(read_file(known[key]), known[key].parent).description
        except PipelineError as error:
            return f"broken: {error}"

    if name is None:
        print(table([(known[key].stem, describe(key)) for key in sorted(known)]))
    elif canonical(name) in known:
        print(known[canonical(name)].read_text("utf-8"), end="")
    else:
        raise PipelineError(f"there is no pipeline '{name}'. {suggest(name, (path.stem for path in known.values()))}")
