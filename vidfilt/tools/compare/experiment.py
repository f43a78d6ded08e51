"""What to compare on what, and the file that can say so."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated

from pydantic import BaseModel, Field

from vidfilt.core.errors import suggest
from vidfilt.pipeline.reader import Item, Place, read_file
from vidfilt.pipeline.recipe import check_version
from vidfilt.pipeline.validation import build
from vidfilt.stages.parameters import Registered
from vidfilt.stages.registry import Registry
from vidfilt.tools.compare.chains import MAX_CHAINS, Chain, document, parse_chains
from vidfilt.tools.compare.footage import Footage

VERSION = 1
SHARED_KEYS = ("start", "end", "frames", "prepare", "noise")  # for all clips, or for one
KEYS = ("version", "description", "clips", "chains", "metrics", "margin", *SHARED_KEYS)
CLIP_KEYS = ("file", "name", "reference", *SHARED_KEYS)
CHAIN_KEYS = ("pipeline", "stages", "name", "set", "sweep")


class Scoring(BaseModel):
    metrics: list[Annotated[str, Registered("metrics")]] = []
    margin: int = Field(default=0, ge=0)


@dataclass(frozen=True)
class Experiment:
    clips: list[Footage]
    chains: list[Chain]
    scoring: Scoring = field(default_factory=Scoring)
    description: str = ""

    @property
    def files(self) -> list[str]:
        """What it reads."""
        pipelines = [str(chain.folder / chain.pipeline) for chain in self.chains if isinstance(chain.pipeline, str)]
        return [*(name for clip in self.clips for name in clip.files), *pipelines]

    @classmethod
    def of(
        cls, source: str, chains: list[str], flags: Mapping[str, Item], registry: Registry, clips: Path | None = None
    ) -> "Experiment":
        """From a video or an experiment file, further chains, and flags under the names of the file's keys."""
        typed = [chain for text in chains for chain in parse_chains(text, Place(text))]
        if source.lower().endswith((".yaml", ".yml")):
            experiment = _read(Path(source), flags, registry, clips)
        else:
            entries = {"file": Item(source, Place("IN")), **flags}
            experiment = cls([Footage.of(entries, clips or Path(), Path(), registry)], [], _scoring(flags, registry))
        experiment = replace(experiment, chains=experiment.chains + typed)
        if not experiment.chains:
            raise Place(source).error("name one or more chains to compare, such as: fast best ffmpeg:nlmeans")
        if len(experiment.chains) > MAX_CHAINS:
            raise Place(source).error(f"there are over {MAX_CHAINS} chains. Give fewer.")
        return experiment


def _read(path: Path, flags: Mapping[str, Item], registry: Registry, clips: Path | None) -> Experiment:
    root = read_file(path)
    entries = root.mapping("an experiment")
    if "stages" in entries:
        raise root.place.error("this is a pipeline. Name the video first, as in: vidfilt compare IN CHAIN...")
    check_version(entries, VERSION)
    _check_keys(entries, KEYS, "an experiment")
    shared = {key: item for key, item in entries.items() if key in SHARED_KEYS}

    def footage(item: Item) -> Footage:
        own = {"file": item} if isinstance(item.value, str) else item.mapping("a clip")
        _check_keys(own, CLIP_KEYS, "a clip")
        if "file" not in own:
            raise item.place.error("a clip needs a 'file'.")
        return Footage.of(_merged(shared | own, flags), clips or path.parent, path.parent, registry)

    if "clips" not in entries:
        raise root.place.error("an experiment needs a list of videos under 'clips:'.")
    chains = _list(entries["chains"], "chains") if "chains" in entries else []
    return Experiment(
        list(map(footage, _list(entries["clips"], "clips"))),
        [chain for item in chains for chain in _chains(item, path.parent)],
        _scoring({**entries, **flags}, registry),
        str(entries["description"].plain() or "") if "description" in entries else "",
    )


def _merged(entries: Mapping[str, Item], flags: Mapping[str, Item]) -> dict[str, Item]:
    """Flags win. Those about noise change only what they name."""
    merged = {**entries, **flags}
    if "noise" in flags and (written := entries.get("noise")):
        old = {"sigma": written} if isinstance(written.value, str) else written.mapping("'noise'")
        merged["noise"] = Item(old | flags["noise"].mapping("'noise'"), flags["noise"].place)
    return merged


def _scoring(entries: Mapping[str, Item], registry: Registry) -> Scoring:
    values = {key: item for key, item in entries.items() if key in Scoring.model_fields}
    return build(Scoring, "compare", values, Place("compare"), registry)


def _chains(item: Item, folder: Path) -> list[Chain]:
    if isinstance(item.value, str):
        return parse_chains(item.value, item.place, folder)
    entries = item.mapping("a chain")
    _check_keys(entries, CHAIN_KEYS, "a chain")
    if ("pipeline" in entries) == ("stages" in entries):
        raise item.place.error("a chain needs either 'pipeline' or 'stages'.")
    if stages := entries.get("stages"):
        chains = [Chain(f"line {item.place.line}", document(_list(stages, "stages"), stages.place), item.place, folder)]
    else:
        chains = parse_chains(str(entries["pipeline"].plain()), item.place, folder)
    nothing = Item(None, item.place)
    settings = entries.get("set", nothing).mapping("'set'")
    sweep = {key: _list(each, key) for key, each in entries.get("sweep", nothing).mapping("'sweep'").items()}
    if name := entries.get("name"):
        if len(chains) > 1:
            raise name.place.error("one name cannot stand for several chains. Put the values under 'sweep'.")
        chains = [replace(chains[0], name=str(name.plain()), settings={**chains[0].settings, **settings})]
    else:
        sweep = {key: [value] for key, value in settings.items()} | sweep  # so that they show in the name
    return [each for chain in chains for each in chain.swept(sweep)]


def _list(item: Item, key: str) -> list[Item]:
    if not (isinstance(item.value, list) and item.value):
        raise item.place.error(f"'{key}' must be a list of one or more entries.")
    return item.value


def _check_keys(entries: Mapping[str, Item], known: Collection[str], what: str) -> None:
    for key, item in entries.items():
        if key not in known:
            raise item.place.error(f"{what} has no key '{key}'. {suggest(key, known)}")
