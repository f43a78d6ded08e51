from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import uniform_filter

from footage import frames_of, noisy, panning, rms, run, stack, texture
from vidfilt import AlignedFilter, Alignment, Clip, Format, Motion, PipelineError, align, in_series
from vidfilt.core import tracking
from vidfilt.core.cells import DISTINCT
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
    held = plane.astype(np.uint8)
    for shift, area in (0, np.s_[:, :]), (0, np.s_[8:10, 9:13]), (20, np.s_[2:7, 1:4]), (-500, np.s_[5:9, 6:]):
        moved = replace(alignment, vectors=vectors / 4 + shift)
        np.testing.assert_array_equal(moved.warp(held, area), moved.warp(held.astype(np.float32), area))
    shifted = np.frombuffer(b"?" + plane.astype(np.float32).tobytes(), np.float32, offset=1).reshape(plane.shape)
    for planes in [held, 255 - held, held], [plane, plane / 2], [held, plane], [plane, shifted]:
        for each in alignment, moved:
            in_series(each.warper(planes)(3, 5, together := np.empty((len(planes), 8, 7), np.float32)))
            np.testing.assert_array_equal(together, [each.warp(p)[3:11, 5:12] for p in planes])


def test_a_warper_refuses_what_it_would_write_or_read_beyond():
    alignment, plane = Alignment(np.zeros((7, 8, 2), np.float32), (0, 0), (45, 59)), texture((45, 59))
    with pytest.raises(ValueError, match="of one size"):
        alignment.warper([plane, plane[1:]])
    warper, room = alignment.warper([plane]), np.zeros((2, 8, 8), np.float32)
    for top, left, result in (38, 0, room[:1]), (0, 52, room[:1]), (-1, 0, room[:1]), (0, 0, room):
        with pytest.raises(ValueError, match="is no area"):
            warper(top, left, result)
    for result in room[0], room[:1, :, ::2], room[:1].astype(np.uint8), np.broadcast_to(room[0], (1, 8, 8)):
        with pytest.raises(ValueError, match="contiguous float32"):
            warper(0, 0, result)


def plain_search(here, there, guess):
    """With one guess for all cells, which start at the picture's corner."""
    rows, columns = (-(-(size + 4) // 8) for size in here.shape)
    here, found = np.pad(here, 16, "edge").astype(float), np.zeros((7, rows + 2, columns + 2))
    level = np.eye(64) - tracking.LEVEL

    def cell(i, j, dy=0, dx=0):
        return here[16 + 8 * i + dy :, 16 + 8 * j + dx :][:8, :8].ravel()

    def change(i, j, vector):
        whole, phase = np.divmod(np.floor(vector * tracking.PHASES + 0.5).astype(int), tracking.PHASES)
        y, x = (np.multiply(8, (i, j)) + whole + np.arange(-1, 10)[:, None]).clip(0, np.subtract(there.shape, 1)).T
        squares = np.lib.stride_tricks.sliding_window_view(there[np.ix_(y, x)], (4, 4))
        return cell(i, j) - np.einsum("yxij,i,j->yx", squares, *tracking.SHORT[phase]).ravel()

    for i, j in np.ndindex(rows, columns):

        def mismatch(vector, i=i, j=j):
            return change(i, j, vector) @ level @ change(i, j, vector) + 0.01

        slopes = np.array([cell(i, j, *d) - cell(i, j, *-d) for d in np.eye(2, dtype=int)])
        matrix, best, least, tried = slopes @ level @ slopes.T, guess, mismatch(guess), [guess]
        for vector in found[:2, i + 1, j], found[:2, i, j + 1], np.zeros(2):
            distinct = all(np.hypot(*(vector - each)) > DISTINCT for each in tried)
            if distinct and mismatch(best) > tracking.FITS * np.trace(matrix):
                tried.append(vector)
                if (cost := tracking.DOUBT * mismatch(vector)) < least:
                    best, least = vector, cost
        pull = 2 * tracking.GAIN * slopes @ level
        step = np.linalg.solve(matrix + tracking.PRIOR * mismatch(best) * np.eye(2), pull @ change(i, j, best))
        if np.abs(step).max() >= tracking.SETTLED:
            best = min(best, best + step.clip(-1, 1), key=mismatch)
        equations = np.array([*matrix[np.triu_indices(2)], *pull @ change(i, j, best)]) / mismatch(best)
        found[:, i + 1, j + 1] = *best, *equations
    return found


def plain_pool(found):
    result = np.zeros((found.shape[1] - 2, found.shape[2] - 2, 2))
    for i, j in np.ndindex(result.shape[:2]):
        own, near = found[:2, i + 1, j + 1], found[:, i : i + 3, j : j + 3].reshape(7, 9).T
        apart, matrices = near[:, :2] - own, near[:, [[2, 3], [3, 4]]]
        shares = (tracking.ALIKE / (tracking.ALIKE + np.square(apart).sum(axis=1))) ** 2
        pull = shares @ (near[:, 5:] + np.einsum("nij,nj->ni", matrices, apart))
        matrix = np.tensordot(shares, matrices, 1) + tracking.PRIOR * np.eye(2)
        result[i, j] = own + np.linalg.solve(matrix, pull).clip(-1, 1)
    return result


def test_the_search_matches_its_twin():
    frames = frames_of(noisy(panning(texture((44, 52), blur=2), 2, 1.3, -2.6), 3))
    guess = np.float32([0.1, -1.2])
    field = np.tile(guess, (6, 7, 1))
    found = align([frames[0].with_note(Motion(field, field, 8)), frames[1]], 0)[1].vectors
    twin = plain_pool(plain_search(frames[0].planes[0], frames[1].planes[0], guess))
    np.testing.assert_allclose(found, twin, atol=0.01)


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
