"""Checks values against declared parameters, and words the refusal."""

import re
from collections.abc import Mapping
from types import NoneType, UnionType
from typing import Any, Literal, TypeVar, Union, get_args, get_origin

from pydantic import BaseModel, ValidationError

from vidfilt.core.errors import suggest
from vidfilt.pipeline.reader import Item, Place, decimal_comma
from vidfilt.stages.parameters import canonical
from vidfilt.stages.registry import Registry

Model = TypeVar("Model", bound=BaseModel)


def build(model: type[Model], name: str, values: Mapping[str, Item], place: Place, registry: Registry) -> Model:
    """Make a model from what the user wrote, or raise an error that gives the line and the fix."""
    fields = model.model_fields
    for key, item in values.items():
        if key not in fields:
            hint = "Put a space after the colon." if ":" in key else suggest(key, fields)
            raise item.place.error(f"{name} has no parameter '{key}'. {hint}")
    given = {key: _as_declared(item.plain(), fields[key].annotation) for key, item in values.items()}
    try:
        return model.model_validate(given, context=registry)
    except ValidationError as error:
        location = error.errors()[0]["loc"][:1]
        problems = [each for each in error.errors() if each["loc"][:1] == location]
        reason = " or ".join(dict.fromkeys(re.sub("^(Input |Value error, )", "", each["msg"]) for each in problems))
        if not location:
            raise place.error(f"{name}: {reason}.") from None
        key = str(location[0])
        if key not in values:
            raise place.error(f"{name} needs the parameter '{key}'. {fields[key].description or ''}".strip()) from None
        value = problems[0]["input"]
        if re.fullmatch(r"[-+]?\d+,\d+", str(value)):
            raise values[key].place.error(f"{name}.{key}: {decimal_comma(value)}") from None
        shown = "empty" if value is None else repr(value)
        message = f"{name}.{key} is {shown}, but {'it ' if reason.startswith('should') else ''}{reason}"
        raise values[key].place.error(message if message.endswith((".", "?")) else message + ".") from None


def _as_declared(value: Any, annotation: Any) -> Any:
    """Match a choice whatever its case, and take one value for a list of one."""
    if value is not None and get_origin(annotation) in (Union, UnionType) and get_args(annotation)[1:] == (NoneType,):
        annotation = get_args(annotation)[0]
    if get_origin(annotation) in (list, tuple):
        return [_as_declared(each, get_args(annotation)[0]) for each in (value if isinstance(value, list) else [value])]
    if not isinstance(value, str):
        return value
    return next((choice for choice in _choices(annotation) if canonical(str(choice)) == canonical(value)), value)


def _choices(annotation: Any) -> list[Any]:
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [choice for part in get_args(annotation) for choice in _choices(part)]
