from itertools import product

import numpy as np
import pytest

from footage import frames_of, noisy, panning, run, scene, texture
from vidfilt import Frame, Motion, Transform
from vidfilt.spectral import holes, reference, tracks
from vidfilt_motion import search
from vidfilt_motion.cuts import change, thumbnail
from vidfilt_ms2t.windows import sine


def cuts(pixels):
    return [frame.index for frame in run(["detect_cuts"], frames_of(pixels)) if frame.starts_scene]


def test_cuts_are_found_through_noise():
    shots = [panning(texture((96, 128), seed, blur=4), count, 0, 1) for seed, count in enumerate([9, 3, 8])]
    assert cuts(noisy(np.concatenate(shots), 40)) == [9, 12]


def test_pans_fades_and_noise_are_not_cuts():
    picture = texture((96, 128), blur=4)
    sudden = np.concatenate([panning(picture, 8, 0, 0), panning(picture, 8, 0, 8)])
    fade = scene() * np.linspace(1, 0, 24)[:, None, None]
    assert [cuts(noisy(each, 20)) for each in (sudden, fade, np.zeros((20, 96, 128)))] == [[], [], []]


@pytest.mark.parametrize("shift", [(0, 0), (0.4, -1.3), (-7.5, 11.2)])
@pytest.mark.parametrize("shrink", [1, 2])
def test_a_pan_is_measured_through_noise(shift, shrink):
    frames = frames_of(noisy(panning(texture((192, 256), blur=3), 3, *shift), 20))
    motion = run([{"estimate_motion": {"shrink": shrink}}], frames)[1].note(Motion)
    assert np.median(np.abs(motion.to_next - shift)) < 0.2 * shrink
    assert np.median(np.abs(motion.to_previous + shift)) < 0.2 * shrink


def test_blocks_leave_no_hole_where_the_picture_draws_apart():
    transform, field = Transform(sine), np.zeros((8, 16, 2), np.float32)
    field[:, :8, 1], field[:, 8:, 1] = -4, 4
    picture = texture((64, 64))
    pixels = [np.hstack([np.roll(picture, -4 * t, 1), np.roll(picture, 4 * t, 1)]) for t in range(16)]
    frames = [frame.with_note(Motion(-field, field, 8)) for frame in frames_of(pixels)]
    origins = tracks.follow(frames, 0, transform.grid((64, 128), 0)[:, 0], transform)

    def least_weight(origins):
        return reference.spread(transform, (64, 128), origins[:, 12], np.ones(len(origins))).min()

    assert least_weight(origins) == 0
    assert least_weight(np.concatenate([origins, holes.hole_fillers(origins, (64, 128), transform, 0)])) > 0.01


def test_a_wrong_vector_gives_way_to_standing_still():
    wrong = np.full((8, 8, 2), 2, np.float32)
    frames = [frame.with_note(Motion(-wrong, wrong, 8)) for frame in frames_of([texture((64, 64))] * 16)]
    assert (tracks.follow(frames, 0, np.array([[24, 24]], np.int32), Transform(sine)) == 24).all()


def test_tracks_match_their_twins():
    random = np.random.default_rng(0)
    field, points = random.normal(0, 2, (6, 7, 2)).astype(np.float32), random.uniform(0, 60, (50, 2)).astype(np.float32)
    tracks.advance(points, field, 8, moved := np.empty_like(points))
    i, j = (points / 8 + 0.5).astype(int).T
    nearest = [field[(i - a).clip(0, 5), (j - b).clip(0, 6)] for a, b in product((0, 1), repeat=2)]
    np.testing.assert_allclose(moved, points + np.mean(nearest, axis=0), atol=1e-4)

    path = random.normal(1, 1, (16, 50, 2)).cumsum(axis=0).astype(np.float32)
    elapsed, shift = np.arange(-8, 8)[:, None, None], (path - path[8]) / 2
    weights = elapsed * (1 - np.abs(elapsed) / 16)
    velocity = (weights * shift).sum(axis=0) / (weights * elapsed).sum()
    rest = shift - velocity * elapsed
    twin = np.rint(velocity) * elapsed + np.rint(rest) * (np.abs(rest) > tracks.TOLERANCE)
    tracks.steady_offsets(
        path.reshape(16, 100),
        8,
        np.full(100, 0.5, np.float32),
        np.zeros(100, np.float32),
        found := np.empty((16, 100), np.int32),
    )
    np.testing.assert_array_equal(found, twin.reshape(16, 100))


def patch(plane, i, j, dy=0, dx=0):
    top, left = search.FIRST + i * search.STRIDE + dy, search.FIRST + j * search.STRIDE + dx
    return plane[top : top + 8, left : left + 8].astype(float)


