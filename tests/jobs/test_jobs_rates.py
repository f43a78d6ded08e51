"""Stages that change the rate, survey the clip or report data give in segments what they give in one pass."""

import json
import os
import threading
from dataclasses import replace
from fractions import Fraction
from itertools import groupby, pairwise
from pathlib import Path

import numpy as np
import pytest

from footage import clip_of, frames_of, run
from job_tools import contents, hidden, make, one_pass, registry, short_segments, smear  # noqa: F401
from vidfilt import Clip, Job, Pipeline, Stage, Surveyor, VidfiltError, load_registry, neighbourhoods
from vidfilt.media import read_clip, write_at_end
from vidfilt.pipeline import spans

VARIABLE = "-vf settb=1/1000,setpts=PTS+17*mod(N\\,3)+300*gt(N\\,39) -vsync passthrough -enc_time_base 1/1000"


class Double(Stage):
    by_field = False

    @property
    def frame_ratio(self):
        return Fraction(2)

    @property
    def context(self):
        return 1

    def apply(self, clip: Clip) -> Clip:
        def doubled(clip):
            for frames, middle in neighbourhoods(clip, 1):
                yield frames[middle]
                yield frames[middle].with_planes(
                    (a + b) / 2 for a, b in zip(frames[middle].planes, frames[-1].planes, strict=True)
                )

        return clip.retime(self.frame_ratio, doubled)


class Decimate(Stage):
    """Of each five, it drops another."""

    @property
    def frame_ratio(self):
        return Fraction(4, 5)

    def apply(self, clip: Clip) -> Clip:
        def kept(clip):
            for cycle, frames in groupby(clip, lambda frame: frame.index // 5):
                yield from (frame for frame in frames if frame.index % 5 != cycle % 5)

        return clip.retime(self.frame_ratio, kept)


class Level(Surveyor):
    """Takes the mean of the clip out of it."""

    ahead: int | None = None

    @property
    def look_ahead(self):
        return self.ahead

    def survey(self, clip):
        return float(np.mean([frame.planes[0].mean() for frame in clip]))

    def apply(self, clip: Clip, job: Job) -> Clip:
        job.record("level", self.findings)
        return clip.map(lambda frame: frame.with_planes([frame.planes[0] - self.findings + 128, *frame.planes[1:]]))


class Choose(Surveyor):
    """Keeps the frames that its survey picks, at no steady ratio."""

    def survey(self, clip):
        return [frame.index for frame in clip if frame.index**2 % 7 < 3]

    def outputs_before(self, index):
        return sum(each < index for each in self.findings)

    def apply(self, clip: Clip) -> Clip:
        kept = (replace(f, index=self.findings.index(f.index)) for f in clip if f.index in self.findings)
        return Clip(clip.format, kept)


class Sampler(Surveyor):
    @property
    def sample(self):
        return 3, 4

    def survey(self, clip):
        return [[(frame.index, float(frame.planes[0].sum())) for frame in scene] for scene in clip.scenes()]

    def apply(self, clip: Clip, job: Job) -> Clip:
        job.record("sample", self.findings)
        return clip


class Count(Stage):
    @property
    def context(self):
        return 3

    def apply(self, clip: Clip, job: Job) -> Clip:
        def count(frame):
            job.add_up("seen", frame, {"frames": 1, "light": frame.planes[0].mean() / 7})
            job.average("light", frame, frame.planes[0].mean())
            job.collect("indices", frame, frame.index)
            return frame

        name = f"{job.destination}.json"
        write_at_end(name, job, lambda path: path.write_text(json.dumps(job.report.data["indices"])))
        return clip.map(count)


def both(pipeline, source, **options):
    single = pipeline.run(source, "single.mkv", threads=1)
    joined = pipeline.run(source, "joined.mkv", threads=2, **options or {"resume": True})
    assert not one_pass(joined)
    assert len(joined.data["segments"]["starts"]) > 1
    assert joined.frames == single.frames
    assert contents("joined.mkv") == contents("single.mkv")
    assert not hidden()
    return single, joined


@pytest.mark.parametrize(
    ("stages", "options", "count"),
    [
        ([Double(), "smear"], VARIABLE, 166),
        ([Decimate(), "smear"], "", 66),
        ([Double(), Decimate(), {"select": {"every": 3}}, "smear"], VARIABLE, 45),
        ([Double(), "convert_colour", {"convert_colour": {"to": "source"}}], "", 166),
        ([Choose(), "smear", Level()], "", 59),
    ],
)
def test_segments_across_a_change_of_rate_give_a_single_pass(stages, options, count):
    source = make("in.mkv", options, frames=83)
    assert both(smear(after=stages), source)[0].frames == count
    assert [each[1:] for each in contents("joined.mkv")["others"]] == [each[1:] for each in contents(source)["others"]]


def test_outputs_on_both_sides_of_a_change_of_rate_are_joined():
    source = make("in.mkv")
    for name, resume in ("single", False), ("joined", True):
        stages = [{"encode": {"path": f"{name}-early.mkv", "lossless": True}}, Double(), Level()]
        assert not one_pass(smear(after=stages).run(source, f"{name}.mkv", threads=1, resume=resume))
    assert len(contents("joined-early.mkv")["frames"]) == 80
    assert contents("joined-early.mkv") == contents("single-early.mkv")
    assert contents("joined.mkv") == contents("single.mkv")


def test_a_stage_that_breaks_its_ratio_is_named():
    class Short(Decimate):
        def apply(self, clip: Clip) -> Clip:
            return Clip(clip.format, (frame for frame in clip if frame.index % 2))

    report = smear(after=[Short()]).run(make("in.mkv"), "out.mkv", resume=True)
    assert "the stage short gives other frames" in one_pass(report)[0]


def test_new_frames_are_evenly_timed_although_the_source_is_rounded():
    rate = Fraction(30000, 1001)
    frames = [replace(f, time=Fraction(round(1000 * f.index / rate), 1000)) for f in frames_of(np.zeros((50, 2, 2)))]
    result = run([Decimate()], frames, rate=rate)
    assert [frame.index for frame in result] == list(range(40))
    assert all(abs(frame.time - frame.index * Fraction(1001, 24000)) <= Fraction(1, 2000) for frame in result)
    assert all(a.time + a.duration == b.time for a, b in pairwise(result))


def test_a_cut_is_marked_once_also_when_its_frame_is_dropped():
    frames = [replace(f, starts_scene=f.index == 6) for f in frames_of(np.arange(15.0).reshape(-1, 1, 1))]
    assert [f.index for f in run([Double()], frames) if f.starts_scene] == [12]
    assert [f.planes[0].item() for f in run([Decimate()], frames) if f.starts_scene] == [7]


def test_the_frames_that_a_result_needs_follow_the_rate():
    nodes = Pipeline(["decode", Double(), Count()], registry=registry())._nodes
    assert spans.source_span(spans.for_result(nodes, range(100, 101))) == range(45, 55)
    assert (spans.source_index(nodes, 101), spans.outputs_before(nodes, 50)[-1]) == (50, 100)


def test_data_leaves_out_the_margins_of_segments():
    single, joined = both(smear(after=[Count(), "smear"]), make("in.mkv"))
    assert joined.data["seen"]["frames"] == 80
    assert json.loads(Path("joined.mkv.json").read_text()) == list(range(80))
    for topic in "seen", "light", "indices":
        assert (joined.data[topic], joined.summary[topic]) == (single.data[topic], single.summary[topic])
    assert joined.summary["seen"].startswith("frames 80, light ")


def test_a_survey_sees_all_of_an_array():
    pixels = np.arange(10, dtype=np.uint8).reshape(-1, 1, 1).repeat(2, 1).repeat(2, 2) * 2
    result = Pipeline(["decode", Level(), Level()], registry=registry()).apply(pixels)
    assert result[:, 0, 0].tolist() == list(range(119, 139, 2))


def test_a_sample_is_the_same_by_seeking_as_by_reading():
    source = make("in.mp4", "-g 10")
    pipeline = smear(after=[Double(), Sampler()])
    clip = read_clip(source)
    sought, read = (pipeline.run(each).data["sample"] for each in (source, Clip(clip.format, list(clip))))
    assert [[index for index, _ in each] for each in sought] == [list(range(n, n + 4)) for n in (24, 78, 131)]
    assert sought == read


def test_a_clip_that_is_read_once_is_refused_or_looked_ahead_in():
    frames = frames_of(np.arange(10.0).reshape(-1, 1, 1))
    format = clip_of(frames).format
    with pytest.raises(VidfiltError, match=r"level surveys the whole clip .* only once"):
        Pipeline(["decode", Level()], registry=registry()).run(Clip(format, iter(frames)))
    report = Pipeline(["decode", Level(ahead=4)], registry=registry()).run(Clip(format, iter(frames)))
    assert (report.frames, report.data["level"]) == (10, 1.5)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="it needs a named pipe")
