"""What the presets must do to pictures."""

import numpy as np
import pytest

import vidfilt
from footage import denoised, frames_of, noise, noisy, panning, registry, rms, run, scene, stack, texture
from vidfilt import Pipeline, VidfiltError
from vidfilt.testing import moving_scene, psnr

PRESETS = "fast", "balanced", "best"


def test_each_preset_is_cleaner_than_the_one_before():
    clean = list(moving_scene(128, 96))
    dirty = run([{"add_noise": {"sigma": 20}}], clean)
    results = [dirty, *(run([{"use": preset}], dirty) for preset in PRESETS)]
    for plane in range(3):
        before, fast, balanced, best = (psnr(each, clean, plane) for each in results)
        assert before + 9 < fast < balanced < best + 0.2 * bool(plane)


@pytest.mark.parametrize("preset", PRESETS)
def test_any_number_of_threads_gives_the_same_bits(preset):
    dirty = run(["add_noise"], list(moving_scene(96, 208, 20)))
    one, *others = (run([{"use": preset}], dirty, threads) for threads in (1, 4, 16))
    assert all(np.array_equal(stack(one, plane), stack(many, plane)) for plane in range(3) for many in others)


def test_nothing_crosses_a_cut_and_the_frames_beside_it_are_clean():
    first, second = texture((64, 80), 1, blur=2), texture((64, 80), 2, blur=2)
    clean = np.array([first] * 8 + [second] * 8)
    dirty = noisy(clean, 15)
    result = denoised(dirty, sigma=15)
    errors = [rms(each) for each in result - clean]
    assert max(errors) < 15 / 3.5
    dirty[8:] = noisy(255 - clean[8:], 15, seed=5)
    np.testing.assert_array_equal(denoised(dirty, sigma=15)[:8], result[:8])


def test_the_ends_of_a_clip_are_about_as_clean_as_its_middle():
    errors = [rms(each) for each in denoised(noisy(scene(frames=40), 20)) - scene(frames=40)]
    # An end frame has neighbours on one side only, which costs up to a factor of √2.
    assert max(errors[0], errors[-1]) < 2**0.5 * np.mean(errors[12:28])


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("count", [1, 2, 7, 17])
def test_short_clips_are_denoised_whole(count, preset):
    clean = scene(frames=count)
    assert max(map(rms, denoised(noisy(clean, 20), preset) - clean)) < 11


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("shape", [(50, 70), (49, 65), (3, 5)])
def test_the_rim_is_as_clean_as_the_middle(shape, preset):
    left = denoised(128 + noise((20, *shape), 10), preset, sigma=10) - 128
    assert max(map(rms, (left, left[:, 0], left[:, -1], left[:, :, 0], left[:, :, -1]))) < (2 if shape[0] > 3 else 3)


def test_one_edge_does_not_wrap_to_the_other():
    pixels = np.zeros((8, 40, 50))
    pixels[..., -1] = 255
    assert np.abs(denoised(pixels, sigma=10)[..., 0]).max() < 0.01


def test_chroma_that_is_left_out_is_not_touched():
    dirty = run(["add_noise"], list(moving_scene(64, 48, 10)), depth=10)
    result = run([{"use": {"pipeline": "balanced", "chroma_strength": 0}}], dirty, depth=10)
    assert all(np.shares_memory(a.planes[1], b.planes[1]) for a, b in zip(result, dirty, strict=True))
    assert rms(stack(result) - stack(dirty)) > 8


def test_means_do_not_move():
    dirty = np.rint(128 + noise((16, 64, 64, 3), 10)).astype(np.uint8)
    assert np.abs(vidfilt.denoise(dirty).mean(axis=(0, 1, 2)) - dirty.mean(axis=(0, 1, 2))).max() < 0.05


