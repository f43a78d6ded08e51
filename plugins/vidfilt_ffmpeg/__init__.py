"""FFmpeg's video filters, as a stage."""

from vidfilt import Registry, hookimpl
from vidfilt_ffmpeg.stage import Ffmpeg


@hookimpl
def vidfilt_register(registry: Registry) -> None:
    registry.add(Ffmpeg)
