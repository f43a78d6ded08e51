"""Pipelines from Python."""

import copy
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from vidfilt.core.arrays import ArrayLayout
from vidfilt.core.clip import Clip
from vidfilt.core.errors import PipelineError
from vidfilt.jobs.dispatch import Manner, run_job
from vidfilt.native.threads import available_cores
from vidfilt.pipeline.drawing import draw
from vidfilt.pipeline.graph import Node, build_graph
from vidfilt.pipeline.mistakes import mistakes
from vidfilt.pipeline.reader import Item, Place, read_file, read_text
from vidfilt.pipeline.recipe import Recipe, find
from vidfilt.pipeline.runner import running
from vidfilt.stages.job import Job, Report
from vidfilt.stages.parameters import canonical
from vidfilt.stages.registry import Registry, load_registry
from vidfilt.stages.stage import Stage, given_values

PathLike = str | os.PathLike[str]


class Pipeline:
    """A checked graph of stages, which can be run any number of times."""

    _sized = False  # it is known to be safe in segments, so it may get workers without being asked

    def __init__(self, stages: Sequence[str | Mapping[str, Any] | Stage], *, registry: Registry | None = None) -> None:
        """Build one from stages, each written as in YAML or given as an object."""
        registry = copy.copy(registry or load_registry())
        registry.stages = dict(registry.stages)  # a stage given as an object is known to this pipeline alone

        def entry(stage: str | Mapping[str, Any] | Stage) -> object:
            if not isinstance(stage, Stage):
                return stage
            registry.stages[stage.name] = type(stage)
            return {stage.name: given_values(stage)}

        place = Place("pipeline")
        items = [Item.of(entry(stage), Place(f"stage {number}")) for number, stage in enumerate(stages, 1)]
        self._check(Recipe.parse(Item({"stages": Item(items, place)}, place), Path()), {}, registry)

    def _check(self, recipe: Recipe, settings: Mapping[str, Item], registry: Registry) -> "Pipeline":
        self._recipe, self._settings, self._registry = recipe, settings, registry
        self._nodes: list[Node] = build_graph(recipe, settings, registry)
        self._warnings = mistakes(self._nodes)
        return self

    @classmethod
    def load(
        cls, name: PathLike, settings: Mapping[str, Any] | None = None, *, registry: Registry | None = None
    ) -> "Pipeline":
        """Load a YAML file, or a shipped pipeline by its name. `settings` are as for `set`."""
        registry = registry or load_registry()
        path = find(os.fspath(name), Path(), registry, Place("pipeline"))
        return cls.__new__(cls)._check(Recipe.parse(read_file(path), path.parent), _items(settings or {}), registry)

    @classmethod
    def parse(cls, text: str, *, registry: Registry | None = None) -> "Pipeline":
        """Read one from YAML text."""
        recipe = Recipe.parse(read_text(text, "pipeline"), Path())
        return cls.__new__(cls)._check(recipe, {}, registry or load_registry())

    def set(self, settings: Mapping[str, Any]) -> "Pipeline":
        """A copy with other values. A key is a parameter of the pipeline, or `stage.parameter`."""
        return self.__new__(type(self))._check(self._recipe, {**self._settings, **_items(settings)}, self._registry)

    def _watched(self, early: Sequence[object], late: Sequence[object], place: Place) -> "Pipeline":
        """A copy with stages that only look: some straight after the first stage, and some after the last."""
        first, *rest = self._recipe.stages
        stages = [first, *(Item.of(each, place) for each in early), *rest, *(Item.of(each, place) for each in late)]
        return self.__new__(type(self))._check(replace(self._recipe, stages=stages), self._settings, self._registry)

    @property
    def description(self) -> str:
        return self._recipe.description

    @property
    def warnings(self) -> list[str]:
        """Mistakes that do not stop it from running, such as a branch that nothing reads. Each run gives them too."""
        return list(self._warnings)

    def __str__(self) -> str:
        return draw(self._nodes)

    def run(
        self,
        source: PathLike | Clip,
        destination: PathLike | None = None,
        *,
        overwrite: bool = False,
        threads: int | None = None,
        progress: Callable[[int, int | None], None] | None = None,
        resume: bool = False,
        workers: int | None = None,
        scheduler: str | None = None,
    ) -> Report:
        """Run from a file or a clip to a file, or from a folder to a folder.

        `progress` hears the frames done, and those expected. With `resume`, finished segments outlive a
        failure, and the same call carries on from them. `workers` starts that many local processes, each
        with `threads`; `scheduler` is the address of a Dask cluster. In a folder, a file that fails raises
        nothing: it is listed in the report's `data["files"]["failed"]`.
        """
        if destination is not None and not any(node.writes for node in self._nodes):
            raise PipelineError(f"the pipeline has no encode stage, so it cannot write {destination}. End it with one.")
        job = self._job(source, destination, threads, overwrite)
        manner = Manner(resume, workers, scheduler, threads, self._sized and not (workers or scheduler or threads))
        return run_job(self._nodes, job, manner, progress or (lambda *_: None))

    @contextmanager
    def stream(self, source: PathLike | Clip, *, threads: int | None = None) -> Iterator[Clip]:
        """Run on a file or a clip, and read the result frame by frame inside a `with` block."""
        with running(self._nodes, self._job(source, None, threads)) as clip:
            yield clip

    def apply(self, array: ArrayLike, *, peak: float | None = None, threads: int | None = None) -> NDArray[Any]:
        """Run on a NumPy clip, as `vidfilt.denoise` does."""
        pixels = np.asarray(array)
        layout = ArrayLayout.of(pixels, peak)
        with self.stream(layout.to_clip(pixels), threads=threads) as clip:
            return layout.to_array(clip)

    def _job(
        self, source: PathLike | Clip, destination: PathLike | None, threads: int | None, overwrite: bool = False
    ) -> Job:
        job = Job(
            source if isinstance(source, Clip) else os.fspath(source),
            None if destination is None else os.fspath(destination),
            self._registry,
            thread_count(threads),
            overwrite,
            _default_threads=threads is None,
        )
        for warning in self._warnings:
            job.warn(warning)
        return job


