"""Still pictures: pages, orientation and EXIF data."""

import struct

import numpy as np
import pytest
from media_tools import copy, still, warned

from vidfilt import VidfiltError
from vidfilt.media import read_clip

UPRIGHT = {
    1: lambda plane: plane,
    2: np.fliplr,
    3: lambda plane: np.rot90(plane, 2),
    4: np.flipud,
    5: np.transpose,
    6: lambda plane: np.rot90(plane, -1),
    7: lambda plane: np.rot90(plane, 2).T,
    8: np.rot90,
}


def tiff(path, subfile_types, order="<", big=False, loop=False):
    """Grey 4x4 pictures of the value 77."""
    count, offset = "QQ" if big else "HI"
    data = (b"II" if order == "<" else b"MM") + struct.pack(order + "H", 42 + big)
    data += struct.pack(order + "HHQ", 8, 0, 32) if big else struct.pack(order + "I", 32) + bytes(8)
    data += bytes([77] * 16)
    for number, kind in enumerate(subfile_types, 1):
        tags = {254: kind, 256: 4, 257: 4, 258: 8, 259: 1, 262: 1, 273: 16, 278: 4, 279: 16}
        data += struct.pack(order + count, len(tags))
        data += b"".join(struct.pack(f"{order}HH{offset}I{4 * big}x", tag, 4, 1, value) for tag, value in tags.items())
        data += struct.pack(order + offset, len(data) + 4 + 4 * big if number < len(subfile_types) else 32 * loop)
    path.write_bytes(data)
    return path


@pytest.mark.parametrize("big", [False, True])
@pytest.mark.parametrize("order", "<>")
def test_every_page_of_a_tiff_is_a_frame(tmp_path, order, big):
    assert [frame.planes[0].mean() for frame in read_clip(tiff(tmp_path / "a.tif", [0, 1, 2, 2], order, big))] == [
        77
    ] * 3


def test_pages_are_found_in_numbered_tiffs_and_in_a_chain_that_loops(tmp_path):
    tiff(tmp_path / "1.tif", [0])
    tiff(tmp_path / "2.tif", [0, 0], loop=True)
    with pytest.raises(VidfiltError, match=r"2\.tif is a TIFF of 2 pages"):
        read_clip(tmp_path / "%d.tif")


def test_a_thumbnail_is_not_a_page(tmp_path):
    report = copy(tiff(tmp_path / "a.tif", [0, 1]), tmp_path / "b.png")
    [frame] = read_clip(tmp_path / "b.png")
    assert (frame.planes[0] == 77).all()
    assert not report.warnings


def photo(path, orientation, size=(48, 32), subsampling=(2, 2), make=False):
    (width, height), (across, down) = size, subsampling
    rows, columns = np.mgrid[:height, :width]
    chroma = (100 + rows + columns / 2)[::down, ::across]
    copy(still(60 + columns * 2 + rows, chroma, chroma, family="yuv", subsampling=subsampling, full_range=True), path)
    entries = [struct.pack("<HHI4s", 271, 2, 4, b"Cam")] * make + [struct.pack("<HHII", 274, 3, 1, orientation)]
    exif = b"Exif\0\0II*\0" + struct.pack("<IH", 8, len(entries)) + b"".join(entries) + bytes(4)
    path.write_bytes(b"\xff\xd8\xff\xe1" + struct.pack(">H", len(exif) + 2) + exif + path.read_bytes()[2:])
    return path


@pytest.mark.parametrize("orientation", UPRIGHT)
@pytest.mark.parametrize(
    ("name", "size", "subsampling"),
    [
        ("b.png", (48, 32), (2, 2)),
        ("b.jpg", (48, 32), (2, 2)),
        ("b.jpg", (48, 32), (2, 1)),
        ("b.jpg", (47, 31), (2, 2)),
    ],
)
def test_a_picture_is_written_upright(tmp_path, orientation, name, size, subsampling):
    report = copy(photo(tmp_path / "a.jpg", orientation, size, subsampling), tmp_path / name)
    copy(photo(tmp_path / "plain.jpg", 1, size, subsampling), tmp_path / "plain.png")
    copy(tmp_path / name, tmp_path / "seen.png")
    [plain], [seen] = read_clip(tmp_path / "plain.png"), read_clip(tmp_path / "seen.png")
    for before, after in zip(plain.planes, seen.planes, strict=True):
        assert np.abs(UPRIGHT[orientation](before) - after).mean() < (1.5 if name == "b.jpg" else 1e-6)
    assert read_clip(tmp_path / name).format.origin.display_matrix is None
    assert warned(report, "turned upright") == (orientation != 1)
    assert not warned(report, "rotation")
    assert not warned(report, "EXIF")


@pytest.mark.parametrize("name", ["b.jpg", "b.png", "b.mkv"])
def test_dropped_exif_data_is_named(tmp_path, name):
    assert warned(copy(photo(tmp_path / "a.jpg", 6, make=True), tmp_path / name), "EXIF data")
