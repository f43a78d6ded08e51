from functools import cache

import numpy as np
import pytest
from scipy.ndimage import correlate1d, zoom

from footage import frames_of, noisy, panning, registry, rms, run, scene, stack, texture
from vidfilt import Alignment, Clip, Frame, Job, PlaneNoise, VidfiltError, in_series
from vidfilt.testing import check_stage
from vidfilt_refine import loops, maps, packing, sizes
from vidfilt_refine.calls import Calls
from vidfilt_refine.noise import readings
from vidfilt_refine.stage import Refine

TAPS = [loops.FAR, loops.NEAR, loops.OWN, loops.NEAR, loops.FAR]


def plain_smooth(plane):
    return correlate1d(correlate1d(plane, TAPS, 0, mode="nearest"), TAPS, 1, mode="nearest")


def test_the_loops_match_their_twins():
    plane, other, do = texture((14, 38)), texture((14, 38), 2), Calls()
    smoothed, halved, doubled = do.smoothed(plane), do.halved(plane), do.doubled(plane)
    total, product = do.sum(plane, other, -2, plane.copy()), do.product(plane, other, plane.copy(), 0.3)
    do.fill(0.7, filled := plane.copy())
    in_series(do)
    np.testing.assert_allclose([total, product], [plane - 2 * other, 0.3 * plane * other], 1e-5)
    assert (filled == np.float32(0.7)).all()
    np.testing.assert_allclose(smoothed, plain_smooth(plane), 1e-5)
    np.testing.assert_allclose(halved, plane.reshape(7, 2, 19, 2).mean(axis=(1, 3)), 1e-5)
    np.testing.assert_allclose(doubled, zoom(plane, 2, order=1, mode="nearest", grid_mode=True), 1e-5)
    values, unit = plane - 128, texture((14, 38), 1, contrast=5) / 20
    twin = 2 * values / (unit + np.abs(2 * values) / loops.LIMIT)
    loops.fold(values, unit, np.float32(2), whole := np.empty((1, 14, 38), np.float32))
    loops.fold(values, unit, np.float32(2), folded := np.empty((4, 7, 19), np.float32))
    np.testing.assert_allclose(whole[0], twin, 1e-5)
    np.testing.assert_allclose(folded, [twin[y::2, x::2] for y in (0, 1) for x in (0, 1)], 1e-5)
    loops.unfold(folded, unit, whole[0])
    np.testing.assert_allclose(whole[0], twin * unit, 1e-5)
    loops.mark_clipped(np.array([-1, 0, 0.5, 254.9, 255, 255.9, 256], np.float32), marks := np.empty(7, np.float32))
    assert marks.tolist() == [0, -2, 0, 0, 2, 2, 0]


@pytest.mark.parametrize("known", [0, 1])
def test_the_slow_maps_match_their_twin(known):
    measures = np.exp(np.random.default_rng(0).uniform(-12, 10, (6, 6, 10))).astype(np.float32)
    slow, scales = np.empty((4, 6, 10), np.float32), np.empty((3, 6, 10), np.float32)
    loops.judge(np.array([0.025, 10, 4, known], np.float32), slow, scales, *measures)
    taken, noted, contrast, wider, small, smaller = measures.astype(float)
    taken, noted, coarse = taken + 0.025, (noted if known else taken) + 0.025, small - smaller
    variance = (taken + noted) / 2
    doubt = variance + np.minimum(0.6 * wider, 10)
    twin = [
        4 * coarse / (np.sqrt(doubt) + np.abs(coarse)),
        np.log(contrast / variance + 0.003) / 2 + 1,
        np.log(variance * 4 / 36) / 4,
        np.log(taken / noted).clip(-3, 3),
    ]
    np.testing.assert_allclose(slow, twin, atol=1e-5)
    np.testing.assert_allclose(scales, np.sqrt([variance, doubt, contrast + 0.05 * doubt]), 1e-5)
    loops.log_weights(measures[0], slow[0])
    np.testing.assert_allclose(slow[0], np.log(measures[0]) - 2, atol=1e-5)


