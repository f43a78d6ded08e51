"""Nothing is lost, whatever goes wrong, and each fault gets one clear line."""

import gc
import http.server
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import pytest
from media_tools import (
    copy,
    ffmpeg,
    frames,
    make,
    pipeline,
    pixels,
    probe,
    random_clip,
    same_pixels,
    samples,
    tool,
    warned,
)

from vidfilt import Clip, Format, Frame, FrameFilter, Job, Stage, VidfiltError
from vidfilt.media import read_clip, safe_output
from vidfilt.media.read.source import Source
from vidfilt.media.write.encoder import VideoEncoder


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def source():
    return make(Path("a.mp4"), sound=True)


@pytest.fixture(scope="module")
def command(tmp_path_factory):
    path = tmp_path_factory.mktemp("pipeline") / "copy.yaml"
    path.write_text("stages: [decode, encode]")
    return [sys.executable, "-m", "vidfilt", "run", str(path), "--quiet"]


def listing():
    return sorted(each.name for each in Path().iterdir())


@pytest.mark.parametrize("name", ["a.mp4", "./a.mp4", "folder/../a.mp4", "soft.mp4", "hard.mp4"])
def test_the_input_is_never_written_to(source, name):
    Path("folder").mkdir()
    Path("soft.mp4").symlink_to(source)
    Path("hard.mp4").hardlink_to(source)
    before = source.read_bytes()
    for given in (source, source.absolute().as_uri(), read_clip(source)):
        with pytest.raises(VidfiltError, match="is the input"):
            copy(given, name, overwrite=True)
    with pytest.raises(VidfiltError, match="is the input"), safe_output(name, source=source, overwrite=True):
        pass
    assert source.read_bytes() == before


class ReadsAnother(Stage):
    def apply(self, clip: Clip, job: Job) -> Clip:
        return read_clip("other.mp4", job)


def test_nor_is_any_other_file_that_the_job_reads(source):
    make(Path("other.mp4"))
    with pytest.raises(VidfiltError, match="is the input"):
        copy(source, "other.mp4", between=[ReadsAnother()], overwrite=True)


def test_replacing_needs_permission_and_keeps_links_and_modes(source):
    Path("old.mp4").write_text("old")
    Path("old.mp4").chmod(0o600)
    Path("b.mp4").symlink_to("old.mp4")
    with pytest.raises(VidfiltError, match=r"b\.mp4 exists. Add -y"):
        copy(source, "b.mp4")
    copy(source, "b.mp4", overwrite=True)
    assert Path("b.mp4").is_symlink()
    assert (len(frames("old.mp4")), Path("old.mp4").stat().st_mode & 0o777) == (10, 0o600)


def test_a_file_that_appears_meanwhile_is_spared_and_so_is_the_work():
    with pytest.raises(VidfiltError, match="appeared"), safe_output("a.txt") as temporary:
        temporary.write_text("ours")
        Path("a.txt").write_text("theirs")
    assert Path("a.txt").read_text() == "theirs"
    assert sorted(Path(name).read_text() for name in listing()) == ["ours", "theirs"]


def test_one_name_cannot_be_two_outputs(source):
    with pytest.raises(VidfiltError, match="twice"):
        copy(source, "b.mp4", between=[{"encode": {"path": "./b.mp4"}}])
    assert listing() == ["a.mp4"]


class FailsLate(FrameFilter):
    def filter(self, frame: Frame) -> Frame:
        if frame.index == 8:
            raise ValueError("no")
        return frame


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("name", ["b.mp4", "b.y4m", "b%d.png"])
def test_a_failed_job_leaves_the_old_output_and_nothing_else(source, name, threads):
    old = Path(name.replace("%d", "1"))
    old.write_text("old")
    with pytest.raises(VidfiltError, match="fails_late"):
        copy(source, name, between=[FailsLate()], overwrite=True, threads=threads)
    assert (listing(), old.read_text()) == (["a.mp4", old.name], "old")


