import io
import json
import struct
import subprocess
import sys
import tracemalloc
import zlib
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from footage import stack
from hermite_scenes import AWKWARD, grey, noisy, psnr, report, run, static, street, walk
from vidfilt import Clip, Format, Pipeline, VidfiltError
from vidfilt.media import read_clip
from vidfilt_hermite import entropy
from vidfilt_hermite.archive import Reader

DATA = Path(__file__).parents[1] / "data"
V1 = (DATA / "hermite-v1.hrm").read_bytes()
quickly = settings(max_examples=200, derandomize=True, deadline=None, database=None)


def packing(path, **values):
    return ["decode", "stationarity", {"hermite_pack": {"path": str(path), **values}}]


def read(data):
    return list(Reader(io.BytesIO(data), "test.hrm"))


def records(data):
    """Split an archive as the manual describes it."""
    place, result = 10, []
    while place < len(data):
        tag, size = struct.unpack_from("<4sI", data, place)
        result.append((tag, data[place + 12 :][:size]))
        place += 16 + size
    return result


def sealed(parts):
    """Join records, with right checksums, so that what they hold is put to the test."""
    data, checksum = V1[:10], zlib.crc32(V1[:10])
    for tag, payload in parts:
        for part in struct.pack("<4sI", tag, len(payload)), payload:
            checksum = zlib.crc32(part, checksum)
            data += part + struct.pack("<I", checksum)
    return data


def head(**changes):
    return b"HEAD", json.dumps(json.loads(records(V1)[0][1]) | changes).encode()


def test_version_1_still_opens():
    reader = Reader(io.BytesIO(V1), "v1")
    frames, expected = list(reader), np.load(DATA / "hermite-v1.npz")
    assert reader.format == Format(
        27, 18, "yuv", (2, 2), full_range=False, matrix="bt709", rate=Fraction(30000, 1001), frame_count=20
    )
    assert [frame.time for frame in frames] == [Fraction(1001 * n, 30000) for n in range(20)]
    for number, name in enumerate("yuv"):
        np.testing.assert_allclose(stack(frames, number), expected[name], atol=0.51)
    assert sealed(records(V1)) == V1


@pytest.mark.parametrize("target", [30, 40, 55])
def test_the_file_meets_its_target(tmp_path, target):
    pixels = noisy(walk(street(80), 10, 70), 1.5)
    figures = report(packing(tmp_path / "a", psnr=target, span=50), grey(pixels)).data["archive"]
    measured = psnr(stack(run(["hermite_unpack"], tmp_path / "a")), pixels)
    assert measured == pytest.approx(figures["psnr"]["y"], abs=1e-3)
    assert target <= measured < target + 2
    assert figures["bytes"] == (tmp_path / "a").stat().st_size < pixels.size / (30 if target <= 40 else 2)


@pytest.mark.parametrize(("format", "count"), AWKWARD)
def test_awkward_clips_come_back_as_the_packer_saw_them(tmp_path, format, count):
    packed = run(packing(tmp_path / "a"), Clip(format, frames := static(format, count)))
    run(packing(tmp_path / "b"), Clip(format, frames), threads=3)
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()
    unpacked = read((tmp_path / "a").read_bytes())
    for number in range(len(format.plane_names)):
        np.testing.assert_array_equal(stack(unpacked, number), stack(packed, number))
        assert psnr(stack(unpacked, number), stack(frames, number)) > 39.9


def test_timestamps_cuts_and_format_are_kept_and_alpha_is_warned_of(tmp_path):
    format = Format(16, 8, "yuv", (2, 1), 10, True, True, "bt2020nc", "bt2020", "arib-std-b67", Fraction(30000, 1001))
    format = replace(format, aspect=Fraction(16, 15), field_order="bottom")
    frames = [
        replace(frame, time=Fraction(ms, 1000), duration=Fraction(n, 90) or None, starts_scene=n == 3)
        for n, (frame, ms) in enumerate(zip(static(format, 6), (-20, 33, 50, 60, 140, 173), strict=True))
    ]
    assert "alpha" in report(packing(tmp_path / "a"), Clip(format, frames)).warnings[0]
    reader = Reader(io.BytesIO((tmp_path / "a").read_bytes()), "a")
    assert reader.format == replace(format, alpha=False)
    timing = [[(f.time, f.duration, f.index, f.starts_scene) for f in each] for each in (reader, frames)]
    assert timing[0] == timing[1]


def test_a_failed_job_leaves_no_archive(tmp_path):
    def frames():
        yield from grey(street(130, 16, 16))
        raise VidfiltError("the camera fell over")

    with pytest.raises(VidfiltError, match="fell over"):
        report(packing(tmp_path / "a"), Clip(Format(16, 16), frames()))
    assert not list(tmp_path.iterdir())


@quickly
@given(st.lists(st.integers(-(2**31), 2**31 - 1), max_size=40))
def test_integers_survive_the_entropy_coder(values):
    assert entropy.Sections(entropy.signed(values)).signed(len(values)).tolist() == values


@quickly
@given(st.integers(0, len(V1) - 1), st.integers(1, 255))
def test_any_changed_byte_is_caught(place, change):
    with pytest.raises(VidfiltError, match=r"test\.hrm is (damaged|not a Hermite archive|a version)"):
        read(V1[:place] + bytes([V1[place] ^ change]) + V1[place + 1 :])


