import shlex
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from vidfilt.cli.options import (
    Codec,
    Common,
    Crf,
    Lossless,
    Overwrite,
    Settings,
    Threads,
    complete_pipeline,
    encoding_flags,
    flag_items,
)
from vidfilt.cli.presets import Denoising
from vidfilt.core.errors import PipelineError

if TYPE_CHECKING:
    from vidfilt.tools.tune.session import Chosen

PRESETS = "fast", "balanced", "best"
SAVED = "tuned.yaml"  # the name under which the page offers the pipeline
_ENCODING_FLAGS = {"encode.codec": "--codec", "encode.crf": "--crf"}


def tune(
    source: Annotated[str, typer.Argument(metavar="IN", help="A video, a picture, or frames%04d.png.")],
    denoising: Denoising,
    common: Common,
    destination: Annotated[
        str | None, typer.Argument(metavar="[OUT]", help="For the whole job. By default, a new file beside IN.")
    ] = None,
    pipeline: Annotated[
        str | None, typer.Option(metavar="NAME", help="Any pipeline, for a preset.", autocompletion=complete_pipeline)
    ] = None,
    settings: Settings = None,
    lossless: Lossless = False,
    codec: Codec = None,
    crf: Crf = None,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Only print the page's address.")] = False,
    port: Annotated[int, typer.Option(min=0, max=65535, metavar="N", help="By default, any that is free.")] = 0,
    threads: Threads = None,
    overwrite: Overwrite = False,
) -> None:
    """Choose the settings by eye, on a page in the browser."""
    import asyncio
    import threading
    import webbrowser
    from contextlib import closing, suppress
    from functools import partial

    from vidfilt.stages.job import log
    from vidfilt.stages.parameters import canonical
    from vidfilt.tools.tune.export import Export
    from vidfilt.tools.tune.server import Site
    from vidfilt.tools.tune.session import Session
    from vidfilt.tools.tune.tunable import Tunable

    _check_files(source, destination, overwrite)
    encoding = encoding_flags(lossless, codec, crf)
    given: dict[str, Any] = flag_items(denoising.flags | encoding, settings)
    if pipeline:
        chosen, files = pipeline, {pipeline: pipeline}
    else:
        chosen = canonical(denoising.preset) if canonical(denoising.preset) in PRESETS else denoising.preset
        files = {name: str(common.registry.pipelines[name]) for name in PRESETS} | {chosen: denoising.pipeline(common)}
    tunables = {name: Tunable(file, given, common.registry) for name, file in files.items()}
    command = partial(_command, source, not pipeline, denoising.flags, common, overwrite and bool(destination))
    export = Export(source, destination, overwrite, threads)
    with closing(Session(source, tunables, chosen, export, command, threads)) as session, suppress(KeyboardInterrupt):
        site = Site(session, port)
        print(site.address, flush=True)
        log.info("Press Ctrl-C to stop.")
        if not no_browser:  # a browser in the terminal would hold this thread
            threading.Thread(target=webbrowser.open, args=(site.address,), daemon=True).start()
        asyncio.run(site.serve())


def _check_files(source: str, destination: str | None, overwrite: bool) -> None:
    """Now, and not when the settings have been found."""
    from vidfilt.media.names import is_stream, local_path
    from vidfilt.media.outputs import check_output, inputs_of

    if is_stream(source) or local_path(source).is_dir():
        raise PipelineError("tune moves about in one file, so it takes no pipe, URL or folder. Give it a file.")
    if destination is not None:
        if is_stream(destination):
            raise PipelineError("tune writes a file, and no pipe or URL. Copy the command from its page for those.")
        check_output(Path(destination), inputs_of(None, source), overwrite)


def _command(
    source: str, is_preset: bool, flags: Mapping[str, object], common: Common, overwrite: bool, chosen: "Chosen"
) -> str:
    files = [f"./{name}" if name.startswith("-") else name for name in (source, chosen.output)]
    if chosen.preset is None:
        words = ["run", SAVED, *files]
    else:
        words = ["denoise", *files, "--preset", chosen.preset] if is_preset else ["run", chosen.preset, *files]
        named = {key: "--" + key.replace("_", "-") for key in flags if is_preset} | _ENCODING_FLAGS
        for key, value in chosen.settings.items():
            if key in named and value and not value.startswith("-"):
                words += named[key], value
            else:
                words += ["--lossless"] if (key, value) == ("encode.lossless", "true") else ["--set", f"{key}={value}"]
    words += [word for name in common.plugin or () for word in ("--plugin", name)] + ["-y"] * overwrite
    if sys.platform == "win32":
        from subprocess import list2cmdline

        return list2cmdline(["vidfilt", *words])
    return shlex.join(["vidfilt", *words])
