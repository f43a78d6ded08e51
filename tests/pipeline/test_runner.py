import gc
import threading
import weakref
from fractions import Fraction
from itertools import count, islice
from typing import NamedTuple

import numpy as np
import pytest

from footage import clip_of, frames_of, noise, registry, run, stack
from vidfilt import (
    Clip,
    Format,
    Frame,
    FrameFilter,
    Pipeline,
    Spectrum,
    Stage,
    VidfiltError,
    WindowFilter,
    load_registry,
)

RAMP = np.arange(12, dtype=np.float32)[:, None, None] * np.ones((1, 4, 6), np.float32)


class Halves(NamedTuple):
    low: Clip
    high: Clip


class Halve(Stage):
    def apply(self, clip: Clip) -> Halves:
        low, high = clip.fork(2)
        return Halves(
            low.map(lambda f: f.with_planes(p.clip(max=5) for p in f.planes)),
            high.map(lambda f: f.with_planes((p - 5).clip(0) for p in f.planes)),
        )


class Mean(WindowFilter):
    def filter(self, window):
        return window.mean(axis=0)


class Trip(FrameFilter):
    def filter(self, frame):
        return frame if frame.index < 5 else 1 / 0


class Hoard(Stage):
    def apply(self, clip: Clip) -> Clip:
        return Clip(clip.format, (frame for every in map(list, [clip]) for frame in every))


def graph(*stages):
    known = load_registry()
    known.add(Halve, Mean, Trip, Hoard)
    return Pipeline(stages, registry=known)


@pytest.mark.parametrize("threads", [1, 3])
def test_branches_and_named_outputs_join_again(threads):
    pipeline = graph(
        "decode",
        {"halve": {"id": "parts"}},
        {"mean": {"id": "low", "radius": 0}},
        {"add": {"from": ["parts.high", "low"]}},
    )
    np.testing.assert_array_equal(pipeline.apply(RAMP, peak=255, threads=threads), RAMP)
    assert "2.high + 3 ->" in str(pipeline)


def test_a_window_is_mirrored_at_cuts_and_at_the_ends():
    frames = [Frame(f.planes, f.time, f.index, starts_scene=f.index == 3) for f in frames_of(RAMP[:6] * 3)]
    assert stack(run([Mean()], frames))[:, 0, 0].tolist() == [2, 3, 4, 11, 12, 13]


@pytest.mark.parametrize("threads", [1, 3])
def test_an_exception_ends_the_job_with_the_stages_name(threads):
    before = set(threading.enumerate())
    pipeline = graph({"decode": {"id": "a"}}, {"trip": {"id": "b"}}, {"add": {"from": ["a", "b"]}}, "mean")
    with pytest.raises(VidfiltError, match=r"the stage trip \(b\) at stage 2 failed: ZeroDivisionError"):
        pipeline.apply(RAMP, threads=threads)
    for thread in set(threading.enumerate()) - before:
        thread.join(10)
        assert not thread.is_alive()


def endless(alive=None):
    for index in count():
        frame = Frame((128 + noise((32, 32), 10, index),), Fraction(index, 25), index)
        if alive is not None:
            alive.append(weakref.ref(frame.planes[0]))
        yield frame


@pytest.mark.parametrize("preset", ["fast", "best"])
def test_the_frames_held_do_not_grow_with_length(preset):
    alive, held = [], []
    with Pipeline.load(preset, registry=registry()).stream(Clip(Format(32, 32), endless(alive)), threads=2) as clip:
        gc.disable()  # frames must go at once, not when cycles are next collected
        try:
            held = [sum(each() is not None for each in alive) for _ in islice(clip, 600)]
        finally:
            gc.enable()
    assert max(held) < 110


def test_a_stage_that_hides_its_context_is_stopped_before_it_fills_memory():
    pipeline = graph({"decode": {"id": "a"}}, {"hoard": {"id": "b"}}, {"add": {"from": ["b", "a"]}})
    with pytest.raises(VidfiltError, match="further ahead than its `context`"):
        pipeline.run(Clip(Format(32, 32), endless()))


