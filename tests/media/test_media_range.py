"""Full-range video looks the same in any output."""

import numpy as np
import pytest
from media_tools import copy, pixels, still, warned

from vidfilt.media import read_clip

BARS = np.tile(np.repeat([20.0, 230.0], 32), (64, 1))
NEUTRAL = np.full((32, 32), 128.0)


def full_range(chroma=NEUTRAL):
    return still(BARS, chroma, chroma, family="yuv", subsampling=(2, 2), full_range=True)


def shown(path):
    return np.frombuffer(pixels(path, "-pix_fmt rgb24"), np.uint8).reshape(64, 64, 3)[32, [10, 54], 1].tolist()


@pytest.mark.parametrize("grey", [False, True])
@pytest.mark.parametrize(
    ("name", "codec", "converted"),
    [
        ("a.mov", "prores", True),
        ("a.mkv", "prores", True),
        ("a.mov", "mpeg4", True),
        ("a.ts", "mpeg2video", True),
        ("a.mp4", "h264", False),
        ("a.avi", None, False),
        ("a.avi", "vp9", False),
    ],
)
def test_full_range_and_untagged_grey_look_the_same(tmp_path, grey, name, codec, converted):
    report = copy(still(BARS) if grey else full_range(), tmp_path / name, codec=codec)
    assert shown(tmp_path / name) == pytest.approx([20, 230], abs=2)
    assert warned(report, "converted to limited range") == converted
    assert not warned(report, "cannot hold the range")
    assert not (converted and warned(report, "nothing is lost"))


def test_grey_hevc_is_read_back_as_full_range(tmp_path):
    copy(still(BARS), tmp_path / "a.mp4", codec="hevc")
    assert read_clip(tmp_path / "a.mp4").format.full_range


def test_converting_the_range_leaves_chroma_sharp_and_is_not_called_lossless(tmp_path):
    report = copy(full_range(np.tile([28.0, 228.0], (32, 16))), tmp_path / "a.nut")
    [frame] = read_clip(tmp_path / "a.nut")
    assert frame.planes[0][0, [0, -1]].tolist() == [33, 214]
    assert frame.planes[1][0, 4:8].tolist() == [40, 216, 40, 216]
    assert "lossless" not in report.summary["output"]


def test_lossless_keeps_the_samples_and_names_the_lost_tag(tmp_path):
    report = copy(full_range(), tmp_path / "a.avi", lossless=True)
    [frame] = read_clip(tmp_path / "a.avi")
    assert np.array_equal(frame.planes[0], BARS)
    assert warned(report, "cannot hold the range")


def test_rgb_to_prores_gets_no_warning_of_range(tmp_path):
    report = copy(still(BARS, BARS, BARS, family="rgb", full_range=True), tmp_path / "a.mov", codec="prores")
    assert shown(tmp_path / "a.mov") == pytest.approx([20, 230], abs=2)
    assert not warned(report, "range")
