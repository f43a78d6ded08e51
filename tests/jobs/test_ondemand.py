"""Frames on demand, held to a whole run."""

import random
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from fractions import Fraction
from itertools import islice

import numpy as np
import pytest

from footage import frames_of, noisy, registry
from vidfilt import Clip, Format, FrameServer, NoiseProfile, Pipeline, Stage, Surveyor, VidfiltError, neighbourhoods
from vidfilt.jobs.ondemand.cache import FrameCache
from vidfilt.jobs.ondemand.server import draft
from vidfilt.media import read_clip
from vidfilt.testing import moving_scene

seen = Counter()


class Smear(Stage):
    """It reads its neighbours and the frame's index, so a wrong margin or a wrong count shows in the pixels."""

    tag: str = ""
    gain: float = 1
    pause: float = 0

    @property
    def context(self) -> int:
        return 3

    def apply(self, clip: Clip) -> Clip:
        def smeared(frames, middle):
            seen[self.tag] += 1
            time.sleep(self.pause)
            planes = zip(*(each.planes for each in frames), strict=True)
            return frames[middle].with_planes(self.gain * sum(p) / len(p) + frames[middle].index % 7 for p in planes)

        return Clip(clip.format, (smeared(*each) for each in neighbourhoods(clip, 3)))


class Twice(Stage):
    by_field = False

    @property
    def frame_ratio(self):
        return Fraction(2)

    def apply(self, clip: Clip) -> Clip:
        return clip.retime(self.frame_ratio, lambda frames: (each for frame in frames for each in (frame, frame)))


class Levelled(Surveyor):
    def survey(self, clip):
        seen["survey"] += 1
        return float(np.mean([frame.planes[0].mean() for frame in clip]))

    def apply(self, clip: Clip) -> Clip:
        return clip.map(lambda frame: frame.with_planes(plane - self.findings for plane in frame.planes))


class Drops(Stage):
    """As a plugin that knows nothing of frame_ratio would."""

    def apply(self, clip: Clip) -> Clip:
        return Clip(clip.format, (replace(frame, index=n) for n, frame in enumerate(islice(clip, 0, None, 2))))


def pipeline(*stages):
    return Pipeline(["decode", *stages, "encode"], registry=registry())


def whole(pipeline, source):
    with pipeline.stream(source, threads=1) as clip:
        return list(clip)


def same(a, b):
    return (a.index, a.time, a.starts_scene) == (b.index, b.time, b.starts_scene) and all(
        map(np.array_equal, a.planes, b.planes)
    )


@pytest.fixture(scope="module")
def video(tmp_path_factory):
    """Two scenes in H.264, with reordered frames and a key frame in every 30."""
    scenes = [*moving_scene(96, 64, 100), *moving_scene(96, 64, 40, seed=5, pan=0.3)]
    frames = [replace(frame, index=n, time=Fraction(n, 25)) for n, frame in enumerate(scenes)]
    path = tmp_path_factory.mktemp("demand") / "noisy.mp4"
    writer = Pipeline(["decode", "add_noise", {"encode": {"crf": 12, "options": {"g": 30, "preset": "veryfast"}}}])
    writer.run(Clip(replace(moving_scene(96, 64).format, frame_count=140), frames), path, threads=1)
    return path


@pytest.fixture(autouse=True)
def counted_anew():
    seen.clear()


def test_a_preset_gives_the_bits_of_a_whole_run_in_any_order_and_any_area(video):
    balanced = Pipeline.load("balanced", {"keep_grain": 0.2}, registry=registry())
    wanted, stronger = whole(balanced, video), whole(balanced.set({"strength": 1.5}), video)
    with FrameServer(balanced, video, threads=2) as server:
        for index in 93, 94, 139, 100:
            assert same(server[index], wanted[index])
        assert len(server) == 140 and same(server[-1], wanted[-1]) and wanted[100].starts_scene
        with pytest.raises(IndexError, match="no frame 140"):
            server[140]
        other = server.set({"strength": 1.5})
        frames = list(other.frames(90, 93, area=(30, 20, 24, 16)))
        assert [frame.index for frame in frames] == [90, 91, 92]
        for frame in frames:
            right = stronger[frame.index].planes
            assert np.array_equal(frame.planes[0][20:36, 30:54], right[0][20:36, 30:54])
            assert np.array_equal(frame.planes[2][10:18, 15:27], right[2][10:18, 15:27])
        assert same(other[91], stronger[91])
        measured = other.noting(NoiseProfile)[91]
        assert measured.note(NoiseProfile).planes[0].sigma == wanted[91].note(NoiseProfile).planes[0].sigma
        # A changed strength measured nothing.
        assert measured.note(NoiseProfile) is server.noting(NoiseProfile)[91].note(NoiseProfile)


