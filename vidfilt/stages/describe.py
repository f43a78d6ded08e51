"""Words and JSON Schema for stages, all from their one declaration."""

import inspect
import json
from typing import Any

from vidfilt.stages.registry import Registry
from vidfilt.stages.stage import Named, Port, Stage, ports

HEADINGS = "parameter", "default", "values", "meaning"


def text(stage: type[Named]) -> str:
    return inspect.cleandoc(stage.__doc__ or "")


def summary(stage: type[Named]) -> str:
    return " ".join(text(stage).partition("\n\n")[0].split())


def wiring(stage: type[Stage]) -> str:
    def name(port: Port) -> str:
        return port.name + {"one": "", "optional": " (optional)", "many": " (any number)"}[port.count]

    inputs, outputs = ports(stage)
    gives = ", ".join(port.name for port in outputs) if len(outputs) > 1 else f"a {outputs[0].kind.__name__.lower()}"
    return f"Inputs: {', '.join(map(name, inputs)) or 'none'}. Gives {gives}."


def parameter_schemas(stage: type[Named], registry: Registry) -> dict[str, Any]:
    """The JSON Schema of a stage's parameters, with the names that plugins bring filled in."""
    whole = stage.model_json_schema()

    def fill(schema: Any) -> Any:
        if not isinstance(schema, dict):
            return list(map(fill, schema)) if isinstance(schema, list) else schema
        if "$ref" in schema:
            schema = whole["$defs"][schema["$ref"].rpartition("/")[2]] | {
                k: v for k, v in schema.items() if k != "$ref"
            }
        filled = {key: fill(value) for key, value in schema.items() if key != "x-registered"}
        return filled | (
            {"enum": sorted(getattr(registry, schema["x-registered"]))} if "x-registered" in schema else {}
        )

    return {name: fill(schema) for name, schema in whole["properties"].items()}


def parameters(stage: type[Named], registry: Registry) -> list[tuple[str, str, str, str]]:
    """A row under `HEADINGS` for each parameter."""
    return [
        (
            name,
            "required" if stage.model_fields[name].is_required() else as_yaml(schema.get("default")),
            _values(schema),
            schema.get("description", ""),
        )
        for name, schema in parameter_schemas(stage, registry).items()
    ]


def as_yaml(value: object) -> str:
    return "" if value in (None, [], {}) else value if isinstance(value, str) else json.dumps(value, default=str)


def _values(schema: dict[str, Any]) -> str:
    if "anyOf" in schema:
        return " or ".join(_values(each) for each in schema["anyOf"] if each.get("type") != "null")
    if choices := schema.get("enum", [schema["const"]] if "const" in schema else []):
        return ", ".join(map(str, choices))
    if schema.get("type") == "array":
        items = _values(schema.get("items") or next(iter(schema.get("prefixItems", [])), {}))
        return f"list of {items}s" if items in ("number", "whole number", "path", "time") else f"list of: {items}"
    low, high = schema.get("minimum", schema.get("exclusiveMinimum")), schema.get("maximum")
    if low is not None:
        start = f"{'over ' * ('minimum' not in schema)}{low:g}"
        return f"{start} to {high:g}" if high is not None else start + " or more" * ("minimum" in schema)
    words = {"boolean": "true, false", "string": "text", "object": "mapping", "integer": "whole number"}
    kinds = schema.get("type", "anything")
    named = (words.get(kind, str(kind)) for kind in (kinds if isinstance(kinds, list) else [kinds]))
    return str(schema.get("x-words") or schema.get("format") or " or ".join(named))
