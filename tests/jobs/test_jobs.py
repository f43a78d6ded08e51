"""Segments give what a single pass gives."""

from dataclasses import replace
from fractions import Fraction
from itertools import chain
from pathlib import Path

import av
import numpy as np
import pytest

from job_tools import contents, ffmpeg, hidden, make, one_pass, registry, short_segments, smear  # noqa: F401
from vidfilt import Clip, Job, Pipeline, PipelineError, Stage, VidfiltError
from vidfilt.jobs import cutting
from vidfilt.media import read_clip, safe_output
from vidfilt.media.read.decoder import Decoder
from vidfilt.media.segments import Entry, FrameIndex
from vidfilt.pipeline import spans
from vidfilt.testing import moving_scene

VARIABLE = "-vf settb=1/1000,setpts=PTS+17*mod(N\\,3)+300*gt(N\\,39) -vsync passthrough -enc_time_base 1/1000"
OPEN_GOP = "-c:v libx264 -x264-params open-gop=1:keyint=12:bframes=3:scenecut=0"


def both(pipeline, source, suffix=".mkv", threads=1):
    single = pipeline.run(source, f"single{suffix}", threads=1)
    joined = pipeline.run(source, f"joined{suffix}", threads=threads, resume=True)
    assert joined.frames == single.frames
    assert not hidden()
    return single, joined


@pytest.mark.parametrize("preset", ["fast", "balanced", "best"])
def test_presets_give_the_frames_and_the_summary_of_a_single_pass(preset, monkeypatch):
    monkeypatch.setattr(cutting, "LENGTH", 101)  # longer than any preset's context, and no multiple of a block
    scenes = [moving_scene(48, 32, count, seed=count) for count in (30, 165, 11)]
    frames = (replace(frame, index=n, time=Fraction(n, 25)) for n, frame in enumerate(chain(*scenes)))
    noisy = Pipeline(["decode", "add_noise", {"encode": {"lossless": True}}], registry=registry())
    noisy.run(Clip(scenes[0].format, frames), "in.mkv", threads=1)
    single, joined = both(Pipeline.load(preset, {"encode.lossless": True}, registry=registry()), "in.mkv")
    assert len(joined.data["segments"]["starts"]) == 3
    assert contents("joined.mkv") == contents("single.mkv")
    assert joined.data["scenes"] == single.data["scenes"] > 1
    assert joined.data["noise"] == single.data["noise"]
    assert f"{joined.data['noise']['y']:.1f} in Y" in joined.summary["noise"]


@pytest.mark.parametrize(
    ("name", "options", "decode", "suffix"),
    [
        ("open.mp4", f"{OPEN_GOP} -metadata title=Film", {}, ".mp4"),
        ("open.ts", f"{OPEN_GOP} -output_ts_offset 5000", {}, ".ts"),
        ("variable.mkv", f"{VARIABLE} {OPEN_GOP}", {}, ".mkv"),
        ("range.mp4", f"{VARIABLE} {OPEN_GOP}", {"start": 0.5, "end": 3.1}, ".mov"),
        (
            "fields.mpg",
            "-s 128x96 -vf noise=alls=30:allf=t -q 2 -c:v mpeg2video -bf 2 -flags +ildct+ilme -top 1",
            {},
            ".mkv",
        ),
        ("reordered.avi", "-c:v mpeg4 -bf 2", {}, ".nut"),
        ("plain.avi", "-c:v mpeg4", {"start": 0.3}, ".avi"),
        ("raw.h264", "", {}, ".y4m"),
        ("raw.y4m", "", {}, ".webm"),
        ("%03d.png", "-pix_fmt rgb24", {}, ".mkv"),
    ],
)
def test_times_sound_and_tags_are_those_of_a_single_pass(name, options, decode, suffix):
    single, joined = both(smear(decode), make(name, options), suffix)
    assert len(joined.data["segments"]["starts"]) >= 3
    assert contents(f"joined{suffix}") == contents(f"single{suffix}")
    assert joined.warnings == single.warnings
    assert [joined.summary.get(topic) for topic in ("kept", "dropped")] == [
        single.summary.get(topic) for topic in ("kept", "dropped")
    ]


@pytest.mark.parametrize(("codec", "suffix"), [("h264", ".mp4"), ("hevc", ".mp4"), ("h264", ".ts"), ("av1", ".mkv")])
def test_reordered_frames_join_at_a_variable_rate(codec, suffix):
    pipeline = smear(encode={"lossless": False, "codec": codec})
    _, joined = both(pipeline, make("in.mkv", f"{VARIABLE} -s 64x64", frames=60), suffix, threads=2)
    assert not one_pass(joined)
    ours, theirs = (contents(name + suffix, pixels=False) for name in ("joined", "single"))
    assert ours["others"] == theirs["others"]
    assert [frame[0] for frame in ours["frames"]] == [frame[0] for frame in theirs["frames"]]
    for a, b in zip(read_clip(f"joined{suffix}"), read_clip(f"single{suffix}"), strict=True):
        assert np.abs(a.planes[0] - b.planes[0]).mean() < 3


