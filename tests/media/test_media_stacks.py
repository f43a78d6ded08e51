"""Multi-page TIFF, and pictures of floats."""

from fractions import Fraction

import numpy as np
import pytest
import tifffile
from media_tools import copy, make, pipeline, pixels, random_clip, same_pixels, warned
from PIL import Image

from vidfilt import Format, VidfiltError
from vidfilt.jobs import cutting
from vidfilt.media import read_clip


def samples(type, shape=(5, 20, 24)):
    values = np.random.default_rng(0).random(shape)
    return (values * 3000 - 100 if np.dtype(type).kind in "fi" else values * np.iinfo(type).max).astype(type)


@pytest.mark.parametrize(
    ("type", "channels", "options"),
    [
        ("u1", (), {}),
        ("u2", (), {"byteorder": ">"}),
        ("u2", (), {"bigtiff": True, "compression": "zlib", "predictor": True}),
        ("u2", (), {"tile": (16, 16)}),
        ("u2", (), {"imagej": True, "truncate": True}),
        ("u1", (3,), {}),
        ("u2", (4,), {}),
        ("f4", (), {}),
        ("f4", (3,), {"photometric": "rgb"}),
        ("i2", (), {}),
    ],
)
def test_a_stack_comes_out_as_it_went_in(tmp_path, type, channels, options):
    tifffile.imwrite(tmp_path / "a.tif", data := samples(type, (5, 20, 24, *channels)), **options)
    report = copy(tmp_path / "a.tif", tmp_path / "b.tif")
    assert np.array_equal(found := tifffile.imread(tmp_path / "b.tif"), data)
    assert found.dtype == ("f4" if type == "i2" else type)
    assert bool(report.warnings) == warned(report, "int16", "floats") == (type == "i2")


@pytest.mark.parametrize("type", ["u1", "u2"])
def test_lzw_pages_are_read(tmp_path, type):
    first, *rest = map(Image.fromarray, data := samples(type))
    first.save(tmp_path / "a.tif", save_all=True, append_images=rest, compression="tiff_lzw")
    copy(tmp_path / "a.tif", tmp_path / "b.tif", {"start": 0.08})
    assert np.array_equal(tifffile.imread(tmp_path / "b.tif"), data[2:])


def test_imagej_keeps_its_calibration(tmp_path):
    metadata = {"axes": "TYX", "unit": "um", "finterval": 0.5}
    tifffile.imwrite(tmp_path / "a.tif", samples("u2"), imagej=True, resolution=(2.5, 2.5), metadata=metadata)
    assert read_clip(tmp_path / "a.tif").format.rate == 2
    assert not copy(tmp_path / "a.tif", tmp_path / "b.tif", {"end": 2}).warnings
    with tifffile.TiffFile(tmp_path / "b.tif") as file:
        assert (file.series[0].axes, file.series[0].shape, file.pages[0].resolution) == ("TYX", (4, 20, 24), (2.5, 2.5))
        assert (file.imagej_metadata["unit"], file.imagej_metadata["finterval"]) == ("um", 0.5)
    assert warned(copy(tmp_path / "a.tif", tmp_path / "b.mkv"), "size of the source's pixels")


@pytest.mark.parametrize("kind", ["imagej", "ome"])
def test_a_hyperstack_is_refused(tmp_path, kind):
    tifffile.imwrite(tmp_path / "a.tif", samples("u2", (5, 2, 8, 8)), metadata={"axes": "TCYX"}, **{kind: True})
    with pytest.raises(VidfiltError, match="hyperstack of 5 times and 2 channels"):
        read_clip(tmp_path / "a.tif")


def test_pages_of_another_size_are_refused(tmp_path):
    for shape in ((8, 8), (8, 8), (9, 8)):
        tifffile.imwrite(tmp_path / "a.tif", samples("u1", shape), append=True, metadata=None)
    with pytest.raises(VidfiltError, match=r"page 3 of .* differs"):
        copy(tmp_path / "a.tif", tmp_path / "b.tif")
    assert not (tmp_path / "b.tif").exists()


