from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import uniform_filter

from footage import frames_of, noisy, panning, rms, run, stack, texture
from vidfilt import AlignedFilter, Alignment, Clip, Format, PipelineError, align
from vidfilt.native import tracking
from vidfilt.stages import aligned
from vidfilt.testing import check_stage

INNER = np.s_[24:-24, 24:-24]


class AlignedMean(AlignedFilter):
    def filter(self, window, trust):
        return np.average(window, axis=0, weights=trust)


def with_motion(pixels):
    return run(["estimate_motion"], frames_of(pixels))


def averaged(frames, radius=3):
    return stack(AlignedMean(radius=radius).apply(Clip(Format(*frames[0].planes[0].shape[::-1]), frames)))


@pytest.mark.parametrize("shift", [(0, 0), (0.3, -1.45), (-2.2, 0.6)])
def test_errors_do_not_add_up_with_distance(shift):
    frames = with_motion(noisy(panning(texture((112, 128)), 17, *shift), 3))
    for distance, alignment in enumerate(align(frames, 8), -8):
        assert rms(alignment.vectors[3:-3, 3:-3] - np.multiply(shift, distance)) < 0.05


def plain_warp(alignment, plane, zoom):
    table = tracking.LONG if zoom == (1, 1) else tracking.SHORT
    places = np.indices(plane.shape)
    cells = [(places[n] * zoom[n] - alignment.corner[n]) // 8 for n in (0, 1)]
    steps = np.floor(alignment.vectors[*cells] / zoom * tracking.PHASES + 0.5).astype(int)
    whole, phase = np.divmod(steps, tracking.PHASES)
    taps = np.arange(table.shape[1]) + 1 - table.shape[1] // 2
    y, x = (((places[n] + whole[..., n])[..., None] + taps).clip(0, plane.shape[n] - 1) for n in (0, 1))
    return np.einsum("yxi,yxj,yxij->yx", table[phase[..., 0]], table[phase[..., 1]], plane[y[..., None], x[:, :, None]])


@pytest.mark.parametrize("zoom", [(1, 1), (2, 2), (1, 2), (2, 1), (1, 4), (4, 4)])
@pytest.mark.parametrize("corner", [(0, 0), (-4, -4), (0, -4)])
def test_a_warp_matches_its_twin(zoom, corner):
    vectors = np.random.default_rng(0).normal(0, 6, (7, 8, 2)).astype(np.float32)
    alignment, plane = Alignment(vectors, corner, (45, 59)), texture((-(-45 // zoom[0]), -(-59 // zoom[1])))
    whole = alignment.warp(plane)
    np.testing.assert_allclose(whole, plain_warp(alignment, plane, zoom), atol=1e-3)
    np.testing.assert_array_equal(alignment.warp(plane, np.s_[3:11, 5:-1]), whole[3:11, 5:-1])


def test_the_mismatch_matches_its_twin():
    here, there, result = texture((9, 21)), texture((9, 21), 1), np.empty((9, 21), np.float32)
    aligned.mismatch(here, there, np.empty(25, np.float32), result)
    np.testing.assert_allclose(result, uniform_filter((here - there) ** 2, 5, mode="nearest"), rtol=1e-4)


def test_a_mean_of_aligned_frames_loses_noise_and_no_detail():
    clean = panning(texture((96, 112)), 7, 0.4, -1.3)
    assert rms((averaged(with_motion(noisy(clean, 8))) - clean)[3][INNER]) < 1.1 * 8 / np.sqrt(7)


def test_what_only_a_neighbour_shows_is_not_trusted():
    clean = panning(texture((96, 112)), 7, 0.4, -1.3)
    marked = noisy(clean, 2)
    marked[4, 44:52, 50:58] += 100
    assert np.abs(averaged(with_motion(marked)) - clean)[3][INNER].max() < 8


def test_nothing_crosses_a_cut():
    picture = texture((48, 64))
    frames = with_motion(np.array([picture] * 3 + [picture + 1] * 3))
    frames[3] = replace(frames[3], starts_scene=True)
    np.testing.assert_allclose(averaged(frames), stack(frames), atol=0.05)


def test_the_base_class_keeps_the_rules():
    check_stage(AlignedMean())


def test_mistakes_are_named():
    frames = frames_of(np.zeros((2, 16, 16)))
    with pytest.raises(PipelineError, match="estimate_motion"):
        align(frames, 0)
    with pytest.raises(ValueError, match="no plane of"):
        align(frames[:1], 0)[0].warp(np.zeros((16, 40)))
