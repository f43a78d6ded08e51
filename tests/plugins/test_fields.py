"""Telling interlacing and pulldown by the picture, and undoing them."""

from dataclasses import replace
from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest
from scipy.ndimage import uniform_filter

from damage import interlaced, pulldown, woven
from footage import clip_of, frames_of, noise, noisy, panning, registry, rms, run, stack, texture
from vidfilt import Pipeline
from vidfilt_fields import drafts, following


def film(count, dy=0.4, dx=1.3, seed=0):
    return panning(texture((64, 96), seed, blur=1.0), count, dy, dx)


def through(stage, pixels, **tags):
    return stack(run([stage], frames_of(pixels), **tags))


def nearest(frames, pictures):
    return [int(np.square(pictures - frame).sum(axis=(1, 2)).argmin()) for frame in frames]


def report(stage, pixels, **tags):
    return Pipeline(["decode", stage], registry=registry()).run(clip_of(frames_of(pixels), **tags), threads=1)


@pytest.mark.parametrize("flag", ["progressive", "top", "bottom"])
def test_the_picture_tells_whatever_the_flag_says(flag):
    clean = film(16)
    shifted = woven(clean, list(pairwise(range(16))))
    for pixels, found, frames in (
        (clean, {"progressive": 16}, 16),
        (interlaced(clean), {"interlaced_top": 8}, 16),
        (interlaced(clean, 1), {"interlaced_bottom": 8}, 16),
        (woven(clean, pulldown(16), 1), {"telecined_bottom": 20}, 16),
        (shifted, {"shifted_top": 15}, 15),
    ):
        result = report("mend_fields", noisy(pixels, 3), field_order=flag)
        assert (result.data["fields"], result.frames) == (found, frames)


@pytest.mark.parametrize("dy", [0.3, 0.7, 1, -1.5])
def test_fine_lines_that_move_up_or_down_are_not_combing(dy):
    sharp = panning(texture((64, 96), blur=(0.3, 3)), 12, dy, 0)
    assert report("mend_fields", noisy(sharp, 2)).data["fields"] == {"progressive": 12}


def test_mixed_material_keeps_its_progressive_frames_and_loses_its_combing():
    clean, video = film(20), film(16, seed=1)
    pixels = noisy(np.concatenate([clean, interlaced(video), clean[::-1]]), 2)
    result = through("mend_fields", pixels)
    assert np.array_equal(result[:20], pixels[:20]) and np.array_equal(result[28:], pixels[28:])
    assert rms(result[20:28] - video[::2]) < 4 < 10 < rms(pixels[20:28] - video[::2])


@pytest.mark.parametrize("first", [0, 1])
def test_deinterlacing_follows_motion(first):
    clean = panning(texture((64, 96), blur=0.7), 12, 0, 2.5)
    frames = run(["deinterlace"], frames_of(interlaced(clean, first)))
    assert [frame.time for frame in frames] == [Fraction(n, 50) for n in range(12)]
    from_own_field = (clean[:, :-2] + clean[:, 2:]) / 2 - clean[:, 1:-1]
    assert rms((stack(frames) - clean)[1:-1, :, 8:-8]) < 0.45 * rms(from_own_field) / 2**0.5
    assert np.array_equal(through({"deinterlace": {"rate": "frame"}}, interlaced(clean, first)), stack(frames)[::2])


def test_still_noisy_lines_stay_whole_and_do_not_twitter():
    chart = np.full((12, 64, 96), 60, np.float32)
    chart[:, 8:30:2, 8:60] = chart[:, 41, 8:88] = chart[:, 50, 8:88] = 200
    result = through("deinterlace", noisy(chart, 3), field_order="top")
    assert np.abs(result - chart[0]).max() < 18
    assert result.mean(axis=2).std(axis=0).max() < 1


def test_motion_never_steps_back_when_the_field_order_flips_at_a_cut():
    one, other = film(20), film(20, seed=1)
    result = through("deinterlace", noisy(np.concatenate([interlaced(one), interlaced(other, 1)]), 3))
    assert nearest(result, np.concatenate([one, other])) == list(range(40))


def test_order_and_always_overrule_the_picture():
    clean = film(8)
    assert nearest(through({"deinterlace": {"order": "bottom", "always": True}}, interlaced(clean)), clean)[:2] == [
        1,
        0,
    ]
    assert np.array_equal(through("deinterlace", clean), clean.repeat(2, axis=0))


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize("count", [4, 8, 24])
def test_each_film_frame_comes_once_with_even_times(first, count):
    clean = film(count)
    frames = run(["detelecine"], frames_of(noisy(woven(clean, pulldown(count), first), 3)))
    assert [frame.time for frame in frames] == [Fraction(n, 20) for n in range(count)]
    assert max(rms(each) for each in stack(frames) - clean) < 3.2


@pytest.mark.parametrize("skipped", range(1, 6))
def test_the_cadence_is_found_again_after_an_edit(skipped):
    clean = film(44)
    pairs = pulldown(44)[:22] + pulldown(44)[27 + skipped :]
    result = through("detelecine", noisy(woven(clean, pairs), 3))
    shown = nearest(result, clean)
    whole = {a for a, _ in pairs} & {b for _, b in pairs}
    assert shown == sorted(shown) and len(whole - set(shown)) <= 1 and len(shown) - len(set(shown)) <= 1
    assert abs(len(result) - 0.8 * len(pairs)) <= 1
    assert max(rms(each) for each in result - clean[shown]) < 6


