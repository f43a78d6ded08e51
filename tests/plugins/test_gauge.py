import subprocess
import sys
import time
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.fft import dctn
from scipy.ndimage import gaussian_filter, map_coordinates

import vidfilt
from footage import clip_of, denoised, frames_of, measured, noise, noisy, panning, registry, rms, run, scene, stack
from footage import texture as textured
from vidfilt import Model, NoiseProfile, Pipeline, PlaneNoise, VidfiltError
from vidfilt.testing import moving_scene
from vidfilt_noise import blotches, ranks
from vidfilt_noise.gauge import bands, pace, reading

CLEAN = np.rint(scene(176, 144, 32))
SHORT = CLEAN[:16]


def gauged(pixels, at=0):
    return measured(pixels, at, method="gauge")


def grain(shape, sigma, blur=0.8, seed=0):
    blurred = gaussian_filter(noise(shape, 1, seed), (0, blur, blur))
    return blurred * sigma / blurred.std()


def loss(result, ideal, clean):
    """In dB."""
    return 20 * np.log10(rms(result - clean) / rms(ideal - clean))


@pytest.mark.parametrize("frames", [1, 2, 5, 16])
@pytest.mark.parametrize("sigma", [6, 25])
def test_white_noise_is_read_in_any_number_of_frames(frames, sigma):
    found = gauged(np.rint(noisy(CLEAN[:frames], sigma)))
    assert 0.9 * sigma < found.sigma < 1.3 * sigma
    assert found.spectrum[:, 2:, 2:].max() < 2 * found.spectrum[:, 2:, 2:].min()


def test_a_step_in_gain_spoils_neither_side():
    stepped = denoised(CLEAN + noise(CLEAN.shape, 1) * np.where(np.arange(32) < 19, 3, 12)[:, None, None])
    for sigma, frames in (3, np.s_[13:19]), (12, np.s_[19:25]):
        assert loss(stepped[frames], denoised(noisy(CLEAN, sigma))[frames], CLEAN[frames]) < 1.5


def test_a_gain_that_climbs_is_followed_and_a_steady_one_does_not_pump():
    def sigmas(levels):
        dirty = CLEAN + noise(CLEAN.shape, 1) * levels[:, None, None]
        frames = run(["estimate_motion", {"estimate_noise": {"method": "gauge"}}], frames_of(dirty))
        assert not any(frame.starts_scene for frame in frames[1:])
        return np.array([frame.note(NoiseProfile).planes[0].sigma for frame in frames])

    climb = np.geomspace(5, 20, 32)
    np.testing.assert_allclose(sigmas(climb), climb, rtol=0.3)
    assert np.abs(np.diff(sigmas(np.full(32, 10)))).max() < 0.1


@pytest.mark.parametrize("preset", ["balanced", "best"])
def test_each_half_of_a_picture_gets_its_own_level(preset):
    halves = denoised(SHORT + noise(SHORT.shape, 1) * np.where(np.arange(176) < 88, 3, 12), preset)
    for sigma, half in (3, np.s_[..., :88]), (12, np.s_[..., 88:]):
        assert loss(halves[half], denoised(noisy(SHORT, sigma), preset, sigma=sigma)[half], SHORT[half]) < 1.2


@pytest.mark.parametrize("stages", [["ms2t_analysis", "hard_shrink", "ms2t_synthesis", "mean_compensation"], ["bm3d"]])
def test_filters_follow_the_map(stages):
    class Mapped(vidfilt.FrameFilter):
        gives = (NoiseProfile,)

        def filter(self, frame):
            return frame.with_note(NoiseProfile((replace(PlaneNoise.white(10), map=np.float32([[0, 0, 1, 1]])),)))

    dirty = noisy(np.full((4, 32, 192), 100), 10)
    result = stack(run([Mapped(), *stages], frames_of(dirty)))
    assert rms((result - dirty)[..., :48]) < 0.1
    assert rms(result[..., -48:] - 100) < 3


def test_rain_stays():
    drops = np.random.default_rng(5).random(SHORT.shape) < 0.002
    wet = SHORT + gaussian_filter(drops * 900.0, (0, 4, 0.7))
    assert loss(denoised(noisy(wet, 3)), denoised(noisy(wet, 3), sigma=3), wet) < 1.5


@pytest.mark.parametrize("tops", [[0] * 8 + [37, 90] + [131] * 8, range(0, 160, 9)])
def test_clean_print_that_scrolls_is_left_alone(tops):
    page = np.kron(np.random.default_rng(0).random((140, 96)) < 0.3, np.ones((2, 2)))
    page[np.arange(280) % 14 > 8] = 0
    clean = np.array([np.rint(230 - 190 * gaussian_filter(page, 0.5))[top : top + 120] for top in tops])
    assert rms(denoised(clean) - clean) < 0.8