@pytest.mark.parametrize("preset", ["fast", "balanced"])
def test_an_area_keeps_its_bits_through_the_stages_that_read_far_and_the_rest_is_left_out(preset):
    scene = moving_scene(640, 48, 6)
    frames = [f.with_planes(noisy(plane, 20, f.index) for plane in f.planes) for f in scene]
    chain = Pipeline.load(preset, {"sigma": 40}, registry=registry())  # enough for coarse_shrink to act
    wanted = whole(chain, Clip(scene.format, frames))[3].planes
    with FrameServer(chain, lambda first: Clip(scene.format, frames[first:]), threads=1) as server:
        [frame] = server.frames(3, 4, area=(301, 0, 40, 48))
    assert np.array_equal(frame.planes[0][:, 301:341], wanted[0][:, 301:341])
    assert np.array_equal(frame.planes[1][:, 150:171], wanted[1][:, 150:171])
    assert not np.array_equal(frame.planes[0][:, :100], wanted[0][:, :100])


@pytest.mark.parametrize("height", [64, 54])
def test_interlaced_frames_keep_their_bits(height, tmp_path):
    scene = moving_scene(64, height, 40)
    Pipeline(["decode", "add_noise", {"encode": {"lossless": True}}]).run(
        Clip(replace(scene.format, field_order="top"), scene), video := tmp_path / "fields.mkv", threads=1
    )
    chain = pipeline({"gaussian": {}}, {"use": {"pipeline": "balanced", "sigma": 8}})
    wanted = whole(chain, video)[30]
    with FrameServer(chain, video, threads=1) as server:
        [part] = server.frames(30, 31, area=(8, 33, 16, 14))
        assert np.array_equal(part.planes[0][33:47, 8:24], wanted.planes[0][33:47, 8:24])
        assert same(server[30], wanted)


@pytest.mark.parametrize(
    "stages",
    [
        [Smear(), Twice(), Smear()],
        [Smear(), {"select": {"every": 3}}, Smear()],
        [Smear(), Levelled(), {"keep_grain": {"share": 0.5}}],
    ],
    ids=["doubled", "thinned", "surveyed"],
)
@pytest.mark.parametrize("options", [{"threads": 2}, {"threads": 1, "cache_bytes": 0, "keep_stages": False}])
def test_many_threads_get_the_right_frames_in_any_order(video, stages, options):
    wanted = whole(pipeline(*stages), video)
    order = random.Random(1).sample(range(len(wanted)), 10)
    with FrameServer(pipeline(*stages), video, **options) as server, ThreadPoolExecutor(4) as pool:
        assert all(map(same, pool.map(server.__getitem__, order), [wanted[index] for index in order]))
        assert len(server) == len(wanted)
        assert [server.index_at(wanted[index].time + Fraction(1, 100)) for index in order[:3]] == order[:3]


def test_only_the_stages_after_a_change_run_again(video):
    chain = pipeline(Levelled(), Smear(tag="early"), {"gaussian": {"spread": 1}})
    with FrameServer(chain, video, threads=1) as server:
        server[80]
        before = dict(seen)
        assert before["early"] < 20
        changed = server.set({"gaussian.spread": 2})[80]
        assert seen == before
        assert same(changed, whole(chain.set({"gaussian.spread": 2}), video)[80])


def test_threads_at_different_places_do_not_spoil_each_others_passes(video):
    chain = pipeline(Smear(tag="early", pause=0.002), {"gaussian": {}})
    with FrameServer(chain, video, threads=1) as server, ThreadPoolExecutor(4) as pool:
        others = [server.set({"gaussian.spread": spread}) for spread in (1, 2, 3, 4)]
        assert len(
            list(pool.map(lambda other, first: list(other.frames(first, first + 10)), others, range(0, 140, 40)))
        )
    assert seen["early"] <= 4 * 13 + 2 * 3


