"""Interlacing and pulldown."""

from vidfilt import Registry, hookimpl
from vidfilt_fields import hint
from vidfilt_fields.stages import Deinterlace, Detelecine, MendFields, wording


@hookimpl
def vidfilt_register(registry: Registry) -> None:
    registry.add(Deinterlace, Detelecine, MendFields, hint.SpotCombing)
    registry.add_wording("combing", hint.wording)
    registry.add_wording("fields", wording)
