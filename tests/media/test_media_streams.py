"""Everything beside the picture is kept, converted or named."""

from fractions import Fraction

import av
import numpy as np
import pytest
from media_tools import copy, ffmpeg, make, pixels, probe, samples, times, video, warned

from vidfilt import VidfiltError

SUBTITLES = "1\n00:00:00,100 --> 00:00:00,500\nGrüße\n\n2\n00:00:00,600 --> 00:00:00,900\n<i>Two</i>\n\n"
TAGS = ";FFMETADATA1\ntitle=Wedding\nCAMERA=Über\n" + "".join(
    f"[CHAPTER]\nTIMEBASE=1/1000\nSTART={start}\nEND={start + 500}\ntitle={name}\n"
    for start, name in ((0, "Church"), (500, "Party"))
)


@pytest.fixture(scope="module")
def rich(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rich")
    (folder / "a.srt").write_text(SUBTITLES, "utf-8")
    (folder / "tags.txt").write_text(TAGS, "utf-8")
    (folder / "font.ttf").write_bytes(b"glyphs")
    cover = make(folder / "cover.png", "-pix_fmt rgb24", seconds=0.04)
    return make(
        folder / "a.mkv",
        "-map 0 -map 1 -map 1 -map 2 -map 4 -map_metadata 3 -c:a:0 aac -c:a:1 ac3 -c:s srt "
        "-g 5 -x264-params scenecut=0 "
        "-metadata:s:a:0 language=fre -metadata:s:a:1 language=jpn -metadata:s:s:0 language=ger "
        "-disposition:a:0 0 -disposition:a:1 default -disposition:s:0 forced -disposition:v:0 default "
        "-metadata:s:t:0 mimetype=font/ttf -metadata:s:t:1 mimetype=image/png",
        seconds=1,
        sound=True,
        inputs=(
            *("-i", folder / "a.srt", "-i", folder / "tags.txt", "-f lavfi -i testsrc=s=32x32:d=1"),
            *("-attach", folder / "font.ttf", "-attach", cover),
        ),
    )


def described(path):
    return [
        (
            each.get("codec_name"),
            each.get("tags", {}).get("language", "und"),
            [k for k, on in each["disposition"].items() if on],
        )
        for each in probe(path)["streams"]
    ]


def packets(path, stream):
    return ffmpeg("-i", path, f"-map 0:{stream} -c copy -f data -")


def chapters(path):
    found = probe(path, "-show_chapters")["chapters"]
    return [(each["tags"]["title"], round(float(each["start_time"]), 1)) for each in found]


def test_matroska_keeps_everything(rich, tmp_path):
    output = tmp_path / "b.mkv"
    report = copy(rich, output)
    assert not report.warnings
    assert described(output) == described(rich)
    for stream in ("a:0", "a:1", "s:0", "v:1", "v:2"):
        assert packets(output, stream) == packets(rich, stream)
    assert b"glyphs" in output.read_bytes()
    assert chapters(output) == [("Church", 0), ("Party", 0.5)]
    assert {"title": "Wedding", "CAMERA": "Über"}.items() <= probe(output)["format"]["tags"].items()
    assert report.summary["kept"] == "sound (2), subtitles, other video, attachments, cover art, chapters (2), tags"


def test_mp4_converts_subtitles_and_names_what_it_lacks(rich, tmp_path):
    output = tmp_path / "b.mp4"
    report = copy(rich, output)
    assert described(output)[1:3] == [("aac", "fre", []), ("ac3", "jpn", ["default"])]
    assert described(output)[3][:2] == ("mov_text", "ger")
    assert ("png", "und", ["attached_pic"]) in described(output)
    assert chapters(output) == [("Church", 0), ("Party", 0.5)]
    assert warned(report, "attachments", ".mkv")
    assert warned(report, "subrip", "converted to mov_text")
    assert warned(report, "tag CAMERA")
    assert report.summary["dropped"] == "attachments"
    copy(output, tmp_path / "c.mkv")
    text = ffmpeg("-copyts -i", tmp_path / "c.mkv", "-map 0:s -f srt -").decode()
    assert text == ffmpeg("-copyts -i", rich, "-map 0:s -f srt -").decode()
    assert packets(tmp_path / "c.mkv", "v:2") == packets(rich, "v:2")


def test_quicktime_keeps_tags_of_any_name(rich, tmp_path):
    assert warned(copy(rich, tmp_path / "b.mov"), "cover art")
    assert probe(tmp_path / "b.mov")["format"]["tags"]["CAMERA"] == "Über"


def test_y4m_names_all_that_it_drops(rich, tmp_path):
    report = copy(rich, tmp_path / "b.y4m")
    for words in ("sound", "subtitles", "other video", "attachments", "cover art", "chapters", "tags"):
        assert warned(report, words)
        assert words in report.summary["dropped"]


@pytest.mark.parametrize(("suffix", "other_starts"), [(".mkv", 0.08), (".mp4", 0)])
def test_a_cut_trims_subtitles_chapters_and_other_video(rich, tmp_path, suffix, other_starts):
    output = tmp_path / f"b{suffix}"
    report = copy(rich, output, {"start": 0.3, "end": 0.8})
    zero = next(each for each in times(rich) if each >= 0.3)
    shown = [
        each for each in probe(output, "-select_streams", "s", "-show_packets")["packets"] if int(each["size"]) > 2
    ]
    source = probe(rich, "-select_streams", "s", "-show_packets")["packets"]
    assert [float(each["pts_time"]) for each in shown] == pytest.approx([0, float(source[1]["pts_time"]) - zero])
    assert float(shown[1]["pts_time"]) + float(shown[1]["duration_time"]) == pytest.approx(0.8 - zero, abs=0.002)
    assert chapters(output) == [("Church", 0), ("Party", 0.2)]
    assert times(output, "v:1")[0] == pytest.approx(other_starts, abs=0.041)
    assert warned(report, "next key frame") == bool(other_starts)


def test_another_video_stream_can_be_chosen(rich, tmp_path):
    copy(rich, tmp_path / "b.mkv", {"stream": 1}, lossless=True)
    assert [name for name, *_ in described(tmp_path / "b.mkv")][:5] == ["h264", "aac", "ac3", "subrip", "ffv1"]
    assert pixels(tmp_path / "b.mkv") == pixels(rich)
    with pytest.raises(VidfiltError, match="video streams 0 to 1, so there is no stream 2"):
        copy(rich, None, {"stream": 2})


@pytest.mark.parametrize(
    ("sound", "suffix", "becomes", "error"),
    [("pcm_s24le", ".mp4", "alac", 0), ("pcm_s16le -ac 6", ".mp4", "alac", 0), ("ac3 -ar 44100", ".webm", "opus", 0.1)],
)
def test_sound_is_converted_to_what_fits(tmp_path, sound, suffix, becomes, error):
    source = make(tmp_path / "a.mov", f"-c:a {sound}", sound=True)
    assert warned(copy(source, tmp_path / f"b{suffix}"), f"converted to {becomes}")
    before, after = (probe(path)["streams"][1] for path in (source, tmp_path / f"b{suffix}"))
    assert (after["codec_name"], after["channels"]) == (becomes, before["channels"])
    assert np.abs(samples(source)[2000:18000] - samples(tmp_path / f"b{suffix}")[2000:18000]).max() <= error


def test_sound_that_outlasts_the_picture_is_kept(tmp_path):
    source = make(tmp_path / "a.mp4", inputs=["-f lavfi -i sine=d=3"])
    report = copy(source, tmp_path / "b.mp4")
    assert packets(tmp_path / "b.mp4", "a") == packets(source, "a")
    assert not report.warnings


def test_tags_that_are_not_utf8_do_no_harm(tmp_path):
    source = make(tmp_path / "a.mkv", "-metadata title=cafX")
    source.write_bytes(source.read_bytes().replace(b"cafX", b"caf\xe9"))
    copy(source, tmp_path / "b.mkv")
    assert b"caf\xe9" in (tmp_path / "b.mkv").read_bytes()


def test_a_second_output_gets_the_sound_too(tmp_path):
    source = make(tmp_path / "a.mp4", sound=True)
    report = copy(source, tmp_path / "b.mp4", between=[{"encode": {"path": str(tmp_path / "c.mkv"), "lossless": True}}])
    assert packets(tmp_path / "b.mp4", "a") == packets(tmp_path / "c.mkv", "a") == packets(source, "a")
    assert [each["codec"] for each in report.data["output"]] == ["ffv1", "h264"]


@pytest.mark.parametrize("suffix", [".ts", ".avi", ".nut", ".webm"])
def test_other_containers_hold_picture_and_sound(tmp_path, suffix):
    source = make(tmp_path / "a.mp4", sound=True)
    copy(source, tmp_path / f"b{suffix}", lossless=True)
    assert pixels(tmp_path / f"b{suffix}") == pixels(source)
    assert len(samples(tmp_path / f"b{suffix}")) >= 0.39 * 48000


def test_prores_stays_prores_in_quicktime(tmp_path):
    copy(make(tmp_path / "a.mov", "-c:v prores -pix_fmt yuv422p10le"), tmp_path / "b.mov")
    assert [video(tmp_path / "b.mov")[key] for key in ("codec_name", "pix_fmt")] == ["prores", "yuv422p10le"]


@pytest.mark.parametrize(("suffix", "kept"), [(".mp4", True), (".mov", True), (".mkv", False)])
def test_a_camera_s_telemetry_is_kept_or_named(tmp_path, suffix, kept):
    with av.open(str(make(tmp_path / "plain.mp4"))) as plain, av.open(str(tmp_path / "a.mp4"), "w") as file:
        picture, data = file.add_stream_from_template(plain.streams[0]), file.add_data_stream("bin_data")
        data.metadata["handler_name"], data.time_base = "GoPro MET", Fraction(1, 1000)
        reading = av.Packet(b"DEVC gyro")
        reading.stream, reading.pts, reading.dts, reading.duration = data, 0, 0, 400
        file.mux(reading)
        for packet in plain.demux():
            if packet.size:
                packet.stream = picture
                file.mux(packet)
    report = copy(tmp_path / "a.mp4", tmp_path / f"b{suffix}")
    assert warned(report, "data tracks") != kept
    if kept:
        assert probe(tmp_path / f"b{suffix}")["streams"][1]["codec_tag_string"] == "gpmd"
        assert packets(tmp_path / f"b{suffix}", "d") == b"DEVC gyro"
