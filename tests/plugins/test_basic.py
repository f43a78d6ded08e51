from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from vidfilt import Clip, Format, Frame, Motion, NoiseProfile, VidfiltError
from vidfilt.tools.scenes import moving_scene
from vidfilt_basic import Add, ConvertColour, Crop, Mix, Scale, Select, SideBySide, Subtract


def flat(values, frames=1, **format):
    format = Format(**{"width": 6, "height": 4, **format})
    planes = tuple(np.full(shape, value) for shape, value in zip(format.plane_shapes, values, strict=True))
    return Clip(format, (Frame(planes, Fraction(n, 25), n, Fraction(1, 25)) for n in range(frames)))


def first(clip):
    return next(iter(clip))


def values(clip):
    return [float(plane[0, 0]) for plane in first(clip).planes]


def convert(clip, to, source=None):
    return ConvertColour(to=to).apply(clip, Clip(source or clip.format, []))


@pytest.mark.parametrize(
    ("yuv", "format"),
    [
        ((81.48, 90.2, 240), {"matrix": "smpte170m"}),
        ((81.48, 90.2, 240), {}),
        ((62.56, 102.34, 240), {"matrix": "bt709"}),
        ((62.56, 102.34, 240), {"width": 1280}),
        ((73.53, 96.72, 240), {"matrix": "bt2020nc"}),
        ((76.245, 84.97, 255.5), {"matrix": "bt470bg", "full_range": True}),
    ],
)
def test_red_is_red_in_each_matrix_and_range(yuv, format):
    clip = flat(yuv, family="yuv", subsampling=(2, 2), **format)
    assert values(convert(clip, "rgb")) == pytest.approx([255, 0, 0], abs=0.05)


def test_grey_keeps_its_level():
    assert values(convert(flat([235], full_range=False), "rgb")) == pytest.approx([255] * 3, abs=1e-3)
    assert values(convert(flat([90]), "yuv")) == pytest.approx([90, 128, 128], abs=1e-3)
    assert values(convert(flat([90] * 3, family="rgb"), "gray")) == pytest.approx([90], abs=1e-3)
    grey = convert(flat([50, 20, 200], family="yuv"), "gray")
    assert (values(grey), grey.format.full_range) == ([50], False)


@pytest.mark.parametrize(("size", "fields"), [((65, 49), "progressive"), ((5, 3), "progressive"), ((32, 24), "top")])
def test_a_trip_through_rgb_changes_nothing(size, fields):
    format = replace(moving_scene(48, 48).format, width=size[0], height=size[1], field_order=fields)
    random = np.random.default_rng(0)
    frame = Frame(tuple(random.uniform(0, 255, shape) for shape in format.plane_shapes), Fraction(0), 0)
    back = convert(convert(Clip(format, [frame]), "rgb"), "source", format)
    assert back.format == format
    for result, plane in zip(first(back).planes, frame.planes, strict=True):
        np.testing.assert_allclose(result, plane, atol=2e-3)


def test_fields_keep_their_own_colour():
    format = Format(8, 8, "yuv", (2, 2), field_order="top")
    stripes = np.tile([[100.0], [160.0]], (2, 4))
    red = first(convert(Clip(format, [Frame((np.full((8, 8), 120), stripes, stripes), Fraction(0), 0)]), "rgb"))
    assert np.ptp(red.planes[0][::2]) < 1e-3 < 90 < np.ptp(red.planes[0])


def test_an_unknown_matrix_is_named():
    with pytest.raises(VidfiltError, match="ictcp"):
        convert(flat([1, 2, 3], family="yuv", matrix="ictcp"), "rgb")


def test_arithmetic_neither_clips_nor_rounds():
    assert values(Add().apply(flat([200]), flat([100]), flat([0.5]))) == [300.5]
    assert values(Subtract().apply(flat([10]), flat([30]))) == [-20]
    assert values(Subtract(offset=128).apply(flat([10]), flat([30]))) == [108]
    assert values(Mix().apply(flat([10]), flat([31]))) == [20.5]
    assert values(Mix(weights=[4], offset=1).apply(flat([10]))) == [41]


def test_clips_that_do_not_match_are_refused():
    with pytest.raises(VidfiltError, match=r"6x4.*8x4"):
        Add().apply(flat([1]), flat([1], width=8))
    with pytest.raises(VidfiltError, match=r"full range.*limited range"):
        Add().apply(flat([1]), flat([1], full_range=False))
    with pytest.raises(VidfiltError, match="input 2 ends after 2 frames"):
        list(Add().apply(flat([1], 3), flat([1], 2)))
    with pytest.raises(VidfiltError, match="2 inputs and 1 weights"):
        Mix(weights=[1]).apply(flat([1]), flat([1]))


def test_crop_keeps_colour_in_place_and_drops_motion():
    clip = moving_scene(64, 48, 1)
    still = np.zeros((3, 4, 2), np.float32)
    frame = first(clip).with_note(Motion(still, still, 16)).with_note(NoiseProfile.white([1] * 3))
    result = first(Crop(x=4, y=2, width=11, height=7).apply(Clip(clip.format, [frame])))
    np.testing.assert_array_equal(result.planes[0], frame.planes[0][2:9, 4:15])
    np.testing.assert_array_equal(result.planes[1], frame.planes[1][1:5, 2:8])
    assert list(result.notes) == [NoiseProfile]


@pytest.mark.parametrize(("area", "words"), [({"x": 1}, "multiple of 2"), ({"x": 2, "width": 63}, "does not fit")])
def test_crop_refuses(area, words):
    with pytest.raises(VidfiltError, match=words):
        Crop(**area).apply(moving_scene(64, 48, 1))


@pytest.mark.parametrize("factor", [0.5, 1.5])
def test_scale_keeps_a_ramp_in_place(factor):
    ramp = np.tile(np.arange(64) + 0.5, (32, 1))
    result = first(Scale(factor=factor).apply(Clip(Format(64, 32), [Frame((ramp,), Fraction(0), 0)]))).planes[0]
    assert result.shape == (32 * factor, 64 * factor)
    np.testing.assert_allclose(result[5, 6:-6], (np.arange(64 * factor) + 0.5)[6:-6] / factor, atol=0.03)


def test_scale_keeps_the_shape_on_screen():
    assert Scale(width=32).apply(moving_scene(64, 48, 1)).format.height == 24
    assert Scale(width=32, height=48).apply(moving_scene(64, 48, 1)).format.aspect == 2


def test_side_by_side_keeps_chroma_under_its_luma():
    left, right = (flat(v, family="yuv", subsampling=(2, 2), width=5) for v in ([1, 2, 3], [7, 8, 9]))
    luma, chroma, _ = first(SideBySide().apply(left, right)).planes
    assert (luma[0].tolist(), chroma[0].tolist()) == ([1] * 6 + [7] * 5, [2] * 3 + [8] * 3)


def test_select_keeps_times_and_cuts():
    clip = flat([1], 8)
    result = Select(every=3).apply(Clip(clip.format, (replace(f, starts_scene=f.index == 4) for f in clip)))
    assert result.format.rate == Fraction(25, 3)
    kept = [(f.index, f.time * 25, f.duration * 25, f.starts_scene) for f in result]
    assert kept == [(0, 0, 3, False), (1, 3, 3, False), (2, 6, 2, True)]
