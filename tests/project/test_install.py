"""vidfilt as others get it: installed outside the checkout, in an environment of its own."""

import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from vidfilt import Pipeline
from vidfilt.media import read_clip
from vidfilt.testing import moving_scene, psnr

ROOT = Path(__file__).parents[2]
UV = sys.executable, "-m", "uv"


def call(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """Holds a git repository of the package, its wheel, and an environment that has the wheel and nothing else."""
    home = tmp_path_factory.mktemp("install")
    source = home / "source"
    for name in "vidfilt", "plugins", "pipelines":
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in "pyproject.toml", "README.md", "LICENSE":
        shutil.copy(ROOT / name, source)
    for step in "init", "add .", "-c user.name=test -c user.email=test@example.org commit -m test":
        call("git", *step.split(), cwd=source)
    call(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", home, source)
    call(*UV, "venv", "--python", sys.executable, home / "env")
    call(*UV, "pip", "install", "--python", home / "env", *home.glob("*.whl"))
    return home


def pip(home, *arguments):
    call(sys.executable, "-m", "pip", "--python", home / "env/bin/python", *arguments)


def vidfilt(home, *arguments):
    return call(home / "env/bin/vidfilt", *arguments, cwd=home)


def test_the_wheel_denoises_a_file_and_ships_its_types(home):
    Pipeline(["decode", "add_noise", "encode"]).run(moving_scene(), home / "noisy.y4m")
    vidfilt(home, "denoise", "noisy.y4m", "clean.mp4", "--preset", "fast")
    assert psnr(read_clip(home / "clean.mp4"), moving_scene()) > 35
    assert "vidfilt/py.typed" in zipfile.ZipFile(*home.glob("*.whl")).namelist()


def test_a_new_plugin_installs_and_shows_everywhere(home):
    vidfilt(home, "new-plugin", "calm-down")
    pip(home, "install", "--no-compile", home / "calm-down", "pytest")
    assert "2 passed" in call(home / "env/bin/pytest", cwd=home / "calm-down")
    assert "calm_down" in vidfilt(home, "stages")
    assert '"calm_down"' in vidfilt(home, "schema")
    Pipeline(["decode", "encode"]).run(moving_scene(96, 64, 8, pan=0), home / "still.y4m")
    vidfilt(home, "compare", "still.y4m", "calm-down", "--add-noise", 10, "--json", "scores.json")
    assert "calm-down" in json.dumps(json.loads((home / "scores.json").read_text()))


@pytest.mark.parametrize(("installer", "kind"), [("pip", "git"), ("uv", "git"), ("uv", "wheel")])
def test_each_way_of_installing_gives_the_same_files(home, installer, kind):
    package = f"git+{(home / 'source').as_uri()}" if kind == "git" else next(home.glob("*.whl"))
    pip(home, "uninstall", "--yes", "vidfilt")
    if installer == "pip":
        pip(home, "install", "--no-deps", "--no-compile", package)
    else:
        trusting = os.environ | {"UV_SYSTEM_CERTS": "1"}  # as pip does
        call(*UV, "pip", "install", "--no-deps", "--python", home / "env", package, env=trusting)
    (site,) = home.glob("env/lib/*/site-packages")
    wheel = zipfile.ZipFile(*home.glob("*.whl"))
    assert all((site / name).read_bytes() == wheel.read(name) for name in wheel.namelist() if "dist-info" not in name)
    assert "ms2t_analysis" in vidfilt(home, "check", "balanced")


def test_the_tests_for_other_platforms_exist():
    root = Path(__file__).parents[2]
    for line in (root / ".ci" / "platform-tests").read_text("utf-8").split():
        file, _, name = line.partition("::")
        assert f"def {name or 'test_'}" in (root / file).read_text("utf-8")
