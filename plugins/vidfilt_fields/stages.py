"""The stages that make whole pictures of fields."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from vidfilt import Clip, Format, Frame, Job, Stage, Surveyor, parallel
from vidfilt_fields import pictures
from vidfilt_fields.cadence import CYCLE, Kind, Reading, read
from vidfilt_fields.distances import Distances

Rate = Literal["field", "frame", "film"]
Order = Annotated[
    Literal["auto", "top", "bottom"],
    Field(description="The field that is shown first. With auto, the picture tells, whatever the flags say."),
]

RATIOS: dict[Rate, Fraction] = {"field": Fraction(2), "frame": Fraction(1), "film": Fraction(CYCLE - 1, CYCLE)}
TELLING = 0.15  # the share of a sample's frames that must move, for it to show anything
MOSTLY_FILM = 0.8  # the share of telecined frames from which all go to the film's rate
MUCH_VIDEO = 1 / 3  # the share of interlaced frames from which all go to the fields' rate
_OUTCOMES = {"field": "a frame for each field", "frame": "a frame for each frame", "film": "four frames for each five"}


def _first(format: Format, order: str) -> int:
    return int((format.field_order if order == "auto" else order) == "bottom")


def _rebuilt(clip: Clip, job: Job, rate: Rate, expected: Kind, order: str, always: bool = False) -> Clip:
    first = _first(clip.format, order)
    motion = job.registry.stages["estimate_motion"]()

    def flow(frames: list[Frame]) -> list[Frame]:
        return list(motion.apply(Clip(Format(clip.format.width, clip.format.height), frames)))

    def reader(measured: Sequence[Distances | None], start: int) -> list[Reading]:
        readings = read(measured, start, expected, first, order != "auto")
        return [each._replace(kind="interlaced", whole=False, joins=False) for each in readings] if always else readings

    def counted(frames: Clip) -> Iterator[tuple[Frame, Reading]]:
        for frame, reading in pictures.with_readings(frames, reader):
            kind = "shifted" if reading.kind == "progressive" and not reading.whole else reading.kind
            name = kind if kind == "progressive" else f"{kind}_{('top', 'bottom')[reading.first]}"
            job.add_up("fields", frame, {name: 1})
            yield frame, reading

    def rebuild(frames: Clip) -> Iterator[Frame]:
        shots = pictures.shots(counted(frames))
        if rate == "film":
            shots = pictures.film_shots(shots)
        elif rate == "frame":
            shots = (shot for shot in shots if not shot.picture.place)
        return parallel(lambda shot: pictures.finished(shot, flow), shots)

    format = replace(clip.format, field_order="progressive")
    return Clip(format, rebuild(clip)) if rate == "frame" else clip.retime(RATIOS[rate], rebuild, format)


def _without_repeated_field(frame: Frame, rate: Fraction) -> Frame:
    """Where a disc does the pulldown by flags, frames of film last for three fields and two in turn."""
    fields = (frame.duration or 0) * rate * Fraction(CYCLE, 2)
    if min(abs(fields - 2), abs(fields - 3)) > 0.1:
        return frame
    return frame.replace(time=frame.time + (round(fields) - 2) / (CYCLE * rate), duration=1 / rate)


def wording(counts: Mapping[str, int], stage: Any) -> str:
    def words(name: str) -> str:
        kind, _, first = name.partition("_")
        kind = "progressive but a field out of step" if kind == "shifted" else kind
        return kind + f" ({first} field first)" * bool(first)

    if set(counts) == {"progressive"} and stage.frame_ratio == 1:
        return "progressive"
    ranked = sorted(counts, key=lambda name: (-counts[name], name))
    found = ", ".join(f"{counts[name]} {words(name)}" for name in ranked) if len(counts) > 1 else words(ranked[0])
    return f"{found}; {next(_OUTCOMES[rate] for rate, ratio in RATIOS.items() if ratio == stage.frame_ratio)}"


class _Reading(Stage):
    """A stage that waits for the frames that a reading goes by."""

    by_field = False

    order: Order = "auto"

    @property
    def context(self) -> int:
        return pictures.CONTEXT

    @property
    def frames_held(self) -> float:
        return 1 + self.context


class Deinterlace(_Reading):
    """Make whole frames of fields, by following motion. Fields that show one picture are only woven."""

    rate: Literal["field", "frame"] = Field("field", description="Give a frame for each field, or for each frame.")
    always: bool = Field(False, description="Treat every frame as interlaced, as for video titles over film.")

    @property
    def frame_ratio(self) -> Fraction:
        return RATIOS[self.rate]

    def apply(self, clip: Clip, job: Job) -> Clip:
        return _rebuilt(clip, job, self.rate, "interlaced", self.order, self.always)


class _Choosing(_Reading, Surveyor):
    """Chooses the rate by a sample of the clip. Its findings are the share of each kind among the frames that move."""

    @property
    def sample(self) -> tuple[int, int]:
        return 8, 3 * CYCLE

    @property
    def look_ahead(self) -> int:
        return 10 * CYCLE

    def survey(self, clip: Clip) -> dict[str, float]:
        readings: list[Reading] = []
        for stretch in clip.scenes():
            measured = [each for _, each in pictures.measured(stretch)]
            readings += read(
                measured, 0, self.likeliest(clip.format), _first(clip.format, self.order), self.order != "auto"
            )
        kinds = Counter(each.kind for each in readings if each.moves)
        if kinds.total() < TELLING * len(readings):
            return {}
        return {kind: count / kinds.total() for kind, count in kinds.items()}

    def likeliest(self, format: Format) -> Kind:
        return "progressive" if format.field_order == "progressive" else "interlaced"

    def share(self, kind: Kind) -> float:
        return float((self.findings or {}).get(kind, 0))


class Detelecine(_Choosing):
    """Undo 3:2 pulldown: give each frame of the film once, at four fifths of the rate.

    A clip that moves but shows no pulldown keeps its rate, and only has its fields matched.
    """

    always: bool = Field(False, description="Drop a frame in five even so: the one most like the frame before.")

    def likeliest(self, format: Format) -> Kind:
        return "telecined"

    @property
    def frame_ratio(self) -> Fraction:
        return RATIOS["film" if self.always or not self.findings or self.share("telecined") else "frame"]

    def apply(self, clip: Clip, job: Job) -> Clip:
        if self.frame_ratio == 1:
            clip = clip.map(partial(_without_repeated_field, rate=clip.format.rate))
            job.warn(
                "the picture shows no pulldown, so all frames are kept. To drop 1 in 5, set detelecine.always=true."
            )
            return _rebuilt(clip, job, "frame", "progressive", self.order)
        if self.findings and not self.always and self.share("telecined") < MOSTLY_FILM:
            job.warn("only part of the clip is telecined. The rest loses a frame in five too, and will judder.")
        return _rebuilt(clip, job, "film", "telecined", self.order)


class MendFields(_Choosing):
    """Tell progressive, interlaced and telecined video apart by the picture, and make whole frames of each.

    With auto, mostly telecined clips go to the film's rate, and clips with much interlacing to the fields' rate.
    """

    rate: Annotated[
        Literal["auto", "field", "frame", "film", "off"], BeforeValidator(lambda rate: "off" if rate is False else rate)
    ] = Field("auto", description="Give a frame for each field, for each frame, or for each frame of film.")

    def survey(self, clip: Clip) -> dict[str, float]:
        return {} if self.rate == "off" else super().survey(clip)

    @property
    def chosen(self) -> Rate:
        if self.rate not in ("auto", "off"):
            return self.rate
        if self.share("telecined") >= MOSTLY_FILM:
            return "film"
        return "field" if self.share("interlaced") >= MUCH_VIDEO else "frame"

    @property
    def context(self) -> int:
        return 0 if self.rate == "off" else pictures.CONTEXT

    @property
    def frame_ratio(self) -> Fraction:
        return RATIOS[self.chosen]

    def apply(self, clip: Clip, job: Job) -> Clip:
        if self.rate == "off":
            return clip
        expected = max(self.findings, key=self.findings.get) if self.findings else self.likeliest(clip.format)
        return _rebuilt(clip, job, self.chosen, "telecined" if self.chosen == "film" else expected, self.order)
