"""Flicker goes, and real changes of light stay."""

import numpy as np
import pytest
from numpy.polynomial.legendre import leggrid2d

from damage import flickering
from footage import frames_of, noise, noisy, panning, rms, run, stack, texture
from vidfilt_restore import light


def shot(count, seed=0, dx=1.0):
    return noisy(panning(texture((48, 64), seed, blur=2), count, 0, dx), 2)


def steadied(pixels, **parameters):
    return stack(run([{"detect_cuts": {"flicker": True}}, {"deflicker": parameters}], frames_of(pixels)))


def test_uneven_flicker_goes_and_strength_is_monotonic():
    clean = shot(40)
    unsteady = flickering(clean, 0.04)
    left = [rms(steadied(unsteady, strength=x) - clean) ** 2 / rms(unsteady - clean) ** 2 for x in (0, 0.5, 1)]
    assert left[0] == 1 and left[2] < 0.12 < left[1] < 0.5


def test_strong_flicker_is_not_taken_for_cuts():
    faint = 128 + (shot(40) - 128) / 3
    unsteady = flickering(faint, 0.08, seed=2)
    assert rms(steadied(unsteady) - faint) ** 2 < 0.1 * rms(unsteady - faint) ** 2


def test_a_torn_frame_is_not_taken_for_cuts():
    pixels = 0.5 * shot(20, dx=0)
    pixels[10, 20:30, :30] = 255

    def cuts(flicker):
        return [f.index for f in run([{"detect_cuts": {"flicker": flicker}}], frames_of(pixels)) if f.starts_scene]

    assert cuts(False) == [10, 11] and cuts(True) == []


def test_correction_starts_again_at_each_cut():
    clean = np.concatenate([0.5 * shot(20), 1.3 * shot(20, 1)])
    assert np.abs((steadied(flickering(clean, 0.02)) - clean).mean(axis=(1, 2))).max() < 3


LIGHTS = {
    "fade": np.interp(range(40), (12, 36), (1, 0.15)),
    "lamp": np.where(np.arange(40) < 20, 0.6, 1),
    "flash": np.where(np.arange(40) == 20, 1.3, 0.7),
}


@pytest.mark.parametrize("name", LIGHTS)
def test_real_changes_of_light_stay(name):
    clean = (shot(40) * LIGHTS[name][:, None, None]).astype(np.float32)
    assert np.array_equal(steadied(clean), clean)
    assert np.abs((steadied(flickering(clean, 0.015)) - clean).mean(axis=(1, 2))).max() < 7


def test_a_pan_from_dark_to_bright_is_unchanged():
    wide = texture((48, 200), blur=2, contrast=12) + np.linspace(-90, 90, 200, dtype=np.float32)
    clean = noisy(np.stack([wide[:, 4 * n : 4 * n + 64] for n in range(30)]), 2)
    assert np.array_equal(steadied(clean), clean)


def test_repeated_pictures_do_not_hide_flicker_and_bars_stay_black():
    shown = np.arange(16).repeat(3)[:40]
    clean, pixels = shot(16)[shown], flickering(shot(16), 0.04)[shown]
    pixels[:, :6] = 0
    result = steadied(pixels)
    assert not result[:, :6].any()
    jumps = [rms(np.diff((each - clean)[:, 6:].mean(axis=(1, 2)))) for each in (result, pixels)]
    assert jumps[0] < 0.15 * jumps[1]


def test_the_kernel_agrees_with_numpy():
    plane, terms = frames_of([texture((20, 27), contrast=60).clip(0, 255)])[0].planes[0], noise(len(light.TERMS), 2)
    grids = np.zeros((3, 7, 7))
    grids[tuple(light.TERMS.T)] = terms
    fields = [leggrid2d(*((2 * np.arange(size) + 1) / size - 1 for size in plane.shape), grid) for grid in grids]

    def step(pixels):
        return sum(field * (pixels / 128 - 1) ** power for power, field in enumerate(fields))

    expected = plane + step(plane + step(plane) / 2) * ((plane - 16) / 4).clip(0, 1)
    assert light.relit(plane, terms, 16, 255) == pytest.approx(expected.clip(np.minimum(plane, 16), 255), abs=1e-3)


def test_a_tear_does_not_darken_the_rest_of_its_frame():
    clean = 0.5 * shot(30, dx=0)
    pixels = flickering(clean, 0.03)
    pixels[15, 20:32, :28] = 255
    assert rms((steadied(pixels) - clean)[15, :, 32:]) < 2 > rms((steadied(pixels) - clean)[15, 34:])