@quickly
@given(st.integers(8, len(V1) - 1))
def test_any_truncation_is_caught(size):
    with pytest.raises(VidfiltError, match="cut short"):
        read(V1[:size])


def reads_or_refuses(data):
    try:
        reader = Reader(io.BytesIO(data), "test.hrm")
        frames = list(reader)
    except VidfiltError as error:
        assert str(error).startswith(("test.hrm is damaged: ", "test.hrm is too large"))
    else:
        assert all(tuple(p.shape for p in frame.planes) == reader.format.plane_shapes for frame in frames)
        assert all(np.isfinite(p).all() for frame in frames for p in frame.planes)


@quickly
@given(st.integers(0, 3), st.floats(0, 1), st.integers(0, 6), st.binary(max_size=6))
def test_nonsense_under_right_checksums_is_read_or_refused(number, where, removed, added):
    parts = records(V1)
    tag, payload = parts[number]
    place = int(where * len(payload))
    parts[number] = tag, payload[:place] + added + payload[place + removed :]
    reads_or_refuses(sealed(parts))


@quickly
@given(st.sampled_from(sorted(json.loads(head()[1]))), st.integers() | st.text() | st.lists(st.integers(-1, 5)))
def test_any_header_is_read_or_refused(key, value):
    reads_or_refuses(sealed([head(**{key: value}), *records(V1)[1:]]))


@quickly
@given(st.data())
def test_any_coefficients_are_read_or_refused(data):
    def draw(element, count):
        return data.draw(st.lists(element, min_size=count, max_size=count))

    count, numbers = data.draw(st.integers(0, 4)), st.integers(-(2**31), 2**31 - 1)
    span = [
        entropy.section(b"[[[0,1],null,false],[[1,1],null,false],[[2,1],null,false]]"),
        entropy.section(bytes(draw(st.integers(0, 255), 1))),
        struct.pack("<fI", data.draw(st.floats(1, 256, width=32) | st.floats(width=32)), count),
        entropy.signed(draw(numbers, 2) * 32),
        entropy.unsigned(draw(st.integers(0, 200) | st.integers(0, 2**32 - 1), count)),
        entropy.signed(draw(numbers, count)),
    ]
    first = head(width=8, height=8, family="gray", subsampling=[1, 1])
    reads_or_refuses(sealed([first, (b"SPAN", b"".join(span)), (b"DONE", struct.pack("<Q", 3))]))


def claiming(size):
    start = sealed([head()])
    claim = struct.pack("<4sI", b"SPAN", size)
    return start + claim + struct.pack("<I", zlib.crc32(claim, int.from_bytes(start[-4:], "little")))


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: b"", "not a Hermite archive"),
        (lambda: V1[:8] + b"\2\0" + V1[10:], "version 2 archive.*Upgrade"),
        (lambda: V1 + b"x", "data after its end"),
        (lambda: V1[:-30], "cut short. The damage comes after its first 16 frames"),
        (lambda: sealed(records(V1)[:1] + records(V1)[2:]), "count of frames"),
        (lambda: sealed([head(width=10**6)]), "too large to unpack: its pictures"),
        (lambda: sealed([head(width=16384, height=16384), *records(V1)[1:]]), "span of 16 frames"),
        (lambda: sealed([head(), (b"SPAN", entropy.section(bytes(20_000_000)))]), "wrong size"),
        (lambda: claiming(2**32 - 1), "too large to unpack: it has a record"),
        (lambda: claiming(2**30), "cut short"),
    ],
)
def test_a_bad_file_is_explained_in_little_memory(make, words):
    data = make()
    read(V1)  # imports are not counted
    tracemalloc.start()
    try:
        with pytest.raises(VidfiltError, match=words):
            read(data)
        assert tracemalloc.get_traced_memory()[1] < 8_000_000
    finally:
        tracemalloc.stop()


def test_the_commands(tmp_path):
    def vidfilt(*words, **options):
        command = [sys.executable, "-m", "vidfilt", *words, "--threads", "1"]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, **options)

    pixels = noisy(walk(street(30), 5, 25), 1.5)
    Pipeline(["decode", {"encode": {"lossless": True}}]).run(grey(pixels), tmp_path / "in.mkv", threads=1)
    assert b"bits a pixel" in vidfilt("hermite-pack", "in.mkv", "$a.hrm", "--psnr", "44").stderr
    archive = (tmp_path / "$a.hrm").read_bytes()
    assert vidfilt("hermite-pack", "in.mkv", "-", "--psnr", "44").stdout == archive
    assert vidfilt("hermite-pack", "in.mkv", "$a.hrm").returncode == 1
    assert (tmp_path / "$a.hrm").read_bytes() == archive

    twice = vidfilt("hermite-pack", "in.mkv", "b.hrm", "--psnr", "44", "--set", "hermite_pack.psnr=30")
    assert twice.returncode == 2
    assert b"a flag sets that too" in twice.stderr

    assert vidfilt("hermite-unpack", "-", "out.mkv", "--lossless", input=archive).returncode == 0
    frames = list(read_clip(str(tmp_path / "out.mkv")))
    assert psnr(stack(frames), pixels) >= 44
    assert [frame.time for frame in frames] == [Fraction(n, 25) for n in range(30)]

    failed = vidfilt("hermite-unpack", "-", "bad.mkv", input=archive[:500])
    assert (failed.returncode, failed.stderr) == (1, b"error: the input is damaged: it is cut short.\n")
    assert not (tmp_path / "bad.mkv").exists()