@pytest.mark.parametrize("planes", [1, 3])
def test_maps_keep_nothing_of_the_area_before(planes):
    denoised = [[plane[t] for plane in truth()[:planes]] for t in range(7)]
    raw = [[noisy(plane, 8, t) for plane in frame] for t, frame in enumerate(denoised)]
    still = [Alignment(np.zeros((9, 11, 2), np.float32), (0, 0), (64, 80))] * 7
    noise = readings([PlaneNoise.white(8)] * planes, denoised[3][0], (2, 2))
    used = maps.Maps((32, 40), planes)
    used.of(maps.Neighbourhood(denoised, raw, still, 3, noise), np.s_[0:32, 0:40])
    used.changes(np.ones((22, 16, 20), np.float32))
    for count in 2, 1:
        around, area = maps.Neighbourhood(denoised[:count], raw[:count], still[:count], 0, None), np.s_[32:64, 8:48]
        np.testing.assert_array_equal(used.of(around, area), maps.Maps((32, 40), planes).of(around, area))


@pytest.mark.parametrize("leads", [True, False])
def test_gathering_matches_its_twin(leads):
    here, *planes = (texture((14, 38), seed, contrast=8) for seed in range(7))
    theres, raws = np.array(planes[:3]), np.array(planes[3:])
    tolerances, sums = np.array([here / 4, here]), np.zeros((5, 14, 38), np.float32)
    fits = np.empty((3, 7, 19), np.float32) if leads else theres / 200
    lines = np.zeros((3 + 5 * 3, 38 + 4), np.float32)
    loops.gather_rows(here, np.stack([theres, raws], axis=1), tolerances, fits, leads, lines, sums)
    roots = tolerances[:, None] / (tolerances[:, None] + [plain_smooth((here - there) ** 2) for there in theres])
    strict, loose = roots**2 * (1 if leads else fits)
    twin = strict, strict * (raws - theres), loose, loose * (raws - theres), loose * (theres - here)
    np.testing.assert_allclose(sums, np.sum(twin, axis=1), atol=1e-4)
    if leads:
        np.testing.assert_allclose(fits, roots[1, :, 1::2].reshape(3, 7, 19, 2).mean(axis=3), 1e-5)


def test_blending_matches_its_twin():
    random = np.random.default_rng(0)
    answer, fine = (random.normal(size=(*size, 5, 19)).astype(np.float32) for size in ((22,), (8, 6)))
    loops.blend(answer, fine, changes := np.empty((6, 5, 19), np.float32))
    shares = answer[6:].reshape(8, 2, 5, 19).repeat((4, 2), axis=1)
    np.testing.assert_allclose(changes, answer[:6] + (shares * fine).sum(axis=0), atol=1e-5)


@cache
def truth(chroma=(32, 40), count=13):
    luma = panning(texture((64, 80), blur=0.8, contrast=12) + texture((64, 80), 3, 3, 25) - 128, count, 0.3, -0.6)
    shift = 0.3 * chroma[0] / 64, -0.6 * chroma[1] / 80
    return luma, *(panning(texture(chroma, seed, chroma[0] / 20, 12), count, *shift) for seed in (1, 2))


def filmed(planes, sigma=12):
    return frames_of(*(noisy(plane, sigma, seed) for seed, plane in enumerate(planes)))


def denoiser(sigma=12):
    return [{"use": {"pipeline": "fast", "sigma": sigma}}]


def gains(planes, first, sigma=12, **tags):
    """In dB for each plane."""
    before, after = (run(first + more, filmed(planes, sigma), **tags) for more in ([], ["refine"]))
    return [20 * np.log10(rms(stack(before, n) - p) / rms(stack(after, n) - p)) for n, p in enumerate(planes)]


@pytest.mark.parametrize(
    ("chroma", "tags"),
    [
        ((32, 40), {}),
        ((64, 40), {"subsampling": (2, 1)}),
        ((64, 20), {"subsampling": (4, 1)}),
        ((64, 80), {"family": "yuv"}),
        ((64, 80), {"family": "rgb"}),
        ((32, 40), {"field_order": "top"}),
    ],
)
def test_every_plane_of_every_format_gains(chroma, tags):
    assert min(gains(truth(chroma), denoiser(), **tags)) > 0.2


def test_grey_and_single_pictures_gain():
    assert gains(truth()[:1], denoiser())[0] > 0.8
    assert gains([scene(frames=1)], denoiser())[0] > 0.1


def test_faint_noise_in_deep_footage_gains_as_much():
    faint = gains([truth()[0] / 64], denoiser(12 / 64), 12 / 64, depth=16)
    assert faint[0] > 0.8


def test_it_follows_a_denoiser_that_notes_nothing():
    assert gains(truth()[:1], [{"ffmpeg": {"graph": "gblur=sigma=1"}}])[0] > 1


