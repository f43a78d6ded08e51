"""Splits interlaced video into a clip for each field, and weaves it again."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from vidfilt.core.clip import Clip, fed_by
from vidfilt.core.frame import Format, Frame
from vidfilt.core.motion import Motion
from vidfilt.core.planes import Samples


@dataclass(frozen=True)
class _FieldNotes:
    """Keeps each field's notes through a stage that works on whole frames."""

    notes: tuple[Mapping[type, Any], ...]
    woven: Mapping[type, Any]  # what the whole frame was given

    def of_field(self, parity: int, now: Mapping[type, Any]) -> dict[type, Any]:
        """A note that has since been replaced or dropped is so for both fields."""
        own = self.notes[parity]
        return {
            kind: own.get(kind, note) if note is self.woven.get(kind) else note
            for kind, note in now.items()
            if kind is not _FieldNotes
        }


def _woven_notes(top: Frame, bottom: Frame) -> dict[type, Any]:
    """The top field's, with its motion in the lines of the whole frame."""
    notes = dict(top.notes)
    if motion := top.note(Motion):
        stretch = np.array([2, 1], np.float32)
        back, onward = (each.repeat(2, axis=0) * stretch for each in (motion.to_previous, motion.to_next))
        notes[Motion] = replace(motion, to_previous=back, to_next=onward)
    return {**notes, _FieldNotes: _FieldNotes((top.notes, bottom.notes), notes)}


def split(clip: Clip) -> list[Clip]:
    """The top fields and the bottom fields. Where the lines do not divide evenly, the last is repeated."""
    format = replace(clip.format, height=-(-clip.format.height // 2), field_order="progressive")

    def take(parity: int, frame: Frame) -> Frame:
        def lines(plane: Samples, shape: tuple[int, int]) -> Samples:
            own = np.arange(min(parity, len(plane) - 1), len(plane), 2)
            return plane[own[np.minimum(np.arange(shape[0]), len(own) - 1)]]

        kept = frame.note(_FieldNotes)
        return frame.replace(
            planes=tuple(map(lines, frame.samples, format.plane_shapes)),
            alpha=None if frame.alpha is None else lines(frame.alpha, format.plane_shapes[0]),
            notes=kept.of_field(parity, frame.notes) if kept else frame.notes,
        )

    return [branch.map(partial(take, parity), format) for parity, branch in enumerate(clip.fork(2))]


def weave(fields: Sequence[Clip], whole: Format) -> Clip:
    """Undo `split` on a clip that had the format `whole`."""
    height = 2 * fields[0].format.height - whole.height % 2
    format = replace(fields[0].format, height=height, field_order=whole.field_order)

    def lines(top: Samples, bottom: Samples, shape: tuple[int, int]) -> Samples:
        return np.asarray(np.stack([top, bottom], axis=1).reshape(-1, shape[1])[: shape[0]])

    def join(top: Frame, bottom: Frame) -> Frame:
        return top.replace(
            planes=tuple(map(lines, top.samples, bottom.samples, format.plane_shapes)),
            alpha=None
            if top.alpha is None or bottom.alpha is None
            else lines(top.alpha, bottom.alpha, format.plane_shapes[0]),
            notes=_woven_notes(top, bottom),
        )

    return fed_by(fields, format, map(join, *fields))