@pytest.mark.parametrize("kind", ["nearly still", "on twos", "with a pause"])
def test_the_cadence_holds(kind):
    clean = {
        "nearly still": film(40, 0, 0.04),
        "on twos": film(20).repeat(2, axis=0),
        "with a pause": film(16)[np.minimum(np.arange(40), 8) + np.maximum(np.arange(40) - 32, 0)],
    }[kind]
    pixels = noisy(woven(clean, pulldown(40)), 3)
    result = through("detelecine", pixels)
    assert max(rms(each) for each in result - clean) < 3.2
    rows = {row.tobytes() for row in pixels.reshape(-1, 96)}
    assert all(row.tobytes() in rows for row in result.reshape(-1, 96))  # none is made up


def test_detelecine_drops_nothing_from_a_clip_without_pulldown_unless_told():
    result = report("detelecine", noisy(film(10), 3))
    assert result.frames == 10 and "no pulldown" in result.warnings[0]
    clean = film(8)
    assert np.array_equal(through({"detelecine": {"always": True}}, clean[[0, 1, 1, 2, 3, 4, 5, 5, 6, 7]]), clean)


def test_pulldown_by_flags_gets_even_times():
    starts = [Fraction(5 * (n // 2) + 3 * (n % 2), 60) for n in range(9)]
    frames = [
        replace(f, time=a, duration=b - a) for f, (a, b) in zip(frames_of(film(8)), pairwise(starts), strict=True)
    ]
    assert set(np.diff([frame.time for frame in run(["detelecine"], frames, rate=Fraction(24))])) == {Fraction(1, 24)}


def test_colour_is_deinterlaced_with_the_luma():
    luma, colour = film(8, 0, 2), film(8, 0, 2, seed=1)[:, ::2, ::2]
    frames = run(["deinterlace"], frames_of(interlaced(luma), interlaced(colour), interlaced(colour)))
    assert nearest(stack(frames, 1), colour) == list(range(8))


def rows(plane, parity, reach, mode):
    """The rows `reach` below each missing one."""
    places, last = np.arange(1 - parity, len(plane), 2) + reach, len(plane) - 1
    if mode == "mirrored":
        return plane[last - np.abs(last - np.abs(places))]
    return plane[np.clip(places, places % 2, last - (last - places) % 2)]


def pooled(energy):
    return uniform_filter(energy, (3, 5), mode="nearest")


@pytest.mark.parametrize("parity", [0, 1])
def test_the_kernels_agree_with_numpy(parity):
    own, a, b, c, d = noisy(film(5, 0.1, 0.1)[:, :21, :19], 3) + noise((5, 1, 1), 2)

    def at(plane, *reaches, mode="field"):
        return np.mean([rows(plane, parity, reach, mode) for reach in reaches], axis=0)

    spatial, temporal = 1.15 * at(own, -1, 1) - 0.15 * at(own, -3, 3), at((a + b) / 2, 0)
    motion = at((a - b) ** 2, 0) / 8 + at((own - c) ** 2 + (own - d) ** 2, -1, 1) / 16
    share = (1 - drafts.CAUTION * pooled(motion) / (pooled((temporal - spatial) ** 2) + 1e-3)).clip(0)
    spatial += 0.1 * (temporal - at((a + b) / 2, -2, 2))
    share[share > drafts.STILL] = 1
    planes = frames_of(np.stack([own, a, b, c, d]))
    own, a, b, c, d = (frame.planes[0] for frame in planes)
    draft = drafts.draft(own, parity, (a, b), (c, d))[0]
    assert draft[1 - parity :: 2] == pytest.approx(spatial + share * (temporal - spatial), abs=1e-2)

    def pair(plane, reach):
        return at(plane, -reach, reach, mode="mirrored")

    softened = own / 2 + np.pad(own, ((1, 1), (0, 0)), "reflect")[np.add.outer((0, 2), range(21))].sum(axis=0) / 4
    assert following._softened(own) == pytest.approx(softened, abs=1e-3)
    misfits = [pooled(pair((own - each) ** 2, 1) + 0.5) for each in (a, b, c, d)]
    ab, cd = (pooled(pair((one - other) ** 2, 0) + 1) for one, other in ((a, b), (c, d)))
    detail = pooled(sum((pair(each, 0) / 2 - pair(own, 1)) ** 2 for each in (a + b, c + d)) / 2 + 0.25)
    misfit = np.minimum(misfits[0] + misfits[1] + ab, misfits[2] + misfits[3] + cd)
    bins = (
        np.digitize(misfit / detail, [1, 2.8, 6.5, 16]),
        np.digitize(misfits[0] / misfits[1], [1 / 8, 0.45, 2.2, 8]),
        np.digitize(misfit, [15, 80, 400]),
        np.digitize(ab / cd, [0.44, 0.8, 1.4]),
    )
    evidence = following.sorted_evidence(own, parity, (a, b, c, d), np.zeros((4, 3), np.int32))
    assert np.array_equal(evidence.sorts, np.ravel_multi_index(bins, (5, 5, 4, 4)))

    filters = noise((following.SORTS, following.TAPS), 0.1)
    taps = [pair(own, 0), pair(own, 3), *(pair(each, reach) for each in (a, b, c, d) for reach in range(4))]
    weighed = pair(own, 1) + (filters[evidence.sorts] * (np.stack(taps, -1) - pair(own, 1)[..., None])).sum(axis=-1)
    assert following.filled(evidence, filters)[1 - parity :: 2] == pytest.approx(weighed, abs=1e-3)
