import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from footage import stack
from hermite_scenes import AWKWARD, grey, noisy, report, run, static, street, walk
from vidfilt import Clip, Format, Frame, VidfiltError
from vidfilt.tools.scenes import moving_scene
from vidfilt_hermite.events import Tracker
from vidfilt_hermite.smethod import hann, modulate, s_method, unsteady
from vidfilt_hermite.stationarity import BlockActivity, classify


def moving(clip, before=(), **settings):
    frames = run(["decode", *before, {"stationarity": settings}], clip)
    return np.stack([frame.note(BlockActivity).moving for frame in frames])


@pytest.mark.parametrize("length", [42, 64])
def test_s_method_is_equation_3(length):
    signal = np.exp(1j * np.random.default_rng(0).uniform(0, 7, length))
    lags = np.arange(length) - length // 2
    stft = [np.sum(signal * hann(length) * np.exp(-2j * np.pi * k * lags / length)) for k in range(length)]
    expected = [
        sum(stft[(k + n) % length] * np.conj(stft[(k - n) % length]) for n in range(-3, 4)).real for k in range(length)
    ]
    np.testing.assert_allclose(s_method(signal.astype(np.complex64)), expected, atol=1e-3)


def test_steady_sequences_peak_on_their_carriers_with_no_cross_terms():
    carriers = np.array([5, 15, 25, 35])
    distribution = s_method(modulate(np.float32([[3], [-1], [40], [0]]).repeat(64, 1), carriers))
    np.testing.assert_allclose(distribution[carriers], s_method(np.ones(64, np.complex64))[0], rtol=1e-3)
    assert np.abs(distribution[carriers + 5]).max() < 1e-3 * distribution.max()


@pytest.mark.parametrize("sequence", range(8))
def test_a_change_in_any_one_of_several_sequences_is_seen(sequence):
    frequencies = np.zeros((1, 8, 160), np.float32)
    frequencies[0, sequence, 76:84] = 1
    found = unsteady(frequencies, 64)[0]
    assert found[76:84].all()
    assert not found[:40].any() and not found[120:].any()


@pytest.mark.parametrize("time", [40, 400])
def test_a_flicker_counts_the_same_early_and_late(time):
    frequencies = np.zeros((2, 1, 512), np.float32)
    frequencies[:, 0, time] = 0.3, 3
    assert unsteady(frequencies, 64).any(1).tolist() == [False, True]


GAUSSIAN = {"add_noise": {"sigma": 255 * 0.001**0.5}}
IMPULSES = {"add_noise": {"kind": "impulse", "density": 0.002}}


@pytest.mark.parametrize("noise", [[], [GAUSSIAN], [IMPULSES], [GAUSSIAN, IMPULSES]])
def test_the_papers_noise_moves_no_still_block_and_hides_no_walker(noise):
    pixels = walk(street(128, 176, 144), 30, 90, top=40)
    found = moving(grey(pixels), noise)
    changed = (pixels != pixels[0]).reshape(128, 18, 8, 22, 8)
    assert not found[:, ~changed.any((0, 2, 4))].any()
    assert found[changed.mean((2, 4)) > 0.5].mean() > 0.98


@pytest.mark.parametrize("noise", [[GAUSSIAN], [IMPULSES], [GAUSSIAN, IMPULSES]])
def test_the_papers_noise_moves_no_block_of_harsh_detail(noise):
    picture = np.random.default_rng(0).choice([10, 245], (48, 48)).repeat(2, 0).repeat(2, 1)
    assert not moving(grey(np.stack([picture] * 128)), noise).any()


def test_a_stretch_is_as_long_as_the_movement():
    pixels = street(128)
    pixels[50:60, 8:16, 16:24] += np.float32([30, -30] * 5)[:, None, None] + 10
    assert np.flatnonzero(moving(grey(pixels))[:, 1, 2]).tolist() == list(range(49, 61))


@pytest.mark.parametrize("step", [8, 2 * np.pi / 0.2, 60])
def test_a_parked_object_parts_two_still_stretches(step):
    pixels = np.full((128, 8, 8), 100, np.float32)
    pixels[70:] += step
    assert np.flatnonzero(moving(grey(pixels))).tolist() == [69, 70]


def test_a_slow_fade_is_not_still():
    pixels = np.full((128, 8, 8), 100, np.float32) + np.arange(128)[:, None, None] * 0.12
    assert moving(grey(pixels)).mean() > 0.8


def test_a_pan_is_not_taken_for_noise():
    assert moving(moving_scene(96, 64, 48, pan=5))[:, 4:].mean() > 0.9


