"""The stage that reads the job's input."""

from dataclasses import replace
from fractions import Fraction
from typing import Annotated, Literal

from pydantic import Field, PlainValidator, WithJsonSchema

from vidfilt import Clip, Job, Source, VidfiltError, media

_NTSC = {"23.976": 24, "23.98": 24, "29.97": 30, "59.94": 60, "119.88": 120}


def _parse_rate(value: object) -> Fraction:
    text = str(value).strip()
    try:
        rate = Fraction(_NTSC[text] * 1000, 1001) if text in _NTSC else Fraction(text if "/" in text else float(text))
    except (ValueError, ArithmeticError):
        rate = Fraction(0)
    if not Fraction(1, 1000) <= rate <= 1_000_000:
        raise ValueError("give frames a second between 0.001 and a million, such as 25, 29.97 or 30000/1001")
    return rate.limit_denominator(100_000)


Rate = Annotated[Fraction, PlainValidator(_parse_rate), WithJsonSchema({"type": ["number", "string"]})]


class Decode(Source):
    """Read the input in its own pixel format and depth, with the timestamp of every frame."""

    stream: int | None = Field(None, ge=0, description="Which video stream to filter, from 0. The others are copied.")
    rate: Rate | None = Field(None, description="Frames a second, for numbered pictures and raw streams.")
    field_order: Literal["progressive", "top", "bottom"] | None = Field(
        None, description="Which field comes first, where the file is wrong about it, as most tape captures are."
    )

    def read(self, name: str, first: int) -> Clip:
        return media.read_clip(name, stream=self.stream, rate=self.rate, field_order=self.field_order)

    def apply(self, job: Job) -> Clip:
        if not isinstance(job.source, Clip):  # it seeks by time, and cuts the sound to match
            return media.read_clip(
                job.source,
                job,
                start=self.start,
                end=self.end,
                stream=self.stream,
                rate=self.rate,
                field_order=self.field_order,
            )
        if self.stream or self.rate:
            raise VidfiltError("the input is a clip of frames, so decode's stream and rate do not apply to it.")
        clip = super().apply(job)
        return Clip(replace(clip.format, field_order=self.field_order), clip) if self.field_order else clip
