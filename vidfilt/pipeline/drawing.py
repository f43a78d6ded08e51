"""A graph as text."""

from collections.abc import Sequence

from vidfilt.pipeline.graph import Node, Wire
from vidfilt.stages.describe import as_yaml


def draw(nodes: Sequence[Node]) -> str:
    """One numbered line for each stage: what it reads, and the parameters that differ from their defaults."""

    def source(wire: Wire) -> str:
        return f"{wire.node + 1}" + (f".{wire.output}" if len(nodes[wire.node].outputs) > 1 else "")

    rows = []
    for node in nodes:
        changed = node.stage.model_dump(exclude_defaults=True, warnings=False)
        values = ", ".join(f"{key}: {as_yaml(value)}" for key, value in changed.items())
        rows.append((" + ".join(map(source, node.wires)), node.label + (f" {{{values}}}" if values else "")))
    width = max(len(reads) for reads, _ in rows)
    return "\n".join(
        f"{reads:>{width}} {'->' if reads else '  '} {number:>2}  {stage}"
        for number, (reads, stage) in enumerate(rows, 1)
    )
