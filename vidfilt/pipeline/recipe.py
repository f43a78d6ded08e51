"""The pipeline format: from a YAML document to a flat list of steps, with parameters filled in."""

import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from vidfilt.core.errors import suggest
from vidfilt.media.own.sink import Sink
from vidfilt.media.own.source import Source
from vidfilt.pipeline.reader import MAX_VALUES, Item, Place, read_file
from vidfilt.pipeline.substitution import substitute
from vidfilt.stages.parameters import canonical
from vidfilt.stages.registry import Registry
from vidfilt.stages.stage import Stage

VERSION = 1
KEYS = ("version", "description", "parameters", "stages")
MAX_STAGES = 256
MAX_NESTING = 8
MERGE = "masked_merge"  # the stage that `only` adds


@dataclass(frozen=True)
class Link:
    """One output of an earlier step."""

    step: int
    output: str | None  # None: its first
    place: Place


@dataclass
class Step:
    """One stage of a pipeline, as written."""

    name: str
    id: str | None
    values: dict[str, Item]
    links: dict[str | int, Link]  # by the input's name or position
    chained: bool  # it has no `from`, and so reads the stage above if it reads any
    source: Link | None  # the frames that its pipeline started from
    place: Place
    folder: Path  # paths among the values start here
    entry: Place | None = None  # the line of the outermost file that brought it

    def follow(self, kind: type[Stage], written: Mapping[str, Item], changed: Collection[str]) -> None:
        """Let the stage move its other values along with those that differ from what was `written`."""
        old, new = ({key: item.plain() for key, item in each.items()} for each in (written, self.values))
        for key, value in kind.follow_settings(old, {key: new[key] for key in changed}).items():
            if key not in changed:
                self.values[key] = Item.of(value, self.place)


@dataclass
class Recipe:
    """A pipeline document, checked for shape."""

    description: str
    parameters: dict[str, Item]
    stages: list[Item]
    folder: Path

    @classmethod
    def parse(cls, document: Item, folder: Path) -> "Recipe":
        if not isinstance(document.value, dict):
            raise document.place.error("a pipeline is a mapping with a list under 'stages:'.")
        entries = document.mapping("a pipeline")
        check_version(entries, VERSION)
        for key, item in entries.items():
            if key not in KEYS:
                raise item.place.error(f"a pipeline has no key '{key}'. {suggest(key, KEYS)}")
        empty = Item(None, document.place)
        stages = entries.get("stages", empty)
        if not (isinstance(stages.value, list) and stages.value):
            raise stages.place.error("'stages' must be a list, with one stage on each line after a dash.")
        description = str(entries.get("description", empty).plain() or "").strip()
        return cls(description, entries.get("parameters", empty).mapping("'parameters'"), stages.value, folder)


def check_version(entries: Mapping[str, Item], known: int) -> None:
    version = entries.get("version")
    if version and str(version.value) not in (str(known), f"{known}.0"):
        raise version.place.error(
            f"this file has format version {version.plain()}, and this vidfilt reads version {known}. "
            "Upgrade vidfilt, or correct the number."
        )


def find(name: str, folder: Path, registry: Registry, place: Place) -> Path:
    """The pipeline file with this path, or else the shipped one with this name."""
    path, shipped = folder / name, registry.pipelines.get(canonical(name))
    if shipped and not os.path.isfile(path):  # noqa: PTH113
        return shipped
    if not os.path.exists(path):  # noqa: PTH110  (Path's raises for a name that is too long)
        hint = suggest(name, (each.stem for each in registry.pipelines.values()))
        raise place.error(f"there is no file, and no shipped pipeline, called '{name}'. {hint}")
    return path