def test_every_output_is_joined_wherever_it_branches_off():
    source = make("in.mp4")
    smear()
    for name, resume in (("single", False), ("joined", True)):
        stages = [
            {"decode": {"id": "in"}},
            {"encode": {"path": f"{name}%02d.png"}},
            {"smear": {"id": "once"}},
            "smear",
            {"add": {"from": ["once", "in"]}},
            {"encode": {"lossless": True}},
        ]
        report = Pipeline(stages, registry=smear()._registry).run(source, f"{name}.mkv", threads=2, resume=resume)
    assert not one_pass(report)
    assert contents("joined.mkv") == contents("single.mkv")
    assert contents("joined%02d.png")["frames"] == contents("single%02d.png")["frames"]


class Slower(Stage):
    def apply(self, clip: Clip) -> Clip:
        return clip.map(lambda frame: replace(frame, time=2 * frame.time))


class Listing(Stage):
    def apply(self, clip: Clip, job: Job) -> Clip:
        job.resources.enter_context(safe_output(f"{job.destination}.txt", job))
        return clip


@pytest.mark.parametrize(
    ("stage", "suffix", "reason"),
    [
        ({"ffmpeg": {"graph": "fps=10"}}, ".mkv", "ffmpeg needs the whole clip"),
        (Slower(), ".mkv", "slower changes the frames' number or times"),
        (Listing(), ".mkv", "listing writes a file of its own"),
        ("metrics", ".mkv", "metrics needs the whole clip"),
        ("detect_cuts", ".gif", "GIF"),
    ],
)
def test_a_pipeline_that_cannot_be_cut_says_so_and_runs_in_one_pass(stage, suffix, reason):
    pipeline = Pipeline(["decode", stage, "encode"], registry=registry())
    _, joined = both(pipeline, make("in.mp4", frames=40), suffix)
    assert reason in one_pass(joined)[0]
    assert joined.summary["output"].count("joined") == 1
    assert contents(f"joined{suffix}") == contents(f"single{suffix}")


def test_inputs_that_cannot_be_cut_run_in_one_pass():
    make("in.ts", "-an", frames=40)
    make("repeats.mkv", "-an -c:v ffv1 -bsf:v setts=ts=TS-40*eq(N\\,50)")
    _, joined = both(smear(), "repeats.mkv")
    assert "need repair" in one_pass(joined)[0]
    assert contents("joined.mkv") == contents("single.mkv")
    assert "only once" in one_pass(smear().run(read_clip("in.ts"), "clip.mkv", workers=2))[0]


def test_a_damaged_input_gives_the_frames_that_a_single_pass_finds():
    data = bytearray(Path(make("in.mkv", "-c:v mjpeg -an")).read_bytes())
    with av.open("in.mkv") as container:
        packet = bytes(list(container.demux())[45])
    start = data.index(packet)
    data[start : start + len(packet)] = bytes(len(packet))
    Path("in.mkv").write_bytes(data)
    single, joined = both(smear(), "in.mkv")
    assert single.frames == 79
    assert not one_pass(joined)
    assert contents("joined.mkv") == contents("single.mkv")
    assert joined.warnings == single.warnings != []