def plain_match(a, b):
    vectors = np.zeros((*search.cells(a), 2), int)
    for i, j in np.ndindex(vectors.shape[:2]):
        before = vectors[i, j - 1] if j else (0, 0)
        above = vectors[i - 1, min(j + 1, vectors.shape[1] - 1)] if i else (0, 0)
        usual = np.median([(0, 0), before, above], axis=0).astype(int)

        def cost(v, i=i, j=j, usual=usual):
            stray = min(np.abs(v - usual).sum(), 3)
            return np.square(patch(a, i, j) - patch(b, i, j, *v)).sum() * (1 + search.DOUBT * stray)

        best = min(np.array([usual, before, above, *product(range(-4, 5), repeat=2)]), key=cost)
        vectors[i, j] = min([best, *(best + list(product((-1, 0, 1), repeat=2)))], key=cost)
    return vectors


def plain_refine(a, b, vectors):
    matrices, targets = np.zeros((*vectors.shape, 2)), np.zeros(vectors.shape)
    for i, j in np.ndindex(vectors.shape[:2]):
        v = vectors[i, j]
        ga, gb = (
            np.array([patch(p, i, j, *(o + d)) - patch(p, i, j, *(o - d)) for d in np.eye(2, dtype=int)]).reshape(2, -1)
            for p, o in ((a, 0), (b, v))
        )
        change = (patch(a, i, j) - patch(b, i, j, *v)).ravel()
        trust = 16 / (change @ change + 1e-3)
        matrix = (ga @ gb.T + gb @ ga.T) * trust / 2
        yy, xx = np.diag(matrix).clip(0)
        xy = np.clip(matrix[0, 1], -np.sqrt(yy * xx), np.sqrt(yy * xx))
        matrices[i, j] = (yy, xy), (xy, xx)
        targets[i, j] = (ga + gb) @ change * trust * search.GAIN + matrices[i, j] @ v
    flow = np.zeros(vectors.shape)
    for i, j in np.ndindex(vectors.shape[:2]):
        v, near = vectors[i, j], np.s_[max(i - 2, 0) : i + 3, max(j - 2, 0) : j + 3]
        alike = (np.abs(vectors[near] - v) <= 1).all(axis=-1)
        matrix, target = matrices[near][alike].sum(axis=0), targets[near][alike].sum(axis=0)
        flow[i, j] = np.linalg.solve(matrix + search.PRIOR * np.eye(2), target + search.PRIOR * v).clip(v - 1, v + 1)
    return flow


def test_the_search_matches_its_twin():
    pictures = [frame.planes[0] for frame in frames_of(noisy(panning(texture((61, 75), blur=3), 2, 2.6, -4.6), 10))]
    (a,), (b,) = (search.pyramid(picture, 1) for picture in pictures)
    halved = np.pad(pictures[0], (0, 1), "edge").reshape(31, 2, 38, 2).mean(axis=(1, 3))
    np.testing.assert_allclose(a, np.pad(halved, search.RIM, "edge"), atol=1e-4)
    flow = search.flow([a], [b])
    np.testing.assert_allclose(flow, plain_refine(a, b, plain_match(a, b)), atol=1e-3)

    search.invert(flow, 2, backward := np.empty_like(flow))
    cells = came_from = np.moveaxis(np.indices(flow.shape[:2]), 0, -1)
    for _ in range(2):
        came_from = (cells + 0.5 - flow[came_from[..., 0], came_from[..., 1]] / 2).astype(int).clip(0, (7, 9))
    np.testing.assert_array_equal(backward, -flow[came_from[..., 0], came_from[..., 1]])


def test_a_thumbnail_matches_its_twin():
    picture = texture((530, 700)).clip(0, 255).astype(np.uint8)
    twin = picture[:528, :688].reshape(33, 16, 43, 16)[:, ::3].mean(axis=(1, 3))
    for plane in picture, picture.astype(np.float32):
        cells, variance = thumbnail(Frame((plane,), 0, 0))
        np.testing.assert_allclose(cells, twin, rtol=1e-6)
        assert variance == pytest.approx(twin.var())


def test_the_change_between_thumbnails_matches_its_twin():
    before, after = texture((32, 45)), texture((32, 45), 1)
    errors = np.square(np.lib.stride_tricks.sliding_window_view(before, (26, 39)) - after[3:-3, 3:-3]).mean(axis=(2, 3))
    assert change(before, after)[:2] == pytest.approx((errors.min(), before.var() + after.var()), 1e-4)
