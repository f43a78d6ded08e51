"""Checks and generated clips for the authors of stages.

def test_my_stage():
    check_stage(MyStage(radius=2))
"""

import copy
import math
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from itertools import pairwise
from typing import Any

import numpy as np

from vidfilt.core.clip import Clip
from vidfilt.core.errors import StageError, VidfiltError
from vidfilt.core.frame import Format, Frame
from vidfilt.jobs.api import Pipeline, nodes_of
from vidfilt.pipeline import spans
from vidfilt.pipeline.graph import Node
from vidfilt.pipeline.runner import running
from vidfilt.pipeline.survey import surveyed
from vidfilt.stages.job import Job
from vidfilt.stages.registry import Registry, load_registry
from vidfilt.stages.stage import Stage, given_values, ports
from vidfilt.tools.scenes import moving_scene

__all__ = ["check_stage", "moving_scene", "psnr"]

_CLIPS = {
    "8-bit 4:2:0": (Format(48, 32, "yuv", (2, 2)), 20),
    "one frame": (Format(48, 32, "rgb"), 1),
    "odd-sized 10-bit 4:2:0": (Format(35, 19, "yuv", (2, 2), depth=10), 7),
    "5x3 grey": (Format(5, 3), 2),
    "odd-sized 16-bit RGB with alpha": (Format(21, 17, "rgb", depth=16, alpha=True), 5),
}


def psnr(test: Iterable[Frame], reference: Iterable[Frame], plane: int = 0) -> float:
    """Of one plane over all frames, in decibels."""
    errors = [np.square(a.planes[plane] - b.planes[plane]).mean() for a, b in zip(test, reference, strict=True)]
    return 10 * math.log10(255**2 / error) if (error := float(np.mean(errors))) else math.inf


def check_stage(stage: Stage, *, keeps_frames: bool = True, registry: Registry | None = None) -> None:
    """Run a stage on awkward clips, and raise an AssertionError that names the first rule that it breaks.

    It must keep the frames' count and timestamps, or follow its `frame_ratio` (unless `keeps_frames` is off), give
    finite pixels, leave its input untouched, and give the same result on any number of threads and in segments.
    It may refuse a kind of clip with a `VidfiltError`, but not all of them. Any stages that it needs
    before or after it are supplied.
    """
    bench = _Bench(stage, registry or load_registry())
    accepted, refusals = [], []
    for label, (format, count) in _CLIPS.items():
        try:
            _check_clip(bench, format, _frames(format, count), keeps_frames)
            accepted.append(format)
        except (AssertionError, StageError) as error:
            raise AssertionError(f"{stage.name}, on a clip of {label}: {error}") from error
        except VidfiltError as error:
            refusals.append(error)
    if not accepted:
        raise AssertionError(f"{stage.name} refused every clip: {refusals[0]}")
    if stage.splittable and not _same_in_segments(bench, accepted[0]):
        raise AssertionError(
            f"{stage.name} gives other frames in a segment than in a single pass. "
            f"It reads further than its `context` of {stage.context}, or it should not be `splittable`."
        )


class _Bench:
    """A stage, with those that it needs around it."""

    def __init__(self, stage: Stage, registry: Registry) -> None:
        self.registry = copy.copy(registry)
        self.registry.stages = {**registry.stages, stage.name: type(stage)}
        self.nodes = nodes_of(_around(stage, self.registry))

    def _job(self, format: Format, frames: Sequence[Frame], threads: int) -> Job:
        # A stage that writes a file does so on every run.
        return Job(Clip(format, frames), None, self.registry, threads, overwrite=True)

    def surveyed(self, format: Format, frames: Sequence[Frame]) -> list[Node]:
        return surveyed(self.nodes, self._job(format, frames, 1))

    def run(self, nodes: Sequence[Node], format: Format, frames: Sequence[Frame], threads: int = 1) -> list[Frame]:
        with running(nodes, self._job(format, frames, threads)) as clip:
            return list(clip)


