"""Pipelines as documents: read for a tool, and written for a user."""

from pathlib import Path

import yaml

from vidfilt.pipeline.reader import Item, Place, read_file
from vidfilt.pipeline.recipe import Flattener, Recipe, find, stands_for
from vidfilt.stages.parameters import canonical
from vidfilt.stages.registry import Registry
from vidfilt.stages.stage import ports


class AsTyped(yaml.SafeDumper):
    """Scalars were read as text, so `16` needs no quotes to come back the same."""

    yaml_implicit_resolvers = {  # noqa: RUF012
        first: [each for each in resolvers if each[0].endswith((":null", ":merge"))]
        for first, resolvers in yaml.SafeDumper.yaml_implicit_resolvers.items()
    }

    def ignore_aliases(self, data: object) -> bool:
        return True


def completed(name: str, registry: Registry) -> tuple[Recipe, bool]:
    """A pipeline with `decode` and `encode`, which one for `use` alone may lack; and whether it had them."""
    path = find(name, Path(), registry, Place("pipeline"))
    recipe = Recipe.parse(read_file(path), path.parent)
    first, written = recipe.stages[0], len(recipe.stages)
    head = canonical(str(next(iter(first.value), "") if isinstance(first.value, dict) else first.value))
    if head == "use" or (head in registry.stages and ports(registry.stages[head])[0]):
        recipe.stages.insert(0, Item("decode", first.place))
    flattener = Flattener(registry)
    flattener.add(recipe, {})
    if not any(stands_for(registry.stages.get(step.name), "encode") for step in flattener.steps):
        recipe.stages.append(Item("encode", recipe.stages[-1].place))
    return recipe, len(recipe.stages) == written
