"""Inputs that break off or are malformed, options that would write files, and outputs that cannot be put in place."""

import errno
import os
import sys
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest
from media_tools import copy, ffmpeg, make, random_clip, warned

from vidfilt import Clip, Format, Job, PipelineError, Stage, VidfiltError, media
from vidfilt.media.names import local_path

SMALL = Format(64, 48, "yuv", (2, 2))


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@contextmanager
def standing_in(descriptor, other):
    saved = os.dup(descriptor)
    os.dup2(other, descriptor)
    os.close(other)
    try:
        yield
    finally:
        os.dup2(saved, descriptor)
        os.close(saved)


def piped(data, output=None, waits=True):
    read, write = os.pipe()
    if not waits:
        os.set_blocking(read, False)

    def feed():
        with suppress(OSError), os.fdopen(write, "wb") as pipe:
            time.sleep(0 if waits else 0.2)
            pipe.write(data)

    threading.Thread(target=feed, daemon=True).start()
    with standing_in(0, read):
        return copy("-", output)


@pytest.mark.parametrize(
    "options",
    [
        "-f yuv4mpegpipe",
        "-c:v rawvideo -f nut",
        "-c:v ffv1 -f nut",
        "-c:v ffv1 -f matroska",
        "-c:v libx264 -f mpegts",
        "-c:v libx264 -g 3 -movflags frag_keyframe+empty_moov -f mp4",
    ],
)
def test_a_pipe_that_is_cut_short_is_named_and_a_whole_one_is_not(options):
    data = ffmpeg("-f lavfi -i testsrc=s=64x48:d=1,noise=alls=30:allf=t -pix_fmt yuv420p", options, "-")
    whole = piped(data)
    assert (whole.frames, whole.warnings) == (25, [])
    for share in (0.51, 0.73, 0.9):
        report = piped(data[: int(len(data) * share)])
        assert report.frames < 25
        assert warned(report, "standard input", "missing")


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("W100000 H100000 F25:1", "100000x100000. The limit is 16384"),
        ("W100000 H8 F25:1", "100000x8. The limit is 16384"),
        ("W8 H8 F25:1 Im", "mixes interlaced and progressive"),
        ("W8 H8 Ix", "'Ix', which is no interlacing"),
        ("W-8 H8", "'W-8', which is no width"),
        ("W8 F25:1", "gives no height"),
        ("W8 H8 Cbgr", "'Cbgr', which is no pixel format"),
        ("W8 H8 X" + "y" * 200, "longer than"),
    ],
    ids=lambda value: value[:12],
)
def test_what_is_wrong_with_a_y4m_header_is_named(header, message):
    Path("a.y4m").write_bytes(data := f"YUV4MPEG2 {header}\nFRAME\n".encode() + bytes(96))
    with pytest.raises(VidfiltError, match=message):
        copy("a.y4m", None)
    with pytest.raises(VidfiltError, match=message):
        piped(data)


@pytest.mark.parametrize(
    ("codec", "options"),
    [
        ("h264", {"x264-params": "dump-yuv=victim"}),
        ("h264", {"x264-params": "ref=2:d'u'mp\\_yuv=victim"}),
        ("h264", {"x264opts": "pass=1"}),
        ("h264", {"x264opts": "opencl"}),
        ("h264", {"stats": "victim", "flags": "+pass1"}),
        ("h264", {"passlogfile": "victim"}),
        ("h264", {"flags": "256*2"}),
        ("hevc", {"x265-params": "csv=victim"}),
        ("hevc", {"x265-params": "--analysis_save=victim"}),
        ("hevc", {"x265-params": "recon=victim"}),
        ("hevc", {"x265-stats": "victim"}),
        ("av1", {"svtav1-params": "stat-file=victim"}),
    ],
)
def test_no_encoder_option_writes_a_file(codec, options):
    Path("victim").write_text("precious")
    with pytest.raises(PipelineError, match="writes files of its own"):
        copy(random_clip(SMALL)[1], "b.mkv", codec=codec, options=options)
    assert [(each.name, each.read_text()) for each in Path().iterdir()] == [("victim", "precious")]