def test_strength_sets_how_much_changes():
    frames = filmed(truth())
    plain = run(denoiser(), frames)

    def changes(**parameters):
        result = run([*denoiser(), {"refine": {"radius": 2, **parameters}}], frames)
        return np.array([rms(stack(result, n) - stack(plain, n)) for n in range(3)])

    whole = changes()
    assert not changes(strength=0).any()
    np.testing.assert_allclose(changes(strength=0.5), whole / 4, 1e-2)
    np.testing.assert_array_equal(changes(chroma_strength=0), whole * (1, 0, 0))
    np.testing.assert_array_equal(changes(strength=0, chroma_strength=1), whole * (0, 1, 1))


def test_where_no_noise_is_noted_nothing_changes():
    frames = filmed(truth())
    np.testing.assert_array_equal(stack(run([{"estimate_noise": {"sigma": 0}}, "refine"], frames)), stack(frames))


def test_clean_footage_that_reads_as_faintly_noisy_is_left_alone():
    clean = scene(frames=5)
    assert rms(stack(run([{"estimate_noise": {"sigma": 1}}, "refine"], frames_of(clean))) - clean) < 0.1


def test_tiles_leave_no_seam(monkeypatch):
    frames = filmed([panning(texture((150, 170)), 3, 0.3, -0.6)])
    whole = stack(run([*denoiser(), "refine"], frames))
    monkeypatch.setattr(sizes, "TILE", 64)
    assert 0 < np.abs(stack(run([*denoiser(), "refine"], frames, threads=3)) - whole).max() < 0.25  # code values


@pytest.mark.parametrize("tile", [64, sizes.TILE])
def test_tiles_are_alike_and_keep_each_pixel_once_away_from_their_rims(tile, monkeypatch):
    monkeypatch.setattr(sizes, "TILE", tile)
    for length in range(8, 4400, 8):
        seen, kept, inner = ([area[1] for area in each] for each in zip(*sizes.tiles((8, length)), strict=True))
        assert [0, *(each.stop for each in kept)] == [*(each.start for each in kept), length]
        assert len({each.stop - each.start for each in seen}) == 1 and seen[-1].stop == length
        for whole, own, within in zip(seen, kept, inner, strict=True):
            assert range(length)[whole][within] == range(length)[own] and own.start < own.stop
            assert whole.start % 8 == own.start % 8 == 0
            assert whole.start <= max(own.start - sizes.MARGIN, 0) and whole.stop >= min(
                own.stop + sizes.MARGIN, length
            )


def test_packing_keeps_a_thirty_second_of_a_code_and_leaves_other_planes_whole():
    plane = np.random.default_rng(0).uniform(-3, 258, (33, 47)).astype(np.float32)
    frame, rests = packing.packed(Frame((plane, plane), 0, 0), [True, False])
    np.testing.assert_array_equal(frame.samples[0], np.rint(plane).clip(0, 255).astype(np.uint8), strict=True)
    near, exact = map(packing.unpacked, frame.samples, rests)
    np.testing.assert_array_equal(near, np.rint(plane * 32) / 32)
    np.testing.assert_array_equal(exact, plane)
    assert [packing.is_whole(each) for each in (frame.planes[0], np.rint(plane), plane.clip(0, 255))] == [1, 0, 0]


def test_packing_clips_nothing():
    plane = np.array([[-20.5, 3.25, 300]], np.float32)
    frame, [rest] = packing.packed(Frame((plane,), 0, 0), [True])
    np.testing.assert_array_equal(packing.unpacked(frame.samples[0], rest), plane)


def test_without_noise_a_smoothed_8_bit_clip_passes_to_the_bit():
    frames = frames_of(np.rint(scene(48, 32, 3)).clip(0, 255))
    stages = {"estimate_noise": {"sigma": 0}}, "gaussian"
    np.testing.assert_array_equal(stack(run([*stages, "refine"], frames)), stack(run([*stages], frames)))


def test_it_keeps_the_rules():
    class BlurredAndRefined(Refine):
        def apply(self, clip: Clip, job: Job) -> Clip:
            clip, source = clip.fork(2)
            softer = clip.map(lambda frame: frame.with_planes(map(plain_smooth, frame.planes)))
            return super().apply(softer, source, job)

    check_stage(BlurredAndRefined(radius=2), registry=registry())


def test_mistakes_are_named_before_any_frame():
    with pytest.raises(VidfiltError, match="the provider 'cuda' is not installed"):
        run([{"refine": {"provider": "cuda"}}], filmed(truth()))
    with pytest.raises(VidfiltError, match="but its source is 80x64"):
        run([{"crop": {"width": 40}}, "refine"], filmed(truth()))
