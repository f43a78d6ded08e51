"""Every frame keeps its time, and sound stays with it."""

from dataclasses import replace
from fractions import Fraction

import av
import numpy as np
import pytest
from media_tools import (
    copy,
    ffmpeg,
    make,
    pipeline,
    pixels,
    probe,
    random_clip,
    same_pixels,
    samples,
    times,
    video,
    warned,
)

from vidfilt import Clip, Format, PipelineError, Stage, VidfiltError
from vidfilt.media import read_clip
from vidfilt.media.write.tags import advanced

SMALL = Format(32, 32, "yuv", (2, 2))
UNEVEN = [Fraction(each, 1000) for each in (0, 33, 50, 60, 140, 173)]


def lag(sound, original, at=0.0):
    """Seconds by which the sound is late, against the original from some time on."""
    piece = sound[4800:9600]
    return at - (np.correlate(original, piece).argmax() - 4800) / 48000


@pytest.mark.parametrize("suffix", [".mp4", ".mkv", ".mov", ".webm"])
def test_variable_timestamps_are_kept(tmp_path, suffix):
    copy(random_clip(SMALL, times=UNEVEN)[1], tmp_path / "a.mkv")
    copy(tmp_path / "a.mkv", tmp_path / f"b{suffix}")
    assert times(tmp_path / f"b{suffix}") == pytest.approx(list(map(float, UNEVEN)), abs=1e-6)
    assert [frame.time for frame in read_clip(tmp_path / f"b{suffix}")] == UNEVEN


def test_y4m_says_that_it_loses_a_variable_rate(tmp_path):
    assert warned(copy(random_clip(SMALL, times=UNEVEN)[1], tmp_path / "a.y4m"), "rate varies", ".mkv")


@pytest.mark.parametrize("count", [1, 2, 7, 17])
def test_every_frame_comes_out_at_an_ntsc_rate(tmp_path, count):
    rate = Fraction(30000, 1001)
    copy(random_clip(replace(SMALL, rate=rate), count)[1], tmp_path / "a.mp4", threads=2)
    clip = read_clip(tmp_path / "a.mp4")
    assert (clip.format.rate, clip.format.frame_count) == (rate, count)
    assert [(each.index, each.time, each.duration) for each in clip] == [(n, n / rate, 1 / rate) for n in range(count)]


@pytest.mark.parametrize("suffix", [".mp4", ".mkv", ".mov"])
@pytest.mark.parametrize(("name", "options"), [("a.mp4", ""), ("a.mkv", "-output_ts_offset 2"), ("a.ts", "-c:a mp2")])
def test_late_starts_and_sync_are_kept(tmp_path, name, options, suffix):
    source = make(tmp_path / name, f"-c:v libx264 {options}", sound=True)
    copy(source, tmp_path / f"b{suffix}")
    assert times(tmp_path / f"b{suffix}") == pytest.approx(times(source), abs=1e-3)
    skip = round(times(source)[0] * 48000)
    assert abs(lag(samples(tmp_path / f"b{suffix}")[skip:], samples(source)[skip:])) < 0.002


@pytest.mark.parametrize("suffix", [".mp4", ".mkv"])
def test_frames_that_an_edit_list_hides_stay_hidden(tmp_path, suffix):
    ffmpeg("-ss 0.6 -i", make(tmp_path / "whole.mp4", seconds=1, sound=True), "-c copy", tmp_path / "a.mp4")
    copy(tmp_path / "a.mp4", tmp_path / f"b{suffix}")
    assert times(tmp_path / f"b{suffix}") == pytest.approx([n / 25 for n in range(10)])
    assert abs(lag(samples(tmp_path / f"b{suffix}"), samples(tmp_path / "whole.mp4"), 0.6)) < 0.002


def test_avi_says_that_it_cannot_delay_sound(tmp_path):
    assert warned(copy(make(tmp_path / "a.ts", sound=True), tmp_path / "b.avi"), "sync")


