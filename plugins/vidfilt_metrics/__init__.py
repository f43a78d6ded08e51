"""Metrics, and the stage that takes them."""

from vidfilt import Registry, hookimpl
from vidfilt_metrics.fidelity import Psnr, RMaeIfd, Ssim
from vidfilt_metrics.removed import Flicker, Leak, Removed
from vidfilt_metrics.stage import Metrics


@hookimpl
def vidfilt_register(registry: Registry) -> None:
    registry.add(Metrics, Psnr, Ssim, RMaeIfd, Removed, Leak, Flicker)