@pytest.mark.parametrize("name", ["b.mkv", "b.y4m"])
def test_a_disk_that_fills_leaves_no_half_file(name):
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, limits[1]))
    try:
        with pytest.raises(VidfiltError, match=f"cannot write {name}: File too large"):
            copy(random_clip(Format(64, 64), 10)[1], name, lossless=True)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert listing() == []


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("none.mp4", None, "does not exist"),
        ("none%03d.png", None, "no picture matches"),
        (".", None, "is a folder"),
        ("empty.mp4", b"", "is empty"),
        ("notes.txt", b"Some words.\n" * 200, "is not a video"),
        ("noise.mkv", bytes(range(256)) * 9, "is not a video"),
        ("cut.mp4", b"\0\0\0\x10ftypisom\0\0\0\0\0\0\1\0mdat", "lacks the index"),
        ("header.y4m", b"YUV4MPEG2 W8 H8 F25:1\n", "no frame"),
        ("huge.y4m", b"YUV4MPEG2 W20000 H8 F25:1\nFRAME\n", "20000x8. The limit is 16384"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_named(name, content, message):
    if content is not None:
        Path(name).write_bytes(content)
    with pytest.raises(VidfiltError, match=message):
        copy(name, "b.mp4")
    assert set(listing()) <= {name}


def test_sound_with_cover_art_is_not_video():
    ffmpeg("-f lavfi -i sine=d=0.2 -f lavfi -i testsrc=s=16x16:d=0.04 -map 0 -map 1 a.mp3")
    with pytest.raises(VidfiltError, match="has sound but no video"):
        copy("a.mp3", "b.mp4")


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("none/b.mp4", "there is no folder none"),
        ("b.xyz", "ends in one of"),
        (".", "is a folder"),
        ("a.mp4/b.mp4", "no folder"),
    ],
)
def test_bad_output_is_named(source, name, message):
    with pytest.raises(VidfiltError, match=message):
        copy(source, name)


