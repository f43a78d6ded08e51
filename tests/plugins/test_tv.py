from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from skimage.restoration import denoise_tv_chambolle

from vidfilt import Clip, Format, Frame, NoiseProfile, Pipeline, PipelineError, PlaneNoise
from vidfilt.testing import check_stage
from vidfilt.tools.scenes import moving_scene
from vidfilt_tv import Bilateral, Gaussian, TvDecompose


def grey(pixels, cut=None, note=None):
    frames = (Frame((plane,), Fraction(n, 25), n, starts_scene=n == cut) for n, plane in enumerate(pixels))
    return Clip(Format(*pixels.shape[:0:-1]), (frame.with_note(note) if note else frame for frame in frames))


def run(pipeline, clip, threads=1):
    pipeline = pipeline if isinstance(pipeline, Pipeline) else Pipeline(["decode", *pipeline])
    with pipeline.stream(clip, threads=threads) as result:
        return np.stack([frame.planes[0] for frame in result])


def noise(shape, sigma=20):
    return np.random.default_rng(0).normal(0, sigma, shape).astype(np.float32)


def chambolle(pixels, axes, weight, iterations):
    """scikit-image counts one iteration more, since it drops its last."""
    settings = {"weight": weight, "eps": 0, "max_num_iter": iterations + 1}
    if axes == "t":
        return np.apply_along_axis(denoise_tv_chambolle, 0, pixels, **settings)
    return denoise_tv_chambolle(pixels, channel_axis=0 if axes == "xy" else None, **settings)


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("shape", [(45, 19, 16), (1, 3, 5), (6, 1, 33), (7, 9, 1)])
@pytest.mark.parametrize("axes", ["xy", "xyt", "t"])
def test_the_stream_matches_scikit_image_on_the_whole_clip(axes, shape, threads):
    pixels = 100 + noise(shape)
    result = run([TvDecompose(axes=axes, weight=15, iterations=11)], grey(pixels), threads)
    np.testing.assert_allclose(result, chambolle(pixels, axes, 15, 11), atol=2e-3)


@pytest.mark.parametrize("axes", ["xy", "xyt", "t"])
def test_the_outputs_sum_to_the_input(axes):
    pixels, split = 100 + noise((70, 6, 7)), {"tv_decompose": {"id": "tv", "axes": axes, "iterations": 5}}
    total = run([split, {"add": {"from": ["tv.structure", "tv.texture"]}}], grey(pixels), threads=2)
    texture = run([split, {"add": {"from": "tv.texture"}}], grey(pixels))
    np.testing.assert_allclose(total, pixels, atol=1e-4)
    assert abs(texture.mean()) < 1e-3 < 5 < texture.std()


def test_nothing_crosses_a_cut():
    pixels, stages = 100 + noise((20, 8, 8)), [TvDecompose(iterations=9)]
    apart = [run(stages, grey(part)) for part in (pixels[:7], pixels[7:])]
    np.testing.assert_array_equal(run(stages, grey(pixels, cut=7)), np.concatenate(apart))


def test_a_smaller_step_reaches_the_same_minimum_later():
    pixels = 100 + noise((8, 8, 8))

    def gap(iterations):
        slow, quick = (run([TvDecompose(weight=5, iterations=iterations, step=s)], grey(pixels)) for s in (0.08, None))
        return np.abs(slow - quick).max()

    assert gap(600) < 0.1 < 1 < gap(2)
    with pytest.raises(ValueError, match="does not converge"):
        TvDecompose(step=0.25)


def test_a_relative_weight_follows_the_noise():
    pixels, relative = 100 + noise((5, 8, 8)), [TvDecompose(weight=2, relative=True)]
    expected = run([TvDecompose(weight=14)], grey(pixels))
    np.testing.assert_allclose(run(relative, grey(pixels, note=NoiseProfile.white([7]))), expected, atol=1e-3)
    np.testing.assert_array_equal(run(relative, grey(pixels, note=NoiseProfile.white([0]))), pixels)
    with pytest.raises(PipelineError, match="estimate_noise"):
        run(relative, grey(pixels))


def test_the_texture_has_the_noise_of_the_pictures_brightness():
    note = NoiseProfile((replace(PlaneNoise.white(5), levels=(0, 200), factors=(0, 4)),))
    pipeline = Pipeline(["decode", {"tv_decompose": {"id": "tv"}}, {"add": {"from": "tv.texture"}}])
    with pipeline.stream(grey(np.full((1, 8, 8), 200), note=note)) as clip:
        [found] = next(iter(clip)).note(NoiseProfile).planes
    assert found.sigma**2 * found.factor(0) == pytest.approx(100)


def test_gaussian_spreads_a_point_as_far_as_asked():
    profile = run([Gaussian(spread=2)], grey(np.pad([[[1.0]]], ((0, 0), (12, 12), (12, 12)))))[0].sum(axis=0)
    assert (profile.sum(), profile @ np.arange(-12, 13) ** 2) == pytest.approx((1, 4), abs=0.01)


def test_bilateral_matches_its_definition():
    plane = noise((14, 37), 10) + 150 * (np.arange(37) > 20)
    around = np.lib.stride_tricks.sliding_window_view(np.pad(plane, 3, "symmetric"), (7, 7))
    distance = np.hypot(*np.mgrid[-3:4, -3:4])
    weights = np.exp(-0.5 * (distance / 1.5) ** 2 - 0.5 * ((around - plane[..., None, None]) / 20) ** 2)
    expected = (weights * around).sum(axis=(2, 3)) / weights.sum(axis=(2, 3))
    np.testing.assert_allclose(run([Bilateral(spread=1.5, tolerance=20)], grey(plane[None]))[0], expected, atol=0.005)


@pytest.mark.parametrize(
    "stage", [*(TvDecompose(axes=axes, iterations=4) for axes in ("xy", "xyt", "t")), Gaussian(), Bilateral()], ids=repr
)
def test_stages_keep_the_contract(stage):
    check_stage(stage)


def test_the_recipes_on_a_fixed_camera():
    clean = np.stack([frame.planes[0] for frame in moving_scene(96, 64, 20, pan=0)])
    noisy = clean + noise(clean.shape, 25.5)

    def psnr(pipeline):
        return 10 * np.log10(255**2 / np.mean((run(pipeline, grey(noisy)) - clean) ** 2))

    assert psnr(Pipeline.load("tv-bm3d")) > max(psnr([{"bm3d": {"sigma": sigma}}]) for sigma in (22, 25.5, 29))
    assert psnr(Pipeline.load("tv-bm3d-paper")) > psnr([{"bm3d": {"sigma": 10}}])
    assert psnr(Pipeline.load("tv2d")) > 23  # from 20
    np.testing.assert_array_equal(run(Pipeline.load("tv-bm3d", {"strength": 0}), grey(noisy)), noisy.astype(np.float32))
