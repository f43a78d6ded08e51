import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from footage import registry, rms, stack
from vidfilt import Pipeline
from vidfilt.media import read_clip
from vidfilt.testing import moving_scene, psnr


@pytest.fixture(scope="module")
def noisy(tmp_path_factory):
    path = tmp_path_factory.mktemp("clips") / "noisy.mp4"
    Pipeline(["decode", "add_noise", {"encode": {"lossless": True}}], registry=registry()).run(moving_scene(), path)
    return path


def test_denoise_needs_no_settings_and_says_what_it_did(cli, noisy):
    status, output, errors = cli("denoise", noisy, "clean.mp4")
    assert (status, output) == (0, "")
    assert psnr(read_clip("clean.mp4"), moving_scene()) > psnr(read_clip(noisy), moving_scene()) + 8
    assert "24 frames in" in errors
    assert float(errors.split("sigma ")[1].split()[0]) == pytest.approx(10, rel=0.1)


def test_denoise_is_run_on_a_preset(cli, noisy):
    assert cli("denoise", noisy, "a.y4m", "--preset", "fast", "--sigma", 9, "--strength", 1.5, "-q")[0] == 0
    Path("mine.yaml").write_text(cli("pipelines", "fast")[1])
    assert cli("run", "mine.yaml", noisy, "b.y4m", "--set", "sigma=9", "--set", "estimate_noise.strength=1.5")[0] == 0
    assert Path("a.y4m").read_bytes() == Path("b.y4m").read_bytes()


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["denoise", "missing.mp4", "out.mp4"], 1, "missing.mp4"),
        (["denoise", "missing.mp4", "out.mp4", "--strength", "-1"], 2, "--strength: estimate_noise.strength is '-1'"),
        (["denoise", "missing.mp4", "out.mp4", "--sigma", "2,5"], 2, "decimal comma"),
        (["denoise", "missing.mp4", "out.mp4", "--set", "encode.crff=3"], 2, "Did you mean 'crf'"),
        (["denoise", "a.mp4", "b.mp4", "--set", "strength=0", "--strength", "2"], 2, "a flag sets that too"),
        (["denoise", "a.mp4", "b.mp4", "--sigma", "5", "--profile", "a.json"], 2, "--sigma or --profile"),
        (["run", "balance", "missing.mp4", "out.mp4"], 2, "Did you mean 'balanced'"),
        (["stages", "encoder"], 2, "Did you mean 'encode'"),
        (["noise", "missing.mp4", "--plot", "a.txt"], 2, ".png"),
        (["preview", "missing.mp4", "a.png", "--at", "soon"], 2, "--at"),
        (["new-plugin", "bm3d"], 2, "in use"),
        (["new-plugin", "3 d"], 2, "cannot name"),
    ],
)
def test_a_mistake_gets_one_line_and_its_status(cli, arguments, status, message):
    result = cli(*arguments)
    assert (result[0], result[2].count("\n")) == (status, 1)
    assert message in result[2]
    assert not any(Path().iterdir())


def test_noise_is_reported_saved_and_reused(cli, noisy):
    assert "white" in cli("noise", noisy, "--save", "camera.json", "--plot", "noise.png")[1]
    assert Path("noise.png").read_bytes().startswith(b"\x89PNG")
    planes = json.loads(cli("noise", noisy, "--json")[1])["planes"]
    assert [planes[name]["sigma"] for name in "yuv"] == pytest.approx([10] * 3, rel=0.1)
    assert abs(planes["y"]["spatial_correlation"]) < 0.1
    assert cli("noise", noisy, "--save", "camera.json")[0] == 1
    assert "as given" in cli("denoise", noisy, "clean.y4m", "--profile", "camera.json")[2]
    assert psnr(read_clip("clean.y4m"), moving_scene()) > 37


def test_a_preview_shows_the_chosen_moment_before_and_after(cli, noisy):
    status, _, errors = cli("preview", noisy, "a.png", "--at", "0.6", "-q")
    assert (status, errors) == (0, "")
    (picture,) = stack(read_clip("a.png"), 1)
    with Pipeline(["decode", {"convert_colour": {"to": "rgb"}}]).stream(moving_scene()) as clip:
        clean = stack(clip, 1)
    before, after = ([rms(half - each) for each in clean] for half in np.hsplit(picture, 2))
    assert np.argmin(before) == np.argmin(after) == 15
    assert min(after) < min(before) / 2

    assert cli("preview", noisy, "a.y4m", "--at", "0.2", "--seconds", "0.4", "--pipeline", "fast")[0] == 0
    left = stack(read_clip("a.y4m")) - stack(moving_scene())[5:15]
    assert rms(left[..., 90:]) < 5 < 9 < rms(left[..., :88])


def test_the_listings_come_from_the_declarations(cli):
    assert [line.split()[0] for line in cli("stages")[1].splitlines()] == sorted(registry().stages)
    assert "2 to 64" in cli("stages", "MS2T-analysis")[1]
    assert "balanced" in cli("pipelines")[1]
    assert "bm3d (matched) {" in cli("check", "best")[1]
    assert json.loads(cli("schema")[1])["title"] == "vidfilt pipeline"


def test_help_imports_nothing_heavy():
    script = "import sys, vidfilt.cli; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"av", "numba", "numpy", "pydantic", "scipy"} & set(loaded)


@pytest.mark.parametrize(
    ("typed", "offered"),
    [("vidfilt den", "denoise"), ("vidfilt run bal", "balanced"), ("vidfilt stages keep_g", "keep_grain")],
)
def test_the_shell_completes_commands_and_names(typed, offered):
    asking = {"_VIDFILT_COMPLETE": "complete_bash", "COMP_WORDS": typed, "COMP_CWORD": str(typed.count(" "))}
    assert subprocess.check_output([sys.executable, "-m", "vidfilt"], env=os.environ | asking, text=True).split() == [
        offered
    ]
