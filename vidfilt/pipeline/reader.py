"""Reads YAML as people type it, into plain values that remember their lines.

Every scalar stays text. The parameter that receives it knows whether `no`, `1e-3` or `1:30` is a
word, a number or a time, which YAML can only guess.
"""

import codecs
import re
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any

import yaml

from vidfilt.core.errors import PipelineError
from vidfilt.stages.parameters import canonical

MAX_BYTES = 1 << 20
MAX_DEPTH = 32
MAX_VALUES = 50_000  # with aliases expanded. Long text counts once for every 100 characters


@dataclass(frozen=True)
class Place:
    """Where a value was written: a file and a line, or a command-line flag."""

    source: str
    line: int | None = None

    def error(self, message: str) -> PipelineError:
        return PipelineError(f"{self}: {message}".replace("\n", " "))  # it may quote a value of several lines

    def __str__(self) -> str:
        return self.source if self.line is None else f"{self.source}:{self.line}"


@dataclass(frozen=True)
class Item:
    """A value and its place. Lists and mappings hold items, and a mapping's items have their key's line."""

    value: "Any | list[Item] | dict[str, Item]"
    place: Place

    @classmethod
    def of(cls, value: Any, place: Place) -> "Item":
        if isinstance(value, Item):
            return value
        if isinstance(value, dict):
            return cls({str(key): cls.of(each, place) for key, each in value.items()}, place)
        if isinstance(value, list | tuple):
            return cls([cls.of(each, place) for each in value], place)
        return cls(str(value) if isinstance(value, Path) else value, place)

    @cached_property
    def size(self) -> int:
        """How many values it counts as. One that is shared is measured once, however often it counts."""
        if isinstance(self.value, dict | list):
            return 1 + sum(each.size for each in (self.value.values() if isinstance(self.value, dict) else self.value))
        return 1 + (len(self.value) // 100 if isinstance(self.value, str) else 0)

    def plain(self) -> Any:
        if isinstance(self.value, dict):
            return {key: each.plain() for key, each in self.value.items()}
        return [each.plain() for each in self.value] if isinstance(self.value, list) else self.value

    def mapping(self, what: str) -> "dict[str, Item]":
        """The entries under their canonical names. An empty value has none."""
        if not isinstance(self.value, dict | None):
            raise self.place.error(f"{what} must be a mapping, such as {{name: value}}, with a space after the colon.")
        entries: dict[str, Item] = {}
        for key, item in (self.value or {}).items():
            if canonical(key) in entries:
                raise item.place.error(f"duplicate key '{key}'. Remove one of the two.")
            entries[canonical(key)] = item
        return entries


def read_file(path: Path) -> Item:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise Place(str(path)).error(f"cannot be read: {error.strerror}.") from error
    if len(data) > MAX_BYTES:
        raise Place(str(path)).error(f"is over {MAX_BYTES >> 20} MiB, too large for a YAML file. Is it a video?")
    return read_text(_decode(data, str(path)), str(path))


def _decode(data: bytes, source: str) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    else:
        encoding = "utf-16-be" if data[:1] == b"\0" else "utf-16-le" if data[1:2] == b"\0" else "utf-8-sig"
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        place = Place(source, data.count(b"\n", 0, error.start) + 1)
        raise place.error("this is not UTF-8 or UTF-16 text. Save the file as UTF-8.") from error


def read_text(text: str, source: str) -> Item:
    # Editors and web pages leave these where no one can see them.
    lines = re.split(r"\r\n?|\n", text.replace("\xa0", " ").rstrip("\x1a\0"))
    try:
        root = _Composer("\n".join(line.rstrip(" \t") for line in lines), source).get_single_node()
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        place = Place(source, mark.line + 1 if mark else None)
        if "'\\t'" in str(error.problem):
            raise place.error("YAML does not allow a tab here. Use spaces.") from error
        cause = ", ".join(filter(None, (error.context, error.problem)))
        raise place.error(f"this is not valid YAML: {cause}. Check the indentation and the brackets.") from error
    except (yaml.YAMLError, ValueError, OverflowError) as error:  # the last two, from an escape such as \U99999999
        raise Place(source).error("holds characters that are not text. Is it a YAML file?") from error
    return _Converter(source).convert(root, 0) if root else Item(None, Place(source, 1))


class _Composer(yaml.SafeLoader):
    """Stops at the limits, so that a hostile file is refused after no more work than a good one takes."""

    def __init__(self, text: str, source: str) -> None:
        super().__init__(text)
        self.source, self.depth, self.count = source, 0, 0

    def compose_node(self, parent: Any, index: Any) -> Any:
        self.depth, self.count = self.depth + 1, self.count + 1
        if self.depth > MAX_DEPTH + 1:
            raise Place(self.source).error(f"is nested more than {MAX_DEPTH} levels deep.")
        if self.count > MAX_VALUES:
            raise Place(self.source, self.line + 1).error(f"the file has over {MAX_VALUES} values.")
        node = super().compose_node(parent, index)
        self.depth -= 1
        return node


class _Converter:
    def __init__(self, source: str) -> None:
        self.source, self.count = source, 0

    def place(self, node: yaml.Node) -> Place:
        return Place(self.source, node.start_mark.line + 1)

    def convert(self, node: yaml.Node, depth: int) -> Item:
        place = self.place(node)
        self.count += 1 + (len(node.value) // 100 if isinstance(node, yaml.ScalarNode) else 0)
        if self.count > MAX_VALUES or depth > MAX_DEPTH:
            raise place.error(
                f"with its aliases expanded, the file has over {MAX_VALUES} values or {MAX_DEPTH} levels."
            )
        if not re.fullmatch(r"tag:yaml.org,2002:[a-z]+", node.tag):
            raise place.error(f"the tag {node.tag} is not allowed: this file is data, and never runs code.")
        if isinstance(node, yaml.ScalarNode):
            return Item(None if node.tag.endswith(":null") else node.value, place)
        if isinstance(node, yaml.SequenceNode):
            return Item([self.convert(child, depth + 1) for child in node.value], place)
        for (_, value), (key, _) in pairwise(node.value):  # {sigma: 0,5} reads as two entries
            scalars = isinstance(value, yaml.ScalarNode) and isinstance(key, yaml.ScalarNode)
            touching = scalars and key.start_mark.index == value.end_mark.index + 1
            if touching and re.fullmatch(r"-?\d+,\d+", both := f"{value.value},{key.value}"):
                raise self.place(key).error(decimal_comma(both))
        return Item(self.entries(node, depth), place)

    def entries(self, node: yaml.Node, depth: int) -> dict[str, Item]:
        merged: dict[str, Item] = {}
        entries: dict[str, Item] = {}
        for key, value in node.value:
            place, item = self.place(key), self.convert(value, depth + 1)
            if not isinstance(key, yaml.ScalarNode):
                raise place.error("a key must be a plain name.")
            if key.tag.endswith(":merge"):
                for each in item.value if isinstance(item.value, list) else [item]:
                    for name, inherited in each.mapping("what << merges").items():
                        merged.setdefault(name, inherited)
            elif key.value in entries:
                raise place.error(f"duplicate key '{key.value}', first on line {entries[key.value].place.line}.")
            else:
                entries[key.value] = Item(item.value, place)
        return merged | entries


def decimal_comma(number: str) -> str:
    return f"'{number}' has a decimal comma. Write {number.replace(',', '.')}, and no commas between thousands."


def read_setting(text: str, place: Place) -> tuple[str, Item]:
    """Split KEY=VALUE. The value is taken as typed, unless it is a YAML list or mapping, or empty."""
    key, equals, value = text.partition("=")
    if not (key and equals):
        raise place.error("write a setting as STAGE.KEY=VALUE, such as encode.crf=18.")
    nested = value.startswith(("[", "{")) and value.endswith(("]", "}"))
    return key.strip(), Item.of(read_text(value, str(place)).plain() if nested else value or None, place)
