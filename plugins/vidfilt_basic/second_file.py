"""Reads another file in step with the clip."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import chain, islice
from pathlib import Path
from typing import Literal

from pydantic import Field

from vidfilt import Clip, Format, Frame, Job, Stage, VidfiltError, convert_colour, media

Pairing = Literal["time", "index"]


class SecondFile:
    """Gives the frame of a file that goes with each frame of a clip. A single picture goes with all."""

    def __init__(self, path: Path, clip: Format, job: Job, pairing: Pairing = "time") -> None:
        self._path, self._clip, self._pairing = path, clip, pairing
        job.protect(path.absolute())
        self._job = Job(str(path), None, job.registry, 1)  # for a segment's job would read only the segment
        self._file = self._open(None)
        self.format = self._file.format
        self._frames: Iterator[Frame] | None = None
        self._now: Frame | None = None
        self._next: Frame | None = None

    def _open(self, start: Fraction | None) -> Clip:
        numbered = "%" in self._path.name and not self._path.exists()
        return media.read_clip(
            self._path.absolute(), self._job, start=start, rate=self._clip.rate if numbered else None
        )

    def at(self, frame: Frame) -> Frame:
        """Frames must come in order."""
        place = frame.time - self._clip.time_zero
        if self._frames is None:
            self._begin(place)
        assert self._frames is not None and self._now
        if self._still:
            return self._now
        # A little late, since two containers round one time differently.
        place += 1 / (4 * max(self._clip.rate, self.format.rate))
        by_index = self._pairing == "index"
        while self._next and (self._next.index <= frame.index if by_index else self._place(self._next) <= place):
            self._now, self._next = self._next, next(self._frames, None)
        end = self._place(self._now) + (self._now.duration or 1 / self.format.rate)
        if not self._next and (self._now.index < frame.index if by_index else end <= place):
            raise VidfiltError(
                f"{self._path} ends at {float(end):.2f} s, before the clip does. Give a longer file, or one picture."
            )
        return self._now

    def _begin(self, place: Fraction) -> None:
        head = list(islice(self._file, 2))
        self._still = len(head) == 1
        early = min(place, (self.format.frame_count or 0) / self.format.rate) - 2  # so that a frame is found there
        if early > 0 and self._pairing == "time" and not self._still:
            self._file, head = self._open(early), []
        self._frames = chain(head, self._file)
        self._now, self._next = next(self._frames), next(self._frames, None)

    def _place(self, frame: Frame) -> Fraction:
        return frame.time - self._file.format.time_zero


class ReadFile(Stage):
    """Read a second file, such as a dark frame or a reference, with one frame for each of the clip's.

    A single picture is repeated. The frames have the clip's times, and take the place of its frames.
    """

    by_field = False

    file: Path = Field(description="A video, a picture, or numbered pictures.")
    pair_by: Pairing = Field(
        "time", description="`time` counts from each file's first frame. `index` counts the frames that are read."
    )
    convert: bool = Field(True, description="Convert it to the clip's colour family, range and subsampling.")

    @property
    def ends_branch(self) -> bool:
        return False

    def apply(self, clip: Clip, job: Job) -> Clip:
        own, file = clip.format, SecondFile(self.file, clip.format, job, self.pair_by)
        like = own if self.convert else file.format
        format = replace(
            own,
            **{name: getattr(file.format, name) for name in ("width", "height", "alpha")},
            **{name: getattr(like, name) for name in ("family", "subsampling", "matrix", "full_range", "depth")},
        )

        def frames() -> Iterator[Frame]:
            last = converted = None
            for frame in clip:
                if (other := file.at(frame)) is not last or converted is None:
                    last, converted = other, convert_colour(other, file.format, format)
                yield replace(frame, planes=converted.planes, alpha=converted.alpha, notes={})

        return Clip(format, frames())
