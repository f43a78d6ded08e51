"""Writes one picture, or numbered pictures."""

import os
import shutil
import struct
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction
from pathlib import Path
from typing import Any

from vidfilt.core.errors import VidfiltError
from vidfilt.core.frame import Frame
from vidfilt.media.names import Numbered, local_path
from vidfilt.media.outputs import check_output, inputs_of, job_output, put_in_place, set_aside, writing
from vidfilt.media.read.headers import DPX_CURVE, DPX_LEVELS
from vidfilt.media.segments import JoinJob, Packet
from vidfilt.media.write.encoder import VideoEncoder
from vidfilt.media.write.plan import Plan
from vidfilt.stages.job import Job


class PictureFiles:
    def __init__(self, plan: Plan, name: str, job: Job) -> None:
        self._plan, self._name, self._count = plan, name, 0
        self._encoder = VideoEncoder(plan, 1)
        self._numbered = Numbered.of(Path(name))
        if self._numbered:
            self._first = _first_number(plan)
            self._place = job.resources.enter_context(_staged_folder(self._numbered, name, job))
        else:
            self._place = job.resources.enter_context(job_output(name, job))

    def write(self, frame: Frame, time: Fraction) -> None:
        self._save(self._encoder.encode(frame, time))

    def add(self, packet: Packet) -> None:
        self._save(iter([packet.data]))

    def finish(self) -> None:
        self._save(self._encoder.flush())

    def abandon(self) -> None:
        pass

    def _tagged(self, packet: Any) -> Any:
        """FFmpeg calls a DPX of log film linear, and knows nothing of its levels."""
        plan, origin = self._plan, self._plan.origin
        if not (plan.codec.name == "dpx" and origin and origin.dpx and plan.format.transfer == origin.format.transfer):
            return packet
        data = bytearray(packet)
        data[DPX_CURVE] = origin.dpx.curve
        if plan.layout.depth == origin.format.depth:
            data[DPX_LEVELS] = struct.pack(">IfIf" if data.startswith(b"S") else "<IfIf", *origin.dpx.levels)
        return data

    def _save(self, packets: Iterator[Any]) -> None:
        for packet in map(self._tagged, packets):
            if self._numbered:
                (self._place / self._numbered.path(self._first + self._count).name).write_bytes(packet)
            elif self._count:
                path = Path(self._name)
                raise VidfiltError(
                    f"{path} holds one picture, but the clip has more. "
                    f"Number them, as in {path.with_stem(path.stem + '%04d')}."
                )
            else:
                self._place.write_bytes(packet)
            self._count += 1


def _first_number(plan: Plan) -> int:
    """Pictures that come from numbered pictures keep their numbers."""
    origin = plan.origin
    numbered = Numbered.of(local_path(origin.name)) if origin and origin.source.picture_count else None
    return numbered.numbers()[0] + round(origin.shift / origin.time_base) if origin and numbered else 1


@contextmanager
def _staged_folder(numbered: Numbered, name: str, job: Job) -> Iterator[Path]:
    """A hidden folder whose pictures move into place when all are done."""
    inputs, old = inputs_of(job), [numbered.path(number) for number in numbered.numbers()]
    if not numbered.folder.is_dir():
        raise VidfiltError(f"cannot write {name}: there is no folder {numbered.folder}.")
    with writing(name):
        for path in old:
            check_output(path, inputs, job.overwrite)
        folder = Path(tempfile.mkdtemp(".part", ".pictures.", numbered.folder))
    if isinstance(job, JoinJob):
        job.temporaries.append(folder)
    try:
        yield folder
        with writing(name):
            new = {numbered.folder / each.name for each in folder.iterdir()}
            for path in new:
                check_output(path, inputs, job.overwrite)
                if job._durable:
                    with (folder / path.name).open("rb+") as file:
                        os.fsync(file.fileno())
            for path in sorted(new):
                try:
                    put_in_place(folder / path.name, Path(os.path.realpath(path)))
                except OSError as error:
                    raise VidfiltError(
                        f"cannot replace {path}: {error.strerror}. It and the later ones are in {set_aside(folder)}."
                    ) from error
        if stale := [path for path in old if path not in new]:
            job.warn(f"{len(stale)} older pictures, such as {stale[0]}, also match {name}. They were left as they are.")
    finally:
        shutil.rmtree(folder, ignore_errors=True)
