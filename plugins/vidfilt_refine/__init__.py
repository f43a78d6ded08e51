"""A small network that mends what a denoiser leaves."""

from vidfilt import Registry, hookimpl
from vidfilt_refine.stage import Refine


@hookimpl
def vidfilt_register(registry: Registry) -> None:
    registry.add(Refine)
