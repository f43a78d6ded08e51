"""What changes from frame to frame: cuts, and motion."""

from vidfilt import Registry, hookimpl
from vidfilt_motion.cuts import DetectCuts
from vidfilt_motion.stage import EstimateMotion


@hookimpl
def vidfilt_register(registry: Registry) -> None:
    registry.add(DetectCuts, EstimateMotion)
