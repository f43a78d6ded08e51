"""The noise profile as a JSON file."""

import json
from collections.abc import Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BaseModel, Field, ValidationError, model_validator

from vidfilt.core.errors import VidfiltError, version_problem
from vidfilt.core.frame import Format

KIND, VERSION = "vidfilt noise profile", 1
BINS = 9  # frequencies 0, 1/16, ... 8/16 cycles per sample, along each axis
MAX_BYTES = 1 << 20

_CAUSES = {"extra_forbidden": "a profile has no such key", "missing": "that key is missing"}
_Variance = Annotated[float, Field(ge=0, le=1e9)]
_Bins = Field(min_length=BINS, max_length=BINS)


class StoredPlane(BaseModel, extra="forbid", allow_inf_nan=False, defer_build=True):
    levels: list[float] = Field(min_length=1)
    factors: list[_Variance]
    spectrum: Annotated[list[Annotated[list[Annotated[list[_Variance], _Bins]], _Bins]], _Bins]

    @model_validator(mode="after")
    def _curve_is_sound(self) -> Self:
        if len(self.levels) != len(self.factors) or any(a > b for a, b in pairwise(self.levels)):
            raise ValueError("levels must rise, and have one factor each")
        return self


class _File(BaseModel, extra="forbid", defer_build=True):
    format: str
    version: Literal[1]
    planes: list[StoredPlane] = Field(min_length=1, max_length=3)


def text_of(planes: Sequence[Mapping[str, object]]) -> str:
    return json.dumps({"format": KIND, "version": VERSION, "planes": planes}) + "\n"


def _document(path: Path) -> dict[str, object]:
    """A file's JSON, once it is known to be a profile of a version that can be read."""
    try:
        with path.open("rb") as file:
            text = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise VidfiltError(f"{path}: the noise profile cannot be read: {error.strerror}.") from error
    if len(text) > MAX_BYTES:
        raise _foreign(path, f"it is over {MAX_BYTES >> 20} MiB")
    try:
        data = json.loads(text)
    except json.JSONDecodeError as error:
        if not error.doc.lstrip().startswith("{"):
            raise _foreign(path, "it is not JSON" if text else "it is empty") from error
        cause = "the file ends too soon" if not error.doc[error.pos :].strip() else error.msg.removesuffix(" at")
        raise VidfiltError(
            f"{path}:{error.lineno}: this is not valid JSON at column {error.colno}: {cause}."
        ) from error
    except UnicodeDecodeError as error:
        line = text.count(b"\n", 0, error.start) + 1
        raise _foreign(path, f"line {line} is not UTF-8 text") from error
    except (ValueError, RecursionError) as error:
        raise _foreign(path, "it is nested too deeply, or has a number of thousands of digits") from error
    if not (isinstance(data, dict) and data.get("format") == KIND):
        raise _foreign(path, f'its key "format" should be "{KIND}"')
    if problem := version_problem(data.get("version"), VERSION):
        raise VidfiltError(f"{path} {problem}.")
    return data


def _foreign(path: Path, why: str) -> VidfiltError:
    return VidfiltError(f"{path} is not a noise profile: {why}. Make one with `vidfilt noise IN --save FILE`.")


def read_planes(path: Path, format: Format | None) -> list[StoredPlane]:
    data = _document(path)
    try:
        planes = _File.model_validate(data).planes
    except ValidationError as error:
        # A misspelt key is both unknown and missing, and the spelling is what the user can search for.
        first = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
        cause = _CAUSES.get(first["type"]) or first["msg"].removeprefix("Value error, ")
        raise VidfiltError(f"{path} is damaged at {'.'.join(map(str, first['loc']))}: {cause}.") from error
    if format and len(planes) < len(format.plane_names):
        raise VidfiltError(f"{path} was measured on a grey clip, and this one is {format}. Measure a clip in colour.")
    return planes[: len(format.plane_names)] if format else planes
