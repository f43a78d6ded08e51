import json
from pathlib import Path

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from footage import clip_of, denoised, frames_of, measured, noise, noisy, panning, rms, run, scene, stack, texture
from vidfilt import Format, NoiseProfile, VidfiltError
from vidfilt_noise import sample
from vidfilt_noise.gauge.pace import paced
from vidfilt_noise.stage import EstimateNoise
from vidfilt_noise.timeline import Timeline

CLEAN = scene(176, 144, 16)


def sigma_at(found, brightness):
    return found.sigma * float(found.factor(brightness)) ** 0.5


def grain(shape, sigma):
    blurred = gaussian_filter(noise(shape, 1), (0, 0.8, 0.8))
    return blurred * sigma / blurred.std()


@pytest.mark.parametrize("sigma", [5, 10, 40])
def test_white_noise_is_found_white_and_at_its_level(sigma):
    found = measured(noisy(CLEAN, sigma))
    assert found.sigma == pytest.approx(sigma, rel=0.1)
    assert found.spectrum.max() < 2.5 * found.spectrum.min()


def test_grain_is_found_where_the_corner_estimate_is_blind():
    dirty = CLEAN + grain(CLEAN.shape, 10)
    found = measured(dirty)
    assert found.sigma == pytest.approx(10, rel=0.1)
    assert found.spectrum[4, 1, 1] > 30 * found.spectrum[4, 7, 7]
    assert measured(dirty, method="corner").sigma < 1.5
    assert rms(denoised(dirty) - CLEAN) < 5


def test_noise_that_grows_with_brightness_is_followed():
    ramp = np.broadcast_to(np.linspace(20, 220, 256), (16, 128, 256))
    dirty = ramp + noise(ramp.shape, 1) * np.sqrt(ramp)
    found = measured(dirty)
    assert [sigma_at(found, level) for level in (36, 100, 196)] == pytest.approx([6, 10, 14], rel=0.07)
    left = denoised(dirty) - ramp
    assert rms(left[..., :40]) < 0.15 * 6
    assert rms(left[..., -40:]) < 0.15 * 14


@pytest.mark.parametrize("spoiler", ["bars", "clipping", "overlay", "repeats", "frozen"])
def test_dead_areas_and_frames_do_not_drag_the_estimate_down(spoiler):
    dirty = noisy(CLEAN, 10)
    if spoiler == "bars":
        dirty[:, :30] = dirty[:, -30:] = 16
    elif spoiler == "clipping":
        dirty[:, :60] = 255
    elif spoiler == "overlay":
        dirty[:, 20:80, 10:150] = texture((60, 140), contrast=50)
    elif spoiler == "repeats":
        dirty = np.repeat(dirty[:8], 2, axis=0)
    else:
        dirty[:, :50] = dirty[0, :50] + noise(dirty[:, :50].shape, 0.3, seed=1)
    assert sigma_at(measured(dirty), 130) == pytest.approx(10, rel=0.15)


def test_repeated_frames_are_cleaned():
    assert rms(denoised(np.repeat(noisy(CLEAN, 10), 2, axis=0)) - np.repeat(CLEAN, 2, axis=0)) < 4


def test_moving_texture_is_not_taken_for_noise():
    fine = np.rint(panning(texture((144, 176), blur=0.7), 16, 0.4, 1.7))
    assert rms(denoised(fine) - fine) < 255 / 10 ** (45 / 20)
    assert rms(denoised(CLEAN) - CLEAN) < 255 / 10 ** (45 / 20)


def test_water_is_not_taken_for_noise():
    clean = np.repeat(CLEAN[:1], 16, axis=0)
    waves = gaussian_filter(noise((16, 64, 176), 1, seed=3), (0.9, 1, 2))
    clean[:, 80:] = 110 + 25 * waves / waves.std()
    assert sigma_at(measured(noisy(clean, 4)), 110) < 5.5


def test_one_picture_gets_a_spatial_estimate():
    assert measured(noisy(CLEAN[:1], 15)).sigma == pytest.approx(15, rel=0.15)
    assert measured(CLEAN[:1]).sigma < 2


def test_a_page_of_text_has_no_noise():
    page = np.kron(np.random.default_rng(0).random((40, 60)) < 0.3, np.ones((3, 2))) * 200.0 + 16
    assert measured(np.array([page] * 8)).sigma == 0


def test_the_level_steps_at_a_cut_and_glides_as_it_drifts():
    other = np.repeat(texture((144, 176), blur=6, contrast=40)[None], 64, axis=0)
    drift = np.linspace(20, 14, 64)[:, None, None]
    dirty = np.concatenate([noisy(CLEAN[:13], 5), other + drift * noise(other.shape, 1)])
    frames = run(["detect_cuts", "estimate_motion", "estimate_noise"], frames_of(dirty))
    sigmas = np.array([frame.note(NoiseProfile).planes[0].sigma for frame in frames])
    np.testing.assert_allclose(sigmas[:13], 5, rtol=0.12)
    np.testing.assert_allclose(sigmas[13:], drift.ravel(), rtol=0.16)
    assert np.abs(np.diff(sigmas[13:])).max() < 0.3


