"""Notes on their way between stages that see fields and stages that see whole frames."""

import numpy as np
import pytest

from footage import clip_of, frames_of, panning, run, texture
from vidfilt import Clip, Motion, NoiseProfile
from vidfilt.pipeline import fields


def test_a_whole_frame_has_the_motion_of_a_whole_frame():
    frames = run(["estimate_motion"], frames_of(panning(texture((128, 96), blur=3), 3, 4, 2)), field_order="top")
    motion = frames[1].note(Motion)
    assert np.median(motion.to_next, axis=(0, 1)) == pytest.approx([4, 2], abs=0.3)
    assert len(motion.to_next) * motion.cell >= 128


def test_each_field_gets_its_note_back_unless_that_was_replaced_or_dropped():
    whole = clip_of(frames_of(np.zeros((3, 4, 4))), field_order="top")
    own, new = [NoiseProfile.white([sigma]) for sigma in (1, 2)], NoiseProfile.white([3])
    noted = [
        Clip(clip.format, [f.with_note(note) for f in clip])
        for clip, note in zip(fields.split(whole), own, strict=True)
    ]
    kept, replaced, dropped = fields.weave(noted, whole.format)
    again = Clip(whole.format, [kept, replaced.with_note(new), dropped.without_notes(NoiseProfile)])
    for clip, note in zip(fields.split(again), own, strict=True):
        assert [frame.note(NoiseProfile) for frame in clip] == [note, new, None]