@dataclass
class Flattener:
    """Expands `use`, `only` and `$parameter`, and resolves `from`."""

    registry: Registry
    steps: list[Step] = field(default_factory=list)
    _open_files: list[Path] = field(default_factory=list)
    _count: int = 0
    _values: int = 0
    _entry: Place | None = None

    def add(self, recipe: Recipe, given: Mapping[str, Item], feed: Link | None = None) -> Link | None:
        """Append a recipe's steps, and return its result. With a `feed`, its decode and encode drop out."""
        for key, item in given.items():
            if key not in recipe.parameters:
                raise item.place.error(f"the pipeline has no parameter '{key}'. {suggest(key, recipe.parameters)}")
        parameters = recipe.parameters | dict(given)
        ids: dict[str, Link] = {}
        above, start, result = feed, feed, None
        for entry in recipe.stages:
            self._count += 1
            if self._count > MAX_STAGES:
                raise entry.place.error(f"the pipeline has over {MAX_STAGES} stages.")
            name, written = _split_entry(entry)
            values = {key: substitute(item, parameters) for key, item in written.items()}
            self._spend(entry.place, sum(item.size for item in values.values()))
            kind = self.registry.stages.get(name)
            id, source = values.pop("id", None), values.pop("from", None)
            only = values.pop("only") if _limits_it(values.get("only"), kind) else None
            links: dict[str | int, Link] = _links(source, ids) if source else {0: above} if above else {}
            label = canonical(str(id.value)) if id else None
            if not self._open_files:
                self._entry = entry.place
            if name == "use":
                above = self._use(values, links, entry.place, recipe.folder)
            elif feed and stands_for(kind, "decode"):
                above = feed
            elif feed and stands_for(kind, "encode"):
                result = above = next(iter(links.values()), None)
            else:
                step = Step(name, label, values, links, not source, start, entry.place, recipe.folder, self._entry)
                if kind and given:
                    _follow_parameters(step, kind, recipe.parameters, given)
                above = self._append(step)
                start = start or above
            if only and only.value is not None:
                if not (above and links) or stands_for(kind, "decode") or stands_for(kind, "encode"):
                    raise only.place.error(f"'only' is for a stage that filters, and {name} does not.")
                both: dict[str | int, Link] = {0: next(iter(links.values())), 1: above}
                limits = only.mapping("'only'")
                above = self._append(
                    Step(MERGE, None, limits, both, False, start, only.place, recipe.folder, self._entry)
                )
            if id and above:
                if not (label and isinstance(id.value, str) and "." not in label):
                    raise id.place.error("an id is one name, with no dot in it.")
                if label in ids:
                    raise id.place.error(f"the id '{label}' is already taken, at {ids[label].place}.")
                ids[label] = above
        return result or above

    def _append(self, step: Step) -> Link:
        self.steps.append(step)
        return Link(len(self.steps) - 1, None, step.place)

    def _use(self, values: dict[str, Item], links: dict[str | int, Link], place: Place, folder: Path) -> Link | None:
        name = values.pop("pipeline", None)
        if not (name and isinstance(name.value, str)):
            raise place.error("say which pipeline to use, as in 'use: fast' or 'use: {pipeline: fast, strength: 2}'.")
        if len(links) != 1:
            raise place.error("'use' reads exactly one stage. Put decode above it, or name one with 'from'.")
        path = find(name.value, folder, self.registry, place)
        if path.resolve() in self._open_files:
            raise place.error(f"{name.value} uses itself.")
        if len(self._open_files) >= MAX_NESTING:
            raise place.error(f"pipelines use one another more than {MAX_NESTING} levels deep.")
        self._open_files.append(path.resolve())
        document = read_file(path)
        self._spend(place, document.size + path.stat().st_size // 50)  # comments take time to read too
        result = self.add(Recipe.parse(document, path.parent), values, *links.values())
        self._open_files.pop()
        return result

    def _spend(self, place: Place, values: int) -> None:
        """Parameters and `use` multiply what a small file holds, so the limit is on the sum."""
        self._values += values
        if self._values > MAX_VALUES:
            raise place.error(f"with parameters and `use` expanded, the pipeline has over {MAX_VALUES} values.")


def stands_for(kind: type[Stage] | None, name: str) -> bool:
    """Whether a stage is `decode` or `encode`, whichever is named, or a plugin's own in its place."""
    base = {"decode": Source, "encode": Sink}.get(name)
    return bool(kind and base and (kind.name == name or issubclass(kind, base)))


def _limits_it(only: Item | None, kind: type[Stage] | None) -> bool:
    """Whether `only` is there, and is not a parameter of that name, of a stage or of a pipeline in `use`."""
    return only is not None and ("only" not in kind.model_fields if kind else isinstance(only.value, dict | None))


def _follow_parameters(step: Step, kind: type[Stage], defaults: Mapping[str, Item], given: Mapping[str, Item]) -> None:
    names = {id(item): name for name, item in given.items()}
    old = {key: defaults[names[id(item)]] for key, item in step.values.items() if id(item) in names}
    if old:
        step.follow(kind, step.values | old, old)


def _split_entry(entry: Item) -> tuple[str, dict[str, Item]]:
    if isinstance(entry.value, str):
        return canonical(entry.value), {}
    if not (isinstance(entry.value, dict) and len(entry.value) == 1):
        raise entry.place.error(
            "a stage is a name, or 'name: {parameter: value}'. Indent its parameters further than its name."
        )
    [(name, body)] = entry.mapping("a stage").items()
    if name == "use" and isinstance(body.value, str):
        return name, {"pipeline": body}
    return name, body.mapping(f"the parameters of {name}")


def _links(source: Item, ids: Mapping[str, Link]) -> dict[str | int, Link]:
    def link(item: Item) -> Link:
        id, _, output = canonical(str(item.plain())).partition(".")
        if id not in ids:
            raise item.place.error(f"no stage above this one has the id '{id}'. {suggest(id, ids)}")
        return Link(ids[id].step, output or ids[id].output, item.place)

    if isinstance(source.value, dict):
        return {name: link(item) for name, item in source.mapping("'from'").items()}
    return dict(enumerate(map(link, source.value if isinstance(source.value, list) else [source])))