def test_a_broadcast_clock_is_moved_to_zero(tmp_path):
    source = make(tmp_path / "a.ts", "-output_ts_offset 50000", sound=True)
    assert warned(copy(source, tmp_path / "b.mp4"), "13:53:21", "moved")
    assert 0 <= times(tmp_path / "b.mp4")[0] < 0.05


def test_raw_streams_are_timed_by_their_rate(tmp_path):
    source = make(tmp_path / "a.h264", rate=30, seconds=0.2)
    assert [frame.time for frame in read_clip(source)] == [Fraction(n, 30) for n in range(6)]
    copy(source, tmp_path / "b.mp4", {"rate": 29.97})
    assert video(tmp_path / "b.mp4")["r_frame_rate"] == "30000/1001"
    with pytest.raises(VidfiltError, match="timestamps of its own"):
        copy(tmp_path / "b.mp4", None, {"rate": 30})


def test_matroska_gets_an_estimate_of_its_length(tmp_path):
    assert read_clip(make(tmp_path / "a.mkv")).format.frame_count == 10


def test_a_repeated_timestamp_is_repaired(tmp_path):
    with av.open(str(tmp_path / "a.mkv"), "w") as file:
        stream = file.add_stream("ffv1", 25, width=16, height=16)
        for number, due in enumerate([0, 1, 1, 3]):
            picture = av.VideoFrame.from_ndarray(np.zeros((16, 16, 3), np.uint8))
            picture.pts = number
            [packet] = stream.encode(picture)
            packet.pts = packet.dts = due
            file.mux(packet)
    assert warned(copy(tmp_path / "a.mkv", tmp_path / "b.mp4"), "0:00.040", "repaired")
    assert times(tmp_path / "b.mp4") == pytest.approx([0, 0.04, 0.06, 0.12])


def test_recordings_joined_end_to_end_play_on(tmp_path):
    part = make(tmp_path / "part.ts", seconds=2, sound=True).read_bytes()
    (tmp_path / "a.ts").write_bytes(part * 2)
    assert warned(copy(tmp_path / "a.ts", tmp_path / "b.mkv"), "repaired")
    assert np.diff(times(tmp_path / "b.mkv")) == pytest.approx([0.04] * 99, abs=0.002)
    assert times(tmp_path / "b.mkv", "a:0")[-1] == pytest.approx(times(tmp_path / "b.mkv")[-1], abs=0.06)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.mp4", "-x264-params open-gop=1:keyint=12:bframes=3:b-adapt=0"),
        ("a.mkv", "-g 12"),
        ("a.ts", "-c:v libx264 -g 12"),
        ("a.mpg", "-g 12 -bf 2"),
        ("a.avi", "-bf 2"),
        ("a.h264", ""),
        ("a.y4m", ""),
    ],
)
def test_a_range_has_the_frames_of_a_single_pass(tmp_path, name, options):
    source = make(tmp_path / name, options, seconds=3)
    whole = list(read_clip(source))
    zero = read_clip(source).format.origin.source.start
    for start in map(Fraction, ("0.04", "0.44", "0.5", "1.88", "2.8")):
        part = list(read_clip(source, start=start, end=start + Fraction(1, 5)))
        expected = [each for each in whole if start <= each.time - zero < start + Fraction(1, 5)]
        assert same_pixels(part, expected)
        assert [(each.index, each.time) for each in part] == [(n, Fraction(n, 25)) for n in range(len(expected))]


@pytest.mark.parametrize(("sound", "suffix"), [("aac", ".mp4"), ("aac", ".mkv"), ("flac", ".mov"), ("aac", ".webm")])
def test_sound_is_cut_to_match(tmp_path, sound, suffix):
    source = make(tmp_path / "a.mkv", f"-c:a {sound} -frame_size 1024", seconds=2, sound=True)
    first = next(each for each in times(source) if each >= 0.9)
    copy(source, tmp_path / f"b{suffix}", {"start": 0.9, "end": "0:01.5"})
    assert times(tmp_path / f"b{suffix}") == pytest.approx([n / 25 for n in range(15)], abs=1e-3)
    heard = samples(tmp_path / f"b{suffix}")
    assert abs(lag(heard, samples(source), first)) < 0.002
    assert len(heard) / 48000 == pytest.approx(0.6, abs=0.05)


