import keyword
import re
from pathlib import Path
from string import Template
from typing import Annotated

import typer

from vidfilt.cli.options import Common
from vidfilt.core.errors import PipelineError, VidfiltError

TEMPLATE = Path(__file__).parent.parent / "template"
IMPORTED = {"Field", "Path", "Plane", "Pipeline", "Registry", "Window", "WindowFilter"}  # by the template


def new_plugin(
    name: Annotated[str, typer.Argument(help="Names the new folder, its stage and its pipeline.")], common: Common
) -> None:
    """Write a small plugin package, with a working stage, a pipeline and tests."""
    folder = Path(name)
    stage = folder.name.lower().replace("-", "_").removeprefix("vidfilt_")
    if not re.fullmatch(r"[a-z][a-z0-9]*(_[a-z0-9]+)*", stage):
        raise PipelineError(f"'{folder.name}' cannot name a plugin. Use letters, digits and hyphens, as in my-filter.")
    registry = common.registry
    if stage in {*registry.stages, *registry.pipelines, *registry.plugins, "use", "null"}:
        raise PipelineError(f"the name '{stage}' is in use. Choose another.")
    if folder.exists() and not (folder.is_dir() and not any(folder.iterdir())):
        raise VidfiltError(f"{folder} exists. Choose another name, or remove it.")

    pipeline, cls = stage.replace("_", "-"), stage.title().replace("_", "")
    cls += "Stage" * (cls in IMPORTED or keyword.iskeyword(cls))
    names = {"stage": stage, "pipeline": pipeline, "project": f"vidfilt-{pipeline}", "package": f"vidfilt_{stage}"}
    renamed = {"package": names["package"], "pipeline.yaml": f"{pipeline}.yaml"}
    for source in TEMPLATE.rglob("*.in"):
        target = folder.joinpath(*(renamed.get(p, p) for p in source.relative_to(TEMPLATE).with_suffix("").parts))
        target.parent.mkdir(parents=True, exist_ok=True)
        target.write_text(Template(source.read_text("utf-8")).substitute(names, cls=cls), "utf-8")
    print(f"Wrote {folder}. Its README.md says how to install and try it.")
