"""Clean noisy video, and write video filters in Python.

What this module exports, with `vidfilt.media`, `vidfilt.testing` and `vidfilt.vapoursynth`, is the public API.
Every other module is private. Names are imported on first use, which keeps `vidfilt --help` quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from vidfilt.core.alignment import Alignment, align
    from vidfilt.core.clip import Clip
    from vidfilt.core.conversion import convert_colour
    from vidfilt.core.errors import PipelineError, VidfiltError
    from vidfilt.core.frame import Format, Frame
    from vidfilt.core.motion import Motion
    from vidfilt.core.noise import NoiseProfile, PlaneNoise
    from vidfilt.core.planes import Plane, Samples, new_plane
    from vidfilt.core.resample import resize
    from vidfilt.jobs.api import Pipeline, denoise
    from vidfilt.jobs.ondemand.server import FrameServer
    from vidfilt.media.own.sink import Sink
    from vidfilt.media.own.source import Source
    from vidfilt.native.jit import kernel, routines
    from vidfilt.native.model import Model
    from vidfilt.native.series import Series, in_series
    from vidfilt.native.threads import in_parallel, parallel
    from vidfilt.native.vectors import Emitter, routine
    from vidfilt.spectral.blocks import Blocks
    from vidfilt.spectral.rules import Gain
    from vidfilt.spectral.spectrum import Spectrum, shrink_rule
    from vidfilt.spectral.synthesis import BlockMeans
    from vidfilt.spectral.transform import Transform
    from vidfilt.stages.aligned import AlignedFilter
    from vidfilt.stages.filters import FrameFilter, Window, WindowFilter, neighbourhoods
    from vidfilt.stages.job import Job, Report
    from vidfilt.stages.metric import Meter, Metric, Scoreboard, paired
    from vidfilt.stages.parameters import Registered, Time
    from vidfilt.stages.registry import Registry, hookimpl, load_registry
    from vidfilt.stages.stage import Stage
    from vidfilt.stages.surveyor import Surveyor

_MODULES = {
    "media.own.sink": "Sink",
    "media.own.source": "Source",
    "core.conversion": "convert_colour",
    "core.resample": "resize",
    "stages.surveyor": "Surveyor",
    "core.alignment": "Alignment align",
    "stages.aligned": "AlignedFilter",
    "core.clip": "Clip",
    "core.errors": "PipelineError VidfiltError",
    "stages.filters": "FrameFilter Window WindowFilter neighbourhoods",
    "core.frame": "Format Frame",
    "native.jit": "kernel routines",
    "native.series": "Series in_series",
    "native.model": "Model",
    "stages.job": "Job Report",
    "stages.metric": "Meter Metric Scoreboard paired",
    "core.motion": "Motion",
    "core.noise": "NoiseProfile PlaneNoise",
    "stages.parameters": "Registered Time",
    "jobs.ondemand.server": "FrameServer",
    "jobs.api": "Pipeline denoise",
    "core.planes": "Plane Samples new_plane",
    "stages.registry": "Registry hookimpl load_registry",
    "spectral.blocks": "Blocks",
    "spectral.rules": "Gain",
    "spectral.spectrum": "Spectrum shrink_rule",
    "spectral.synthesis": "BlockMeans",
    "spectral.transform": "Transform",
    "stages.stage": "Stage",
    "native.threads": "in_parallel parallel",
    "native.vectors": "Emitter routine",
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names.split()}

__all__ = [
    "AlignedFilter", "Alignment", "BlockMeans", "Blocks", "Clip", "Emitter", "Format", "Frame", "FrameFilter",
    "FrameServer", "Gain", "Job", "Meter", "Metric", "Model", "Motion", "NoiseProfile", "Pipeline", "PipelineError",
    "Plane", "PlaneNoise", "Registered", "Registry", "Report", "Samples", "Scoreboard", "Series", "Sink", "Source",
    "Spectrum", "Stage", "Surveyor", "Time", "Transform", "VidfiltError", "Window", "WindowFilter", "align",
    "convert_colour", "denoise", "hookimpl", "in_parallel", "in_series", "kernel", "load_registry",
    "neighbourhoods", "new_plane", "paired", "parallel", "resize", "routine", "routines", "shrink_rule",
]  # fmt: skip

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'vidfilt' has no attribute '{name}'")
        return getattr(import_module(f"vidfilt.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