@pytest.mark.parametrize("order", ["progressive", "top"])
def test_a_branch_that_a_stage_declines_holds_no_frames(order):
    pipeline = graph("decode", "mean", {"use": {"pipeline": "fast", "sigma": 5}})  # its keep_grain has nothing to do
    with pipeline.stream(Clip(Format(32, 32, field_order=order), endless()), threads=2) as clip:
        assert [frame.index for frame in islice(clip, 300)] == list(range(300))


def test_a_job_too_big_for_memory_is_refused_before_a_frame_is_read(monkeypatch):
    monkeypatch.setattr("vidfilt.pipeline.memory.memory_limit", lambda: 4e9)
    pipeline, frames = Pipeline.load("balanced", registry=registry()), endless()
    with pytest.raises(VidfiltError, match=r"7680x4320.*needs over .* GB of memory, and there is 4.0 GB"):
        pipeline.run(Clip(Format(7680, 4320, "yuv", (2, 2)), frames))
    assert next(frames).index == 0


@pytest.mark.parametrize(("context", "frame_count"), [(500, None), (1 << 20, 500)])
def test_the_frames_of_a_stage_that_cannot_be_split_count_towards_memory(monkeypatch, context, frame_count):
    monkeypatch.setattr("vidfilt.pipeline.memory.memory_limit", lambda: 1e9)
    monkeypatch.setattr(Hoard, "context", context)
    monkeypatch.setattr(Hoard, "splittable", False)
    with pytest.raises(VidfiltError, match="needs over"):
        graph("decode", "hoard").run(Clip(Format(1920, 1080, frame_count=frame_count), []))


def test_a_stage_that_waits_for_the_end_takes_a_clip_of_unknown_length():
    frames = frames_of(128 + noise((6, 32, 32), 10))
    assert Pipeline.load("whole-dct", registry=registry()).run(Clip(Format(32, 32), frames), None).frames == 6


@pytest.mark.parametrize("threads", [1, 3, 6])
def test_an_error_in_synthesis_is_not_hidden_by_the_threads_that_read_ahead(threads):
    class Spoil(Stage):
        def apply(self, spectrum: Spectrum) -> Spectrum:
            return spectrum.edit(lambda coefficients, blocks: 1 / 0)

    stages = "decode", "estimate_noise", "ms2t_analysis", Spoil(), "ms2t_synthesis"
    with pytest.raises(VidfiltError, match="ZeroDivisionError"):
        graph(*stages).run(Clip(Format(32, 32), endless()), threads=threads)


@pytest.mark.parametrize(("depth", "time_hop"), [(32, 24), (32, 2), (4, 3)])
@pytest.mark.parametrize("threads", [1, 4, 6])
def test_a_branch_beside_long_steps_may_wait_for_them(depth, time_hop, threads):
    analysis = {"ms2t_analysis": {"block": 8, "hop": 4, "depth": depth, "time_hop": time_hop}}
    pipeline = graph({"decode": {"id": "a"}}, analysis, {"ms2t_synthesis": {"id": "b"}}, {"add": {"from": ["b", "a"]}})
    assert pipeline.run(Clip(Format(32, 32), islice(endless(), 200)), threads=threads).frames == 200


def test_a_stage_that_changes_the_size_without_saying_is_named():
    class Trim(FrameFilter):
        def filter(self, frame):
            return frame.with_planes(plane[1:] for plane in frame.planes)

    with pytest.raises(VidfiltError, match=r"trim .* planes of \(\(3, 6\),\) in a clip that is 6x4"):
        run([Trim()], frames_of(RAMP))
    assert "trim" not in registry().stages


def test_a_report_counts_the_frames_and_hears_from_the_stages():
    seen = []
    pipeline = Pipeline(["decode", {"estimate_noise": {"sigma": 3}}], registry=registry())
    report = pipeline.run(clip_of(frames_of(RAMP), frame_count=12), progress=lambda *state: seen.append(state))
    assert (report.frames, seen[-1], report.data["noise"]) == (12, (12, 12), {"y": pytest.approx(3)})
