"""Block matching and 3-D filtering."""

from vidfilt import Registry, hookimpl
from vidfilt_bm3d.stage import Bm3d


@hookimpl
def vidfilt_register(registry: Registry) -> None:
    registry.add(Bm3d)
