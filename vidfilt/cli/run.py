from vidfilt.cli.job import JobOptions, configure, execute
from vidfilt.cli.options import Common, Destination, PipelineName, Source


def run(pipeline: PipelineName, source: Source, destination: Destination, options: JobOptions, common: Common) -> None:
    """Run a pipeline on a video, or on a folder of them."""
    execute(configure(pipeline, common, options.settings, options.flags), source, destination, options, common)