def test_other_options_still_reach_the_encoder():
    options = {"profile": "main", "flags": "+cgop-loop", "x264-params": "ref=2:psy-rd=1,0.1"}
    copy(random_clip(SMALL)[1], "b.mkv", options=options)
    assert b" ref=2 " in Path("b.mkv").read_bytes()


class WritesAList(Stage):
    def apply(self, clip: Clip, job: Job) -> Clip:
        job.resources.enter_context(media.safe_output("list.txt", job)).write_text("all")
        return clip


def test_a_reader_that_leaves_costs_no_file_of_a_stage():
    read, write = os.pipe()
    os.close(read)
    with standing_in(1, write):
        report = copy(random_clip(SMALL)[1], "-", between=[WritesAList()])
    assert warned(report, "standard output has stopped")
    assert Path("list.txt").read_text() == "all"


@pytest.mark.parametrize("name", ["b.mkv", "b%d.png"])
def test_work_that_cannot_be_put_in_place_is_kept(monkeypatch, name):
    def refuse(*_):
        raise OSError(errno.EBUSY, "Busy")

    monkeypatch.setattr(Path, "replace", refuse)
    with pytest.raises(VidfiltError, match=r"cannot replace .*: Busy.* in ") as caught:
        copy(random_clip(SMALL)[1], name)
    [kept] = Path().iterdir()
    assert kept.name in str(caught.value)
    assert len(list(media.read_clip(kept / name if kept.is_dir() else kept))) == 2


@pytest.mark.skipif(sys.platform != "win32", reason="elsewhere a file that is open can be replaced")
def test_an_output_that_a_player_has_open_costs_no_work():
    with Path("b.mkv").open("w"), pytest.raises(VidfiltError, match="another program has it open"):
        copy(random_clip(SMALL)[1], "b.mkv", overwrite=True)
    assert len(list(media.read_clip(next(Path().glob("b.*.mkv"))))) == 2


def test_file_addresses_name_inputs_and_outputs():
    copy(random_clip(SMALL)[1], Path("é #1.mkv").absolute().as_uri())
    assert copy(Path("é #1.mkv").absolute().as_uri(), None).frames == 2


@pytest.mark.parametrize(
    ("address", "path"),
    [("file:///C:/a%20b.mp4", "C:/a b.mp4"), ("file://C:/a.mp4", "C:/a.mp4"), ("file://nas/v/a.mp4", "//nas/v/a.mp4")],
)
def test_file_addresses_on_windows_have_drives_and_servers(monkeypatch, address, path):
    monkeypatch.setattr(sys, "platform", "win32")
    assert local_path(address).as_posix() == path


@pytest.mark.parametrize("outside", ["../old.mkv", "link/old.mkv"])
def test_a_pipeline_file_replaces_nothing_elsewhere_unless_the_user_names_it(cli, monkeypatch, outside):
    Path("old.mkv").write_text("precious")
    Path("job").mkdir()
    monkeypatch.chdir("job")
    with suppress(OSError):
        Path("link").symlink_to("..")
    if not Path(outside).exists():
        pytest.skip("needs links")
    Path("p.yaml").write_text(f"stages: [decode, {{encode: {{id: more, path: {outside}}}}}, encode]")
    arguments = "run", "p.yaml", make(Path("a.y4m")), "b.mkv", "-y"
    status, _, errors = cli(*arguments)
    assert (status, Path(outside).read_text()) == (2, "precious")
    assert f"--set STAGE.path={Path(outside)}" in errors
    assert cli(*arguments, "--set", f"more.path={outside}")[0] == 0
    assert len(list(media.read_clip(outside))) == 10


def test_an_absurd_aspect_ratio_is_left_out():
    Path("a.y4m").write_bytes(b"YUV4MPEG2 W8 H8 F25:1 A2147483647:1\nFRAME\n" + bytes(96))
    assert warned(copy("a.y4m", "b.mkv"), "aspect ratio", "left out")


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX pipes")
def test_a_pipe_that_does_not_wait_is_not_taken_to_have_ended():
    assert piped(b"YUV4MPEG2 W8 H8 F25:1\n" + (b"FRAME\n" + bytes(96)) * 3, waits=False).frames == 3
