"""The stage that reads the job's input."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from typing import Annotated, Self

from pydantic import Field, PlainValidator, WithJsonSchema, model_validator

from vidfilt import Clip, Frame, Job, Stage, Time, VidfiltError, media

_NTSC = {"23.976": 24, "23.98": 24, "29.97": 30, "59.94": 60, "119.88": 120}


def _parse_rate(value: object) -> Fraction:
    text = str(value).strip()
    try:
        rate = Fraction(_NTSC[text] * 1000, 1001) if text in _NTSC else Fraction(text if "/" in text else float(text))
    except (ValueError, ArithmeticError):
        rate = Fraction(0)
    if not Fraction(1, 1000) <= rate <= 1000:
        raise ValueError("give frames a second between 0.001 and 1000, such as 25, 29.97 or 30000/1001")
    return rate.limit_denominator(100_000)


Rate = Annotated[Fraction, PlainValidator(_parse_rate), WithJsonSchema({"type": ["number", "string"]})]


class Decode(Stage):
    """Read the input in its own pixel format and depth, with the timestamp of every frame."""

    by_field = False

    start: Time | None = Field(None, description="Start this long after the beginning: seconds, or 1:30.")
    end: Time | None = Field(None, description="Stop before this time. Sound and subtitles are cut to match.")
    stream: int | None = Field(None, ge=0, description="Which video stream to filter, from 0. The others are copied.")
    rate: Rate | None = Field(None, description="Frames a second, for numbered pictures and raw streams.")

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.end is not None and self.end <= (self.start or 0):
            raise ValueError(f"end ({float(self.end):g} s) should be later than start ({float(self.start or 0):g} s)")
        return self

    def apply(self, job: Job) -> Clip:
        if not isinstance(job.source, Clip):
            return media.read_clip(job.source, job, start=self.start, end=self.end, stream=self.stream, rate=self.rate)
        if self.stream or self.rate:
            raise VidfiltError("the input is a clip of frames, so decode's stream and rate do not apply to it.")
        if not self.start and self.end is None:
            return job.source
        format = job.source.format
        if format.origin is not None:
            job.warn("a clip that is cut after it was read loses its file's sound and tags. Give read_clip the times.")
        ends = [format.frame_count, self.end and round(self.end * format.rate)]
        count = min((end - round((self.start or 0) * format.rate) for end in ends if end), default=0)
        return Clip(replace(format, frame_count=count if count > 0 else None, origin=None), self._cut(job.source))

    def _cut(self, clip: Clip) -> Iterator[Frame]:
        zero = shift = None
        index = 0
        for frame in clip:
            zero = frame.time if zero is None else zero
            if self.end is not None and frame.time - zero >= self.end:
                break
            if frame.time - zero >= (self.start or 0):
                shift = (frame.time if self.start else Fraction(0)) if shift is None else shift
                yield replace(frame, time=frame.time - shift, index=index)
                index += 1
        clip.close()
        if not index:
            raise VidfiltError("the clip has no frame between start and end.")
