"""Finds the plugin's source or sink that a file's suffix belongs to."""

from typing import TypeVar

from vidfilt.core.errors import PipelineError
from vidfilt.media.own.sink import Sink
from vidfilt.media.own.source import Source
from vidfilt.stages.registry import Registry

End = TypeVar("End", Source, Sink)


def claimants(name: object, registry: Registry) -> list[type[Source | Sink]]:
    kinds = (kind for kind in registry.stages.values() if issubclass(kind, Source | Sink))
    return [kind for kind in kinds if str(name).lower().endswith(kind.suffixes)]


def source_for(name: object, registry: Registry) -> type[Source] | None:
    return next((kind for kind in claimants(name, registry) if issubclass(kind, Source)), None)


def sink_for(name: object, registry: Registry) -> type[Sink] | None:
    return next((kind for kind in claimants(name, registry) if issubclass(kind, Sink)), None)


def stand_in(kind: type[End], name: str, **given: object) -> End:
    """The stage with the parameters that `decode` or `encode` was given. None of them is passed over."""
    values = {key: value for key, value in given.items() if value is not None and value is not False and value != {}}
    unknown = [key for key in values if key not in kind.model_fields]
    missing = [key for key, field in kind.model_fields.items() if field.is_required() and key not in values]
    if unknown:
        raise PipelineError(f"{name} belongs to the stage {kind.name}, which has no '{unknown[0]}'. Leave that out.")
    if missing:
        raise PipelineError(
            f"{name} belongs to the stage {kind.name}, which needs '{missing[0]}'. Name it in a pipeline."
        )
    return kind.model_validate(values)
