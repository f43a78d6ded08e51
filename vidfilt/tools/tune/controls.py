"""The page's controls, made from what a pipeline and its stages declare.

The page can set only numbers, switches and listed choices. Free text could name a file or a filter graph.
"""

import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

from vidfilt.core.errors import PipelineError
from vidfilt.pipeline.reader import Item, Place, decimal_comma
from vidfilt.pipeline.recipe import Flattener, Recipe, Step, stands_for
from vidfilt.stages.describe import as_yaml, parameter_schemas
from vidfilt.stages.registry import Registry

Schema = Mapping[str, Any]
Use = tuple[int, str]  # the number of a step, and one of its parameters

_NUMBER = re.compile(r"[-+]?(\d{1,12}\.?\d{0,20}|\.\d{1,20})([eE][-+]?\d{1,2})?", re.ASCII)
_MARK = "987654321"  # stands for a parameter, to see where it goes


@dataclass(frozen=True)
class Control:
    key: str  # as for --set
    default: str
    help: str = ""
    kind: Literal["number", "choice", "fixed"] = "fixed"
    words: Sequence[str] = ()  # the choices, or what a number's place also takes
    optional: bool = False
    whole: bool = False
    bounds: tuple[float | None, float | None] = (None, None)
    slider: tuple[float, float, float] | None = None  # from, to and step

    def objection(self, text: str) -> str | None:
        """Why the page may not send this. Whether it is in range is for the stage to say."""
        if self.kind == "fixed":
            return "Set this on the command line."
        if text in self.words or (self.kind == "number" and _NUMBER.fullmatch(text)):
            return None
        if self.kind == "choice":
            return f"Choose from: {', '.join(self.words)}."
        if re.fullmatch(r"[-+]?\d+,\d+", text):
            return decimal_comma(text)
        return f"Give {' or '.join(['a number', *self.words])}."


def controls_of(recipe: Recipe, given: Mapping[str, Item], registry: Registry) -> list[Control]:
    """One for each of the pipeline's parameters, and then for each that its stages have besides.

    `given` are parameters that have been set, which can choose the pipelines that this one uses.
    """
    steps = flattened(recipe, given, registry)
    schemas = [parameter_schemas(registry.stages[s.name], registry) if s.name in registry.stages else {} for s in steps]
    controls, taken = [], set[Use]()
    for name, item in recipe.parameters.items():
        whole, within = _uses(recipe, given, name, registry)
        taken.update(whole, within)
        found = [schemas[number].get(key, {}) for number, key in (*whole, *within)]
        control = Control(name, as_yaml(item.plain()))
        if found and not any(_names_a_file(key, each) for (_, key), each in zip(whole + within, found, strict=True)):
            control = _described(control, found[0]) if whole else control
            if control.kind == "fixed" and _NUMBER.fullmatch(control.default):
                control = replace(control, kind="number")
        controls.append(control)
    labels = Counter(label for step in steps for label in {step.id, step.name})
    for number, step in enumerate(steps):
        kind, label = registry.stages.get(step.name), step.id or step.name
        label = step.name if labels[step.name] == 1 else label
        if labels[label] == 1 and not (stands_for(kind, "decode") or stands_for(kind, "encode")):
            for key, schema in schemas[number].items():
                default = as_yaml(step.values[key].plain() if key in step.values else schema.get("default"))
                control = _described(Control(f"{label}.{key}", default), schema)
                if (number, key) not in taken and control.kind != "fixed" and not _names_a_file(key, schema):
                    controls.append(control)
    return [replace(each, slider=_slider(each, controls)) if each.kind == "number" else each for each in controls]


def flattened(recipe: Recipe, given: Mapping[str, Item], registry: Registry) -> list[Step]:
    flattener = Flattener(registry)
    flattener.add(recipe, given)
    return flattener.steps


def _uses(recipe: Recipe, given: Mapping[str, Item], name: str, registry: Registry) -> tuple[list[Use], list[Use]]:
    """Where a parameter is a whole value, and where it is a part of one."""
    mark = Item(_MARK, Place(name))
    try:
        steps = flattened(recipe, {**given, name: mark}, registry)
    except PipelineError:  # it names a pipeline or a stage
        return [], []
    values = [((number, key), item) for number, step in enumerate(steps) for key, item in step.values.items()]
    within = [use for use, item in values if item is not mark and _MARK in str(item.plain())]
    return [use for use, item in values if item is mark], within


def _options(schema: Schema) -> Iterator[Schema]:
    if "anyOf" not in schema:
        yield schema
    for each in schema.get("anyOf", ()):
        yield from _options(each)


def _names_a_file(key: str, schema: Schema) -> bool:
    formats = (str(each.get("format")) for each in _options(schema.get("items", schema)))
    return key in ("path", "file") or any("path" in format for format in formats)


def _described(control: Control, schema: Schema) -> Control:
    words: list[str] = []
    control = replace(control, help=schema.get("description", "").replace("`", ""))
    for option in _options(schema):
        types = option["type"] if isinstance(option.get("type"), list) else [option.get("type")]
        if choices := option.get("enum", [option["const"]] if "const" in option else []):
            words += map(as_yaml, choices)
        elif "boolean" in types:
            words += "true", "false"
        elif "null" in types:
            control = replace(control, optional=True)
        elif "number" in types or "integer" in types:
            low = option.get("minimum", option.get("exclusiveMinimum"))
            high = option.get("maximum", option.get("exclusiveMaximum"))
            control = replace(control, kind="number", whole="integer" in types, bounds=(low, high))
    return replace(control, words=words, kind="choice" if words and control.kind == "fixed" else control.kind)


def _slider(control: Control, others: Sequence[Control]) -> tuple[float, float, float] | None:
    """Declared ranges are far wider than what is of use, so it spans a few times the default. Typing goes further."""
    low, high = control.bounds
    alike = [control, *(each for each in others if each.bounds == control.bounds != (None, None))]
    usual = next((float(each.default) for each in alike if _NUMBER.fullmatch(each.default)), 0.0)
    low = min(0.0, 3 * usual) if low is None else low
    if usual > 0 and (high is None or high > 8 * usual or not control.whole):
        high = min(math.inf if high is None else high, max(3 * usual, low + 4 * control.whole))
    elif high is None:
        high = None if usual == 0 else 0.0
    elif high - low > 16 and not usual:
        high = low + (high - low) // 5
    if high is None or high <= low:
        return None
    return low, high, 1 if control.whole else 10.0 ** math.floor(math.log10((high - low) / 100) + 1e-9)
