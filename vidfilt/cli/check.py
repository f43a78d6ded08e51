from vidfilt.cli.job import configure
from vidfilt.cli.options import Common, PipelineName, Settings


def check(pipeline: PipelineName, common: Common, settings: Settings = None) -> None:
    """Check a pipeline without running it, and show its graph."""
    from vidfilt.stages.job import log

    checked = configure(pipeline, common, settings, {})
    print(checked)
    for warning in checked.warnings:
        log.warning("%s", warning)
