"""The small stages that graphs are joined with."""

from vidfilt import Registry, hookimpl
from vidfilt_basic.arithmetic import Add, Mix, Subtract
from vidfilt_basic.colour import ConvertColour
from vidfilt_basic.geometry import Crop, Scale, SideBySide
from vidfilt_basic.merge import MaskedMerge
from vidfilt_basic.second_file import ReadFile
from vidfilt_basic.select import Select


@hookimpl
def vidfilt_register(registry: Registry) -> None:
    registry.add(Add, Subtract, Mix, ConvertColour, Crop, Scale, SideBySide, Select, MaskedMerge, ReadFile)