def test_aliased_texture_is_left_alone():
    clean = np.rint(panning(textured((288, 352), blur=0.9), 16, 0.7, 2.3)[:, ::2, ::2])
    assert rms(denoised(clean) - clean) < 1


def test_noise_that_a_codec_froze_is_found():
    smooth = np.repeat(textured((144, 176), blur=12, contrast=40)[None], 16, axis=0)
    dirty = np.rint(smooth + grain((1, 144, 176), 5))
    assert rms(denoised(dirty) - smooth) < 3


@pytest.mark.parametrize("colours", [(), (3,)])
def test_twelve_bits_are_cleaned_at_either_end_of_sixteen(colours):
    light = np.multiply.outer(20 + 1500 * ((SHORT - 16) / 220).clip(0) ** 2, np.ones(colours))
    counts = (2 * np.random.default_rng(0).poisson(light)).astype(np.uint16)
    low, high = (vidfilt.denoise(counts << shift) / 2**shift for shift in (0, 4))
    assert abs(loss(low, high, 2 * light)) < 0.5
    assert rms(low - 2 * light) < 0.6 * rms(counts - 2 * light)


def test_small_bright_spots_lose_their_shot_noise():
    y, x = np.ogrid[:144, :176]
    spots = np.random.default_rng(0).uniform(10, 140, (16, 2))
    light = np.repeat([20 + sum(900 * np.exp(-((y - a) ** 2 + (x - b) ** 2) / 50) for a, b in spots)], 16, axis=0)
    counts, bright = 2 * np.random.default_rng(1).poisson(light).astype(np.uint16), light > 400
    assert rms((vidfilt.denoise(counts) - 2 * light)[bright]) < 0.45 * rms((counts - 2 * light)[bright])


@pytest.mark.parametrize(("coarse", "factor"), [(False, 1.2), (True, 2.6)])
def test_one_picture_gets_a_margin_by_how_coarse_its_noise_is(tmp_path, coarse, factor):
    spectrum = np.broadcast_to(100 * np.exp(-np.arange(9, dtype=np.float32) * coarse), (9, 9, 9))
    NoiseProfile((PlaneNoise(spectrum),)).save(tmp_path / "noise.json")

    def shrunk(**rule):
        stages = {"estimate_noise": {"profile": tmp_path / "noise.json"}}, "ms2t_analysis"
        stages += {"neighbourhood_shrink": rule}, "ms2t_synthesis", "mean_compensation"
        return stack(run(stages, frames_of(noisy(SHORT[:1], 10))))

    np.testing.assert_allclose(shrunk(margin=1), shrunk(threshold=4 * factor), atol=0.01)


def test_the_rule_takes_over_from_a_gauge_that_is_plainly_wrong(monkeypatch):
    def blind(model=reading.MODEL, **inputs):
        level, *others = model(**inputs)
        return level - 20, *others

    monkeypatch.setattr(reading, "MODEL", blind)
    assert gauged(noisy(SHORT, 10)).sigma == pytest.approx(10, rel=0.1)


def test_a_gauge_in_doubt_does_less_and_says_so(monkeypatch):
    def doubtful(model=reading.MODEL, **inputs):
        level, doubt, *others = model(**inputs)
        return level, np.full_like(doubt, np.log(1.2)), *others

    def warnings():
        return (
            Pipeline(["decode", {"estimate_noise": {"method": "gauge"}}], registry=registry())
            .run(clip_of(frames_of(noisy(SHORT, 10))))
            .warnings
        )

    assert warnings() == []
    monkeypatch.setattr(reading, "MODEL", doubtful)
    assert gauged(noisy(SHORT, 10)).sigma < 8
    assert "could not be told from picture" in warnings()[0]


@pytest.mark.parametrize(("content", "cause"), [(None, "is missing"), (b"", "damaged"), (b"\x08\x07junk", "damaged")])
def test_a_missing_or_damaged_model_is_named(monkeypatch, tmp_path, content, cause):
    if content is not None:
        (tmp_path / "gauge.onnx").write_bytes(content)
    monkeypatch.setattr(reading, "MODEL", Model(tmp_path / "gauge.onnx"))
    with pytest.raises(VidfiltError, match=rf"gauge\.onnx.*{cause}"):
        gauged(SHORT)


