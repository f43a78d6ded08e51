"""A pipeline, the values that the page gives it, and the result as a file to keep."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any

import yaml

from vidfilt.core.errors import PipelineError
from vidfilt.jobs.api import Pipeline, from_recipe, nodes_of
from vidfilt.pipeline.graph import Node, Wire
from vidfilt.pipeline.reader import Item, Place
from vidfilt.pipeline.recipe import VERSION
from vidfilt.stages.describe import as_yaml
from vidfilt.stages.parameters import canonical
from vidfilt.stages.registry import Registry
from vidfilt.stages.stage import given_values, ports
from vidfilt.tools.documents import AsTyped, completed
from vidfilt.tools.tune.controls import controls_of, flattened


class BadValue(PipelineError):
    """`key` is that of the control at fault, if one is."""

    def __init__(self, key: str | None, message: str) -> None:
        super().__init__(message)
        self.key = key


class Tunable:
    def __init__(self, name: str, settings: Mapping[str, Item], registry: Registry) -> None:
        """`settings` are the command line's. Those that have a control are where it starts, and the rest stay."""
        self._registry = registry
        self.recipe, self.runs_as_it_is = completed(name, registry)
        given = self._parameters(settings)
        self.controls = {control.key: control for control in controls_of(self.recipe, given, registry)}
        self.start: dict[str, str] = {}
        self.fixed: dict[str, Item] = {}
        for key, item in settings.items():
            control, text = self.controls.get(canonical(key)), as_yaml(item.plain())
            if control and not control.objection(text):
                self.start[control.key] = text
            else:
                self.fixed[key] = item

    def _parameters(self, settings: Mapping[str, Item]) -> dict[str, Item]:
        return {canonical(key): item for key, item in settings.items() if canonical(key) in self.recipe.parameters}

    def settings(self, values: Mapping[str, str]) -> dict[str, Item]:
        """What to set for the page's values. An empty one leaves the pipeline's own."""
        settings = dict(self.fixed)
        for key, text in values.items():
            if not (control := self.controls.get(key)):
                raise BadValue(None, f"the pipeline has no control '{key}'.")
            if (text := text.strip()) and (objection := control.objection(text)):
                raise BadValue(key, objection)
            if text and text != control.default:
                settings[key] = Item(text, Place(key))
        return settings

    def pipeline(self, values: Mapping[str, str]) -> Pipeline:
        settings = self.settings(values)
        try:
            return from_recipe(self.recipe, settings, self._registry)
        except PipelineError as error:
            place, _, message = str(error).partition(": ")
            raise BadValue(*((place, message) if place in values else (None, str(error)))) from None

    def yaml(self, values: Mapping[str, str]) -> str:
        """One file that needs no other pipeline, and can lie in any folder."""
        nodes = nodes_of(self.pipeline(values))
        ids = _ids(nodes)
        entries = [{key: _plain(value) for key, value in given_values(node.stage).items()} for node in nodes]
        parameters = {}
        given = self.recipe.parameters | self._parameters(self.settings(values))
        steps = flattened(self.recipe, given, self._registry)
        for key, item in given.items():
            uses = [(n, name) for n, step in enumerate(steps) for name, each in step.values.items() if each is item]
            found = [getattr(nodes[number].stage, name) for number, name in uses]
            if found and all(each == found[0] for each in found):
                parameters[key] = _plain(found[0], escaped=False)
                for number, name in uses:
                    entries[number][name] = f"${key}"
        stages: list[object] = []
        for number, (node, entry) in enumerate(zip(nodes, entries, strict=True)):
            wiring = {"id": ids.get(number), "from": _from(nodes, number, ids)}
            entry = {key: value for key, value in wiring.items() if value} | entry
            stages.append({node.stage.name: entry} if entry else node.stage.name)
        head = {"version": str(VERSION), "description": self.recipe.description}
        text = yaml.dump({k: v for k, v in head.items() if v}, Dumper=AsTyped, sort_keys=False, allow_unicode=True)
        for part, flow in ({"parameters": parameters}, False), ({"stages": stages}, None):
            if any(part.values()):
                text += yaml.dump(part, Dumper=AsTyped, sort_keys=False, default_flow_style=flow, allow_unicode=True)
        return text


def _plain(value: Any, escaped: bool = True) -> Any:
    """As it would be typed."""
    if isinstance(value, list | tuple):
        return [_plain(each, escaped) for each in value]
    if isinstance(value, dict):
        return {key: _plain(each, escaped) for key, each in value.items()}
    if value is None:
        return None
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    text = str(value.absolute() if isinstance(value, Path) else value)
    if isinstance(value, bool | int | Fraction) or not escaped:
        return text.lower() if isinstance(value, bool) else text
    return "$" * text.startswith("$") + text[:1] + text[1:].replace("${", "$${")


def _unusual_inputs(nodes: Sequence[Node], number: int) -> bool:
    """Whether a stage reads anything but the stage above it and, where it asks for that, the source."""
    node = nodes[number]
    usual: list[Wire | None] = []
    for place, port in enumerate(ports(type(node.stage))[0]):
        feed = number - 1 if place == 0 else 0 if port.name == "source" else None
        usual.append(None if feed is None else Wire(feed, nodes[feed].outputs[0].name))
    return node.inputs != usual


def _ids(nodes: Sequence[Node]) -> dict[int, str]:
    named = {wire.node for number, node in enumerate(nodes) if _unusual_inputs(nodes, number) for wire in node.wires}
    ids: dict[int, str] = {}
    for number, node in enumerate(nodes):
        if node.id or number in named:
            free = node.id and node.id not in ids.values()
            ids[number] = str(node.id) if free else f"{node.stage.name}_{number}"
    return ids


def _from(nodes: Sequence[Node], number: int, ids: Mapping[int, str]) -> object:
    if not _unusual_inputs(nodes, number):
        return None

    def name(wire: Wire) -> str:
        return ids[wire.node] + f".{wire.output}" * (len(nodes[wire.node].outputs) > 1)

    node = nodes[number]
    inputs = ports(type(node.stage))[0]
    if any(port.count == "many" for port in inputs):
        return list(map(name, node.wires))
    return {port.name: name(wire) for port, wire in zip(inputs, node.inputs, strict=True) if wire}
