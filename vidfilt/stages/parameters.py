"""Types for the parameters of stages."""

import re
from dataclasses import dataclass
from fractions import Fraction
from typing import Annotated, Any, Literal

from pydantic import GetCoreSchemaHandler, PlainValidator, ValidationInfo, WithJsonSchema
from pydantic_core import CoreSchema, core_schema

from vidfilt.core.errors import suggest


def canonical(name: str) -> str:
    """Names match whatever their case, and with hyphens for underscores."""
    return name.strip().lower().replace("-", "_")


def parse_time(value: object) -> Fraction:
    text = str(value).strip()
    if not re.fullmatch(r"(\d+:){0,2}(\d+(\.\d*)?|\.\d+)([eE][-+]?\d{1,2})?|\d+/[1-9]\d*", text):
        raise ValueError("give a time in seconds, or as minutes:seconds or hours:minutes:seconds, such as 1:30.5")
    return sum((Fraction(part) * 60**place for place, part in enumerate(reversed(text.split(":")))), Fraction(0))


Time = Annotated[
    Fraction, PlainValidator(parse_time), WithJsonSchema({"type": ["number", "string"], "x-words": "time"})
]
"""Seconds, typed as 90, 1:30 or 0:01:30."""


@dataclass(frozen=True)
class Registered:
    """Marks a string as the name of something that a plugin brings: `Annotated[str, Registered("windows")]`."""

    kind: Literal["windows", "noise_estimators", "metrics"]

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        return core_schema.with_info_after_validator_function(self._check, handler(source))

    def __get_pydantic_json_schema__(self, schema: CoreSchema, handler: Any) -> dict[str, Any]:
        return {**handler(schema), "x-registered": self.kind}

    def _check(self, name: str, info: ValidationInfo) -> str:
        name = canonical(name)
        if info.context and name not in (known := getattr(info.context, self.kind)):
            raise ValueError(f"no plugin brings that. {suggest(name, known)}")
        return name
