"""From steps to a checked graph of stages. Nothing here touches a video."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, get_args

from vidfilt.core.clip import Clip
from vidfilt.core.errors import suggest
from vidfilt.pipeline.reader import Item, Place
from vidfilt.pipeline.recipe import MERGE, Flattener, Link, Recipe, Step, stands_for
from vidfilt.pipeline.validation import build
from vidfilt.stages.job import EVERY_FRAME
from vidfilt.stages.parameters import canonical
from vidfilt.stages.registry import Registry
from vidfilt.stages.stage import Port, Stage, ports


class Wire(NamedTuple):
    """One output of a node."""

    node: int
    output: str


@dataclass(frozen=True)
class Node:
    stage: Stage
    id: str | None
    inputs: list[Wire | None]  # in the order of `apply`'s arguments; None for an optional one left out
    outputs: list[Port]
    notes: frozenset[type]  # that its frames carry
    place: Place
    wanted: tuple[range, ...] = ()  # for part of a clip, the frames that it needs of each input; see `spans`
    own: range = EVERY_FRAME  # the frames of its first input that belong to the segment
    entry: Place | None = None  # the line of the outermost file that brought it

    @property
    def writes(self) -> bool:
        """Whether it is an output of the job, which passes its frames on."""
        return stands_for(type(self.stage), "encode")

    @property
    def label(self) -> str:
        return f"{self.stage.name} ({self.id})" if self.id else self.stage.name

    @property
    def wires(self) -> list[Wire]:
        return [wire for wire in self.inputs if wire]


def build_graph(recipe: Recipe, settings: Mapping[str, Item], registry: Registry) -> list[Node]:
    """Check a recipe, with settings by `parameter` or `stage.key`. The last node's first output is the result."""
    flattener = Flattener(registry)
    flattener.add(recipe, {canonical(key): item for key, item in settings.items() if "." not in key})
    steps = flattener.steps
    written = [dict(step.values) for step in steps]
    for key, item in settings.items():
        if "." in key:
            _set(steps, key, item, registry)
    for step, old in zip(steps, written, strict=True):
        if step.values != old and (kind_of := registry.stages.get(step.name)):
            step.follow(kind_of, old, [key for key, item in step.values.items() if item in settings.values()])
    nodes: list[Node] = []
    for step in steps:
        nodes.append(_node(step, nodes, registry))
    read = {wire.node for node in nodes for wire in node.wires}
    for number, node in enumerate(nodes):
        if number not in read and (kind := node.outputs[0].kind) is not Clip:
            raise node.place.error(
                f"nothing reads the {kind.__name__} of {node.label}. {_bridge(kind, Clip, registry)}"
            )
    return nodes


def _set(steps: Sequence[Step], key: str, item: Item, registry: Registry) -> None:
    target, parameter, *inner = key.split(".", 2)
    target, parameter = canonical(target), canonical(parameter)
    matches = [step for step in steps if step.id == target] or [step for step in steps if step.name == target]
    matches = matches or [step for step in steps if stands_for(registry.stages.get(step.name), target)]
    if not matches:
        names = {name for step in steps for name in (step.name, step.id) if name}
        raise item.place.error(f"the pipeline has no stage '{target}'. {suggest(target, names)}")
    for step in matches:
        old = step.values[parameter].value if parameter in step.values else None
        merged = Item({**(old if isinstance(old, dict) else {}), inner[0]: item}, item.place) if inner else item
        step.values[parameter] = merged


def _node(step: Step, nodes: Sequence[Node], registry: Registry) -> Node:
    kind = registry.stages.get(step.name)
    if kind is None:
        hint = suggest(step.name, [*registry.stages, "use"])
        if step.name in registry.pipelines:
            hint = f"To run that pipeline here, write 'use: {registry.pipelines[step.name].stem}'."
        raise step.place.error(f"there is no stage '{step.name}'. {hint}")
    stage = build(kind, step.name, _with_paths(step, kind), step.place, registry)
    inputs, outputs = ports(kind)
    wires = [_wire(step, port, link, nodes, registry) if link else None for port, link in _match(step, inputs)]
    notes = nodes[wires[0].node].notes if wires and wires[0] else frozenset()
    for note in stage.needs:
        if note not in notes:
            givers = " or ".join(name for name, each in registry.stages.items() if note in each.gives)
            raise step.place.error(f"{step.name} needs a {note.__name__}. Put {givers} earlier in its chain.")
    return Node(stage, step.id, wires, outputs, notes | set(stage.gives), step.place, entry=step.entry)


def _with_paths(step: Step, kind: type[Stage]) -> dict[str, Item]:
    """A path in a file starts from that file's folder; one from a flag, from the working directory."""
    values = dict(step.values)
    for key, field in kind.model_fields.items():
        item = values.get(key)
        if (
            item
            and item.place.line
            and isinstance(item.value, str)
            and Path in (field.annotation, *get_args(field.annotation))
        ):
            values[key] = replace(item, value=str(step.folder / item.value))
    return values


def _match(step: Step, inputs: Sequence[Port]) -> list[tuple[Port, Link | None]]:
    """Pair a stage's inputs with what `from` gave, by name or by position."""
    links = {} if step.chained and not inputs else dict(step.links)
    names = ", ".join(port.name for port in inputs) or "none"
    pairs: list[tuple[Port, Link | None]] = []
    for position, port in enumerate(inputs):
        if port.count == "many":
            pairs += [(port, links.pop(key)) for key in list(links)]
            continue
        link = (
            links.pop(port.name, None) or links.pop(position, None) or (step.source if port.name == "source" else None)
        )
        if link is None and port.count == "one":
            fix = f"Name its inputs ({names}) with 'from'." if step.links else "Put decode above it."
            raise step.place.error(f"{step.name} has nothing to read for its input '{port.name}'. {fix}")
        pairs.append((port, link))
    if inputs and not pairs:
        raise step.place.error(f"{step.name} has nothing to read. Put decode above it.")
    for key, link in links.items():
        extra = f"no input '{key}'" if isinstance(key, str) else f"no room for {len(step.links)} inputs"
        raise link.place.error(f"{step.name} has {extra}. Its inputs are: {names}.")
    return pairs


def _wire(step: Step, port: Port, link: Link, nodes: Sequence[Node], registry: Registry) -> Wire:
    source = nodes[link.step]
    offered = {output.name: output.kind for output in source.outputs}
    output = link.output or source.outputs[0].name
    if output not in offered:
        raise link.place.error(f"{source.label} has no output '{output}'. {suggest(output, offered)}")
    if offered[output] is not port.kind and step.name == MERGE:
        raise step.place.error(
            "only a stage that makes a clip from a clip can be kept to a part. "
            "Put analysis, rule and synthesis in a pipeline of their own, and give 'only' to its 'use'."
        )
    if offered[output] is not port.kind:
        raise step.place.error(
            f"{step.name} reads a {port.kind.__name__}, but {source.label} gives a {offered[output].__name__}. "
            + _bridge(offered[output], port.kind, registry)
        )
    return Wire(link.step, output)


def _bridge(given: type, wanted: type, registry: Registry) -> str:
    def bridges(stage: type[Stage]) -> bool:
        inputs, outputs = ports(stage)
        return bool(inputs) and inputs[0].kind is given and outputs[0].kind is wanted

    names = " or ".join(name for name, stage in registry.stages.items() if bridges(stage))
    return f"{names} turns a {given.__name__} into a {wanted.__name__}." if names else ""