def test_a_gap_in_converted_sound_does_not_cost_sync(tmp_path):
    gap = "-af asetpts=PTS+gte(T\\,0.3)*0.08/TB -c:a pcm_s16le"
    source = make(tmp_path / "a.mkv", gap, seconds=1, sound=True)
    copy(source, tmp_path / "b.mp4")
    assert len(samples(source)) / 48000 == pytest.approx(1.08, abs=0.002)
    assert abs(lag(samples(tmp_path / "b.mp4")[24000:], samples(source)[24000:])) < 0.002


def test_windows_media_keeps_its_rate_and_its_late_sound(tmp_path):
    source = make(tmp_path / "a.wmv", "-af asetpts=PTS+0.3/TB", rate="30000/1001", seconds=1, sound=True)
    report = copy(source, tmp_path / "b.mkv")
    assert float(read_clip(source).format.rate) == pytest.approx(29.97, abs=0.04)
    assert times(tmp_path / "b.mkv", "a:0")[0] == pytest.approx(0.3, abs=0.06)
    assert not warned(report, "cut short")


def test_an_empty_range_is_refused(tmp_path):
    with pytest.raises(VidfiltError, match=r"no frame between 0:05.000 and its end. It is 0:00.400 long"):
        copy(make(tmp_path / "a.mp4"), tmp_path / "b.mp4", {"start": 5})
    with pytest.raises(PipelineError, match="later than start"):
        pipeline({"start": 2, "end": 1})


def test_a_clip_of_frames_is_cut_too():
    made, clip = random_clip(SMALL, 10)
    with pipeline({"start": 0.08, "end": 0.2}).stream(clip, threads=1) as result:
        part = list(result)
    assert same_pixels(part, made[2:5])
    assert [(each.index, each.time) for each in part] == [(n, Fraction(n, 25)) for n in range(3)]


class HalfSizeDoubleRate(Stage):
    def apply(self, clip: Clip) -> Clip:
        def twice():
            for frame in clip:
                small = replace(frame.with_planes(plane[::2, ::2] for plane in frame.planes), duration=Fraction(1, 50))
                yield replace(small, index=2 * frame.index)
                yield replace(small, index=2 * frame.index + 1, time=frame.time + small.duration)

        return Clip(replace(clip.format, width=32, height=24, rate=Fraction(50)), twice())


def test_a_stage_may_change_size_and_rate(tmp_path):
    source = make(tmp_path / "a.avi", "-c:a pcm_s16le", sound=True)
    copy(source, tmp_path / "b.mov", between=[HalfSizeDoubleRate()])
    assert times(tmp_path / "b.mov") == pytest.approx([n / 50 for n in range(20)])
    assert len(pixels(tmp_path / "b.mov")) == 20 * 32 * 24 * 3 // 2
    assert np.array_equal(samples(tmp_path / "b.mov"), samples(source))


@pytest.mark.parametrize("suffix", [".mov", ".mp4", ".mkv"])
def test_the_timecode_follows_the_cut(tmp_path, suffix):
    report = copy(make(tmp_path / "a.mov", "-timecode 09:59:59:22"), tmp_path / f"b{suffix}", {"start": 0.2})
    assert "10:00:00:02" in probe(tmp_path / f"b{suffix}")["streams"][0]["tags"].values()
    assert not report.warnings


def test_drop_frame_timecode_skips_its_numbers():
    rate = Fraction(30000, 1001)
    assert advanced("00:00:59;29", 1, rate) == "00:01:00;02"
    assert advanced("00:09:59;29", 1, rate) == "00:10:00;00"
    assert advanced("00:00:00;00", 107892, rate) == "01:00:00;00"
