"""Metrics, held to FFmpeg's and scikit-image's values, and the noise that they are tried on."""

import json
import re
import shutil
import subprocess
from contextlib import closing
from dataclasses import replace

import av
import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from skimage import metrics as skimage
from typer.testing import CliRunner

import vidfilt
from vidfilt import Clip, Format, Frame, Pipeline, PipelineError, Scoreboard, VidfiltError
from vidfilt.cli import app
from vidfilt.tools.scenes import moving_scene

REGISTRY = vidfilt.load_registry()
FORMAT = moving_scene(96, 64).format
CLEAN = list(moving_scene(96, 64, 8))


def add_noise(frames, format=FORMAT, **values):
    with Pipeline(["decode", {"add_noise": values}], registry=REGISTRY).stream(Clip(format, frames)) as clip:
        return list(clip)


NOISY = add_noise(CLEAN, sigma=10)


def scores(name, test, reference, format=FORMAT, margin=0):
    with closing(Scoreboard([REGISTRY.metrics[name]()], format)) as board:
        for pair in zip(test, reference, strict=True):
            board.add(*pair)
        return board.finish(margin)


def total(name, *clips):
    return scores(name, *clips)[name].total


def changed(frames, function):
    return [frame.with_planes(function(plane) for plane in frame.planes) for frame in frames]


def write(frames, path, format=FORMAT, **options):
    pipeline = Pipeline(["decode", {"encode": {"lossless": True, **options}}], registry=REGISTRY)
    pipeline.run(Clip(format, frames), path)
    return str(path)


def command(*words):
    return CliRunner().invoke(app, ["metrics", *words])


def test_psnr_and_ssim_are_scikit_images():
    psnr, ssim = scores("psnr", NOISY, CLEAN)["psnr_y"], scores("ssim", NOISY, CLEAN)["ssim"]
    a, b = (np.array([frame.planes[0] for frame in clip], float) for clip in (CLEAN, NOISY))
    assert psnr.total == pytest.approx(skimage.peak_signal_noise_ratio(a, b, data_range=255), abs=1e-4)
    options = {"data_range": 255, "gaussian_weights": True, "use_sample_covariance": False}
    expected = [skimage.structural_similarity(*pair, **options) for pair in zip(a, b, strict=True)]
    assert ssim.frames == pytest.approx(expected, abs=1e-5)


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs the ffmpeg program")
@pytest.mark.parametrize("depth", [8, 10])
def test_psnr_is_ffmpegs(depth, tmp_path):
    format = replace(FORMAT, depth=depth)
    clean, noisy = write(CLEAN, tmp_path / "a.mkv", format), write(NOISY, tmp_path / "b.mkv", format)
    words = ["ffmpeg", "-i", noisy, "-i", clean, "-lavfi", "psnr", "-f", "null", "-"]
    log = subprocess.run(words, capture_output=True, text=True, check=True).stderr
    expected = map(float, re.search(r"PSNR y:(\S+) u:(\S+) v:(\S+) average:(\S+)", log).groups())
    found = json.loads(command(clean, noisy, "--json").stdout)
    assert [found[name] for name in ("psnr_y", "psnr_u", "psnr_v", "psnr")] == pytest.approx(list(expected), abs=1e-4)


def test_vmaf_is_that_of_ffmpegs_filter_on_the_files(tmp_path):
    blurred = changed(CLEAN, lambda plane: np.rint(gaussian_filter(plane, 1)))
    clean, test, log = write(CLEAN, tmp_path / "a.y4m"), write(blurred, tmp_path / "b.y4m"), tmp_path / "log.json"
    graph = f"movie={test}[test];movie={clean}[clean];[test][clean]libvmaf=log_fmt=json:log_path={log}"
    with av.open(graph, format="lavfi") as container:
        assert len(list(container.decode())) == len(CLEAN)
    expected = [frame["metrics"]["vmaf"] for frame in json.loads(log.read_text())["frames"]]
    assert scores("vmaf", blurred, CLEAN)["vmaf"].frames == pytest.approx(expected, abs=1e-4)
    assert np.mean(expected) < 80 < 97 < total("vmaf", CLEAN, CLEAN)


@pytest.mark.parametrize("name", sorted(REGISTRY.metrics))
@pytest.mark.parametrize(
    "format",
    [Format(5, 3), Format(33, 35, "yuv", (2, 2), 10), Format(32, 32, "rgb"), Format(41, 32, depth=16)],
    ids=str,
)
def test_every_metric_is_finite_on_awkward_clips(name, format):
    black = [Frame(tuple(map(np.zeros, format.plane_shapes)), n / format.rate, n) for n in range(2)]
    if name == "vmaf" and format.width < 32:
        with pytest.raises(VidfiltError, match="at least 32x32"):
            scores(name, black, black, format)
        return
    for test in black, add_noise(black, format):
        found = scores(name, test, black, format)
        assert found and all(np.isfinite([score.total, *score.frames]).all() for score in found.values())


def test_r_mae_ifd_is_equation_11():
    a, b = (np.array([frame.planes[0] for frame in clip]) for clip in (NOISY, CLEAN))
    errors = np.abs(np.diff(a, axis=0) - np.diff(b, axis=0)).mean(axis=(1, 2))
    score = scores("r_mae_ifd", NOISY, CLEAN, margin=2)["r_mae_ifd"]
    assert score.frames == pytest.approx(20 * np.log10(255 / errors))
    assert score.middle == pytest.approx(20 * np.log10(255 / errors[2:5].mean()))
    assert total("r_mae_ifd", changed(CLEAN, lambda plane: plane + 9), CLEAN) == 100


