import math
from itertools import count as counting

import numpy as np
import pytest
from scipy.fft import dctn

from footage import stack
from hermite_scenes import AWKWARD, grey, noisy, psnr, report, run, static, street, walk
from vidfilt import Clip, Format, Frame, Pipeline, PipelineError, VidfiltError
from vidfilt_hermite.blocks import to_cube, to_plane
from vidfilt_hermite.projection import hermite_basis, project


def chain(**settings):
    return ["decode", "stationarity", {"hermite": settings}]


@pytest.fixture(scope="module")
def lobby():
    return noisy(walk(street(100), 20, 80), 1.5)


def test_the_transform_is_the_dct():
    pixels = np.random.default_rng(0).uniform(0, 255, (8, 8)).astype(np.float32)
    cube, expected = to_cube([pixels]), dctn(pixels, norm="ortho")
    np.testing.assert_allclose(cube[0, 0, :6], expected[[0, 0, 1, 0, 1, 2], [0, 1, 0, 2, 1, 0]], atol=1e-3)
    np.testing.assert_allclose(to_plane(cube[0], (8, 8)), pixels, atol=1e-3)


@pytest.mark.parametrize("length", [2, 9, 40])
def test_the_basis_is_the_hermite_functions_at_the_zeros(length):
    zeros = np.polynomial.hermite.hermgauss(length)[0]
    functions = [np.zeros(length), np.pi**-0.25 * np.exp(-(zeros**2) / 2)]
    for p in range(1, length):  # eq. 4
        functions.append(zeros * math.sqrt(2 / p) * functions[-1] - math.sqrt((p - 1) / p) * functions[-2])
    expected = np.array(functions[1:]) / (math.sqrt(length) * np.abs(functions[-1]))
    np.testing.assert_allclose(hermite_basis(length), expected, atol=1e-6)


@pytest.mark.parametrize("length", [1, 128, 512])
def test_the_basis_is_orthonormal_however_long(length):
    np.testing.assert_allclose(hermite_basis(length) @ hermite_basis(length).T, np.eye(length), atol=1e-5)


def test_projection_keeps_a_baseline_and_the_first_orders():
    line = np.linspace(10, 90, 56)
    series = (line + 30 * hermite_basis(56)[3]).astype(np.float32)[None, :, None].repeat(64, 2)
    rebuilt, kept = project(series, 1.4, 1.6, False)
    assert kept == (2 + 40) + 63 * (2 + 35)
    np.testing.assert_allclose(rebuilt, series, atol=1e-3)
    np.testing.assert_allclose(project(series, 20, 20, False)[0][0, :, 0], line, atol=1e-3)
    smoothed = project(series, 1.4, 1.6, True)[0]
    np.testing.assert_allclose(smoothed[:, 1:-1], (series[:, :-2] + series[:, 2:]) / 2, atol=1e-3)


def test_a_still_clip_keeps_one_value_for_each_coefficient():
    result = report(chain(), grey(street(50)))
    assert result.data["hermite"] == {"share": 1 / 50, "psnr": {"y": None}}


def test_the_reported_psnr_is_the_outputs_and_the_walker_leaves_no_ghost(lobby):
    figures, output = report(chain(), grey(lobby)).data["hermite"], stack(run(chain(), grey(lobby)))
    assert figures["psnr"]["y"] == pytest.approx(psnr(output, lobby), abs=1e-3)
    assert figures["share"] < 0.08 and figures["psnr"]["y"] > 38
    assert np.abs(output - street(100))[np.r_[:15, 86:100]].max() < 4


def test_higher_ratios_keep_less_and_lose_more(lobby):
    results = [report(chain(dc_ratio=r, ac_ratio=r), grey(lobby)).data["hermite"] for r in (1, 1.5, 3)]
    assert results[0]["share"] > results[1]["share"] > results[2]["share"]
    assert results[0]["psnr"]["y"] > results[1]["psnr"]["y"] > results[2]["psnr"]["y"]


@pytest.mark.parametrize(("target", "spare"), [(34, 0.5), (42, 0.5), (48, 0.5), (55, 2.5)])
def test_a_target_is_met_with_little_to_spare(lobby, target, spare):
    assert target <= psnr(stack(run(chain(psnr=target), grey(lobby))), lobby) < target + spare


def test_a_target_needs_fewer_coefficients_than_the_ratios(lobby):
    fixed = report(chain(), grey(lobby)).data["hermite"]
    assert report(chain(psnr=fixed["psnr"]["y"]), grey(lobby)).data["hermite"]["share"] < fixed["share"]


def test_a_target_refuses_a_ratio():
    with pytest.raises(PipelineError, match="leave out ac_ratio"):
        Pipeline(chain(psnr=40, ac_ratio=2))


@pytest.mark.parametrize(("format", "count"), AWKWARD)
@pytest.mark.parametrize(("settings", "least"), [({}, 30), ({"psnr": 44}, 44)])
def test_awkward_clips(format, count, settings, least):
    frames = static(format, count)
    output = run(chain(**settings), Clip(format, frames))
    assert [frame.time for frame in output] == [frame.time for frame in frames]
    for number in range(len(format.plane_names)):
        assert psnr(stack(output, number), stack(frames, number)) >= least - 0.5 * (format.depth > 8)


@pytest.mark.parametrize("settings", [{}, {"psnr": 40}])
def test_threads_and_segments_change_nothing(lobby, settings):
    stages = ["decode", {"stationarity": {"span": 32}}, {"hermite": {"span": 32, **settings}}]
    whole = stack(run(stages, grey(lobby)))
    np.testing.assert_array_equal(stack(run(stages, grey(lobby), threads=3)), whole)
    np.testing.assert_array_equal(stack(run(stages, grey(lobby[9:], first=9)))[31:], whole[40:])


@pytest.mark.parametrize(("cuts", "span"), [([16], 128), ([], 16)])
def test_nothing_reaches_across_a_cut_or_the_end_of_an_analysis(cuts, span):
    pixels = street(32)
    pixels[16:] = pixels[16:, ::-1]
    output = run(["decode", {"stationarity": {"span": span}}, "hermite"], grey(pixels, cuts))
    np.testing.assert_allclose(stack(output), pixels, atol=0.01)


def test_an_endless_clip_streams():
    numbers = counting()
    with Pipeline(chain()).stream(
        Clip(Format(8, 8), (Frame((np.zeros((8, 8)),), n, n) for n in numbers)), threads=1
    ) as clip:
        next(iter(clip))
    assert next(numbers) <= 129


def test_the_pipeline_works_on_every_13th_frame():
    pixels = noisy(walk(street(13 * 45), 130, 400, speed=0.25), 1.5)
    result = Pipeline.load("hermite", {"every": 13, "window": 42}).run(grey(pixels), threads=1)
    assert result.frames == 45
    assert result.data["hermite"]["share"] < 0.12 and result.data["hermite"]["psnr"]["y"] > 35


def test_a_crop_after_the_analysis_is_refused():
    with pytest.raises(VidfiltError, match="after any crop"):
        run(["decode", "stationarity", {"crop": {"width": 32}}, "hermite"], grey(street(3)))
