"""Writes stages.md and api.md from the code's own declarations."""

import ast
import inspect
import re
import textwrap
from importlib.util import find_spec
from itertools import takewhile
from pathlib import Path

from vidfilt import load_registry
from vidfilt.stages import describe

FOLDER = Path(__file__).parent
MODULES = "vidfilt", "vidfilt.media", "vidfilt.testing", "vidfilt.vapoursynth"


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


def api_reference():
    lines = [
        "# API",
        "",
        "`make docs` generates this page from every public name. Those keep working in later releases.",
    ]
    for module in MODULES:
        names = sorted(public_names(module), key=str.lower)
        headings = {name: name if module == "vidfilt" else f"{module.partition('.')[2]}.{name}" for name in names}
        lines += ["", f"## {module}", "", ", ".join(f"[{name}](#{anchor(name, headings)})" for name in names)]
        for name in names:
            lines += ["", f"### {headings[name]}", "", *Definition(module, name).lines()]
    return "\n".join(lines) + "\n"


def parsed(module):
    """Without importing it, since some need an optional package."""
    source = Path(find_spec(module).origin).read_text("utf-8")
    return source, ast.parse(source).body


def public_names(module):
    return next(ast.literal_eval(each.value) for each in parsed(module)[1] if "__all__" in names_of(each))


def anchor(name, headings):
    """Headings that differ only in case are told apart by a number, as on GitHub."""
    alike = [each for each in headings if each.lower() == name.lower()]
    return headings[name].lower().replace(".", "") + (f"-{alike.index(name)}" if alike.index(name) else "")


class Definition:
    """A public name as its source has it, which is the same on every version of Python."""

    def __init__(self, module, name):
        self.name = name
        self.source, self.body = parsed(module)
        while not any(name in names_of(each) for each in self.body):
            imports = (each for top in self.body for each in ast.walk(top) if isinstance(each, ast.ImportFrom))
            self.source, self.body = parsed(
                next(each.module for each in imports if name in [a.name for a in each.names])
            )

    def lines(self):
        node = next(each for each in self.body if self.name in names_of(each))
        if isinstance(node, ast.ClassDef):
            bases = ", ".join(map(ast.unparse, node.bases))
            head = f"class {node.name}" + f"({bases})" * bool(bases)
            members = [self.member(each) for each in members_of(node) if any(map(is_public, names_of(each)))]
            return [f"`{head}`", "", self.words(node, self.body), *[""] * bool(members), *members]
        return [
            f"`{self.signature(node) if isinstance(node, ast.FunctionDef) else node_name(node)}`",
            "",
            self.words(node, self.body),
        ]

    def member(self, node):
        words = " ".join(self.words(node, []).split())
        return f"- `{self.signature(node)}`" + f": {words}" * bool(words)

    def signature(self, node):
        if isinstance(node, ast.Assign):
            return ast.unparse(node)
        if isinstance(node, ast.AnnAssign):
            return f"{node_name(node)}: {type_of(node.annotation)}{default_of(node.value) * node.simple}"
        marks = {ast.unparse(each).rpartition(".")[2] for each in node.decorator_list}
        result = type_of(node.returns)
        if marks & {"property", "cached_property"}:
            return f"{node.name}: {result}"
        for argument in ast.walk(node.args):
            if isinstance(argument, ast.arg) and argument.annotation:
                argument.annotation = ast.Name(type_of(argument.annotation))
        arguments = re.sub(r"^(self|cls)(, )?", "", ast.unparse(node.args)).replace("=", " = ")
        if "contextmanager" in marks:
            result = result.replace("Iterator", "ContextManager")
        prefix = "".join(f"@{mark} " for mark in sorted(marks & {"abstractmethod", "classmethod"}))
        return f"{prefix}{node.name}({arguments}) -> {result}"

    def words(self, node, siblings):
        """Its docstring, the string below it, its field's description, or the comment on its line."""
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            return ast.get_docstring(node) or ""
        below = siblings[siblings.index(node) + 1 :][:1] if siblings else []
        if below and isinstance(below[0], ast.Expr):
            return textwrap.dedent(inspect.cleandoc(below[0].value.value))
        for keyword in getattr(node.value, "keywords", []):
            if keyword.arg == "description":
                return ast.literal_eval(keyword.value)
        lines = self.source.splitlines()
        above = takewhile(lambda line: line.startswith("# "), map(str.strip, reversed(lines[: node.lineno - 1])))
        return lines[node.end_lineno - 1].partition("  # ")[2] or " ".join(line[2:] for line in list(above)[::-1])


def type_of(annotation):
    text = ast.unparse(annotation)
    return text if "Literal[" in text else text.replace("'", "")


def members_of(node):
    """A class's attributes and methods, with the annotated attributes that its `__init__` sets."""
    for each in node.body:
        yield each
        if names_of(each) == ["__init__"]:
            yield from (line for line in each.body if isinstance(line, ast.AnnAssign))


def names_of(node):
    return [node_name(node)] if isinstance(node, ast.FunctionDef | ast.ClassDef | ast.AnnAssign | ast.Assign) else []


def node_name(node):
    return getattr(node, "name", None) or ast.unparse(getattr(node, "target", None) or node.targets[0]).removeprefix(
        "self."
    )


def is_public(name):
    return name in ("__init__", "__call__", "__getitem__") or not name.startswith(("_", "model_"))


def default_of(value):
    if isinstance(value, ast.Call) and ast.unparse(value.func).lower() == "field":
        value = next(iter([*value.args, *(each.value for each in value.keywords if each.arg == "default")]), None)
    return f" = {ast.unparse(value)}" if value else ""


PAGES = {FOLDER / "stages.md": stage_reference, FOLDER / "api.md": api_reference}

if __name__ == "__main__":
    for page, text in PAGES.items():
        page.write_text(text(), "utf-8")
