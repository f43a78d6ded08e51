"""The noise profile as a JSON file."""

import json
from collections.abc import Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BaseModel, Field, ValidationError, model_validator

from vidfilt.core.errors import VidfiltError
from vidfilt.core.frame import Format

KIND, VERSION = "vidfilt noise profile", 1
BINS = 9  # frequencies 0, 1/16, ... 8/16 cycles per sample, along each axis
MAX_BYTES = 1 << 20

_Variance = Annotated[float, Field(ge=0, le=1e9)]
_Bins = Field(min_length=BINS, max_length=BINS)


class StoredPlane(BaseModel, extra="forbid", allow_inf_nan=False):
    levels: list[float] = Field(min_length=1)
    factors: list[_Variance]
    spectrum: Annotated[list[Annotated[list[Annotated[list[_Variance], _Bins]], _Bins]], _Bins]

    @model_validator(mode="after")
    def _curve_is_sound(self) -> Self:
        if len(self.levels) != len(self.factors) or any(a > b for a, b in pairwise(self.levels)):
            raise ValueError("levels must rise, and have one factor each")
        return self


class _File(BaseModel, extra="forbid"):
    format: str
    version: Literal[1]
    planes: list[StoredPlane] = Field(min_length=1, max_length=3)


def text_of(planes: Sequence[Mapping[str, object]]) -> str:
    return json.dumps({"format": KIND, "version": VERSION, "planes": planes}) + "\n"


def read_planes(path: Path, format: Format | None) -> list[StoredPlane]:
    try:
        with path.open("rb") as file:
            data = json.loads(file.read(MAX_BYTES))
    except OSError as error:
        raise VidfiltError(f"{path}: the noise profile cannot be read: {error.strerror}.") from error
    except (ValueError, RecursionError):
        data = None
    if not (isinstance(data, dict) and data.get("format") == KIND):
        raise VidfiltError(f"{path} is not a whole noise profile. Make one with `vidfilt noise IN --save FILE`.")
    if data.get("version") != VERSION:
        raise VidfiltError(
            f"{path} has format version {data.get('version')}, and this vidfilt reads {VERSION}. Upgrade vidfilt."
        )
    try:
        planes = _File.model_validate(data).planes
    except ValidationError as error:
        first = error.errors()[0]
        raise VidfiltError(f"{path} is damaged at {'.'.join(map(str, first['loc']))}: {first['msg']}.") from error
    if format and len(planes) < len(format.plane_names):
        raise VidfiltError(f"{path} was measured on a grey clip, and this one is {format}. Measure a clip in colour.")
    return planes[: len(format.plane_names)] if format else planes