def test_cell_statistics_match_their_twin():
    plane, origins = texture((30, 40)), np.random.default_rng(0).integers(-9, 35, (45, 2), np.int32)
    patches = np.empty((45, 16, 16), np.float32)
    sample.cut_patches(plane, origins, patches)
    y, x = origins[:, 0, None, None] + np.arange(16)[:, None], origins[:, 1, None, None] + np.arange(16)
    np.testing.assert_array_equal(patches, plane[y.clip(0, 29), x.clip(0, 39)])

    cells = patches.reshape(9, 5, 4, 4, 4, 4).swapaxes(3, 4).reshape(9, 5, 16, 16).astype(float)
    bends = np.square(np.diff(cells, 2, axis=0)).mean(axis=-1)
    means = np.concatenate([cells[:4].mean(axis=0), cells[4:].mean(axis=0)], axis=-1)
    steadiness = 2 * np.minimum(bends[:3].sum(axis=0), bends[3:].sum(axis=0)) / bends.sum(axis=0)
    twin = bends.mean(axis=0) / 6, steadiness, means.var(axis=-1), means.mean(axis=-1)
    np.testing.assert_allclose(sample.cell_statistics(patches.reshape(9, 5, 256)), twin, rtol=1e-4)


def test_a_saved_profile_gives_what_measuring_does(tmp_path):
    dirty = CLEAN + grain(CLEAN.shape, 10)
    NoiseProfile((measured(dirty),)).save(tmp_path / "camera.json")
    np.testing.assert_array_equal(denoised(dirty, profile=tmp_path / "camera.json"), denoised(dirty))


def test_a_profile_of_version_1_opens():
    (plane,) = NoiseProfile.load(Path(__file__).parents[1] / "data" / "noise-v1.json").planes
    assert plane.spectrum[1, 2, 3] == 24
    assert (plane.levels, plane.factors) == ((16, 235), (0.5, 2))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda data: data.update(version=2), "version 2"),
        (lambda data: data.pop("format"), 'key "format"'),
        (lambda data: data["planes"][0]["spectrum"].pop(), "damaged at planes.0.spectrum"),
        (lambda data: data["planes"][0].update(factors=[-1]), "damaged at planes.0.factors"),
        (lambda data: None, "grey clip"),
    ],
)
def test_a_bad_profile_is_refused_with_its_cause(tmp_path, change, cause):
    path = tmp_path / "camera.json"
    NoiseProfile.white([5]).save(path)
    change(data := json.loads(path.read_text()))
    path.write_text(json.dumps(data))
    with pytest.raises(VidfiltError, match=cause):
        NoiseProfile.load(path, Format(8, 8, "rgb"))


def test_opponent_colour_is_undone_and_keeps_the_noise_level():
    frames = frames_of(*(128 + noise((3, 2, 64, 64), 10)))
    assert [stack(run(["opponent_colour"], frames), n).std() for n in range(3)] == pytest.approx([10] * 3, rel=0.03)
    np.testing.assert_allclose(
        stack(run(["opponent_colour", "restore_colour"], frames), 2), stack(frames, 2), atol=1e-4
    )


@pytest.mark.parametrize(("span", "interval"), [(16, 32), (16, 16), (16, 5), (40, 8), (2, 3)])
def test_a_pass_over_just_the_needed_frames_notes_the_same_noise(span, interval):
    frames = frames_of(noise((110, 16, 16), 1) * np.where(np.arange(110) < 61, 3, 12)[:, None, None] + 128)
    timeline = Timeline(span, interval)

    def sigmas(first, stop=None):
        def estimate(window):
            return NoiseProfile.white([window[0].index + len(window) / 100])

        clip = clip_of(frames[first:stop]).map_scenes(paced).map_scenes(lambda scene: timeline.noted(scene, estimate))
        return {frame.index: frame.note(NoiseProfile).planes[0].sigma for frame in clip}

    whole, firsts = sigmas(0), {index: max(timeline.first_needed(index), 0) for index in range(50, 110)}
    parts = {first: sigmas(first) for first in set(firsts.values())}
    assert all(parts[first][index] == whole[index] for index, first in firsts.items())
    assert any(first > index - timeline.context for index, first in firsts.items())
    assert all(sigmas(0, timeline.last_needed(index) + 1)[index] == whole[index] for index in (0, *range(40, 66)))


def test_a_subclass_that_looks_further_gets_all_of_its_context():
    class Wider(EstimateNoise):
        @property
        def context(self):
            return 200

    assert (Wider().first_needed(1000), Wider().last_needed(1000)) == (800, 1200)
    assert (EstimateNoise(sigma=3).first_needed(1000), EstimateNoise(sigma=3).last_needed(1000)) == (1000, 1000)
    assert EstimateNoise().last_needed(1000) < 1000 + EstimateNoise().context