def test_a_draft_reads_only_the_frames_around_it_and_spoils_no_exact_frame(video):
    chain = pipeline(Smear(), Smear())
    wanted = whole(chain, video)[70]
    seen.clear()
    with FrameServer(chain, video, threads=1) as server:
        rough = draft(server, 70, 2)[70]
        assert rough.time == wanted.time and not same(rough, wanted) and seen[""] <= 10
        assert same(server[70], wanted) and same(draft(server, 70, 6)[70], wanted)
        assert draft(server.through(pipeline(Twice())), 70, 2) is None


def test_reading_on_or_back_does_not_begin_again_for_each_frame(video):
    with FrameServer(pipeline(Smear()), video, threads=1) as server:
        assert [frame.index for frame in server.frames(100)] == list(range(100, 140))
        assert seen[""] == 43
        for index in range(99, 65, -1):
            server[index]
        assert seen[""] == 43 + 2 * 20


@pytest.mark.parametrize(
    ("stage", "reason"),
    [({"ffmpeg": {"graph": "tmix=9"}}, "ffmpeg needs the whole clip"), (Drops(), "drops adds or drops frames")],
)
def test_a_pipeline_that_cannot_be_split_says_why_or_runs_from_the_start(video, stage, reason):
    chain = pipeline(stage, Smear())
    with pytest.raises(VidfiltError, match=reason), FrameServer(chain, video, threads=1) as server:
        server[50]
    wanted = whole(chain, video)[50]
    seen.clear()
    with FrameServer(chain, video, threads=1, from_start=True) as server:
        assert same(server[50], wanted) and reason in server.unsplittable
    assert seen[""] < 10  # the stages after it need not


def test_cancelled_work_ends_and_the_server_lives_on(video):
    threads = threading.active_count()
    with (
        FrameServer(pipeline(Smear(pause=0.02, tag="slow")), video, threads=2) as server,
        ThreadPoolExecutor(1) as pool,
    ):
        asked = pool.submit(lambda: list(server))
        while not seen["slow"]:
            time.sleep(0.01)
        server.cancel()
        with pytest.raises(InterruptedError):
            asked.result()
        assert seen["slow"] < 100
        assert same(server[5], whole(pipeline(Smear()), video)[5])
    with pytest.raises(VidfiltError, match="closed"):
        server[0]
    deadline = time.monotonic() + 10
    while threading.active_count() > threads and time.monotonic() < deadline:
        time.sleep(0.02)
    assert threading.active_count() <= threads


def test_no_file_is_written_and_a_failing_stage_is_named(video, tmp_path):
    class Fails(Stage):
        def apply(self, clip: Clip) -> Clip:
            return clip.map(lambda frame: frame if frame.index != 60 else 1 / 0)

    chain = pipeline({"encode": {"path": str(tmp_path / "side.mkv")}}, Fails())
    with FrameServer(chain, video, threads=1) as server:
        with pytest.raises(VidfiltError, match=r"fails .* ZeroDivisionError"):
            server[60]
        assert server[61].index == 61
    assert not any(tmp_path.iterdir())


def test_frames_can_come_from_a_function():
    frames = frames_of(np.random.default_rng(0).uniform(0, 255, (60, 8, 8)))
    format = Format(8, 8, frame_count=60)
    with FrameServer(pipeline(Smear()), lambda first: Clip(format, frames[first:]), threads=1) as server:
        assert len(server) == 60 and same(server[40], whole(pipeline(Smear()), Clip(format, frames))[40])


def test_a_part_of_a_file_and_a_transport_stream_count_as_in_a_whole_run(video, tmp_path):
    Pipeline(["decode", "encode"]).run(read_clip(video), raw := tmp_path / "raw.ts", threads=1)
    for source, chain in (video, pipeline(Smear()).set({"decode.start": 1.3})), (raw, pipeline(Smear())):
        with FrameServer(chain, source, threads=1) as server:
            assert same(server[90], whole(chain, source)[90]) and server.index_at("0:03.6") == 90


def test_the_cache_is_bounded_and_counts_shared_planes_once():
    frames = frames_of(*[[np.zeros((100, 100), np.float32) for _ in range(10)]])
    cache = FrameCache(200_000)
    for frame in frames:
        cache.put("a", frame)
        cache.put("b", frame.with_note(NoiseProfile.white([1])))
        assert cache.get("a", 0) and cache.size <= 200_000
    assert [index for index in range(10) if ("a", index) in cache] == [0, 7, 8, 9]
    cache.clear()
    assert cache.size == 0
