"""Read and write video. This is the only code that opens containers, and PyAV is imported on first use."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from vidfilt.media.outputs import safe_output
    from vidfilt.media.pixels import format_of, from_av, to_av
    from vidfilt.media.reader import read_clip
    from vidfilt.media.writer import write_clip

_HOMES = {
    "format_of": "pixels",
    "from_av": "pixels",
    "read_clip": "reader",
    "safe_output": "outputs",
    "to_av": "pixels",
    "write_clip": "writer",
}

__all__ = ["format_of", "from_av", "read_clip", "safe_output", "to_av", "write_clip"]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'vidfilt.media' has no attribute '{name}'")
        return getattr(import_module(f"vidfilt.media.{_HOMES[name]}"), name)
