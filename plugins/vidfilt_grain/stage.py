"""The stage that describes the removed grain to an AV1 encoder."""

import base64
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from vidfilt import Clip, Format, Frame, Job, Stage, convert_colour, media, paired, parallel
from vidfilt_grain import table
from vidfilt_grain.measure import LAG, TONES, Grain, measure

INTERVAL = 8  # frames between measurements. The first of each scene is measured too
TOPIC = "grain"


class GrainTable(Stage):
    """Write what was removed from `source` as an AV1 film-grain table, by scene, and pass the frames on."""

    by_field = False

    path: str | None = Field(None, min_length=1, description="The `filmgrn1` file. Without it, nothing is done.")

    def apply(self, clip: Clip, source: Clip, job: Job) -> Clip:
        if self.path is None:
            source.close()
            return clip
        pairs = paired(clip, source, ("the filtered clip", "its source"))

        def write(path: Path) -> None:
            path.write_bytes(job.report.data[TOPIC]["text"].encode("ascii"))

        def look(pair: tuple[Frame, Frame]) -> Frame:
            frame = pair[0]
            if frame.starts_scene or frame.index % INTERVAL == 0:
                grain = _measured(*(_as_coded(each, clip.format) for each in pair))
                job.collect(
                    TOPIC,
                    frame,
                    {"tick": _tick(frame.time, clip.format.rate), "cut": frame.starts_scene, "grain": grain},
                )
            return frame

        media.write_at_end(self.path, job, write)
        return Clip(clip.format, parallel(look, pairs))

    def finish_data(self, topic: str, data: Any) -> Any:
        scenes = _scenes(data)
        return {"path": self.path, "scenes": len(scenes), "text": table.text(scenes)}


def _as_coded(frame: Frame, format: Format) -> Frame:
    """RGB reaches an AV1 encoder as limited-range 4:2:0."""
    if format.family != "rgb":
        return frame
    coded = replace(format, family="yuv", subsampling=(2, 2), full_range=False, matrix=format.assumed_matrix)
    return convert_colour(frame, format, coded)


def _measured(clean: Frame, noisy: Frame) -> str:
    """Packed, because a long film has many thousands."""
    luma, parts = clean.planes[0], []
    for own, source in zip(clean.planes, noisy.planes, strict=True):
        down, across = (round(whole / size) for whole, size in zip(luma.shape, own.shape, strict=True))
        parts += [part.ravel() for part in measure(own, source - own, luma[::down, ::across])]
    return base64.b64encode(np.concatenate(parts).astype("<f4").tobytes()).decode()


def _tick(time: Fraction, rate: Fraction) -> str:
    """Encoders count whole frames, where a container may have rounded to milliseconds."""
    exact = round(time * rate) / rate
    return str((exact if abs(time - exact) <= 0.001 else time) * table.TICKS)


def _scenes(records: Sequence[Mapping[str, Any]]) -> list[tuple[int, list[Grain]]]:
    sums: dict[int, np.ndarray] = {}
    start = 0
    for record in records:
        if record["cut"]:
            start = max(start, int(Fraction(record["tick"]) - Fraction(records[0]["tick"])))
        sums[start] = sums.get(start, 0.0) + np.frombuffer(base64.b64decode(record["grain"]), "<f4")
    return [(start, list(_unpacked(total))) for start, total in sums.items()]


def _unpacked(numbers: np.ndarray) -> Iterator[Grain]:
    for plane in numbers.reshape(-1, 3 * TONES + (LAG + 1) * (4 * LAG + 1)):
        yield Grain(plane[: 3 * TONES].reshape(3, TONES), plane[3 * TONES :].reshape(LAG + 1, -1))


def wording(data: Mapping[str, Any], stage: Any) -> str:
    return f"{data['path']}, {data['scenes']} scene{'s' * (data['scenes'] != 1)}"