@pytest.mark.parametrize("threads", [1, 4])
@pytest.mark.parametrize(
    ("name", "options"), [("a.mp4", "-movflags faststart"), ("a.mkv", ""), ("a.y4m", ""), ("a.avi", "-c:v ffv1")]
)
def test_a_file_cut_short_gives_what_it_has(name, options, threads):
    whole = make(Path(name), f"-vf noise=alls=30:allf=t {options}", seconds=2)
    assert not copy(whole, None, threads=threads).warnings
    packets = probe(whole, "-show_packets")["packets"]
    with whole.open("rb+") as file:
        file.truncate(int(packets[30]["pos"]) + int(packets[30]["size"]) // 2)
    report = copy(whole, "b.mkv", threads=threads)
    assert warned(report, "cut short", "missing")
    assert len(frames("b.mkv")) == 30


@pytest.mark.parametrize("end", [None, 0.2])
def test_a_finished_job_holds_no_decoder_or_encoder(source, end):
    def alive():
        return sum(type(each) in (Source, VideoEncoder) for each in gc.get_objects())

    gc.collect()
    gc.disable()
    try:
        before = alive()
        copy(source, "b.mp4", {"end": end})
        assert alive() == before
    finally:
        gc.enable()


@pytest.mark.skipif(not Path("/proc/self/statm").exists(), reason="needs Linux")
def test_memory_does_not_grow_with_length():
    source = make(Path("a.mkv"), "-preset ultrafast -c:a pcm_s16le", seconds=100, inputs=["-f lavfi -i sine=d=100"])
    used = []

    def note(done, _):
        if done in (100, 2400):
            used.append(int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE"))

    pipeline(lossless=True).run(source, "b.mkv", threads=2, progress=note)
    assert used[1] - used[0] < 4e6  # the sound alone is 9 MB


def test_damage_in_the_middle_costs_only_its_own_frame():
    source = make(Path("a.mov"), "-c:v png -pix_fmt rgb24")
    with source.open("rb+") as file:
        file.seek(int(probe(source, "-show_packets")["packets"][4]["pos"]))
        file.write(bytes(64))
    assert warned(copy(source, "b.mkv"), "damaged near 0:00.200")
    assert [round(frame.time * 25) for frame in read_clip("b.mkv")] == [0, 1, 2, 3, 5, 6, 7, 8, 9]


@pytest.mark.parametrize(
    "stem", ["two words", "concat:a", "12:30", "100%d", "50%", "-dash", "婚礼 свадьба", "a*[b]?", "x" * 250]
)
def test_any_name_works(stem):
    for suffix, format in ((".mkv", Format(16, 16, "yuv")), (".png", Format(16, 16, "rgb"))):
        made, clip = random_clip(format, 1)
        copy(clip, "plain" + suffix, lossless=True)
        Path("plain" + suffix).rename(stem + suffix)
        assert same_pixels(read_clip(stem + suffix), made)
    copy(stem + ".mkv", stem + ".mp4")
    assert listing() == [stem + suffix for suffix in (".mkv", ".mp4", ".png")]


def test_numbered_pictures_go_in_and_out():
    Path("50% off").mkdir()
    made, clip = random_clip(Format(9, 7, "rgb", depth=16, alpha=True), 4)
    copy(clip, "in%d.png")
    for number in range(4):
        Path(f"in{number + 1}.png").rename(f"50% off/{number + 998:04}.png")
    copy("50% off/%04d.png", "out%03d.tif", {"rate": 12, "start": "1/12"})
    assert listing() == ["50% off", "out1000.tif", "out1001.tif", "out999.tif"]
    assert same_pixels(read_clip("out%03d.tif"), made[1:])
    with pytest.raises(VidfiltError, match="is the input"):
        copy("out%03d.tif", "out%d.tif", overwrite=True)
    with pytest.raises(VidfiltError, match="Add -y"):
        copy("50% off/%04d.png", "out%03d.tif")
    with pytest.raises(VidfiltError, match=r"holds one picture.*one%04d\.png"):
        copy("out%03d.tif", "one.png")
    Path("50% off/1000.png").unlink()
    report = copy("50% off/%04d.png", None)
    assert report.frames == 2
    assert warned(report, "1000.png is missing")


def test_a_jpeg_comes_out_as_it_went_in():
    source = make(Path("a.jpg"), "-pix_fmt yuvj420p", seconds=0.04)
    assert not copy(source, "b.jpg").warnings
    errors = [(a - b) ** 2 for a, b in zip(pixels(source), pixels(Path("b.jpg")), strict=True)]
    assert sum(errors) / len(errors) < 255**2 / 10**4  # 40 dB


@contextmanager
def serving(folder):
    """A server on loopback, and the paths that it was asked for."""
    asked = []

    class Handler(http.server.SimpleHTTPRequestHandler):
        def log_message(self, *_):
            asked.append(self.path)

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}", asked
        finally:
            server.shutdown()


def test_only_a_typed_url_reaches_the_network(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    source = make(Path("a.ts"), sound=True)
    playlist = "#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:0.4,\n{}\n#EXT-X-ENDLIST\n"
    with serving(tmp_path) as (address, asked):
        Path("far.m3u8").write_text(playlist.format(f"{address}/a.ts"))
        Path("far.ffconcat").write_text(f"ffconcat version 1.0\nfile '{address}/a.ts'\n")
        for name in ("far.m3u8", "far.ffconcat"):
            with pytest.raises(VidfiltError, match="may not refer to the network"):
                copy(name, "b.mkv")
        assert asked == []
        copy(f"{address}/a.ts", "b.mkv", lossless=True)
        assert set(asked) == {"/a.ts"}
    assert pixels(Path("b.mkv")) == pixels(source)
    assert len(samples(Path("b.mkv"))) == pytest.approx(len(samples(source)), abs=100)
    Path("near.m3u8").write_text(playlist.format("a.ts"))
    assert copy("near.m3u8", None).frames == 10


def test_y4m_goes_through_pipes_to_x264(command):
    source = make(Path("a.y4m"))
    done = subprocess.run([*command, "-", "-"], input=source.read_bytes(), capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
    tool("x264", "--quiet", "--demuxer", "y4m", "--qp", "0", "-o", "b.h264", "-", input=done.stdout)
    assert pixels(Path("b.h264")) == pixels(source)


def test_named_pipes_carry_sound_in_and_fragmented_mp4_out():
    source = make(Path("a.mkv"), "-c:a aac", seconds=2, sound=True)
    copy(source, "direct.mp4", {"start": 0.5, "end": 1})
    os.mkfifo("in.mkv")
    os.mkfifo("out.mp4")
    with subprocess.Popen("cat a.mkv > in.mkv & cat out.mp4 > b.mp4", shell=True):
        copy("in.mkv", "out.mp4", {"start": 0.5, "end": 1})
    assert Path("out.mp4").is_fifo()
    for stream in ("v", "a"):
        found, expected = (ffmpeg(f"-i {name} -map 0:{stream} -c copy -f data -") for name in ("b.mp4", "direct.mp4"))
        assert found == expected != b""


def test_two_outputs_can_convert_the_sound_of_one_pipe():
    source = make(Path("a.mkv"), "-c:a flac", sound=True)
    os.mkfifo("in.mkv")
    with subprocess.Popen("cat a.mkv > in.mkv", shell=True):
        copy("in.mkv", "b.mov", between=[{"encode": {"path": "c.mov"}}])
    assert samples(Path("b.mov")).tobytes() == samples(Path("c.mov")).tobytes() == samples(source).tobytes()


def test_a_reader_may_close_early(command):
    source = make(Path("a.y4m"), seconds=8)
    with subprocess.Popen([*command, source, "-"], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.read(9) == b"YUV4MPEG2"
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


def test_a_reader_that_closes_early_does_not_cost_another_output():
    os.mkfifo("pipe.y4m")
    with subprocess.Popen(["head", "-c", "9", "pipe.y4m"], stdout=subprocess.DEVNULL):
        report = copy(random_clip(Format(64, 64), 99)[1], "pipe.y4m", between=[{"encode": {"path": "b.y4m"}}])
    assert warned(report, "pipe.y4m has stopped")
    assert len(list(read_clip("b.y4m"))) == 99


@pytest.mark.parametrize("names", [("pipe.mkv", "b.mkv"), ("b.mkv", "pipe.mkv")])
def test_nor_does_one_that_closes_during_the_header(names):
    Path("font.ttf").write_bytes(bytes(1 << 20))
    make(Path("a.y4m"), seconds=1)
    ffmpeg("-i a.y4m -attach font.ttf -metadata:s:t mimetype=font/ttf -c:v ffv1 a.mkv")
    os.mkfifo("pipe.mkv")
    with subprocess.Popen(["head", "-c", "9", "pipe.mkv"], stdout=subprocess.DEVNULL):
        report = copy("a.mkv", names[1], between=[{"encode": {"path": names[0]}}])
    assert warned(report, "pipe.mkv has stopped")
    assert len(list(read_clip("b.mkv"))) == len(list(read_clip("a.y4m")))


@pytest.mark.parametrize("threads", ["1", "2"])
def test_ctrl_c_ends_a_job_that_waits_on_a_silent_pipe(command, threads):
    data = make(Path("a.y4m"), seconds=1).read_bytes()
    Path("b.mkv").write_text("old")
    arguments = [*command, "-", "b.mkv", "-y", "--threads", threads]
    listening = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # a job in the background starts deaf to it
    with subprocess.Popen(arguments, stdin=subprocess.PIPE, stderr=subprocess.PIPE, preexec_fn=listening) as process:
        process.stdin.write(data)
        process.stdin.flush()
        while len(listing()) < 3 and process.poll() is None:
            time.sleep(0.02)
        time.sleep(0.2)
        process.send_signal(signal.SIGINT)
        assert (process.wait(30), process.stderr.read()) == (130, b"Interrupted.\n")
    assert (listing(), Path("b.mkv").read_text()) == (["a.y4m", "b.mkv"], "old")