def from_recipe(recipe: Recipe, settings: Mapping[str, Item], registry: Registry) -> Pipeline:
    """For the host's tools: a pipeline whose errors keep the lines of the file that the recipe came from."""
    return Pipeline.__new__(Pipeline)._check(recipe, settings, registry)


def thread_count(wanted: int | None) -> int:
    if wanted is not None and wanted < 1:
        raise PipelineError(f"threads is {wanted}, but it should be 1 or more.")
    return wanted or available_cores()


def nodes_of(pipeline: Pipeline) -> Sequence[Node]:
    """For the host's tools: a pipeline's checked graph."""
    return pipeline._nodes


def registry_of(pipeline: Pipeline) -> Registry:
    return pipeline._registry


def _items(settings: Mapping[str, Any]) -> dict[str, Item]:
    return {key: Item.of(value, Place(key)) for key, value in settings.items()}


def denoise(
    array: ArrayLike,
    *,
    preset: str = "balanced",
    sigma: float | Literal["auto"] = "auto",
    strength: float = 1.0,
    peak: float | None = None,
    threads: int | None = None,
) -> NDArray[Any]:
    """Denoise a grey or RGB clip, or one picture, and return the same shape and type.

    The shape is (frames, height, width), with a last axis for RGB or RGBA. `sigma` is in 255ths
    of `peak`, the value of white. For floats, `peak` is taken as 1 or 255 where that fits, or as the largest value.
    """
    registry = load_registry()
    pipeline = Pipeline.load(registry.pipelines.get(canonical(preset), preset), registry=registry)
    # A plugin's preset need not have both.
    settings: dict[str, object] = {"sigma": sigma} if sigma != "auto" else {}
    settings |= {"strength": strength} if strength != 1 else {}
    return pipeline.set(settings).apply(array, peak=peak, threads=threads)