def _around(stage: Stage, registry: Registry) -> Pipeline:
    def chain(name: str, values: dict[str, Any]) -> Iterator[Any]:
        kind = registry.stages[name]
        for note in kind.needs:
            yield from chain(next(name for name, each in registry.stages.items() if note in each.gives), {})
        inputs = ports(kind)[0]
        if inputs and inputs[0].kind is not Clip:
            yield "ms2t_analysis"
        count = sum({"one": port.name != "source", "optional": 0, "many": 2}[port.count] for port in inputs)
        yield {name: values | ({"from": ["input"] * count} if count > 1 else {})}

    stages = [{"decode": {"id": "input"}}, *chain(stage.name, given_values(stage))]
    lazy = ports(type(stage))[1][0].kind is not Clip
    return Pipeline(stages + ["ms2t_synthesis", "mean_compensation"] * lazy, registry=registry)


def _frames(format: Format, count: int) -> list[Frame]:
    """A noisy pan at a variable rate, which starts late and, if it is long, has a cut."""
    random, step = np.random.default_rng(0), 2.0 ** (8 - format.depth)
    pictures = [frame.planes[0] for frame in moving_scene(48, 32, count)]
    frames = []
    for index, picture in enumerate(pictures):
        picture = picture[::-1] if index >= 11 else picture
        shapes = [*format.plane_shapes, format.plane_shapes[0]]
        *planes, alpha = (
            np.rint((picture[:h, :w] + random.normal(0, 8, (h, w))).clip(0, 255) / step) * step for h, w in shapes
        )
        time = 3 + Fraction(index, 25) + Fraction(index % 3, 200)
        frames.append(
            Frame(tuple(planes), time, index, alpha=alpha if format.alpha else None, starts_scene=index == 11)
        )
    return frames


def _pixels(frames: Iterable[Frame]) -> list[bytes]:
    return [plane.tobytes() for frame in frames for plane in (*frame.planes, frame.alpha) if plane is not None]


def _check_clip(bench: _Bench, format: Format, frames: list[Frame], keeps_frames: bool) -> None:
    def require(holds: bool, otherwise: str) -> None:
        if not holds:
            raise AssertionError(otherwise)

    before = _pixels(frames)
    nodes = bench.surveyed(format, frames)
    result = bench.run(nodes, format, frames)
    require(_pixels(frames) == before, "it wrote to its input.")
    if keeps_frames and any(spans.retimes(node.stage) for node in nodes):
        count = spans.outputs_before(nodes, len(frames))[-1]
        cycle = max(node.stage.frame_ratio.numerator for node in nodes)  # the last may be incomplete
        require(abs(len(result) - count) <= cycle, f"it gave {len(result)} frames, and its frame_ratio says {count}.")
        require([f.index for f in result] == list(range(len(result))), "it did not number its frames; see Clip.retime.")
        require(all(a.time < b.time for a, b in pairwise(result)), "its timestamps do not rise; see Clip.retime.")
    elif keeps_frames:
        require(len(result) == len(frames), f"it gave {len(result)} frames for {len(frames)}.")
        require([f.time for f in result] == [f.time for f in frames], "it changed the timestamps.")
    require(all(np.isfinite(p).all() for frame in result for p in frame.planes), "it gave NaN or infinity.")
    again = bench.run(bench.nodes, format, frames, 3)
    require(_pixels(again) == _pixels(result), "a second run, on 3 threads, differed.")


def _same_in_segments(bench: _Bench, format: Format) -> bool:
    margin = spans.margin(bench.surveyed(format, _frames(format, 40)))
    frames = _frames(format, 2 * margin + 40)
    nodes, own = bench.surveyed(format, frames), range(margin + 15, margin + 29)
    read = spans.source_span(spans.for_segment(nodes, own))

    def kept(part: Sequence[Frame]) -> list[bytes]:
        result = bench.run(nodes, format, part)
        return _pixels(frame for frame in result if frames[own.start].time <= frame.time < frames[own.stop].time)

    return kept(frames[read.start : read.stop]) == kept(frames)
