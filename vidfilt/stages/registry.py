"""Finds plugins, and keeps what they bring."""

import importlib.util
import logging
import sys
from collections.abc import Callable, Collection, Iterable, Sequence
from functools import partial
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType
from typing import Any

import pluggy
from numpy.typing import ArrayLike

from vidfilt.core.errors import PipelineError, VidfiltError
from vidfilt.core.frame import Format, Frame
from vidfilt.core.noise import NoiseProfile
from vidfilt.stages.metric import Metric
from vidfilt.stages.parameters import canonical
from vidfilt.stages.stage import Stage, ports

API_VERSION = 1
hookimpl = pluggy.HookimplMarker("vidfilt")
"""Marks a plugin's `vidfilt_register(registry)`, which adds what the plugin brings."""
log = logging.getLogger("vidfilt")

NoiseEstimator = Callable[[Sequence[Frame], Format], NoiseProfile]
Wording = Callable[[Any, Any], str | None]


class _Hooks:
    @pluggy.HookspecMarker("vidfilt")
    def vidfilt_register(self, registry: "Registry") -> None:
        """Add what the plugin brings to the registry."""


class Registry:
    """Everything that a pipeline can name."""

    def __init__(self) -> None:
        self.stages: dict[str, type[Stage]] = {}
        self.metrics: dict[str, type[Metric]] = {}
        self.windows: dict[str, Callable[[int], ArrayLike]] = {}
        self.noise_estimators: dict[str, NoiseEstimator] = {}
        self.pipelines: dict[str, Path] = {}
        self.plugins: dict[str, str] = {}  # the version of each that loaded
        self.problems: list[str] = []
        self._owners: dict[tuple[str, str], str] = {}
        self._wordings: dict[tuple[str | None, str], Wording] = {}  # by plugin and topic
        self._loading = "vidfilt"

    def add(self, *classes: type[Stage] | type[Metric]) -> None:
        """Add stages of any kind, shrinkage rules among them, and metrics."""
        for each in classes:
            if not (isinstance(each, type) and issubclass(each, Stage | Metric)):
                raise PipelineError(f"{each!r} is not a stage or a metric. Does a rule lack @shrink_rule?")
            if issubclass(each, Stage):
                ports(each)
            self._claim("stages" if issubclass(each, Stage) else "metrics", each.name, each)

    def add_window(self, name: str, window: Callable[[int], ArrayLike]) -> None:
        """Add a function that gives a window of any length."""
        self._claim("windows", name, window)

    def add_noise_estimator(self, name: str, estimator: NoiseEstimator) -> None:
        """Add a function that measures the noise in consecutive frames of one scene."""
        self._claim("noise_estimators", name, estimator)

    def add_wording(self, topic: str, wording: Wording) -> None:
        """Add a function from a topic's data, and the stage that reported it, to its line in the summary, or None.

        It words only what this plugin's stages report.
        """
        self._wordings[self._loading, topic] = wording

    def _wording(self, stage: Stage, topic: str) -> Wording | None:
        return self._wordings.get((self._owners.get(("stages", canonical(stage.name))), topic))

    def add_pipelines(self, folder: str | Path) -> None:
        """Add each YAML file of a folder, under its name without the extension."""
        for path in sorted(Path(folder).glob("*.yaml")):
            self._claim("pipelines", path.stem, path)

    def _claim(self, kind: str, name: str, value: object) -> None:
        name = canonical(name)
        if owner := self._owners.get((kind, name)):
            self._complain(f"takes the name '{name}', which {owner} already uses. The one from {owner} is kept.")
        else:
            self._owners[kind, name] = self._loading
            getattr(self, kind)[name] = value

    def _complain(self, problem: str) -> None:
        self.problems.append(f"the plugin '{self._loading}' {problem}")
        log.warning("%s", self.problems[-1])

    def _load(self, name: str, version: str, load: Callable[[], Any]) -> None:
        self._loading = name
        try:
            plugin = load()
            if (wanted := getattr(plugin, "VIDFILT_API", API_VERSION)) != API_VERSION:
                raise VidfiltError(f"it is built for plugin API {wanted}, and this vidfilt has API {API_VERSION}")
            manager = pluggy.PluginManager("vidfilt")
            manager.add_hookspecs(_Hooks)
            manager.register(plugin)
            manager.check_pending()
            if manager.hook.vidfilt_register.get_hookimpls():
                manager.hook.vidfilt_register(registry=self)
            else:
                if hasattr(plugin, "vidfilt_register"):
                    self._complain("has a vidfilt_register without @hookimpl above it, so that is never called.")
                self.add(*_classes_of(plugin))
            self.plugins[name] = version
        except (Exception, SystemExit) as error:
            self._complain(f"did not load: {type(error).__name__}: {error}")


def _classes_of(module: ModuleType) -> list[Any]:
    """What a plugin with no hook brings: the stages and metrics that its module defines."""
    classes = (each for each in vars(module).values() if isinstance(each, type) and issubclass(each, Stage | Metric))
    return [each for each in classes if each.__module__ == module.__name__]


def _import_file(path: Path) -> ModuleType:
    spec = importlib.util.spec_from_file_location(f"vidfilt_file_{path.stem}", path)
    if not (spec and spec.loader):
        raise VidfiltError("its name must end in .py")
    sys.modules[spec.name] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def shipped_folder() -> Path:
    """That of the presets: in the package, or beside it in a checkout."""
    package = Path(__file__).parent.parent
    return package / "pipelines" if (package / "pipelines").is_dir() else package.parent / "pipelines"


def load_registry(files: Iterable[str | Path] = ()) -> Registry:
    """Load every installed plugin, and then these single files. A broken plugin spoils no other."""
    return load_plugins(files)


def load_plugins(files: Iterable[str | Path], unneeded: Collection[str] = ()) -> Registry:
    """The built-in plugins that are `unneeded` are left out, unless there is another's plugin that might use them."""
    registry = Registry()
    registry.add_pipelines(shipped_folder())
    entries = entry_points(group="vidfilt")
    # Each look at a package's name or version would parse its description again.
    packages = {dist: dist.metadata for dist in {entry.dist for entry in entries} if dist}
    foreign = [entry for entry in entries if not entry.dist or packages[entry.dist]["Name"] != "vidfilt"]
    # Built-in plugins go first, so that a stranger's cannot take their names.
    for entry in sorted(entries, key=lambda each: (each in foreign, each.name)):
        if foreign or files or entry.name not in unneeded:
            registry._load(entry.name, packages[entry.dist]["Version"] if entry.dist else "", entry.load)
    for path in map(Path, files):
        if not path.is_file():
            raise PipelineError(f"{path}: there is no such plugin file.")
        registry._load(str(path), "file", partial(_import_file, path))
    return registry
