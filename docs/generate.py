"""Writes stages.md from the stages' own declarations."""

from pathlib import Path

from vidfilt import load_registry
from vidfilt.stages import describe

PAGE = Path(__file__).with_name("stages.md")


def stage_reference():
    registry = load_registry()
    stages = dict(sorted(registry.stages.items()))
    lines = [
        "# Stages",
        "",
        "`make docs` generates this page. `vidfilt stages NAME` prints the same, for installed plugins too.",
        "",
        ", ".join(f"[{name}](#{name})" for name in stages),
    ]
    for name, stage in stages.items():
        lines += ["", f"## {name}", "", describe.text(stage), "", describe.wiring(stage)]
        if rows := describe.parameters(stage, registry):
            table = [describe.HEADINGS, ["---"] * 4, *([f"`{row[0]}`", *row[1:]] for row in rows)]
            lines += ["", *("| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |" for row in table)]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    PAGE.write_text(stage_reference(), "utf-8")
