"""The pipeline format as a JSON Schema, for editors."""

from typing import Any

from vidfilt.pipeline.recipe import MERGE, VERSION
from vidfilt.stages import describe
from vidfilt.stages.registry import Registry

_TEXT = {"type": "string"}
_PARAMETER = {"type": "string", "pattern": r"\$", "description": "One of the pipeline's parameters."}
_WIRING = {
    "id": _TEXT | {"description": "A name for `from` and `--set` to use."},
    "from": {
        "description": "What to read in place of the stage above: an id, or id.output.",
        "anyOf": [_TEXT, {"type": "array", "items": _TEXT}, {"type": "object", "additionalProperties": _TEXT}],
    },
}


def pipeline_schema(registry: Registry) -> dict[str, Any]:
    bare = []
    limits = describe.parameter_schemas(registry.stages[MERGE], registry) if MERGE in registry.stages else {}
    only = {
        "description": "Keep this stage to a time range, a rectangle or a mask.",
        "type": ["object", "null"],
        "properties": {key: _or_parameter(schema) for key, schema in limits.items()},
        "additionalProperties": False,
    }
    wiring = _WIRING | {"only": {"$ref": "#/definitions/only"}}
    configured: dict[str, Any] = {}
    for name, stage in sorted(registry.stages.items()):
        parameters = describe.parameter_schemas(stage, registry)
        required = [key for key, field in stage.model_fields.items() if field.is_required()]
        if not required:
            bare.append({"const": name, "description": describe.summary(stage)})
        configured[name] = {
            "description": describe.text(stage),
            "type": "object" if required else ["object", "null"],
            "properties": wiring | {key: _or_parameter(schema) for key, schema in parameters.items()},
            "required": required,
            "additionalProperties": False,
        }
    pipeline = _TEXT | {"examples": sorted(path.stem for path in registry.pipelines.values())}
    configured["use"] = {
        "description": "Run another pipeline here. Other keys set its parameters.",
        "anyOf": [
            pipeline,
            {"type": "object", "properties": wiring | {"pipeline": pipeline}, "required": ["pipeline"]},
        ],
    }
    one_stage = {"type": "object", "properties": configured, "additionalProperties": False}
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "vidfilt pipeline",
        "definitions": {"only": {"anyOf": [only, _PARAMETER]}},
        "type": "object",
        "properties": {
            "version": {"const": VERSION},
            "description": _TEXT,
            "parameters": {"type": ["object", "null"], "description": "Defaults, which stages read as $name."},
            "stages": {
                "type": "array",
                "minItems": 1,
                "items": {"anyOf": [*bare, one_stage | {"minProperties": 1, "maxProperties": 1}]},
            },
        },
        "required": ["stages"],
        "additionalProperties": False,
    }


def _or_parameter(schema: dict[str, Any]) -> dict[str, Any]:
    shown = {key: schema[key] for key in ("description", "default") if key in schema}
    one_for_a_list = [schema["items"]] if "items" in schema else []
    return shown | {"anyOf": [schema, *one_for_a_list, _PARAMETER]}