def test_a_stack_cut_short_gives_what_it_has(tmp_path):
    for page in (data := samples("u2")):
        tifffile.imwrite(tmp_path / "a.tif", page, append=True, metadata=None)
    (tmp_path / "a.tif").write_bytes((tmp_path / "a.tif").read_bytes()[:-1500])
    assert warned(copy(tmp_path / "a.tif", tmp_path / "b.tif"), "cut short after 3 pages")
    assert np.array_equal(tifffile.imread(tmp_path / "b.tif"), data[:3])


def test_a_stack_is_made_in_segments_too(tmp_path, monkeypatch):
    monkeypatch.setattr(cutting, "LENGTH", 20)
    tifffile.imwrite(tmp_path / "a.tif", data := samples("u2", (60, 8, 8)))
    report = pipeline().run(tmp_path / "a.tif", tmp_path / "b.tif", threads=1, resume=True)
    assert len(report.data["segments"]["starts"]) == 3
    assert np.array_equal(tifffile.imread(tmp_path / "b.tif"), data)


def test_ffmpeg_reads_the_first_page_of_a_video(tmp_path):
    source = make(tmp_path / "a.mkv", "-c:v png -pix_fmt rgb24")
    copy(source, tmp_path / "b.tif")
    assert pixels(tmp_path / "b.tif") == pixels(source)[: 64 * 48 * 3]
    assert tifffile.imread(tmp_path / "b.tif").tobytes() == pixels(source)


def test_exr_keeps_light_above_white_and_below_black(tmp_path):
    data = samples("f4", (3, 20, 24, 3)) / 100
    data[0] /= 100  # so that white is 1
    tifffile.imwrite(tmp_path / "a.tif", data, photometric="rgb")
    copy(tmp_path / "a.tif", tmp_path / "a%d.exr")
    assert not copy(tmp_path / "a%d.exr", tmp_path / "b%d.exr").warnings
    green, blue, red = np.frombuffer(pixels(tmp_path / "b3.exr"), "f4").reshape(3, 20, 24)
    assert np.array_equal(np.dstack([red, green, blue]), data[2])
    assert warned(copy(tmp_path / "a%d.exr", tmp_path / "b.mkv"), "above white", "clipped")


def test_half_floats_stay_half(tmp_path):
    source = make(tmp_path / "a.exr", "-pix_fmt gbrapf32le -format half", seconds=0.04)
    copy(source, tmp_path / "b.exr")
    assert read_clip(tmp_path / "b.exr").format.origin.pixel_format == "gbrapf16le"
    assert pixels(tmp_path / "b.exr") == pixels(source)


@pytest.mark.parametrize("format", [Format(9, 7, "rgb", alpha=True), Format(9, 7, rate=Fraction(25))])
def test_whole_numbers_survive_exr(tmp_path, format):
    made, clip = random_clip(format)
    assert warned(copy(clip, tmp_path / "%d.exr"), "linear light")
    copy(tmp_path / "%d.exr", tmp_path / "%d.png", depth=8)
    assert same_pixels(read_clip(tmp_path / "%d.png"), made)


def test_samples_that_are_not_numbers_cannot_spread(tmp_path):
    data = np.full((2, 8, 8), 0.5, "f4")
    data[1, 0, :3] = np.nan, np.inf, -np.inf
    tifffile.imwrite(tmp_path / "a.tif", data)
    assert warned(copy(tmp_path / "a.tif", tmp_path / "b.tif"), "not numbers")
    assert list(tifffile.imread(tmp_path / "b.tif")[1, 0, :4]) == [0, 1, 0, 0.5]


def test_a_folder_of_stacks_is_a_folder_of_videos(tmp_path):
    (tmp_path / "in").mkdir()
    tifffile.imwrite(tmp_path / "in" / "stack.tif", data := samples("u2"))
    tifffile.imwrite(tmp_path / "in" / "still.tif", data[0])
    assert copy(tmp_path / "in", tmp_path / "out").data["files"]["ignored"] == ["still.tif"]
    assert np.array_equal(tifffile.imread(tmp_path / "out" / "stack.tif"), data)
