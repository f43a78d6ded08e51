"""Stationarity and Hermite projection, for fixed cameras."""

from vidfilt import Registry, hookimpl
from vidfilt_hermite import words
from vidfilt_hermite.events import MotionEvents
from vidfilt_hermite.packing import HermitePack, HermiteUnpack
from vidfilt_hermite.reconstruction import Hermite
from vidfilt_hermite.stationarity import Stationarity, StationarityMap


@hookimpl
def vidfilt_register(registry: Registry) -> None:
    registry.add(Stationarity, StationarityMap, MotionEvents, Hermite, HermitePack, HermiteUnpack)
    for wording in words.blocks, words.hermite, words.archive:
        registry.add_wording(wording.__name__, wording)
