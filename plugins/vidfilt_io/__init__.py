"""Video in and out."""

from vidfilt import Registry, hookimpl
from vidfilt_io.decode import Decode
from vidfilt_io.encode import Encode


@hookimpl
def vidfilt_register(registry: Registry) -> None:
    registry.add(Decode, Encode)