def test_colour_does_not_slip_against_luma():
    def edge(width, zoom):
        x = (np.arange(width) + 0.5) * zoom - 20 - 3 * np.arange(20)[:, None, None]
        return np.broadcast_to(128 + 60 * np.tanh(x / 3), (20, 48 // zoom, width))

    clean = edge(112, 1), edge(56, 2), edge(56, 2)
    result = run([{"use": "balanced"}], frames_of(*(noisy(plane, 10, seed) for seed, plane in enumerate(clean))))
    for plane, zoom in (0, 1), (1, 2):
        near = np.abs(clean[plane] - 128) < 59
        shift = ((stack(result, plane) - clean[plane]) * near).mean(axis=1).sum(axis=1) * zoom / 120
        assert np.abs(shift).max() < 0.25


@pytest.mark.parametrize("preset", PRESETS)
def test_blank_frames_and_a_lone_pixel_come_through(preset):
    pixels = np.zeros((6, 32, 32), np.float32)
    np.testing.assert_allclose(denoised(pixels, preset), 0, atol=1e-3)
    pixels[3, 9, 9] = 255
    np.testing.assert_allclose(denoised(pixels, preset), pixels, atol=0.5)


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("nothing", [{"sigma": 0}, {"strength": 0}, {"keep_grain": 1}], ids=str)
def test_asking_for_nothing_changes_nothing(preset, nothing):
    pixels = np.rint(noisy(scene(48, 32, 6), 10))
    np.testing.assert_allclose(denoised(pixels, preset, **nothing), pixels, atol=1e-4 * ("keep_grain" in nothing))


def test_the_fastest_preset_leaves_no_grid():
    ramp = np.broadcast_to(np.linspace(40, 210, 192), (24, 192, 192))
    fast = Pipeline.load("fast", registry=registry())

    def stripes(pipeline):
        """In a typical frame, the amplitude of the strongest period up to a block's."""
        lines = (pipeline.apply(noisy(ramp, 30)) - ramp).mean(axis=1)[:, 16:176]
        return np.median(np.abs(np.fft.rfft(lines))[:, 10:].max(axis=1)) / 80

    assert (
        stripes(fast) < 0.5 < stripes(fast.set({"ms2t_analysis.window": "sine"}))
    )  # half a code value is lost in rounding


def test_a_small_fast_object_leaves_no_ghost():
    clean = np.repeat(texture((64, 160), blur=3, contrast=15)[None], 16, axis=0)
    for t in range(16):
        clean[t, 28:34, 9 * t + 5 : 9 * t + 11] = 250
    dirty = noisy(clean, 15)
    spatial = np.concatenate([denoised(dirty[t : t + 1], sigma=15) for t in range(16)])
    path = np.zeros(clean.shape, bool)
    path[:, 26:36] = clean[:, 26:36] < 250
    assert rms((denoised(dirty, sigma=15) - clean)[path]) < 1.05 * rms((spatial - clean)[path])


def test_following_motion_pays_on_a_fast_pan():
    clean = panning(texture((96, 128)), 20, 2.3, -5.4)
    chain = [
        {"estimate_noise": {"sigma": 20}},
        "ms2t_analysis",
        "neighbourhood_shrink",
        "ms2t_synthesis",
        "mean_compensation",
    ]
    still, moving = (
        rms(stack(run(each + chain, frames_of(noisy(clean, 20)))) - clean) for each in ([], ["estimate_motion"])
    )
    assert moving < 0.85 * still


def test_fields_are_filtered_apart():
    clean = np.full((16, 48, 96), 60.0)
    for t in range(32):
        clean[t // 2, t % 2 :: 2, 2 * t : 2 * t + 12] = 200
    dirty = noisy(clean, 10)
    result = stack(run([{"use": {"pipeline": "fast", "sigma": 10}}], frames_of(dirty), field_order="top"))
    for parity in 0, 1:
        np.testing.assert_array_equal(result[:, parity::2], denoised(dirty[:, parity::2], "fast", sigma=10))


def test_more_strength_removes_more_and_kept_grain_is_that_share():
    dirty = noisy(scene(64, 48, 16), 10)
    removed = [rms(dirty - denoised(dirty, "fast", strength=strength)) for strength in (0.3, 0.6, 1, 2, 4)]
    assert np.all(np.diff(removed) > 0.2)
    assert rms(dirty - denoised(dirty, "fast", keep_grain=0.25)) == pytest.approx(0.75 * removed[2], rel=1e-4)


@pytest.mark.parametrize(
    "setting",
    [
        {"ms2t_analysis.block": 8, "ms2t_analysis.hop": 4, "ms2t_analysis.chroma_hop": 4},
        {"ms2t_analysis.hop": 6},
        {"ms2t_analysis.time_hop": 2},
        {"ms2t_analysis.window": "butterworth"},
        {"ms2t_analysis.synthesis_window": False},
        {"ms2t_analysis.separate_means": False},
        {"ms2t_analysis.stagger": False},
        {"ms2t_analysis.follow_motion": False},
        {"neighbourhood_shrink.threshold": 2},
        {"neighbourhood_shrink.own_share": 1},
        {"neighbourhood_shrink.tilt": 0},
        {"neighbourhood_shrink.gate": 2},
        {"estimate_noise.method": "corner"},
        {"estimate_noise.span": 8},
        {"estimate_noise.span": 8, "estimate_noise.interval": 4},
        {"estimate_motion.shrink": 2},
    ],
    ids=str,
)
def test_each_parameter_changes_the_result(setting):
    dirty, pipeline = noisy(scene(64, 48, 16), 10), Pipeline.load("balanced", registry=registry())
    assert rms(pipeline.set(setting).apply(dirty) - pipeline.apply(dirty)) > 0.01


@pytest.mark.parametrize("shape", [(8, 48, 64), (8, 48, 64, 3), (48, 64), (48, 64, 3), (4, 48, 64, 4)], ids=str)
def test_arrays_of_any_type_agree_after_scaling(shape):
    codes = np.rint(128 + noise(shape, 10))
    usual = vidfilt.denoise(codes.astype(np.uint8), preset="fast")
    assert (usual.dtype, usual.shape) == (np.uint8, shape)
    assert rms(usual[..., :3] - 128.0) < 3
    for kind, scale in (np.uint16, 256), (np.float32, 1 / 255), (np.float64, 1):
        result = vidfilt.denoise((codes * scale).astype(kind), preset="fast")
        assert (result.dtype, result.shape) == (kind, shape)
        assert np.abs(result / scale - usual).max() < 0.75


@pytest.mark.parametrize("scale", [1e-7, 1e300])
def test_floats_of_any_size_are_denoised(scale):
    dirty = (1 + noise((8, 40, 40), 0.1).astype(float)) * scale
    assert rms(vidfilt.denoise(dirty, preset="fast") / scale - 1) < 0.03


def test_a_shallow_ramp_is_not_cut_into_bands():
    ramp = np.broadcast_to(np.linspace(100, 104, 128), (16, 64, 128))
    result = vidfilt.denoise((np.rint(noisy(ramp, 3)) * 256).astype(np.uint16)) / 256
    assert rms(result.mean(axis=(0, 1)) - ramp[0, 0]) < 0.1  # bands of whole codes would give 0.29


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (np.zeros(5), "shape"),
        (np.zeros((4, 8, 8), int), "int64"),
        (np.full((8, 8), np.nan), "NaN"),
        (np.zeros((0, 8, 8)), "shape"),
    ],
)
def test_a_bad_array_is_refused_with_its_cause(array, cause):
    with pytest.raises(VidfiltError, match=cause):
        vidfilt.denoise(array)
