"""Options that commands share."""

import glob
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from vidfilt.stages.registry import Registry


def complete_pipeline(incomplete: str) -> list[str]:
    from vidfilt.stages.registry import load_registry

    shipped = [path.stem for path in load_registry().pipelines.values()]
    files = glob.glob(glob.escape(incomplete) + "*.y*ml")  # noqa: PTH207
    return sorted(name for name in shipped + files if name.startswith(incomplete))


def complete_stage(incomplete: str) -> list[str]:
    from vidfilt.stages.registry import load_registry

    return sorted(name for name in load_registry().stages if name.startswith(incomplete))


Source = Annotated[
    str, typer.Argument(metavar="IN", help="A video, a picture, frames%04d.png, a folder, a URL, or - for a pipe.")
]
Destination = Annotated[
    str, typer.Argument(metavar="OUT", help="Its extension picks the format; - is y4m; or a folder.")
]
PipelineName = Annotated[
    str,
    typer.Argument(
        metavar="PIPELINE", help="A YAML file, or a name from `vidfilt pipelines`.", autocompletion=complete_pipeline
    ),
]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="STAGE.KEY=VALUE", help="Change a parameter. Can be repeated.")
]
Start = Annotated[str | None, typer.Option(metavar="TIME", help="Start here: seconds, or 1:30.")]
End = Annotated[str | None, typer.Option(metavar="TIME", help="Stop here.")]
Lossless = Annotated[bool, typer.Option("--lossless", help="Encode without any loss.")]
Codec = Annotated[str | None, typer.Option(metavar="NAME", help="h264, hevc, av1, vp9, ffv1, prores...")]
Crf = Annotated[str | None, typer.Option(metavar="N", help="The encoder's quality; lower is better.")]
Threads = Annotated[
    int | None, typer.Option(min=1, metavar="N", help="By default, one for each core, or one for tiny pictures.")
]
Overwrite = Annotated[bool, typer.Option("-y", "--overwrite", help="Replace output that exists.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]


@dataclass
class Common:
    """Options of every command."""

    plugin: Annotated[list[str] | None, typer.Option(metavar="FILE.py", help="Load a plugin from a file.")] = None
    quiet: Annotated[bool, typer.Option("-q", "--quiet", help="Show only warnings and errors.")] = False
    debug: Annotated[bool, typer.Option("--debug", help="Show the traceback of an error.")] = False

    @cached_property
    def registry(self) -> "Registry":
        from vidfilt.stages.registry import load_registry

        return load_registry(self.plugin or ())


def encoding_flags(lossless: bool, codec: str | None, crf: str | None) -> dict[str, object]:
    return {"encode.lossless": lossless or None, "encode.codec": codec, "encode.crf": crf}


def flag_items(flags: Mapping[str, object], settings: list[str] | None = None) -> dict[str, object]:
    """What `--set` and other flags say, as settings of a pipeline. An error in one names its flag."""
    from vidfilt.pipeline.reader import Item, Place, read_setting
    from vidfilt.stages.parameters import canonical

    items: dict[str, object] = {
        key: Item(value, Place("--" + key.rpartition(".")[2].replace("_", "-")))
        for key, value in flags.items()
        if value is not None
    }
    for text in settings or ():
        key, item = read_setting(text, Place(f"--set {text}"))
        if flags.get(canonical(key)) is not None:
            raise item.place.error("a flag sets that too. Give one of the two.")
        items[key] = item
    return items
