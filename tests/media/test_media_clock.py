"""One clock for all streams: joins, leaps, late tracks, repeated fields and high rates."""

import re
import subprocess
import sys
from dataclasses import replace
from fractions import Fraction

import av
import numpy as np
import pytest
from media_tools import copy, ffmpeg, make, pipeline, probe, random_clip, same_pixels, video, warned

from vidfilt import Format, VidfiltError
from vidfilt.jobs import cutting
from vidfilt.media import read_clip

FLASH = "-f lavfi -i color=gray:s=32x32:d={},drawbox=c=white:t=fill:enable=eq(n\\,15)"
BEEP = "-f lavfi -i aevalsrc=sin(6000*t)*between(t\\,0.6\\,0.7):s=48000:d={}"
VOB, TS = "-c:v mpeg2video -bf 2 -c:a ac3 -f vob", "-c:v libx264 -g 10 -c:a aac -f mpegts"
_parts = {}


def part(options, picture=1.6, sound=1.4, clock=0):
    """A recording with a flash and a beep at one moment."""
    if (key := (options, picture, sound, clock)) not in _parts:
        inputs = FLASH.format(picture), BEEP.format(sound) * bool(sound)
        _parts[key] = ffmpeg(*inputs, options, f"-threads 1 -output_ts_offset {clock} -")
    return _parts[key]


def flashes_and_beeps(path):
    """The times of each. Beeps are timed twice: by timestamps, and by counting samples as many players do."""
    with av.open(str(path)) as file:
        decoded = list(file.decode())
    flashes = [each.time for each in decoded if isinstance(each, av.VideoFrame) and bytes(each.planes[0])[0] > 200]
    sound = [each for each in decoded if isinstance(each, av.AudioFrame)]
    samples = np.concatenate([np.abs(each.to_ndarray()[0].astype(float)) for each in sound])
    stamps = np.concatenate([each.time + np.arange(each.samples) / 48000 for each in sound])
    loud = np.flatnonzero(samples > samples.max() / 3)
    starts = loud[np.diff(loud, prepend=-(10**6)) > 9600]
    return np.array(flashes), stamps[starts], stamps[0] + starts / 48000


@pytest.mark.parametrize(
    ("suffix", "parts", "output"),
    [
        (".vob", [(VOB,)] * 8, "b.mkv"),
        (".vob", [(VOB, 1.2, 1.6)] * 6, "b.mp4"),
        (".vob", [(VOB, 0.8, 0.8)] * 6, "b.webm"),
        (".ts", [(TS, 1.6, 1.6)] * 8, "b.mp4"),
        (".ts", [(TS, 1.6, 1.4, clock) for clock in (500, 5000, 5004, 100, 0, 80000)], "b.mkv"),
        (".ts", [(TS,)] * 4, "b.ts"),
        (".mkv", [("-c:v libx264 -c:a mp2 -f matroska",)] * 3, "b.mkv"),
    ],
)
def test_sync_holds_after_any_number_of_joins(tmp_path, suffix, parts, output):
    (source := tmp_path / f"a{suffix}").write_bytes(b"".join(part(*each) for each in parts))
    report = copy(source, tmp_path / output)
    flashes, stamped, counted = flashes_and_beeps(tmp_path / output)
    assert warned(report, "starts again or leaps", "together")
    assert len(flashes) == len(parts)
    assert np.diff(flashes).max() < 1.75
    assert np.abs(stamped - flashes).max() < 0.03
    assert np.abs(counted - flashes).max() < 0.04


def test_a_recording_without_sound_between_two_with(tmp_path):
    (source := tmp_path / "a.vob").write_bytes(part(VOB) + part(VOB, 1.6, 0) + part(VOB))
    copy(source, tmp_path / "b.mkv")
    flashes, stamped, _ = flashes_and_beeps(tmp_path / "b.mkv")
    assert stamped == pytest.approx(flashes[::2], abs=0.03)


def test_joins_are_mended_on_a_pipe_too(tmp_path):
    (tmp_path / "copy.yaml").write_text("stages: [decode, encode]")
    command = [sys.executable, "-m", "vidfilt", "run", "copy.yaml", "-", "b.mkv"]
    subprocess.run(command, input=part(VOB) * 4, cwd=tmp_path, check=True, capture_output=True)
    flashes, stamped, _ = flashes_and_beeps(tmp_path / "b.mkv")
    assert len(flashes) == 4
    assert stamped == pytest.approx(flashes, abs=0.03)


@pytest.mark.parametrize("stream", ["v", "a"])
def test_one_wild_timestamp_moves_nothing_else(tmp_path, stream):
    (tmp_path / "plain.ts").write_bytes(part("-c:v mpeg2video -c:a mp2 -f mpegts", 5, 5))
    data = bytearray((tmp_path / "plain.ts").read_bytes())
    header = list(re.finditer(b"\0\0\1" + {"v": b"\xe0", "a": b"\xc0"}[stream], data))[1].start()
    for place in (10, 15)[: 1 + (stream == "v")]:
        data[header + place] ^= 0x40
    (tmp_path / "a.ts").write_bytes(data)
    for name in ("plain", "a"):
        copy(tmp_path / f"{name}.ts", tmp_path / f"{name}.mkv")
    found, expected = (np.concatenate(flashes_and_beeps(tmp_path / name)) for name in ("a.mkv", "plain.mkv"))
    assert found == pytest.approx(expected, abs=0.002)