def test_looking_ahead_in_a_pipe_loses_no_sound():
    data = Path(make("in.mkv")).read_bytes()
    os.mkfifo("pipe.mkv")
    threading.Thread(target=Path("pipe.mkv").write_bytes, args=[data], daemon=True).start()
    pipeline = smear(after=[Level(ahead=100)])
    for source, name in ("pipe.mkv", "piped.mkv"), ("in.mkv", "read.mkv"):
        pipeline.run(source, name, threads=2)
    assert contents("piped.mkv") == contents("read.mkv")


@pytest.mark.parametrize(
    ("name", "message"), [("in.mkv", "is the input"), ("no/a.mkv", "no folder"), ("a.xyz", "extension")]
)
def test_a_wrong_output_is_named_before_a_survey(name, message, monkeypatch):
    monkeypatch.setattr(Level, "survey", lambda *_: pytest.fail("it was surveyed"))
    with pytest.raises(VidfiltError, match=message):
        Pipeline(["decode", Level(), "encode"], registry=registry()).run(make("in.mkv", frames=2), name)


def test_a_ratio_that_is_no_fraction_is_refused(monkeypatch):
    monkeypatch.setattr(Decimate, "frame_ratio", 0.8)
    with pytest.raises(VidfiltError, match=r"frame_ratio of decimate is 0\.8"):
        Pipeline(["decode", Decimate()], registry=registry())


def test_a_wording_is_for_its_own_plugin_and_cannot_fail_the_job():
    class Rival(Stage):
        def apply(self, clip: Clip, job: Job) -> Clip:
            job.record("noise", 3)
            return clip

    known, frames = load_registry(), frames_of(np.zeros((1, 2, 2)))
    report = Pipeline(["decode", Rival()], registry=known).run(clip_of(frames))
    assert (report.summary, report.warnings) == ({"noise": "3"}, [])
    known.add(Rival)
    known.add_wording("noise", lambda data, stage: data["y"])
    report = Pipeline(["decode", "rival"], registry=known).run(clip_of(frames))
    assert report.summary == {"noise": "3"}
    assert "TypeError" in report.warnings[0]
