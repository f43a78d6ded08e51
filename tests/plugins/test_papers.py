"""The MS2T-DFT papers' equations and recipes."""

from pathlib import Path

import numpy as np
import pytest
from scipy import fft

import vidfilt
from footage import psnr
from vidfilt import Pipeline, PipelineError, VidfiltError
from vidfilt.core.arrays import ArrayLayout
from vidfilt.tools.compare.experiment import Experiment
from vidfilt.tools.scenes import moving_scene
from vidfilt_ms2t import windows
from vidfilt_ms2t.bayes import bayes_gain, fit_mixture, gain_tables
from vidfilt_noise.corner import corner_estimate

COLOUR_RECIPES = ["ms2t-pphcs", "stdft", "rdft", "rdct", "whole-dft", "whole-dct"]
REGISTRY = vidfilt.load_registry()


def as_clip(array):
    return ArrayLayout.of(array, 255).to_clip(array)


def run(recipe, array, **settings):
    return Pipeline.load(recipe, settings, registry=REGISTRY).apply(array, peak=255, threads=1)


@pytest.fixture(scope="module")
def clean():
    with Pipeline(["decode", {"convert_colour": {"to": "rgb"}}]).stream(moving_scene(48, 40, 16)) as clip:
        return np.array([np.stack(frame.planes, -1) for frame in clip])


@pytest.fixture(scope="module")
def noisy(clean):
    return clean + np.random.default_rng(0).normal(0, 20, clean.shape).astype(np.float32)


@pytest.mark.parametrize("recipe", COLOUR_RECIPES[:4])
def test_colour_recipes_remove_noise_that_arose_in_420(recipe):
    def planes(*stages):
        with Pipeline(["decode", *stages], registry=REGISTRY).stream(moving_scene(48, 40, 16), threads=1) as clip:
            return [np.stack(each) for each in zip(*(frame.planes for frame in clip), strict=True)]

    noise = {"add_noise": {"sigma": 15}}
    for truth, before, after in zip(planes(), planes(noise), planes(noise, {"use": recipe}), strict=True):
        assert psnr(after, truth) > psnr(before, truth) + 6


def test_windows_are_the_papers():
    assert list(windows.triangular(16)) == [n / 8 for n in [*range(9), *range(7, 0, -1)]]
    assert windows.butterworth(16)[[0, 4, 8, 12]] == pytest.approx([1 / 65, 0.5, 1, 0.5])


@pytest.mark.parametrize(("probability", "ratio"), [(0.05, 40), (0.3, 8), (0.6, 100)])
def test_a_known_mixture_is_recovered_from_its_samples(probability, ratio):
    random, count = np.random.default_rng(1), 1_000_000
    variance = (1 + ratio * (random.random(count) < probability)) / 2
    power = variance * (random.normal(size=(2, count)) ** 2).sum(axis=0)
    found = fit_mixture(power.mean(keepdims=True), (power**2).mean(keepdims=True))
    assert (found.probability[0], found.ratio[0]) == pytest.approx((probability, ratio), rel=0.03)


def gain(second, fourth, power):
    tables = gain_tables(fit_mixture(np.array([second]), np.array([fourth])))
    return bayes_gain(power, 1.0, **{name: table[0] for name, table in tables.items()})


@pytest.mark.parametrize("power", [0.01, 1, 4, 7, 12, 1e4])
def test_the_null_linear_and_bayes_cases(power):
    assert gain(0.9, 5.0, power) == 0
    assert gain(4.0, 30.0, power) == pytest.approx(3 / 4)
    p, rho, noise = 0.1, 20, 0.5  # the paper's variances are those of a real or an imaginary part
    c1, c2, c3 = rho / (1 + rho), (1 - p) / p * (1 + rho), rho / (2 * noise * (1 + rho))
    moments = 1 + rho * p, 2 * (1 + 2 * rho * p + rho**2 * p)
    assert gain(*moments, power) == pytest.approx(c1 / (1 + c2 * np.exp(-c3 * power)), rel=1e-3)


@pytest.mark.parametrize(("sigma", "seed"), [(0.5, 0), (13.6, 1), (40, 2)])
def test_the_corner_estimate_is_within_two_per_cent_on_white_noise(sigma, seed):
    clip = as_clip(128 + sigma * np.random.default_rng(seed).standard_normal((96, 288, 352), np.float32))
    assert corner_estimate(list(clip), clip.format).planes[0].sigma == pytest.approx(sigma, rel=0.02)


def test_the_corner_estimate_is_the_median_of_coefficient_8_8_7():
    pixels = np.random.default_rng(3).normal(128, 10, (20, 24, 22)).astype(np.float32)
    blocks = np.lib.stride_tricks.sliding_window_view(pixels, (16, 16, 16))[::2, ::2, ::2]
    corners = np.fft.fftn(blocks, axes=(3, 4, 5))[..., 7, 8, 8] / np.sqrt(16**3 / 2)
    clip = as_clip(pixels)
    found = corner_estimate(list(clip), clip.format).planes[0].sigma
    assert found == pytest.approx(np.median(np.abs([corners.real, corners.imag])) / 0.6745, rel=1e-3)


@pytest.mark.parametrize("recipe", COLOUR_RECIPES)
def test_colour_shrinkage_inverts_exactly_at_threshold_zero(recipe, noisy):
    result = run(recipe, noisy, sigma=20, sum_threshold=0, difference_threshold=0)
    assert np.abs(result - noisy).max() < 5e-3


