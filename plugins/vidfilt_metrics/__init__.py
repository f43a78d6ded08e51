"""Metrics, and the stage that takes them."""

from functools import partial

from vidfilt import Registry, hookimpl
from vidfilt_metrics.cost import Size, Speed
from vidfilt_metrics.fidelity import Psnr, RMaeIfd, Sigma, Ssim
from vidfilt_metrics.removed import Flicker, Leak, Removed
from vidfilt_metrics.stage import Metrics, scores_in_words
from vidfilt_metrics.vmaf import Vmaf


@hookimpl
def vidfilt_register(registry: Registry) -> None:
    registry.add_wording("metrics", partial(scores_in_words, registry))
    registry.add(Metrics, Psnr, Ssim, RMaeIfd, Vmaf, Sigma, Removed, Leak, Flicker, Size, Speed)
