"""Film grain, for an AV1 encoder to put back."""

from vidfilt import Registry, hookimpl
from vidfilt_grain.stage import TOPIC, GrainTable, wording


@hookimpl
def vidfilt_register(registry: Registry) -> None:
    registry.add(GrainTable)
    registry.add_wording(TOPIC, wording)
