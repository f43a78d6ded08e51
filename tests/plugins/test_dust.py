"""Dust goes, and what only looks like it stays."""

import numpy as np
import pytest
from scipy.ndimage import uniform_filter

from damage import dusty
from footage import frames_of, noise, noisy, panning, rms, run, stack, texture
from vidfilt_restore import paths, specks

ROWS, COLUMNS = np.ogrid[:96, :160]


def ground(count=10, dx=0.7):
    return panning(texture((96, 160), blur=2, contrast=15), count, 0.2 * dx, dx)


def cleaned(pixels, **parameters):
    return stack(run(["estimate_motion", {"remove_dust": parameters}], frames_of(pixels)))


def disc(y, x, radius):
    return np.hypot(ROWS - y, COLUMNS - x) <= radius


def test_specks_hairs_and_dropouts_go_and_nothing_else_changes():
    clean = noisy(ground(), 3)
    dirty, where = dusty(clean, 4)
    result = cleaned(dirty)
    assert rms(result - clean) ** 2 < 0.1 * rms(dirty - clean) ** 2
    assert not (result != dirty)[uniform_filter(where * 1.0, (1, 9, 9)) < 1e-6].any()
    assert np.array_equal(cleaned(clean), clean)
    assert np.array_equal(cleaned(dirty, strength="off"), dirty)


def test_specks_go_while_fast_objects_keep_their_place_and_shape():
    clean, objects = ground(), np.zeros((10, 96, 160), bool)
    for n in range(10):
        objects[n] = disc(14 + (n - 4) ** 2 / 4, 8 + 15 * n, 3)
        objects[n, 66:92, 130 - 13 * n : 156 - 13 * n] = True
    clean[objects] = 225
    dirty = (clean := noisy(clean, 3)).copy()
    random = np.random.default_rng(0)
    places = [(n, random.integers(32, 58), x + random.integers(55)) for n in range(10) for x in (10, 90)]
    for n, y, x in places:
        dirty[n][disc(y, x, random.uniform(1, 4))] = random.choice([16, 235])
    result = cleaned(dirty)
    assert np.array_equal(result[objects], clean[objects])
    assert np.mean([abs(result[place] - clean[place]) < 20 for place in places]) >= 0.8


@pytest.mark.parametrize("event", ["flash", "blink", "lamp", "bounce", "bird"])
def test_brief_events_are_not_dust(event):
    clean = ground(dx=0)
    if event == "flash":
        clean[5] += 80 * np.exp(-((ROWS - 40) ** 2 + (COLUMNS - 70) ** 2) / 3000)
    elif event == "blink":
        clean[np.arange(10) != 5] -= 90 * disc(40, 70, 3)
    elif event == "lamp":
        clean[1::3] += 90 * disc(40, 70, 3)
    elif event == "bounce":
        for n in range(10):
            clean[n][disc(30 + n, 90 - 16 * abs(n - 6), 3)] = 230
    else:
        for n in range(10):
            wings = np.abs(ROWS - 40 - (n % 3 - 1) * 0.3 * np.abs(COLUMNS - 10 - 14 * n)) < 1.6
            clean[n][(wings & (np.abs(COLUMNS - 10 - 14 * n) < 6)) | disc(40, 10 + 14 * n, 2)] = 30
    clean = noisy(clean, 2)
    dirty = clean.copy()
    dirty[:, 64:] = dusty(clean[:, 64:], 4)[0]  # which lowers the bar
    assert np.array_equal(cleaned(dirty)[:, 20:58], clean[:, 20:58])


def test_dust_goes_from_film_whose_pictures_are_shown_twice():
    clean = noisy(ground(8), 3)
    dirty, shown = dusty(clean, 4)[0], [0, 1, 1, 2, 3, 3, 4, 5, 5, 6, 7, 7]
    assert rms(cleaned(dirty[shown]) - clean[shown]) ** 2 < 0.15 * rms(dirty - clean) ** 2


def test_a_lone_dropout_goes_with_its_colour():
    luma = noisy(ground(5), 2)
    colour = np.full((5, 48, 80), 100, np.float32)
    dirty, stained = luma.copy(), colour.copy()
    dirty[2, 40:42, 30:120], stained[2, 20, 15:60] = 235, 160
    frames = run(["estimate_motion", "remove_dust"], frames_of(dirty, stained, colour))
    assert rms((stack(frames) - luma)[2, 40:42, 30:120]) < 8 and np.abs(stack(frames, 1) - 100).max() < 0.1


def test_the_kernels_agree_with_numpy():
    first, second = noise((2, 30, 33), 2) + noise((30, 33), 6, 1)
    specks.grade(first, second, *np.float32([3, 7, 2.5]), np.empty(37, "f4"), grades := np.empty((30, 33), np.uint8))
    size = np.where(first * second > 0, np.minimum(np.abs(first), np.abs(second)), 0)
    doubt = uniform_filter(np.abs(first - second), 5, mode="nearest")
    assert np.array_equal(grades, 1 * (size > np.maximum(3, 0.8 * doubt)) + (size > np.maximum(7, 2.5 * doubt)))

    pictures = noisy(np.stack([100 + 80 * disc(40, 60, 3), 100 + 80 * disc(45, 75, 3)]).astype("f4"), 3)
    own, other = (frame.planes[0] for frame in frames_of(pictures))
    body, ring = np.nonzero(disc(40, 60, 2.5)), np.nonzero(disc(40, 60, 5) & ~disc(40, 60, 4.4))
    seen = paths.sightings(specks.Speck(*body, ring, (40, 60), 80, 9, 0), own, other, (1, 2))
    expected = []
    for move in np.argwhere(other[1:, 2:] > 150) - (40, 60):
        there, new = (np.roll(plane, -move, (0, 1)) for plane in (np.roll(other, (-1, -2), (0, 1)), own))
        hits = (np.abs(there - own) < 80 * paths.SAME) & (there - new > 80 * paths.NEW)
        likeness = hits[body].mean() - (there - new > 80 * paths.SPILT)[ring].mean() / 2
        if likeness >= np.interp(np.abs(move).max(), (0, 40), (paths.ALIKE, paths.TWIN)):
            expected.append([*move, likeness])
    assert [4, 13, 1] in expected and seen == pytest.approx(np.array(expected))
    assert paths.pace(seen, -seen, -1) == pytest.approx(13, abs=2) and paths.pace(seen, seen, -1) == -1