def test_the_gauge_stores_nothing_about_the_device(tmp_path):
    program = "import numpy as np, vidfilt; vidfilt.Pipeline(['decode', {'estimate_noise': {'method': 'gauge'}}]).run("
    program += "vidfilt.Clip(vidfilt.Format(32, 32), [vidfilt.Frame((np.eye(32),), 0, 0)]))"
    program += "; import sys; assert 'onnxruntime' in sys.modules"
    subprocess.run([sys.executable, "-c", program], env={"HOME": str(tmp_path)}, check=True)
    assert not [path for path in tmp_path.rglob("*") if "numba" not in str(path) and path.is_file()]


def test_band_powers_are_means_of_the_dct():
    patches = noise((3, 16, 16, 16), 5)
    powers = np.square(dctn(patches, axes=(1, 2, 3), norm="ortho"))
    np.testing.assert_allclose(bands.band_powers(patches)[:, 2, 1, 4], powers[:, 3:9, 1:3, 8:12].mean((1, 2, 3)), 1e-4)
    for depth in 1, 3, 16:
        np.testing.assert_allclose(bands.as_spectrum(np.full(bands.SHAPE, 7, np.float32), depth), 7, 1e-4)


def test_blotches_wider_than_a_block_go():
    clean = np.kron([[60, 120], [170, 90]], np.ones((1, 101, 131)))
    dirty = clean + grain(clean.shape, 4, blur=5)
    bins = np.square(np.arange(9) / 16)
    spectrum = np.broadcast_to(16 * 4 * np.pi * 25 * np.exp(-100 * np.add.outer(bins, bins)), (9, 9, 9))
    frames = [f.with_note(NoiseProfile((PlaneNoise(np.float32(16 * spectrum)),))) for f in frames_of(dirty)]

    class Noted(vidfilt.FrameFilter):
        gives = (NoiseProfile,)

        def filter(self, frame):
            return frame

    result = stack(run([Noted(), "coarse_shrink"], frames))
    assert rms(gaussian_filter(result - clean, 6)) < 0.7 * rms(gaussian_filter(dirty - clean, 6))
    assert abs((result - dirty).mean()) < 0.1


def test_coarse_blocks_add_up_to_the_picture(monkeypatch):
    monkeypatch.setattr(blotches, "_left_by_blocks", lambda: np.ones((8, 8), np.float32))
    small = noise((13, 22), 10)
    np.testing.assert_allclose(blotches.blotches(small, np.full(small.shape, 1e9, np.float32)), small, atol=1e-3)


@pytest.mark.parametrize("shape", [(16, 16), (39, 55), (44, 57)])
def test_the_coarse_picture_is_made_and_enlarged_as_by_its_twins(shape):
    plane, (rows, columns) = noise(shape, 10).astype(np.float32), np.floor_divide(shape, 8)
    small = plane[: 8 * rows, : 8 * columns].reshape(rows, 8, columns, 8).mean(axis=(1, 3))
    np.testing.assert_allclose(blotches._shrunk(plane), small, atol=1e-5)
    large = map_coordinates(small, (np.indices(shape) + 0.5) / 8 - 0.5, order=1, mode="nearest")
    np.testing.assert_allclose(blotches._less(plane, small), plane - large, atol=1e-5)


@pytest.mark.parametrize("shape", [(1,), (2,), (7, 12)])
def test_quantiles_match_their_twin(shape):
    values, shares = noise(shape, 10), (0, 0.1, 0.5, 0.97, 1)
    np.testing.assert_allclose([ranks.quantile(values, each) for each in shares], np.quantile(values, shares), 1e-6)


def test_the_signs_of_the_gain_match_their_twin():
    here, there = noise((2, 5, 16, 16), 9).astype(np.float32)
    pace.sum_squares(here, there, sums := np.empty((2, 5), np.float32))
    fine = np.diff(np.diff(here, axis=1), axis=2)
    np.testing.assert_allclose(sums, [np.square(fine).sum(axis=(1, 2)), 256 * (here - there).var(axis=(1, 2))], 1e-4)


def test_a_job_that_fails_at_once_leaves_no_thread_opening_the_gauge(monkeypatch, tmp_path):
    opened = []
    monkeypatch.setattr(reading, "MODEL", SimpleNamespace(open=lambda: (time.sleep(0.3), opened.append(True))))
    reading.open_early.cache_clear()
    (tmp_path / "a.y4m").touch()
    with pytest.raises(VidfiltError, match="exists"):
        Pipeline.load("fast").run(moving_scene(32, 32, 2), tmp_path / "a.y4m", threads=2)
    assert opened
