from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from scipy.fft import dctn, idctn
from scipy.linalg import block_diag
from scipy.ndimage import gaussian_filter

from footage import psnr
from vidfilt import Clip, Format, Frame, Motion, NoiseProfile, Pipeline, PipelineError, PlaneNoise, VidfiltError
from vidfilt.testing import check_stage
from vidfilt.tools.scenes import moving_scene
from vidfilt_bm3d import Bm3d
from vidfilt_bm3d.filtering import collaborate, normalise
from vidfilt_bm3d.matching import NUMBER_BITS, match, room_to_match
from vidfilt_bm3d.transforms import coefficient_variances
from vidfilt_bm3d.window import WINDOW


def grey(pixels, *notes, cut=None):
    notes = {type(note): note for note in notes}
    frames = (Frame((plane,), Fraction(n, 25), n, starts_scene=n == cut, notes=notes) for n, plane in enumerate(pixels))
    return Clip(Format(*pixels.shape[:0:-1]), frames)


def luma(clip):
    return np.stack([frame.planes[0] for frame in clip])


def noise(shape, sigma=20, seed=0):
    return np.random.default_rng(seed).normal(0, sigma, shape).astype(np.float32)


@pytest.fixture(scope="module")
def clean():
    return luma(moving_scene(96, 72, 10))


def block(stack, time, y, x):
    return stack[time, y : y + 8, x : x + 8]


