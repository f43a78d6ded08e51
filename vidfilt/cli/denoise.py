from vidfilt.cli.job import JobOptions, configure, execute
from vidfilt.cli.options import Common, Destination, Source
from vidfilt.cli.presets import Denoising, GrainTable

# Plugins that it is quicker not to load.
_IN_NONE = "basic", "ffmpeg", "hermite", "metrics", "onnx", "tv"
_NOT_IN_PRESET = {"fast": (*_IN_NONE, "bm3d", "refine"), "balanced": (*_IN_NONE, "bm3d"), "best": _IN_NONE}


def denoise(
    source: Source,
    destination: Destination,
    denoising: Denoising,
    options: JobOptions,
    common: Common,
    grain_table: GrainTable = None,
) -> None:
    """Remove the noise from a video. It needs no settings."""
    from vidfilt.pipeline.reader import Place
    from vidfilt.stages.registry import load_plugins

    if unneeded := _NOT_IN_PRESET.get(denoising.preset):
        common.registry = load_plugins(common.plugin or (), [*unneeded, *["grain"] * (grain_table is None)])
    pipeline = configure(denoising.pipeline(common), common, options.settings, denoising.flags | options.flags)
    table = [] if grain_table is None else [{"grain_table": {"path": grain_table}}]
    pipeline = pipeline._watched(["spot_combing", "spot_dust"], table, Place("--grain-table" if table else "denoise"))
    execute(pipeline, source, destination, options, common, denoising.is_built_in)
