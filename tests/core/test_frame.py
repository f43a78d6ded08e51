"""Frames that are held as bytes are, to every reader, frames of floats."""

import dataclasses
import pickle
from fractions import Fraction

import numpy as np
import pytest

from footage import noisy
from vidfilt import Clip, Frame, Pipeline, new_plane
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
    monkeypatch.setattr(frame_module._Bytes, "floats", None)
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


def test_a_frame_of_bytes_can_be_rebuilt_from_its_attributes():
    frame = Frame((np.full((4, 6), 7, np.uint8),), Fraction(2), 50, starts_scene=True)
    assert list(vars(frame)) == [field.name for field in dataclasses.fields(Frame)]
    copy = Frame(**{**vars(frame), "index": 51})
    assert (copy.index, copy.starts_scene, copy.planes[0].dtype, copy.planes[0].max()) == (51, True, np.float32, 7)


def test_bytes_are_shared_only_if_nothing_can_change_them():
    mine = new_plane((600, 200)).view(np.uint8)
    mine[:] = 1
    (locked := mine.view()).setflags(write=False)
    frame = Frame((locked,), Fraction(0), 0)
    mine[:] = 2
    assert frame.samples[0].max() == 1
    assert np.shares_memory(frame.with_planes([frame.samples[0][:300]]).samples[0], frame.samples[0])
    assert frame.with_planes([frame.samples[0][:, :300]]).samples[0].flags.c_contiguous


@pytest.mark.parametrize("shape", [(300, 301), (1080, 1920), (1024, 2048)])
def test_a_plane_is_reused_only_when_its_last_view_is_gone(shape):
    view = new_plane(shape)[-1].view(np.int32)
    memory = view.base.base
    assert (other := new_plane(shape)).base is not memory and not np.shares_memory(other, view)
    del view
    assert new_plane(shape).base is memory


@pytest.mark.parametrize("slots", [False, True])
def test_a_subclass_may_declare_planes_again_and_gets_floats(slots):
    @dataclasses.dataclass(frozen=True, slots=slots)
    class Own(Frame):
        planes: tuple

    planes = Own([np.ones((2, 2), np.uint8)], Fraction(0), 0).planes
    assert (type(planes), planes[0].dtype, planes[0].flags.writeable) == (tuple, np.float32, False)