def test_a_margin_that_leaves_nothing_has_no_middle():
    assert scores("ssim", NOISY, CLEAN, margin=4)["ssim"].middle is None


def test_without_the_truth_a_perfect_filter_is_told_from_a_blur():
    blurred = changed(NOISY, lambda plane: gaussian_filter(plane, 2))
    assert scores("removed", CLEAN, NOISY)["removed_y"].total == pytest.approx(10, rel=0.02)
    assert abs(total("leak", CLEAN, NOISY)) < 0.02 < 0.2 < total("leak", blurred, NOISY)
    assert total("flicker", CLEAN, NOISY) < total("flicker", NOISY, NOISY) / 3


def test_leak_rises_with_the_damage():
    leaks = [total("leak", changed(NOISY, lambda p, s=s: gaussian_filter(p, s)), NOISY) for s in (0.4, 0.7, 1, 2)]
    assert leaks == sorted(leaks)


def test_black_bars_do_not_hide_flicker():
    boxed = changed(NOISY, lambda plane: plane * (np.arange(plane.shape[1]) >= plane.shape[1] / 2))
    assert total("flicker", boxed, boxed) > 5


def test_size_is_the_bit_rate_of_an_encode(tmp_path):
    path = write(NOISY, tmp_path / "a.h264", lossless=False, crf=23, options={"preset": "veryfast"})
    with av.open(path) as container:
        bits = 8 * sum(packet.size for packet in container.demux())
    assert total("size", NOISY, NOISY) == pytest.approx(bits / 1000 * 25 / len(NOISY), rel=0.05)
    assert total("size", CLEAN, NOISY) < total("size", NOISY, NOISY)


def test_speed_is_frames_over_seconds(monkeypatch):
    monkeypatch.setattr("vidfilt_metrics.cost.time", type("Clock", (), {"perf_counter": iter([0, 1, 4]).__next__}))
    assert total("speed", CLEAN[:2], CLEAN[:2]) == 0.5


def test_the_stage_scores_against_the_truth_and_the_source_at_once(tmp_path):
    measure = {"reference": write(NOISY, tmp_path / "truth.mkv"), "measure": ["psnr", "removed"]}
    pipeline = Pipeline(["decode", "add_noise", {"metrics": measure}], registry=REGISTRY)
    found = pipeline.run(Clip(FORMAT, CLEAN)).data["metrics"]
    assert (found["psnr"], found["removed_u"]) == (100, pytest.approx(10, rel=0.03))
    with pytest.raises(PipelineError, match="needs the truth"):
        Pipeline(["decode", {"metrics": {"measure": "psnr"}}], registry=REGISTRY).run(Clip(FORMAT, CLEAN))


def test_one_clip_in_two_containers_is_identical(tmp_path):
    result = command(write(CLEAN, tmp_path / "a.mp4"), write(CLEAN, tmp_path / "a.mkv"))
    lines = [line.split() for line in result.stdout.splitlines()]
    assert ["frames", "8"] in lines and ["psnr", "100.00", "dB"] in lines and ["ssim", "1.0000"] in lines


@pytest.mark.parametrize(
    ("frames", "format", "words"),
    [
        (CLEAN[:5], FORMAT, r"b.mkv ends after 5 frames, but \S+a.mkv goes on"),
        (CLEAN, replace(FORMAT, full_range=True), r"b.mkv is .* full range, but \S+a.mkv is .* limited range"),
        (list(moving_scene(32, 32, 8)), replace(FORMAT, width=32, height=32), r"b.mkv is 32x32.*a.mkv is 96x64"),
    ],
)
def test_clips_that_differ_are_refused_with_both_names(frames, format, words, tmp_path):
    result = command(write(CLEAN, tmp_path / "a.mkv"), write(frames, tmp_path / "b.mkv", format))
    assert result.exit_code == 1 and re.search(words, result.stderr)


def test_a_misspelt_metric_is_a_usage_error():
    result = command("a.mkv", "b.mkv", "--metric", "vmaff")
    assert result.exit_code == 2 and "Did you mean 'vmaf'" in result.stderr


def flat_noise(level, **values):
    frames = [Frame((np.full((128, 128), level),), n / FORMAT.rate, n) for n in range(4)]
    return np.array([frame.planes[0] for frame in add_noise(frames, Format(128, 128), **values)]) - level


@pytest.mark.parametrize(
    ("kind", "level", "sigma", "correlation"),
    [("white", 64, 10, 0), ("grain", 64, 10, np.exp(-1 / (4 * 0.8**2))), ("shot", 128, 10, 0), ("shot", 32, 5, 0)],
)
def test_each_kind_of_noise_has_its_level_and_its_texture(kind, level, sigma, correlation):
    noise = flat_noise(level, kind=kind, sigma=10)
    assert noise.std() == pytest.approx(sigma, rel=0.02) and abs(noise.mean()) < 0.3
    assert (noise[..., 1:] * noise[..., :-1]).mean() / noise.var() == pytest.approx(correlation, abs=0.02)
    assert abs((noise[1:] * noise[:-1]).mean() / noise.var()) < 0.03


def test_impulses_are_black_or_white_and_seeds_differ():
    noise = flat_noise(100, kind="impulse", density=0.1)
    assert [(noise == step).mean() for step in (-100, 0, 155)] == pytest.approx([0.05, 0.9, 0.05], abs=0.005)
    assert np.array_equal(flat_noise(100), flat_noise(100))
    assert not np.array_equal(flat_noise(100), flat_noise(100, seed=1))