def test_a_change_of_colour_alone_is_motion():
    format = Format(32, 32, "yuv", (2, 2))
    frames = [Frame(tuple(np.full(s, 128.0) for s in format.plane_shapes), n, n) for n in range(40)]
    red = np.full((16, 16), 128.0)
    red[8:, :8] = 148
    frames[20:] = [frame.with_planes((*frame.planes[:2], red)) for frame in frames[20:]]
    assert np.argwhere(moving(Clip(format, frames)).any(0)).tolist() == [[2, 0], [2, 1], [3, 0], [3, 1]]


def test_a_cut_is_not_motion():
    pixels = street(40)
    pixels[17:] = pixels[17:, ::-1]
    assert moving(grey(pixels)).any()
    assert not moving(grey(pixels, cuts=[17])).any()


def test_two_thirds_still_is_partly_stationary():
    assert classify(np.array([0, 1, 400, 401]), 1200).tolist() == [0, 1, 1, 2]


def test_classes_and_stretches_are_written_and_drawn(tmp_path):
    pixels = np.full((60, 8, 24), 100, np.float32)
    pixels[20:24, :, 8:16] = 140
    pixels[:, :, 16:] += 30 * np.sin(np.arange(60) / 3)[:, None, None]
    result = report(["decode", {"stationarity": {"path": str(tmp_path / "b.json")}}], grey(pixels))
    assert result.data["blocks"] == pytest.approx({"stationary": 1 / 3, "partly_stationary": 1 / 3, "moving": 1 / 3})
    [span] = json.loads((tmp_path / "b.json").read_text())["spans"]
    assert span["classes"] == [[0, 1, 2]]
    assert span["moving"] == [[0, 1, 19, 6], [0, 2, 0, 60]]
    blue = stack(run(["decode", "stationarity", "stationarity_map"], grey(pixels)), 1)[:, 0, ::4] - 128
    assert blue[21, 0] == 0 and blue[21, 1] > blue[0, 1] > 0 > blue[21, 2]


@pytest.mark.parametrize(("format", "count"), AWKWARD)
def test_awkward_clips_are_mapped(format, count):
    frames = run(["decode", "stationarity", "motion_events", "stationarity_map"], Clip(format, static(format, count)))
    assert len(frames) == count
    assert (stack(frames, 1) != 128).any() == (count > 1)


def test_events_give_time_and_area_and_ignore_a_bird(tmp_path):
    pixels = walk(walk(street(200), 100, 159), 20, 27, top=0, speed=9)
    stages = ["decode", "stationarity", {"motion_events": {"path": str(tmp_path / "e.json")}}]
    result = report(stages, grey(noisy(pixels, 2)))
    [event] = json.loads((tmp_path / "e.json").read_text())["events"]
    assert result.data["events"] == [event]
    assert (event["first_frame"], event["last_frame"], event["start"], event["end"]) == (99, 160, 3.96, 6.44)
    assert event["area"] == {"x": 0, "y": 24, "width": 80, "height": 16}
    brief = report(["decode", "stationarity", {"motion_events": {"min_duration": 0.2}}], grey(pixels))
    assert [event["first_frame"] for event in brief.data["events"]] == [19, 99]


def test_a_listing_replaces_no_file_unasked(tmp_path):
    (path := tmp_path / "e.json").write_text("mine")
    with pytest.raises(VidfiltError, match=r"e\.json"):
        report(["decode", "stationarity", {"motion_events": {"path": str(path)}}], grey(street(2)))
    assert path.read_text() == "mine"


@pytest.mark.parametrize("seed", range(5))
def test_tracking_frame_by_frame_equals_labelling_the_whole_clip(seed):
    masks = np.random.default_rng(seed).random((30, 6, 7)) < 0.18
    clip = grey(np.zeros((30, 48, 56)))
    tracker, events = Tracker(clip.format, 1), []
    for frame, mask in zip(clip, masks, strict=True):
        events += tracker.add(replace(frame, notes={BlockActivity: BlockActivity(mask, mask, 0)}))
    touching = np.zeros((3, 3, 3))
    touching[1] = touching[:, 1, 1] = 1
    boxes = ndimage.find_objects(ndimage.label(masks, touching)[0])
    expected = [(t.start, t.stop - 1, y.start, x.start, y.stop, x.stop) for t, y, x in boxes]
    assert sorted((e.first[0], e.last[0], *e.box) for e in events + tracker.finish()) == sorted(expected)