def plain_match(guide, flow, start, limit, toll, reaches, quota):
    """The twin of `match`, for one block."""

    def distance(place):
        return ((block(guide, *place) - block(guide, *start)) ** 2).sum()

    def best(centre, reach, toll):
        time, y, x = centre
        rows, columns = (range(max(c - reach, 0), min(c + reach, n - 8) + 1) for c, n in ((y, 30), (x, 34)))
        places = [(time, row, column) for row in rows for column in columns]
        costs = np.float32([distance(place) + toll * (place != centre) for place in places])
        keys = costs.view(np.uint32) >> NUMBER_BITS << NUMBER_BITS | np.arange(len(places), dtype=np.uint32)
        return sorted(zip(keys.view(np.float32), places, strict=True))[:quota]

    found = best(start, reaches[0], 1e-6)
    for way, times in enumerate((range(start[0] - 1, -1, -1), range(start[0] + 1, len(guide)))):
        last, y, x = start
        for time in times:
            y, x = np.clip((y, x) + flow[last, way, (y + 4) // 8, (x + 4) // 8], 0, (22, 26))
            found += (nearest := best((time, y, x), reaches[1], toll))
            last, y, x = nearest[0][1]
    return [place for cost, place in sorted(found) if cost < limit]


def test_matching_agrees_with_its_twin():
    guide, grid = noise((5, 30, 34)), np.array([0, 9, 22])
    flow = np.random.default_rng(0).integers(-5, 6, (5, 2, 4, 5, 2), np.int32)
    places, sizes, spans = np.zeros((3, 3, 15, 3), np.int32), np.zeros((3, 3), np.int32), np.tile([30, 0], (5, 1))
    limits = np.full((3, 3), 42_000, np.float32)
    match(guide, flow, np.arange(5), 2, grid, grid, limits, 0.1, (5, 2), 3, room_to_match(15, 5), places, sizes, spans)
    assert sizes.min() < sizes.max()
    for column, row in np.ndindex(3, 3):
        found = places[column, row, : sizes[column, row]]
        assert list(map(tuple, found)) == plain_match(
            guide, flow, (2, grid[row], grid[column]), 42_000, 4200, (5, 2), 3
        )
        assert all(spans[time, 0] <= y <= spans[time, 1] - 8 for time, y, _ in found)


def haar_matrix(size):
    """The mean, and then the contrasts within each part."""
    if size == 1:
        return np.ones((1, 1))
    left = 1 << (size - 1).bit_length() - 1
    contrast = np.r_[np.full(left, size - left), np.full(size - left, -left)]
    within = block_diag(haar_matrix(left)[1:], haar_matrix(size - left)[1:])
    rows = np.vstack([np.ones(size), contrast, within])
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


@pytest.mark.parametrize("hard", [True, False])
def test_filtering_agrees_with_its_twin(hard):
    random = np.random.default_rng(1)
    noisy, guide = noise((2, 9, 11)), noise((2, 9, 11), seed=1)
    places = random.integers(0, (2, 2, 4), (4, 4, 16, 3)).astype(np.int32)
    sizes = np.arange(1, 17, dtype=np.int32).reshape(4, 4)
    levels, factors = (random.uniform(*each).astype(np.float32) for each in [(100, 900, (8, 8)), (0.5, 2, (4, 4))])
    sums, corners, result = np.zeros((3, *noisy.shape), np.float32)
    room = np.empty((2, places.shape[2], 8, 8), np.float32)
    collaborate(noisy, guide, hard, places, sizes, levels.T[None].copy(), factors, WINDOW, room, sums, corners)
    for total, weights, plane in zip(sums, corners, result, strict=True):
        normalise(total, weights, np.empty(plane.shape[1] + 8, np.float32), plane)

    expected, weights = np.zeros((2, *noisy.shape))
    for column, row in np.ndindex(4, 4):
        group, level = places[column, row, : sizes[column, row]], levels * factors[row, column]
        haar = haar_matrix(len(group))
        stacks = ([block(stack, *place) for place in group] for stack in (noisy, guide))
        spectrum, pilot = (np.tensordot(haar, dctn(stack, axes=(1, 2), norm="ortho"), 1) for stack in stacks)
        gain = (spectrum**2 > level) * 1.0 if hard else pilot**2 / (pilot**2 + level)
        weight = WINDOW[0] / (level[0, 0] + (gain**2 * level).sum())
        gain[0, 0, 0] = 1
        filtered = idctn(np.tensordot(haar.T, gain * spectrum, 1), axes=(1, 2), norm="ortho")
        for place, pixels in zip(group, filtered, strict=True):
            block(expected, *place)[:] += weight * pixels
            block(weights, *place)[:] += weight
    np.testing.assert_allclose(result, expected / weights, atol=1e-3)


def test_a_radius_and_a_guide_each_add_quality(clean):
    noisy = clean + noise(clean.shape)
    alone, temporal = (psnr(luma(Bm3d(sigma=20, radius=radius).apply(grey(noisy))), clean) for radius in (0, 3))
    guided = psnr(luma(Bm3d(sigma=20, radius=3).apply(grey(noisy), grey(clean))), clean)
    assert psnr(noisy, clean) + 6 < alone < temporal - 1 < guided - 2


def test_the_search_follows_motion_in_luma_and_chroma():
    texture, format = 128 + gaussian_filter(noise((64, 220), 80), 1), Format(96, 64, "yuv", (2, 2))
    clean = np.stack([texture[:32, 8 * n :][:, :48] for n in range(7)])
    shift = np.full((8, 12, 2), (0, 16), np.float32)

    def chroma_psnr(notes):
        def frame(n):
            planes = texture[:, 16 * n :][:, :96], clean[n], clean[n]
            return Frame(tuple(p + noise(p.shape, seed=n) for p in planes), Fraction(n, 25), n, notes=notes)

        result = Bm3d(sigma=20, radius=3).apply(Clip(format, map(frame, range(7))))
        return psnr(np.stack([frame.planes[1] for frame in result]), clean)

    assert chroma_psnr({Motion: Motion(shift, -shift, 8)}) > chroma_psnr({}) + 1.5


def test_coloured_noise_is_honoured(clean):
    streaks = gaussian_filter(noise(clean.shape, 30), (0, 0, 1.5), mode="wrap")
    response = np.exp(-((2 * np.pi * 1.5 * np.arange(9) / 16) ** 2))
    profile = PlaneNoise(np.tile(900 * response, (9, 9, 1)).astype(np.float32))
    measured = dctn(streaks.reshape(10, 9, 8, 12, 8), axes=(2, 4), norm="ortho").var(axis=(0, 1, 3))
    np.testing.assert_allclose(coefficient_variances(profile), measured, rtol=0.25, atol=1)
    clean, noisy = clean[:2], (clean + streaks)[:2]
    white = max(psnr(luma(Bm3d(sigma=sigma).apply(grey(noisy))), clean) for sigma in (13, 18, 24))
    assert psnr(luma(Bm3d().apply(grey(noisy, NoiseProfile((profile,))))), clean) > white + 0.5


def test_noise_by_brightness_is_honoured():
    detail = np.where(np.arange(64) < 32, 40, 200) + noise((1, 32, 64), 8)
    profile = replace(PlaneNoise.white(8), levels=(60, 180), factors=(0, 1))
    result = luma(Bm3d().apply(grey(detail, NoiseProfile((profile,)))))
    np.testing.assert_allclose(result[..., :24], detail[..., :24], atol=0.01)
    assert result[..., 40:].std() < 1.5


def test_no_noise_changes_nothing(clean):
    np.testing.assert_array_equal(luma(Bm3d(sigma=0).apply(grey(clean))), clean)
    np.testing.assert_array_equal(luma(Bm3d(sigma=0, radius=1).apply(grey(clean), grey(0 * clean))), clean)
    clip, note = moving_scene(48, 48, 1), NoiseProfile.white([9, 0, 0])
    [frame] = clip
    [result] = Bm3d().apply(Clip(clip.format, [frame.with_note(note)]))
    assert [np.array_equal(*pair) for pair in zip(result.planes, frame.planes, strict=True)] == [False, True, True]


@pytest.mark.parametrize("level", [0, 3, -40, 255])
def test_flat_pictures_keep_their_level(level):
    np.testing.assert_allclose(luma(Bm3d(sigma=50, radius=1).apply(grey(np.full((2, 3, 5), level)))), level, atol=1e-3)


def test_nothing_crosses_a_cut(clean):
    noisy, stage = clean[:6] + noise(clean[:6].shape), Bm3d(sigma=20, radius=2)
    np.testing.assert_array_equal(luma(stage.apply(grey(noisy, cut=3)))[:3], luma(stage.apply(grey(noisy[:3]))))


def test_threads_agree_under_wild_motion():
    noisy = 128 + noise((6, 200, 40))
    motion = Motion(noise((25, 5, 2), 15, seed=1), noise((25, 5, 2), 15, seed=2), 8)

    def run(threads):
        with Pipeline(["decode", Bm3d(sigma=20, radius=2)]).stream(grey(noisy, motion), threads=threads) as clip:
            return luma(clip)

    np.testing.assert_array_equal(run(1), run(4))


def test_bad_input_is_named(clean):
    with pytest.raises(PipelineError, match="estimate_noise"):
        list(Bm3d().apply(grey(clean)))
    with pytest.raises(VidfiltError, match="its guide ends after 2 frames"):
        list(Bm3d(sigma=5).apply(grey(clean[:3]), grey(clean[:2])))


@pytest.mark.parametrize("radius", [0, 2])
def test_bm3d_keeps_the_contract(radius):
    check_stage(Bm3d(sigma=10, radius=radius, search=4))
