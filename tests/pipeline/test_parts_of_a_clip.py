"""`only`, and reading a second file."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from footage import clip_of, frames_of, noise, registry, run, stack
from job_tools import contents, ffmpeg, make, one_pass, seen, short_segments, smear  # noqa: F401
from vidfilt import Pipeline, PipelineError, VidfiltError
from vidfilt.media import read_clip

LUMA, CHROMA = 100 + noise((12, 24, 32), 5), 128 + noise((12, 12, 16), 5)
BRIGHTER = {"weights": [1], "offset": 64}


def share(plane=0, **only):
    """How much of the filter's work each pixel got."""
    result = run([{"mix": BRIGHTER | {"only": only}}], frames_of(LUMA, CHROMA, CHROMA))
    return (stack(result, plane) - (CHROMA if plane else LUMA)) / 64


def picture(name, pixels):
    Path(name).write_bytes(b"P5 %d %d 255 " % pixels.shape[::-1] + pixels.astype(np.uint8).tobytes())
    return name


def test_a_time_range_includes_its_start_and_not_its_end():
    assert share(start=0.12, end=0.24).mean(axis=(1, 2)).round(3).tolist() == [0] * 3 + [1] * 3 + [0] * 6


def test_a_rectangle_leaves_every_other_pixel_as_it_was():
    wanted = np.zeros((24, 32))
    wanted[4:10, 8:21] = 1
    area = {"x": 8, "y": 4, "width": 13, "height": 6}
    assert not share(**area)[:, wanted == 0].any()
    np.testing.assert_allclose(share(**area)[5], wanted, atol=1e-5)
    np.testing.assert_allclose(share(**area, invert=True)[5], 1 - wanted, atol=1e-5)
    np.testing.assert_allclose(share(1, **area)[5], wanted.reshape(12, 2, 16, 2).mean(axis=(1, 3)), atol=1e-5)


def test_a_feathered_mask_of_any_size_fades_in_on_the_inside():
    mask = np.zeros((48, 64))
    mask[:, 24:] = 255
    row = share(mask=picture("mask.pgm", mask), feather=8)[0, 0]
    assert not row[:12].any()
    assert np.diff(row[12:21]).min() > 0
    np.testing.assert_allclose(row[22:], 1, atol=0.02)


def test_a_mask_can_come_from_a_stage():
    stages = [
        {"decode": {"id": "in"}},
        {"mix": {"id": "half", "weights": [0], "offset": 127.5}},
        {"mix": BRIGHTER | {"id": "bright", "from": "in"}},
        {"masked_merge": {"from": ["in", "bright", "half"]}},
    ]
    np.testing.assert_allclose(Pipeline(stages, registry=registry()).apply(LUMA, peak=255), LUMA + 32, atol=1e-3)


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("order", ["progressive", "top"])
def test_stages_are_spared_the_frames_outside_a_time_range_and_give_the_same(threads, order):
    frames, known = frames_of(100 + noise((300, 4, 4), 5)), smear()._registry
    Path("twice.yaml").write_text("stages: [decode, smear: {orders: .}, smear, encode]")

    def result(**only):
        pipeline = Pipeline(["decode", {"use": {"pipeline": "twice.yaml", "only": only or None}}], registry=known)
        with pipeline.stream(clip_of(frames, field_order=order), threads=threads) as clip:
            return stack(clip)

    part = result(start=4, end=5)
    assert {index for index, _ in seen()} == set(range(96, 129))
    np.testing.assert_array_equal(part[100:125], result()[100:125])
    np.testing.assert_array_equal(np.delete(part, np.s_[100:125], 0), np.delete(stack(frames), np.s_[100:125], 0))


def test_times_and_masks_follow_the_file_in_segments_and_after_a_later_start():
    make("in.mkv", "-output_ts_offset 7", frames=120)
    ffmpeg("-f lavfi -i testsrc2=s=32x24:d=4.8 -g 12 mask.mp4")
    only = {"start": 1, "end": 3.9, "mask": "mask.mp4"}
    smear(only=only, gain=0.5).run("in.mkv", "single.mkv")
    assert not one_pass(smear(only=only, gain=0.5).run("in.mkv", "joined.mkv", resume=True, threads=2))
    assert contents("joined.mkv") == contents("single.mkv")
    changed = [
        (a.planes[0] != b.planes[0]).any() for a, b in zip(read_clip("in.mkv"), read_clip("single.mkv"), strict=True)
    ]
    assert np.flatnonzero(changed).tolist() == list(range(25, 98))

    def brighter(start):
        pipeline = Pipeline([{"decode": {"start": start}}, {"mix": BRIGHTER | {"only": only}}], registry=registry())
        with pipeline.stream("in.mkv") as clip:
            return stack(clip)

    late = brighter(3)
    np.testing.assert_array_equal(late, brighter(None)[-len(late) :])


def less(file, frames, **values):
    stages = [
        {"decode": {"id": "in"}},
        {"read_file": {"id": "dark", "file": file, **values}},
        {"subtract": {"from": ["in", "dark"]}},
    ]
    with Pipeline(stages, registry=registry()).stream(frames, threads=1) as clip:
        return stack(clip)


def test_a_dark_frame_is_repeated_and_converted():
    dark = np.arange(24 * 32).reshape(24, 32) % 200
    result = less(picture("dark.pgm", dark), clip_of(frames_of(LUMA, CHROMA, CHROMA)))
    np.testing.assert_allclose(result, LUMA - (16 + dark * 219 / 255), atol=1e-3)


def test_a_second_video_is_paired_by_time_or_index_and_must_be_long_enough():
    ffmpeg(f"-i {make('in.mp4', '-r 29.97', frames=20)} -c copy in.mkv")
    assert not less("in.mkv", "in.mp4").any()
    clip = read_clip("in.mp4")
    slow = [replace(frame, time=2 * frame.time) for frame in clip]
    assert not less("in.mkv", type(clip)(clip.format, slow), pair_by="index").any()
    with pytest.raises(VidfiltError, match=r"in\.mkv ends at 0\.8\d s, before the clip"):
        less("in.mkv", type(clip)(clip.format, slow))


def test_a_second_file_is_never_written_to():
    make("in.mp4", frames=3), make("mask.mp4", frames=3)
    with pytest.raises(VidfiltError, match="is the input"):
        smear(only={"mask": "mask.mp4"}).run("in.mp4", "mask.mp4", overwrite=True)


@pytest.mark.parametrize(
    ("stage", "message"),
    [
        ("select: {every: 2, only: {end: 1}}", "25 fps into .* 12.5 fps cannot be kept"),
        ("scale: {factor: 2, only: {x: 4}}", "into 64x48"),
        ("mix: {only: {x: 30, width: 8}}", "does not fit"),
        ("mix: {only: {strat: 1}}", "Did you mean 'start'"),
        ("mix: {only: {start: 1, invert: yes}}", "there is none"),
        ("ms2t_analysis: {only: {end: 1}}, ms2t_synthesis", "give 'only' to its 'use'"),
        ("encode: {only: {end: 1}}", "for a stage that filters"),
    ],
)
def test_what_cannot_be_kept_to_a_part_is_refused(stage, message):
    with pytest.raises((PipelineError, VidfiltError), match=message):
        Pipeline.parse(f"stages: [decode, {stage}]", registry=registry()).apply(LUMA)
