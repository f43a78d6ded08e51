"""A job as plain data: what a worker rebuilds it from, and what a journal knows it by."""

import hashlib
import json
import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from vidfilt.media.names import local_path
from vidfilt.media.outputs import files_of
from vidfilt.media.own.claims import claimants
from vidfilt.pipeline.graph import Node, Wire
from vidfilt.pipeline.reader import Place
from vidfilt.stages.job import Job
from vidfilt.stages.registry import Registry, load_registry
from vidfilt.stages.stage import given_values, ports
from vidfilt.stages.surveyor import Surveyor

_SAMPLES = 16
_SAMPLE_BYTES = 1 << 16
VIDFILT = "the version of vidfilt"
FACTS = "the version of a segment's facts"  # raise it when `task` stores others
_LIBRARIES = "vidfilt", "av"


class Step(NamedTuple):
    name: str
    values: dict[str, Any]  # those that were set
    id: str | None
    inputs: list[Wire | None]
    place: Place
    findings: Any = None  # of its survey


@dataclass(frozen=True)
class PortableJob:
    source: str
    destination: str
    steps: list[Step]
    versions: dict[str, str]  # of the libraries, and of the installed plugins that it uses
    plugin_files: tuple[tuple[str, str], ...]  # each with its digest
    files: dict[str, str]  # the digest of each that it reads; of a long list, only the first and the last

    @classmethod
    def of(cls, nodes: Sequence[Node], job: Job) -> "PortableJob":
        assert isinstance(job.source, str) and job.destination
        steps = [
            Step(node.stage.name, _values(node), node.id, node.inputs, node.place, _findings(node)) for node in nodes
        ]
        plugins, used = job.registry.plugins, _plugins_used(nodes, job)
        scripts = [Path(name).absolute() for name in used if plugins[name] == "file"]
        inputs = files_of(job.source)
        named = [value for step in steps for value in step.values.values() if isinstance(value, Path)]
        return cls(
            str(local_path(job.source).absolute()),
            str(Path(job.destination).absolute()),
            steps,
            _libraries() | {f"the plugin '{name}'": plugins[name] for name in used if plugins[name] != "file"},
            tuple((str(path), _digest(path)) for path in scripts),
            {str(path.absolute()): _digest(path) for path in (*inputs[:1], *inputs[-1:], *named) if path.is_file()},
        )

    def identity(self, nodes: Sequence[Node]) -> dict[str, str]:
        """All that the result depends on. Paths are left out, so that a job can be moved or mounted elsewhere."""
        inputs = files_of(self.source)
        stamps = [(status.st_size, status.st_mtime_ns) for status in map(Path.stat, inputs)]
        found = {
            FACTS: "2",
            "the input": hashlib.sha256(f"{stamps} {_digest(inputs[0])}".encode()).hexdigest()[:32],
            "the pipeline": json.dumps([(step.name, step.inputs) for step in self.steps]),
            **{f"the version of {name}": number for name, number in self.versions.items()},
            **{f"the plugin {Path(path).name}": digest for path, digest in self.plugin_files},
        }
        seen = Counter[str]()
        for node in nodes:
            seen[name := node.stage.name] += 1
            for key, value in node.stage:
                content = self.files.get(str(value.absolute()), value) if isinstance(value, Path) else value
                label = f"{name}.{key}" + f" ({seen[name]})" * (seen[name] > 1)
                found[label] = json.dumps(content, sort_keys=True, default=_plain)
        return found

    def problems(self) -> list[str]:
        """What stops this process from doing the job as the client would."""
        found = []
        for name, digest in (*self.files.items(), *self.plugin_files):
            if not (Path(name).is_file() and os.access(name, os.R_OK)):
                found.append(f"cannot see {name}")
            elif _digest(Path(name)) != digest:
                found.append(f"sees another file at {name}")
        if found:
            return found
        registry = self.registry()
        have = _libraries() | {f"the plugin '{name}'": number for name, number in registry.plugins.items()}
        for name, wanted in self.versions.items():
            if name not in have:
                found.append(f"lacks {name}")
            elif have[name] != wanted:
                found.append(f"has version {have[name]} of {name}, where the client has {wanted}")
        found += [f"cannot load {path}" for path, _ in self.plugin_files if path not in registry.plugins]
        missing = sorted({step.name for step in self.steps} - registry.stages.keys())
        return found or [f"lacks the stage {name}, which must come from a plugin" for name in missing]

    def registry(self) -> Registry:
        return registry_with(self.plugin_files)

    def nodes(self) -> list[Node]:
        registry = self.registry()

        def node(step: Step) -> Node:
            kind = registry.stages[step.name]
            stage = kind.model_validate(step.values, context=registry)
            if isinstance(stage, Surveyor):
                stage = stage.with_findings(step.findings)
            return Node(stage, step.id, step.inputs, ports(kind)[1], frozenset(), step.place)

        return list(map(node, self.steps))


def _findings(node: Node) -> Any:
    return node.stage.findings if isinstance(node.stage, Surveyor) else None


def _values(node: Node) -> dict[str, Any]:
    given = given_values(node.stage)
    return {key: value.absolute() if isinstance(value, Path) else value for key, value in given.items()}


def _plain(value: object) -> object:
    return sorted(map(str, value)) if isinstance(value, set | frozenset) else str(value)


def _plugins_used(nodes: Sequence[Node], job: Job) -> list[str]:
    """Those that bring its stages, its files' formats, or a window or an estimator that a parameter names."""
    registry = job.registry
    words = {value for node in nodes for _, value in node.stage if isinstance(value, str)}
    claims = {("stages", node.stage.name) for node in nodes}
    claims |= {(kind, word) for kind in ("windows", "noise_estimators", "metrics") for word in words}
    names = [
        job.source,
        job.destination,
        *(value for node in nodes for _, value in node.stage if isinstance(value, str | Path)),
    ]
    claims |= {("stages", kind.name) for name in names for kind in claimants(name, registry)}
    owners = {registry._owners.get(claim) for claim in claims}
    return [name for name in registry.plugins if name in owners]


def _libraries() -> dict[str, str]:
    return {name: version(name) for name in _LIBRARIES}


@lru_cache(8)
def registry_with(plugin_files: tuple[tuple[str, str], ...]) -> Registry:
    """The digests are part of the key, so that a worker loads a file again once it is edited."""
    return load_registry(path for path, _ in plugin_files)


def _digest(path: Path) -> str:
    """Of all of a small file, and of the size and spread samples of a large one."""
    size = path.stat().st_size
    digest = hashlib.sha256(str(size).encode())
    with path.open("rb") as file:
        for start in range(0, size, max(_SAMPLE_BYTES, size // _SAMPLES)):
            file.seek(start)
            digest.update(file.read(_SAMPLE_BYTES))
    return digest.hexdigest()[:32]
