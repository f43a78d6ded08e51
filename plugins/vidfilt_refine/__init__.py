"""Mends what a denoiser leaves: with a small network, and by keeping faint points that stand still."""

from vidfilt import Registry, hookimpl
from vidfilt_refine.points import FindStillPoints, KeepStillPoints
from vidfilt_refine.stage import Refine


@hookimpl
def vidfilt_register(registry: Registry) -> None:
    registry.add(Refine, FindStillPoints, KeepStillPoints)
