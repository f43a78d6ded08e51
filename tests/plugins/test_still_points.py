import numpy as np
from scipy.ndimage import correlate

from footage import frames_of, noisy, panning, registry, rms, run, stack, texture
from vidfilt.testing import check_stage
from vidfilt_refine import points

ROWS, COLUMNS = np.mgrid[10:60:19, 10:90:19].reshape(2, -1)
DENOISER = {"use": {"pipeline": "fast", "sigma": 6}}


def sky(frames=17):
    pixels, (y, x) = np.full((frames, 64, 96), 30, np.float32), np.mgrid[-3:4, -3:4]
    for row, column in zip(ROWS, COLUMNS, strict=True):
        pixels[:, row - 3 : row + 4, column - 3 : column + 4] += 18 * np.exp(-(y * y + x * x))
    return pixels


def without_and_with(clean):
    frames = frames_of(noisy(clean, 6))
    return stack(run([DENOISER], frames)), stack(run(["find_still_points", DENOISER, "keep_still_points"], frames))


def test_faint_stars_keep_their_brightness():
    plain, kept = ((each[8, ROWS, COLUMNS].mean() - 30) / 18 for each in without_and_with(sky()))
    assert plain < 0.7 and 0.9 < kept < 1.1


def test_a_star_does_not_shine_through_what_covers_it():
    clean = sky()
    clean[8, :, :40] = 90
    plain, kept = without_and_with(clean)
    np.testing.assert_allclose(kept[8, :, :38], plain[8, :, :38], atol=0.5)


def test_what_moves_is_no_worse():
    clean = panning(sky(1)[0] + texture((64, 96), blur=6, contrast=10), 17, 0.1, 0.3)
    plain, kept = without_and_with(clean)
    assert rms(kept - clean) < 1.002 * rms(plain - clean)


def test_finding_matches_its_twin():
    sums, places, heights = noisy(sky(1)[0, :36, :52], 1), np.empty(999, np.intp), np.empty((2, 999), np.float32)
    count = points.find(sums, *np.empty((2, 52 + 16), np.float32), places, heights)
    ring = np.zeros((5, 5))
    ring[2, ::4] = ring[::4, 2] = 0.25
    contrast = np.abs(sums - correlate(sums, ring))[2:-2, 2:-2].reshape(2, 16, 3, 16)
    clarity = np.pad((contrast / contrast.mean(axis=(1, 3), keepdims=True)).reshape(32, 48), 2).ravel()
    assert sorted(places[:count]) == np.flatnonzero(clarity > points.FAINTEST).tolist() != []
    np.testing.assert_allclose(heights[1, :count], clarity[places[:count]], 1e-4)


def test_they_keep_the_rules():
    check_stage(points.FindStillPoints(), registry=registry())


def test_points_on_a_branch_give_the_same_and_none_get_a_warning(caplog):
    frames, find = frames_of(noisy(sky(), 6)), {"find_still_points": {"id": "points", "from": "input"}}
    denoiser = {"use": DENOISER["use"] | {"id": "clean"}}
    stages = [{"detect_cuts": {"id": "input"}}, denoiser, find, {"keep_still_points": {"from": ["clean", "points"]}}]
    assert np.array_equal(stack(run(stages, frames)), without_and_with(sky())[1])
    assert "no points" not in caplog.text
    run([DENOISER, "keep_still_points"], frames)
    assert "no points to keep" in caplog.text
