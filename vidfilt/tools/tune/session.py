"""All that the page can ask of one input."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, replace
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from pydantic import BaseModel, ConfigDict, Field

from vidfilt.core.errors import VidfiltError
from vidfilt.core.noise import NoiseProfile
from vidfilt.jobs.api import Pipeline, nodes_of, registry_of
from vidfilt.jobs.ondemand.server import FrameServer, draft, warm
from vidfilt.media.write.orientation import Turn
from vidfilt.stages.describe import as_yaml
from vidfilt.tools.tune.export import Export
from vidfilt.tools.tune.timeline import MEASURING, Timeline
from vidfilt.tools.tune.tunable import BadValue, Tunable
from vidfilt.tools.tune.views import NOISE_COLOURS, REMOVED_GAIN, Picture, Show, View

MAX_LOOP = 240  # frames
_DRAFT_RADIUS = 7  # frames
_WARM_FRAMES = 300  # about what the cache holds of an 8-bit source
_HDR = "smpte2084", "arib-std-b67"
_WIDE = "bt2020", "smpte428", "smpte431", "smpte432"

Size = Annotated[int, Field(ge=1, le=1 << 16)]
Place = Annotated[int, Field(ge=0, le=1 << 40)]


class Setting(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)

    preset: str
    values: dict[str, str] = {}


class Looking(BaseModel):
    """`base` is the setting whose frames and pixels are counted. Without a `setting`, the original is shown."""

    model_config = ConfigDict(extra="forbid", strict=True)

    base: Setting
    setting: Setting | None
    show: Show
    first: Place
    count: int = Field(ge=1, le=MAX_LOOP)
    area: tuple[Place, Place, Size, Size]
    draft: bool = False  # no picture at all, where there can be no draft


class Chosen(NamedTuple):
    """What a command has to say to give a setting."""

    preset: str | None  # None: the pipeline needs the saved file
    settings: dict[str, str]
    output: str


class Session:
    def __init__(
        self,
        source: str,
        tunables: Mapping[str, Tunable],
        preset: str,
        export: Export,
        command: Callable[[Chosen], str],
        threads: int | None,
    ) -> None:
        """`tunables` are the choices of preset, by name."""
        self._source, self._tunables, self._preset, self._command = source, tunables, preset, command
        pipeline = tunables[preset].pipeline(tunables[preset].start)
        self._decode, self._registry = nodes_of(pipeline)[0].stage, registry_of(pipeline)
        self._root = FrameServer(self._after_decode(), source, threads=threads, from_start=True)
        self._total = len(self._root)
        self._server = lru_cache(maxsize=8)(self._new_server)
        self.export = export
        self.timeline = Timeline(source, self._decode, self._total, self._registry)
        warm(self._root, _WARM_FRAMES)

    def _after_decode(self, *stages: Any) -> Pipeline:
        return Pipeline([self._decode, *stages], registry=self._registry)

    def about(self) -> dict[str, Any]:
        def controls(tunable: Tunable) -> Iterator[dict[str, Any]]:
            for key, control in tunable.controls.items():
                if key in tunable.fixed:
                    control = replace(control, kind="fixed", default=as_yaml(tunable.fixed[key].plain()))
                yield asdict(control)

        format = self._root.format
        return {
            "name": Path(self._source).name,
            "format": f"{format}, {float(format.rate):.5g} fps, {self._total} frame{'s' * (self._total != 1)}",
            "presets": [
                {"name": name, "description": each.recipe.description, "controls": list(controls(each))}
                for name, each in self._tunables.items()
            ],
            "setting": {"preset": self._preset, "values": self._tunables[self._preset].start},
            "removedGain": REMOVED_GAIN,
            "noiseColours": NOISE_COLOURS,
            "maxLoop": MAX_LOOP,
        }

    def pipeline(self, setting: Setting) -> Pipeline:
        if setting.preset not in self._tunables:
            raise BadValue(None, f"choose a preset from: {', '.join(self._tunables)}.")
        return self._tunables[setting.preset].pipeline(setting.values)

    def _new_server(self, setting: str) -> FrameServer:
        return self._root.through(self.pipeline(Setting.model_validate_json(setting)))

    def describe(self, setting: Setting) -> dict[str, Any]:
        """The clip that a setting gives, and the ways to keep it."""
        server, tunable = self._server(setting.model_dump_json()), self._tunables[setting.preset]
        format, source = server.format, self._root.format
        frames = max(1, round(self._total * format.rate / source.rate)) if server.unsplittable else len(server)
        settings = {key: as_yaml(item.plain()) for key, item in tunable.settings(setting.values).items()}
        chosen = Chosen(setting.preset if tunable.runs_as_it_is else None, settings, self.export.next_output())
        notes = [f"Jumps are slow, because {server.unsplittable}."] * bool(server.unsplittable)
        notes += ["HDR is shown without tone mapping."] * (format.transfer in _HDR)
        notes += ["Wide colours are shown as if they were sRGB, and so look paler."] * (format.primaries in _WIDE)
        shape = {"width": format.width, "height": format.height, "aspect": float(format.aspect or 1)}
        return {
            "clip": shape | {"turn": asdict(Turn.of(format)), "rate": float(format.rate), "frames": frames},
            "notes": notes,
            "command": self._command(chosen),
            "yaml": tunable.yaml(setting.values),
            "output": chosen.output,
        }

    def pictures(self, looking: Looking) -> Iterator[Picture]:
        base = self._server(looking.base.model_dump_json())
        view = View(base, range(looking.first, looking.first + looking.count), looking.area)
        server = self._server(looking.setting.model_dump_json()) if looking.setting else None
        if server and looking.draft:
            index = server.index_at(base.time_of(looking.first))
            if not (server := draft(server, index, _DRAFT_RADIUS) if looking.count == 1 else None):
                return
        if server is None:
            pictures = view.original()
        elif looking.show == "noise":
            pictures = view.noise(server.noting(NoiseProfile) or self._root.through(self._after_decode(*MEASURING)))
        else:
            pictures = view.result(server) if looking.show == "result" else view.removed(server)
        if (first := next(pictures, None)) is None:
            raise VidfiltError(f"the clip has no frame {looking.first}.")
        yield first
        yield from pictures

    def cancel(self) -> None:
        self._root.cancel()

    def close(self) -> None:
        self.export.close()
        self.timeline.close()
        self._root.close()
