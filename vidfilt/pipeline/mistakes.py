"""Finds what is wrong with a graph that could run all the same."""

from collections.abc import Sequence
from numbers import Rational

from vidfilt.core.errors import PipelineError
from vidfilt.pipeline.graph import Node


def mistakes(nodes: Sequence[Node]) -> list[str]:
    """Warnings, each with its place. What a stage refuses outright is raised."""
    above: list[set[int]] = []
    for node in nodes:
        above.append({number for wire in node.wires for number in (wire.node, *above[wire.node])})
    found = []
    for number, node in enumerate(nodes):
        before = [nodes[each].stage for each in sorted(above[number])]
        after = [each.stage for each, feeds in zip(nodes, above, strict=True) if number in feeds]
        if not (isinstance(ratio := node.stage.frame_ratio, Rational) and ratio > 0):
            raise node.place.error(f"the frame_ratio of {node.label} is {ratio!r}. It should be a Fraction above 0.")
        try:
            if warning := node.stage.check_wiring(len(node.wires), before, after):
                found.append(f"{node.place}: {node.label}: {warning}")
        except PipelineError as error:
            raise node.place.error(str(error)) from None
        if not after and not _is_of_use(number, nodes):
            entry = node.entry or node.place
            name = node.label if entry == node.place else "this pipeline"
            found.append(f"{entry}: nothing reads the result of {name}. Read it with 'from', or remove it.")
    return found


def _is_of_use(number: int, nodes: Sequence[Node]) -> bool:
    stage = nodes[number].stage
    if stage.ends_branch or getattr(stage, "path", None):
        return True
    # The last stage gives the result, unless the job's output was written before it.
    return number == len(nodes) - 1 and not any(n.writes and not getattr(n.stage, "path", None) for n in nodes)
