"""Frames that are held as bytes are, to every reader, frames of floats."""

import dataclasses
import pickle
from fractions import Fraction

import numpy as np
import pytest

from footage import noisy
from vidfilt import Clip, Frame, Pipeline
from vidfilt.core import frame as frame_module
from vidfilt.testing import moving_scene


def test_bytes_are_copied_and_read_as_floats():
    pixels = np.arange(12, dtype=np.uint8).reshape(3, 4)
    frame = Frame((pixels,), Fraction(0), 0)
    pixels[:] = 0
    copies = frame.replace(index=3), dataclasses.replace(frame, index=3), pickle.loads(pickle.dumps(frame))
    for each in frame, *copies:
        assert type(each.planes) is tuple and each.planes[0].dtype == np.float32
        assert each.planes[0].ravel().tolist() == each.samples[0].ravel().tolist() == list(range(12))
    assert not frame.planes[0].flags.writeable and not frame.samples[0].flags.writeable
    assert copies[0].index == 3 and copies[0].planes is frame.planes and copies[0].samples[0].dtype == np.uint8
    with pytest.raises(TypeError, match="no field 'indx'"):
        frame.replace(indx=3)
    with pytest.raises(dataclasses.FrozenInstanceError):
        frame.planes = ()


@pytest.mark.parametrize("preset", ["fast", "balanced", "best"])
def test_presets_give_the_same_bits_for_bytes_and_never_widen_a_frame(preset, monkeypatch):
    scene = moving_scene(96, 64, 20)
    floats = [f.with_planes(np.rint(noisy(p, 10, f.index)).clip(0, 255) for p in f.planes) for f in scene]
    held = [f.with_planes(p.astype(np.uint8) for p in f.planes) for f in floats]

    def result(frames):
        with Pipeline.load(preset).stream(Clip(scene.format, frames)) as clip:
            return [plane.tobytes() for frame in clip for plane in frame.samples]

    expected = result(floats)
    monkeypatch.setattr(frame_module, "copy_as", None)
    assert result(held) == expected


@pytest.mark.parametrize("slots", [False, True])
def test_a_subclass_can_still_set_its_planes(slots):
    @dataclasses.dataclass(frozen=True, eq=False, slots=slots)
    class Inverted(Frame):
        def __post_init__(self):
            Frame.__post_init__(self)
            object.__setattr__(self, "planes", tuple(255 - plane for plane in self.planes))

    frame = Inverted((np.zeros((2, 2), np.uint8),), Fraction(0), 0)
    assert frame.samples[0].max() == frame.planes[0].max() == 255
    assert frame.with_note(1).note(int) == 1
