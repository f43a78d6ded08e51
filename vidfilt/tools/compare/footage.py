"""The frames that every chain gets, and the truth that they are scored against.

Nothing is stored: each reading decodes the file again, and draws the same seeded noise.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from pydantic import BaseModel, Field

from vidfilt.core.clip import Clip
from vidfilt.core.frame import Format
from vidfilt.jobs.api import Pipeline
from vidfilt.media import colour
from vidfilt.media.names import is_url, local_path
from vidfilt.pipeline.reader import Item
from vidfilt.pipeline.validation import build
from vidfilt.stages.registry import Registry
from vidfilt.tools.alike import rounded
from vidfilt.tools.compare import chains

ENCODER_KEYS = ("codec", "crf")


def short_name(file: str) -> str:
    """For a report that others may see: no folder, and none of a URL's passwords or tokens."""
    if is_url(file):
        return Path(urlsplit(file).path).name or "stream"
    return "standard input" if file == "-" else Path(file).name


class _Clip(BaseModel):
    file: str
    name: str | None = None
    reference: str | None = None
    frames: int | None = Field(None, ge=1)


@dataclass(frozen=True)
class Video:
    """A file and the stages that prepare it."""

    path: str
    pipeline: Pipeline
    frames: int | None = None
    like: Format | None = None  # what a temporary file was made from, which its codec may have stored otherwise

    @contextmanager
    def open(self) -> Iterator[Clip]:
        with self.pipeline.stream(self.path, threads=1) as clip:
            count = min(filter(None, (clip.format.frame_count, self.frames)), default=None)
            part = Clip(replace(clip.format, frame_count=count), islice(clip, self.frames))
            yield _restored(part, self.like) if self.like else part

    @property
    def rereadable(self) -> bool:
        """A pipe can be read once, and a URL may give other frames each time."""
        path = local_path(self.path)
        return not (self.path == "-" or is_url(self.path) or path.is_fifo() or path.is_char_device())


def _restored(clip: Clip, like: Format) -> Clip:
    """In the pixel format of `like`, and in whole code values, as if the codec had held that."""
    old = replace(clip.format, matrix=like.matrix) if clip.format.family == like.family else clip.format
    new = replace(like, alpha=old.alpha, frame_count=old.frame_count, origin=old.origin)
    return Clip(new, (rounded(colour.convert(frame, old, new), new) for frame in clip))


@dataclass(frozen=True)
class Footage:
    """One clip of an experiment."""

    name: str
    source: Video
    reference: Video | None
    noise: Pipeline | None
    recipe: Mapping[str, Any]  # the noise's parameters, with defaults filled in
    encoder: Mapping[str, Item]  # what the noisy frames pass through, if anything

    @classmethod
    def of(cls, entries: Mapping[str, Item], clips: Path, folder: Path, registry: Registry) -> "Footage":
        """Check a clip's keys. Videos are looked for in `clips`, and other files in `folder`."""
        place = entries["file"].place
        clip = build(_Clip, "clip", {k: v for k, v in entries.items() if k in _Clip.model_fields}, place, registry)

        def pipeline(stages: Sequence[object]) -> Pipeline:
            return chains.build(chains.document(stages, place), folder, registry)

        def stage(name: str, values: Mapping[str, Item]) -> Item:
            return Item({name: Item(dict(values), place)}, place)

        prepare = entries["prepare"].value if "prepare" in entries else []
        if not isinstance(prepare, list):
            raise entries["prepare"].place.error("'prepare' must be a list of stages, such as crop.")
        reader = pipeline(
            [stage("decode", {key: entries[key] for key in ("start", "end") if key in entries}), *prepare]
        )

        def video(key: str, name: str) -> Video:
            typed = name == "-" or "://" in name or (key == "reference" and entries[key].place.line is None)
            return Video(name if typed else str(clips / name), reader, clip.frames)

        source = video("file", clip.file)
        reference = video("reference", clip.reference) if clip.reference else None
        name = clip.name or short_name(clip.file)
        if (noise := entries.get("noise")) is None or noise.value is None:
            return cls(name, source, reference, None, {}, {})
        if reference:
            raise noise.place.error("give either noise to add or a reference, and not both.")
        values = {"sigma": noise} if isinstance(noise.value, str) else noise.mapping("'noise'")
        if not {"sigma", "density"} & set(values):
            raise noise.place.error("say how much noise to add: --add-noise SIGMA, or in a file, 'sigma' or 'density'.")
        encoder = {key: values.pop(key) for key in ENCODER_KEYS if key in values}
        adder = pipeline(["decode", stage("add_noise", values)])
        recipe = build(registry.stages["add_noise"], "noise", values, noise.place, registry).model_dump()
        del recipe["sigma" if recipe["kind"] == "impulse" else "density"]
        if encoder:
            encoder.setdefault("codec", Item("h264", noise.place))
            pipeline(["decode", stage("encode", encoder)])
        return cls(name, source, None, adder, recipe | {key: item.plain() for key, item in encoder.items()}, encoder)

    @property
    def files(self) -> list[str]:
        return [video.path for video in (self.source, self.reference) if video]

    @property
    def truth(self) -> Video | None:
        return self.reference or (self.source if self.noise else None)

    def settled(self, scratch: Path, registry: Registry) -> "Footage":
        """The same, with files in `scratch` for what cannot be read twice, or would be encoded again each time."""

        def saved(frames: AbstractContextManager[Clip], name: str, encoder: Mapping[str, object]) -> Video:
            with frames as clip:
                silent = Clip(replace(clip.format, origin=None), clip)
                Pipeline(["decode", {"encode": encoder}], registry=registry).run(silent, scratch / name, threads=1)
            return Video(str(scratch / name), Pipeline(["decode"], registry=registry), like=silent.format)

        def kept(video: Video, name: str) -> Video:
            return video if video.rereadable else saved(video.open(), name, {"lossless": True})

        new = replace(self, source=kept(self.source, "source.mkv"))
        if self.reference:
            return replace(new, reference=kept(self.reference, "reference.mkv"))
        if not self.encoder:
            return new
        noisy = saved(new.input(), "noisy.mkv", {key: item.plain() for key, item in self.encoder.items()})
        return replace(new, source=noisy, reference=new.source, noise=None, encoder={})

    @contextmanager
    def input(self) -> Iterator[Clip]:
        """What a chain is given."""
        with self.source.open() as clip:
            if self.noise:
                with self.noise.stream(clip, threads=1) as noisy:
                    yield noisy
            else:
                yield clip