@pytest.mark.parametrize("recipe", [*COLOUR_RECIPES, "ms2t-bayes"])
def test_each_recipe_denoises_without_being_told_the_level(recipe, clean, noisy):
    assert psnr(run(recipe, noisy), clean) > psnr(noisy, clean) + (4 if recipe.startswith("whole") else 6)


def test_pphcs_inverts_exactly_at_the_papers_hop(noisy):
    corner = noisy[:4, :20, :20]
    result = run("ms2t-pphcs", corner, sigma=20, hop=1, sum_threshold=0, difference_threshold=0)
    assert np.abs(result - corner).max() < 5e-3


def test_pphcs_at_hop_one_is_equations_9_to_16(noisy):
    """One pixel, from all the blocks that cover it. Blocks of 8 make those 512, and not 4,096."""
    pixels = noisy[:15, 20:35, :15]
    mix = np.array([[1, 1, 1], [1, -1, 0], [0, 1, -1], [-1, 0, 1]])
    unmix = np.array([[1, 1, 0, -1], [1, -1, 1, 0], [1, 0, -1, 1]]) / 3
    edge = 1 / (1 + (np.abs(np.arange(8) - 4) / 2) ** 6)
    window = np.einsum("i,j,k", edge, edge, edge)
    thresholds = 20 * np.linalg.norm(window) * np.sqrt([3, 2, 2, 2]) * [2.3, 2.7, 2.7, 2.7]
    total = np.zeros(3)
    for t, y, x in np.ndindex(8, 8, 8):
        block = np.moveaxis(pixels[t : t + 8, y : y + 8, x : x + 8], -1, 0)
        means = block.mean(axis=(1, 2, 3), keepdims=True)
        p = np.einsum("pc,c...->p...", mix, fft.rfftn((block - means) * window, axes=(1, 2, 3)))
        q = fft.irfftn(p * (np.abs(p) > thresholds[:, None, None, None]), axes=(1, 2, 3))
        total += unmix @ q[:, 7 - t, 7 - y, 7 - x] + window[7 - t, 7 - y, 7 - x] * means.ravel()
    found = run("ms2t-pphcs", pixels, sigma=20, hop=1, block=8)[7, 7, 7]
    assert found == pytest.approx(total / window.sum(), abs=0.02)


def test_a_translating_picture_lies_on_one_dft_plane_and_four_dct_planes():
    size, vy, vx = 64, 1, 1
    frequencies = np.fft.fftfreq(size)
    # In these bands the four planes are apart, and none wraps round.
    band = np.outer(*(np.abs(np.abs(frequencies) - centre) < 0.04 for centre in (0.11, 0.28)))
    picture = fft.ifft2(fft.fft2(np.random.default_rng(4).normal(size=(size, size))) * band).real
    block = np.array([np.roll(picture, (vy * t, vx * t), (0, 1)) for t in range(size)])

    def shares(cosine):
        """Of the energy, within 2.5 DFT bins of each plane of eq. 7."""
        basis = vidfilt.Transform(windows.sine, size, size, cosine=cosine).basis(size) * windows.sine(size)
        power, axis = np.abs(np.einsum("at,by,cx,tyx->abc", *[basis] * 3, block, optimize=True)) ** 2, frequencies
        if cosine:  # the spectrum of the mirrored block, which is even in every frequency
            k = np.arange(1 - size, size)
            power, axis = power[np.ix_(*[np.abs(k)] * 3)], k / (2 * size)
        ft, fy, fx = np.ix_(axis, axis, axis)
        planes = [np.abs(ft + a * vy * fy + b * vx * fx) <= 2.5 / size for a in (1, -1) for b in (1, -1)]
        return [power[plane].sum() / power.sum() for plane in planes]

    assert shares(cosine=False) == pytest.approx([1, 0, 0, 0], abs=0.02)
    assert shares(cosine=True) == pytest.approx([0.25] * 4, abs=0.02)


def test_the_whole_clip_transform_states_its_limit(noisy):
    with pytest.raises(VidfiltError, match=r"up to 0.01 megapixels: 5 frames of 48x40"):
        run("whole-dft", noisy, **{"whole_clip_shrink.max_megapixels": 0.01})
    with pytest.raises(PipelineError, match="works on RGB"):
        Pipeline(["decode", {"estimate_noise": {"sigma": 5}}, "whole_clip_shrink"]).apply(noisy[..., 0])


@pytest.mark.parametrize("recipe", ["ms2t-pphcs", "ms2t-bayes", "whole-dft"])
@pytest.mark.parametrize("size", [(5, 3, 1), (33, 17, 2)])
def test_recipes_give_tiny_yuv_clips_back_in_their_own_format(recipe, size):
    scene = moving_scene(*size)
    with Pipeline.load(recipe).stream(scene, threads=1) as clip:
        frames = list(clip)
    assert (clip.format, len(frames)) == (scene.format, size[2])
    assert all(np.isfinite(plane).all() for frame in frames for plane in frame.planes)


@pytest.mark.parametrize("name", ["pphcs", "whole-clip", "corner", "bayes", "bayes-hop"])
def test_the_experiment_files_load(name):
    experiment = Experiment.of(str(Path(__file__).parents[2] / f"benchmarks/experiments/{name}.yaml"), [], {}, REGISTRY)
    assert all(clip.truth for clip in experiment.clips)
    assert all("estimate_noise" in str(chain.load(REGISTRY)) for chain in experiment.chains)
