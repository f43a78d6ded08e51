"""Scratches go, and real uprights stay."""

import numpy as np
import pytest

from footage import frames_of, noisy, rms, run, stack, texture


def view(speed, count=44):
    """A scene with a pole, which starts at column 100."""
    wide = texture((80, 260), blur=2, contrast=15)
    wide[:, 100:102] = 40
    return noisy(np.stack([wide[:, speed * n : speed * n + 128] for n in range(count)]), 3)


def mended(pixels):
    return stack(run(["estimate_motion", "remove_scratches"], frames_of(pixels)))


@pytest.mark.parametrize("speed", [0, 1, 2])
def test_a_scratch_of_30_frames_goes_and_the_pole_stays(speed):
    clean = view(speed)
    scratched = clean.copy()
    scratched[7:37, :, 112:114] += 50
    result = mended(scratched)
    assert rms(result - clean) < 0.12 * rms(scratched - clean)
    assert np.array_equal(result[..., :108], clean[..., :108])


def test_a_dark_scratch_that_trembles_goes_though_it_never_ends():
    clean = view(0, 16)
    scratched = clean.copy()
    for n, x in enumerate(np.random.default_rng(0).integers(39, 42, 16)):
        scratched[n, :, x] = 30
    assert rms(mended(scratched) - clean) < 0.1 * rms(scratched - clean)


@pytest.mark.parametrize("speed", [0, 1])
def test_an_upright_that_moves_by_itself_stays(speed):
    clean = view(speed, 20)
    for n in range(20):
        clean[n, :, 20 + n : 22 + n] = 220
    assert np.array_equal(mended(clean), clean)


def test_a_pole_stays_when_something_passes_in_front_of_it():
    clean = view(0, 20)
    for n in range(20):
        clean[n, :, 7 * n : 7 * n + 30] = 190
    assert np.array_equal(mended(clean), clean)
