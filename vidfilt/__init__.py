"""Clean noisy video, and write video filters in Python.

What this module exports, with `vidfilt.media` and `vidfilt.testing`, is the public API. Every other
module is private. Names are imported on first use, which keeps `vidfilt --help` quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from vidfilt.clip import Clip
    from vidfilt.errors import PipelineError, VidfiltError
    from vidfilt.filters import FrameFilter, Window, WindowFilter, neighbourhoods
    from vidfilt.frame import Format, Frame
    from vidfilt.jit import kernel
    from vidfilt.job import Job, Report
    from vidfilt.metric import Meter, Metric, Scoreboard, paired
    from vidfilt.motion import Motion
    from vidfilt.noise import NoiseProfile, PlaneNoise
    from vidfilt.parameters import Registered, Time
    from vidfilt.pipeline.api import Pipeline, denoise
    from vidfilt.planes import Plane, new_plane
    from vidfilt.registry import Registry, hookimpl, load_registry
    from vidfilt.spectral.blocks import Blocks
    from vidfilt.spectral.rules import Gain
    from vidfilt.spectral.spectrum import Spectrum, shrink_rule
    from vidfilt.spectral.synthesis import BlockMeans
    from vidfilt.spectral.transform import Transform
    from vidfilt.stage import Stage
    from vidfilt.threads import in_parallel, parallel

_MODULES = {
    "clip": "Clip",
    "errors": "PipelineError VidfiltError",
    "filters": "FrameFilter Window WindowFilter neighbourhoods",
    "frame": "Format Frame",
    "jit": "kernel",
    "job": "Job Report",
    "metric": "Meter Metric Scoreboard paired",
    "motion": "Motion",
    "noise": "NoiseProfile PlaneNoise",
    "parameters": "Registered Time",
    "pipeline.api": "Pipeline denoise",
    "planes": "Plane new_plane",
    "registry": "Registry hookimpl load_registry",
    "spectral.blocks": "Blocks",
    "spectral.rules": "Gain",
    "spectral.spectrum": "Spectrum shrink_rule",
    "spectral.synthesis": "BlockMeans",
    "spectral.transform": "Transform",
    "stage": "Stage",
    "threads": "in_parallel parallel",
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names.split()}

__all__ = [
    "BlockMeans", "Blocks", "Clip", "Format", "Frame", "FrameFilter", "Gain", "Job", "Meter", "Metric", "Motion",
    "NoiseProfile", "Pipeline", "PipelineError", "Plane", "PlaneNoise", "Registered", "Registry", "Report",
    "Scoreboard", "Spectrum", "Stage", "Time", "Transform", "VidfiltError", "Window", "WindowFilter", "denoise",
    "hookimpl", "in_parallel", "kernel", "load_registry", "neighbourhoods", "new_plane", "paired", "parallel",
    "shrink_rule",
]  # fmt: skip

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'vidfilt' has no attribute '{name}'")
        return getattr(import_module(f"vidfilt.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
