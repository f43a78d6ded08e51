"""Hot and dead pixels, stripes, and banding."""

import numpy as np
import pytest

from footage import clip_of, frames_of, noise, noisy, panning, registry, rms, run, stack, texture
from vidfilt import Pipeline, VidfiltError


def view(dx):
    return noisy(panning(texture((96, 128), blur=3, contrast=15), 16, dx / 2, dx), 3)


def through(stage, pixels, **tags):
    return stack(run([stage], frames_of(pixels), **tags))


@pytest.mark.parametrize("dx", [0, 2])
def test_hot_and_dead_pixels_go_and_a_star_stays(dx):
    clean = view(dx)
    clean[:, 69:72, 69:72] += 70 * np.outer([0.35, 1, 0.35], [0.35, 1, 0.35])
    faulty = clean.copy()
    faulty[:, 10, 20], faulty[:, 40, 90], faulty[:, 0, 50], faulty[:, 80, 30:32] = 255, 0, 255, 255
    faulty[:, 55, 15] += 110
    result = through("fix_pattern", faulty)
    assert np.array_equal(result != faulty, faulty != clean) and np.abs(result - clean).max() < 18


@pytest.mark.parametrize("dx", [0, 2])
def test_row_and_column_stripes_go(dx):
    clean = view(dx)
    stripes = noise((96, 1), 3, 1) + noise(128, 3, 2)
    assert rms(through("fix_pattern", clean + stripes) - clean) < 0.5 * rms(stripes)
    assert np.array_equal(through("fix_pattern", clean), clean)


def test_charts_and_bars_are_no_pattern():
    chart = np.full((8, 96, 128), 60, np.float32)
    chart[..., ::2] = 180
    bars = np.broadcast_to(np.arange(128, dtype=np.float32) // 16 * 25 + 30, chart.shape)
    for pixels in noisy(chart, 2), noisy(bars, 2):
        assert np.array_equal(through("fix_pattern", pixels), pixels)


def test_a_dark_frame_mends_even_one_picture_and_keeps_the_level(tmp_path):
    pattern = np.rint(noise((96, 128), 2, 1) + noise(128, 3, 2))
    pattern[30:32, 40:42] = 200
    writer = Pipeline(["decode", {"encode": {"lossless": True}}], registry=registry())
    writer.run(clip_of(frames_of([20 + pattern])), tmp_path / "dark.png")
    clean = view(0)[:1]
    stage = {"fix_pattern": {"dark": str(tmp_path / "dark.png")}}
    result = through(stage, (clean + pattern).clip(0, 255))
    assert rms(result - clean) < 1.1 and np.abs(result - clean).max() < 20
    with pytest.raises(VidfiltError, match=r"dark.png is 128x96 .* the footage is 64x96"):
        through(stage, clean[..., :64])


def steps(picture):
    """The largest step across the picture, as the eye averages dither."""
    profile = picture.mean(axis=0).reshape(-1, 4).mean(axis=1)
    return np.abs(np.diff(profile)).max()


RAMP = np.broadcast_to(np.linspace(100, 108, 256, dtype=np.float32), (1, 64, 256))


def test_a_staircase_becomes_a_dithered_slope():
    result = through("deband", np.rint(RAMP))[0]
    assert steps(result) < 0.35 and steps(np.rint(RAMP[0])) > 0.9
    assert np.array_equal(result, np.rint(result)) and abs(result.mean() - 104) < 0.05
    assert rms(through({"deband": {"dither": False}}, np.rint(RAMP)) - RAMP) < 0.12


@pytest.mark.parametrize("strength", [0.5, 1, 2, 4])
def test_debanding_adds_no_step_and_moves_no_level(strength):
    stage = {"deband": {"strength": strength}}
    dithered = np.floor(RAMP + np.random.default_rng(0).random(RAMP.shape, np.float32))
    assert steps(through(stage, dithered)[0]) <= steps(dithered[0]) + 0.03
    for black, white in (0, 255), (16, 235):
        card = np.full((1, 64, 256), black, np.float32)
        card[..., 130:] = white
        assert np.array_equal(through(stage, card, full_range=not black), card)


def test_debanding_leaves_faint_texture():
    pixels = RAMP + texture((64, 256), contrast=1.5) - 128
    assert np.array_equal(through("deband", pixels), pixels)