def test_a_pause_of_the_picture_alone_is_kept(tmp_path):
    slides = "-vf select=lt(t\\,1)+gt(t\\,3.99) -vsync passthrough -c:v mpeg2video"
    source = make(tmp_path / "a.ts", slides, seconds=5, sound=True)
    assert not copy(source, tmp_path / "b.mkv").warnings
    assert max(np.diff([frame.time for frame in read_clip(tmp_path / "b.mkv")])) == pytest.approx(3.04)


def test_a_time_lapse_is_not_a_run_of_leaps(tmp_path):
    times = [Fraction(each) for each in ("0", "0.04", "0.08", "5", "10", "15", "20")]
    copy(random_clip(Format(16, 16, "yuv", (2, 2)), times=times)[1], tmp_path / "a.ts", options={"bf": 0})
    found = [frame.time for frame in read_clip(tmp_path / "a.ts")]
    assert [time - found[0] for time in found] == times


@pytest.mark.parametrize(
    ("name", "options"), [("a.ts", "-c:v libx264 -g 25"), ("a.vob", "-vf noise=alls=60:allf=t -q:v 1 -c:a ac3")]
)
def test_a_range_or_a_segment_beyond_a_join_has_the_frames_of_a_single_pass(tmp_path, monkeypatch, name, options):
    source = make(tmp_path / name, options, seconds=14, sound=True)
    source.write_bytes(source.read_bytes() * 3)
    whole, zero = list(read_clip(source)), read_clip(source).format.origin.source.start
    for start in (15, 22):
        expected = [each for each in whole if start <= each.time - zero + Fraction(1, 10**6) < start + 0.2]
        assert same_pixels(read_clip(source, start=start, end=start + 0.2), expected)
    monkeypatch.setattr(cutting, "LENGTH", 300)
    report = pipeline(lossless=True).run(source, tmp_path / "b.mkv", threads=1, resume=True)
    assert len(report.data["segments"]["starts"]) == 4
    assert same_pixels(read_clip(tmp_path / "b.mkv"), whole)


def with_a_late_track(path):
    tones = "-f lavfi -i sine=d=16:r=48000", "-itsoffset 12 -f lavfi -i sine=d=1:r=48000"
    first = "pcm_dvd" if path.suffix == ".vob" else "ac3"
    ffmpeg("-f lavfi -i color=s=32x32:d=16", *tones, f"-map 0 -map 1 -map 2 -ac 2 -c:a:0 {first} -c:a:1 ac3", path)
    return path


@pytest.mark.parametrize("name", ["a.vob", "a.ts"])
def test_a_track_that_starts_late_is_kept(tmp_path, name):
    source = with_a_late_track(tmp_path / name)
    assert not warned(copy(source, tmp_path / "b.mkv"), "left out")
    packets = probe(tmp_path / "b.mkv", "-select_streams", "a:1", "-show_packets")["packets"]
    assert float(packets[0]["pts_time"]) - float(video(tmp_path / "b.mkv")["start_time"]) == pytest.approx(12, abs=0.02)
    assert len(packets) == 32


def test_or_is_named_where_it_cannot_be(tmp_path):
    source = with_a_late_track(tmp_path / "a.vob")
    assert warned(copy(source, tmp_path / "b.y4m"), "1 more track", "starts late")


def pulled_down(path):
    """40 frames of film, with the flags that make them 50 of NTSC."""
    data, count = bytearray(make(path, "-frames:v 40 -bf 0", rate="24000/1001", seconds=2).read_bytes()), 0
    for match in re.finditer(b"\0\0\1[\xb3\xb5]", bytes(data)):
        place = match.end()
        if data[place - 1] == 0xB3:
            data[place + 3] = data[place + 3] & 0xF0 | 4
        elif data[place] >> 4 == 1:
            data[place + 1] &= ~8
        elif data[place] >> 4 == 8:
            (top, repeat), count = ((1, 1), (0, 0), (0, 1), (1, 0))[count % 4], count + 1
            data[place + 3] = data[place + 3] & 0x7D | top << 7 | repeat << 1
    path.write_bytes(data)
    return path


@pytest.mark.parametrize("output", ["b.mkv", "b.y4m"])
def test_repeated_fields_keep_a_raw_stream_its_length(tmp_path, output):
    source = pulled_down(tmp_path / "a.m2v")
    assert [frame.duration * 60000 / 1001 for frame in read_clip(source)] == [3, 2] * 20
    assert not copy(source, tmp_path / output).warnings
    *_, last = read_clip(tmp_path / output)
    assert float(last.time + last.duration) == pytest.approx(40 * 1001 / 24000, abs=0.01)


@pytest.mark.parametrize("rate", [1000, 2500])
@pytest.mark.parametrize("suffix", [".y4m", ".avi", ".mp4", ".mkv", ".nut", ".ts", ".h264"])
def test_high_rates_are_kept(tmp_path, suffix, rate):
    format = Format(16, 16, "yuv", (2, 2))
    report = copy(random_clip(replace(format, rate=Fraction(rate)), 90)[1], tmp_path / f"a{suffix}")
    clip = read_clip(tmp_path / f"a{suffix}")
    times = [frame.time for frame in clip]
    assert clip.format.rate == rate
    assert [(time - times[0]) * rate for time in times] == list(range(90))
    assert warned(report, "milliseconds") == (suffix == ".mkv" and rate > 1000)


@pytest.mark.parametrize("name", ["a.mp4", "a.ts", "a.y4m"])
def test_an_absurd_start_is_refused_and_an_absurd_end_is_the_end(tmp_path, name):
    source = make(tmp_path / name)
    for start in ("1e99", "9e8"):
        with pytest.raises(VidfiltError, match=r"beyond the end|no frame between"):
            copy(source, None, {"start": start})
    assert copy(source, None, {"end": "1e99"}).frames == 10
