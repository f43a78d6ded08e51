"""Total-variation decomposition, and the smoothing filters that are used on its texture."""

from vidfilt import Registry, hookimpl
from vidfilt_tv.smoothing import Bilateral, Gaussian
from vidfilt_tv.stage import TvDecompose


@hookimpl
def vidfilt_register(registry: Registry) -> None:
    registry.add(TvDecompose, Gaussian, Bilateral)
