"""What ails film, tape and sensors."""

from vidfilt import Registry, hookimpl
from vidfilt_restore import banding, dust, flicker, hint, mask, patterns, scratches


@hookimpl
def vidfilt_register(registry: Registry) -> None:
    registry.add(
        patterns.FixPattern,
        flicker.Deflicker,
        scratches.RemoveScratches,
        dust.RemoveDust,
        mask.WriteMask,
        banding.Deband,
        hint.SpotDust,
    )
    registry.add_wording("specks", hint.wording)
    for module in patterns, flicker, scratches, dust, banding:
        registry.add_wording(module.__name__.rpartition(".")[2], module.wording)