def test_warnings_about_the_input_are_those_of_a_single_pass():
    sizes = [Path(make("part.h264", f"-s {size}", frames=30)).read_bytes() for size in ("64x48", "32x32", "32x32")]
    Path("resized.h264").write_bytes(b"".join(sizes))
    Path("long.srt").write_text("1\n00:00:00,000 --> 00:00:09,000\nThis outlasts the picture.\n")
    ffmpeg(f"-i {make('plain.mkv', '-g 10')} -i long.srt -c copy subtitled.mkv")
    Path("subtitled.mkv").write_bytes(Path("subtitled.mkv").read_bytes().replace(b"DURATION", b"UNSTATED"))
    Path("short.mkv").write_bytes((whole := Path("plain.mkv").read_bytes())[: len(whole) * 4 // 5])
    for name, count in (("resized.h264", 1), ("subtitled.mkv", 0), ("short.mkv", 1)):
        single, joined = (smear().run(name, "out.mkv", overwrite=True, resume=each) for each in (False, True))
        assert len(joined.data["segments"]["starts"]) > 2
        assert joined.warnings == single.warnings
        assert len(single.warnings) == count


def test_planning_decodes_only_the_first_frames_and_a_segment_seeks(monkeypatch):
    monkeypatch.setattr(cutting, "LENGTH", 100)
    decode, count = Decoder._decode, []
    monkeypatch.setattr(Decoder, "_decode", lambda self: (count.append(1) or each for each in decode(self)))
    smear().run(make("in.mp4", "-g 10", frames=400), "out.mkv", resume=True, threads=1)
    assert 400 < len(count) < 500


def test_a_late_stage_is_spared_the_context_of_early_ones():
    indices = []

    class Watch(Stage):
        def apply(self, clip: Clip) -> Clip:
            return clip.map(lambda frame: indices.append(frame.index) or frame)

    smear(after=[Watch()]).run(make("in.mp4"), "out.mkv", resume=True, threads=1)
    assert indices == list(range(80))


@pytest.mark.parametrize(
    ("entry", "start"),
    [
        (lambda n: (n in (0, 250, 490, 740, 990), 100), 490),  # an early key frame
        (lambda n: (n % 120 == 0, 100), 492),  # its context begins just after a key frame
        (lambda n: (n % 200 == 0, 100), 476),  # or as soon after one as it can
        (lambda n: (True, 1000 + n % 9 + 300 * (n >= 512)), 512),  # a step in size
        (lambda n: (True, 1000), 500),
    ],
)
def test_boundaries_move_to_cuts(entry, start, monkeypatch):
    monkeypatch.setattr(cutting, "LENGTH", 500)
    index = FrameIndex([Entry(Fraction(n, 25), *entry(n)) for n in range(1000)], Fraction(0), True)

    def reads(own):
        return range(own.start - 10, own.stop + 10)

    segments = cutting.cut(index, 10, 1, reads, 1, True)
    assert [(each.first, each.stop) for each in segments] == [(0, start), (start, 1000)]
    assert len(cutting.cut(index, 10, 3, reads, 1, True)) == 3


def test_segments_are_longer_where_none_is_kept_but_still_fill_the_workers(monkeypatch):
    monkeypatch.setattr(cutting, "CONTEXTS", 16)
    index = FrameIndex([Entry(Fraction(n, 25), True, 1) for n in range(6400)], Fraction(0), True)
    cases = (2, True), (2, False), (8, False)
    assert [len(cutting.cut(index, 100, slots, lambda own: own, 1, kept)) for slots, kept in cases] == [4, 2, 8]


@pytest.mark.parametrize("preset", ["fast", "balanced", "best"])
def test_the_length_of_segments_does_not_depend_on_where_noise_is_measured(preset):
    nodes = Pipeline.load(preset)._nodes
    [margin] = {spans.margin(nodes, at) for at in range(1000, 1064)}
    read = [spans.source_span(spans.for_segment(nodes, range(at, at + 1))) for at in range(1000, 1064)]
    assert all(at - margin <= each.start and each.stop <= at + margin for at, each in enumerate(read, 1000))


@pytest.mark.parametrize("frames", [1, 2, 17])
def test_a_short_clip_is_one_segment(frames):
    _, joined = both(smear(), make("in.mp4", frames=frames), ".mp4")
    assert joined.data["segments"]["starts"] == [0]
    assert contents("joined.mp4") == contents("single.mp4")


def test_mistakes_are_refused_before_any_work():
    make("in.mp4", frames=5)
    for wrong in ({"workers": 0}, {"workers": 2, "scheduler": "tcp://127.0.0.1:1"}, {"scheduler": ""}):
        with pytest.raises(PipelineError):
            smear().run("in.mp4", "out.mkv", **wrong)
    for source, output, words in (
        ("in.mp4", "in.mp4", "is the input"),
        ("no.mp4", "out.mkv", "does not exist"),
        ("in.mp4", "no/out.mkv", "no folder"),
    ):
        with pytest.raises(VidfiltError, match=words):
            smear().run(source, output, resume=True, overwrite=True)
    assert not hidden()


@pytest.mark.parametrize("playlist", ["list.m3u8", "top.m3u8", "list.ffconcat"])
def test_the_parts_of_a_playlist_are_never_written_to(playlist):
    make("list.m3u8", "-g 10 -hls_time 0.4", frames=20)
    Path("top.m3u8").write_text("#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1000\nlist.m3u8\n")
    Path("list.ffconcat").write_text("ffconcat version 1.0\nfile list0.ts\nfile 'list1.ts'\n")
    with pytest.raises(VidfiltError, match="is the input"):
        smear().run(playlist, "list1.ts", overwrite=True)


@pytest.mark.parametrize(
    ("options", "shown", "suffix"),
    [("-metadata:s:v rotate=90", "48:64", ".png"), ("-aspect 2", "96:48", ".jpg"), ("", "64:48", ".bmp")],
)
def test_a_preview_picture_is_upright_in_shape_and_gives_no_warning(cli, options, shown, suffix):
    make("plain.mp4", "-color_primaries bt709", frames=5)
    ffmpeg(f"-i plain.mp4 -c copy {options} in.mp4")
    Path("dark.yaml").write_text("stages: [decode, {ffmpeg: {graph: lutyuv=y=16}}, encode]")
    assert cli("preview", "in.mp4", f"out{suffix}", "--pipeline", "dark.yaml", "-q") == (0, "", "")
    width, height = map(int, shown.split(":"))
    picture = np.frombuffer(ffmpeg(f"-i out{suffix} -f rawvideo -pix_fmt gray -"), np.uint8)
    wanted = np.frombuffer(ffmpeg(f"-i in.mp4 -frames 1 -vf scale={shown} -f rawvideo -pix_fmt gray -"), np.uint8)
    before, after = np.hsplit(picture.reshape(height, 2 * width).astype(float), 2)
    assert np.abs(before - wanted.reshape(height, width)).mean() < 6
    assert after.mean() < before.mean() / 2
