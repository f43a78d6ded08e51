"""The things that are compared: how they are written, swept and loaded."""

import codecs
import re
import shlex
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice, product
from pathlib import Path
from typing import TypeVar

import yaml

from vidfilt.jobs.api import Pipeline, from_recipe, nodes_of
from vidfilt.media.containers import is_writable
from vidfilt.pipeline.reader import Item, Place, read_file, read_setting
from vidfilt.pipeline.recipe import Recipe, find
from vidfilt.stages.registry import Registry
from vidfilt.tools.documents import AsTyped

T = TypeVar("T")

MAX_CHAINS = 256
FFMPEG = "ffmpeg:"
_BRACES = re.compile(r"(?<!\\)\{([^{}]*,[^{}]*)\}")
_BEFORE_SETTING = re.compile(r":(?=[\w.-]+=)")


@dataclass(frozen=True)
class Chain:
    """A pipeline with its settings, as written. Loading it can still fail."""

    name: str
    pipeline: str | Item  # a shipped name or a path; or a whole document
    place: Place
    folder: Path = Path()
    settings: Mapping[str, Item] = field(default_factory=dict)

    def load(self, registry: Registry) -> Pipeline:
        """The pipeline, in which no encode stage writes anything."""
        pipeline = build(*self._document(registry), registry, self.settings)
        encoders = [node.id or "encode" for node in nodes_of(pipeline) if node.stage.name == "encode"]
        return pipeline.set({f"{name}.path": None for name in encoders})

    def _document(self, registry: Registry) -> tuple[Item, Path]:
        if isinstance(self.pipeline, Item):
            return self.pipeline, self.folder
        path = find(self.pipeline, self.folder, registry, self.place)
        if _is_video(path):
            raise self.place.error(
                "this is a video, but a chain is a preset, a pipeline or ffmpeg:FILTERS. To score one video against "
                "another, use `vidfilt metrics`. To score chains against a clean version, give it as --reference."
            )
        return read_file(path), path.parent

    def yaml(self, registry: Registry) -> str:
        return yaml.dump(
            self._document(registry)[0].plain(), Dumper=AsTyped, sort_keys=False, default_flow_style=None, width=100
        )

    def command(self) -> str:
        """What runs this chain on a whole video. A chain that has no file is taken as saved in chain.yaml."""
        pipeline = self.pipeline if isinstance(self.pipeline, str) else "chain.yaml"
        flags = [word for key, item in self.settings.items() for word in ("--set", f"{key}={_text(item)}")]
        return shlex.join(["vidfilt", "run", pipeline, "IN", "OUT", *flags])

    def swept(self, sweep: Mapping[str, Sequence[Item]]) -> list["Chain"]:
        """One chain for each combination of the values."""
        chains = []
        for values in _combinations(sweep.values(), self.place):
            chosen = dict(zip(sweep, values, strict=True))
            name = self.name + "".join(f":{key}={_text(item)}" for key, item in chosen.items())
            chains.append(replace(self, name=name, settings={**self.settings, **chosen}))
        return chains


def build(document: Item, folder: Path, registry: Registry, settings: Mapping[str, Item] | None = None) -> Pipeline:
    return from_recipe(Recipe.parse(document, folder), settings or {}, registry)


def document(stages: Iterable[object], place: Place) -> Item:
    """A pipeline document. Stages that are items keep their own places."""
    items = [Item.of(each, place) for each in stages]
    return Item({"version": Item("1", place), "stages": Item(items, place)}, place)


def parse_chains(text: str, place: Place, folder: Path = Path()) -> list[Chain]:
    """Read PIPELINE[:KEY=VALUE]... or ffmpeg:FILTERS, with one chain for each choice among {a,b,c}."""
    if _is_file(folder / text):
        return [Chain(text, text, place, folder)]
    parts = [part.split(",") if number % 2 else [part] for number, part in enumerate(_BRACES.split(text))]
    return [_parse_chain("".join(choice), place, folder) for choice in _combinations(parts, place)]


def _parse_chain(text: str, place: Place, folder: Path) -> Chain:
    if text.lower().startswith(FFMPEG):
        stage = {"ffmpeg": {"graph": text[len(FFMPEG) :]}}
        return Chain(text, document(["decode", stage, "encode"], place), place, folder)
    name, *settings = _BEFORE_SETTING.split(text)
    return Chain(text, name, place, folder, dict(read_setting(each, place) for each in settings))


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:  # a long filter graph is too long for a name
        return False


def _is_video(path: Path) -> bool:
    """By its extension, or else by bytes that no text has."""
    if path.suffix.lower() in (".yaml", ".yml") or not _is_file(path):
        return False
    try:
        with path.open("rb") as file:
            head = file.read(1024)
    except OSError:  # reading it as a pipeline says why
        return False
    wide_text = head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE))
    return is_writable(path) or (b"\0" in head and not wide_text)


def _combinations(choices: Iterable[Sequence[T]], place: Place) -> list[tuple[T, ...]]:
    combinations = list(islice(product(*choices), MAX_CHAINS + 1))
    if len(combinations) > MAX_CHAINS:
        raise place.error(f"the sweep makes over {MAX_CHAINS} chains. Give fewer values.")
    return combinations


def _text(item: Item) -> str:
    if isinstance(item.value, list | dict):
        return yaml.dump(item.plain(), Dumper=AsTyped, default_flow_style=True, width=1 << 20).strip()
    return "" if item.value is None else str(item.value)


def distinct(names: Iterable[str]) -> list[str]:
    """The names, with a number after each that has been used already."""
    result: list[str] = []
    for name in names:
        result.append(
            next(new for n in range(1, len(result) + 2) if (new := f"{name} ({n})" if n > 1 else name) not in result)
        )
    return result
