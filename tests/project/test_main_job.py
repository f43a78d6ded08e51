"""The commands as a user runs them. These need no other program, so they also run under Wine and QEMU."""

import json
import os
import platform
import subprocess
import sys

import numpy as np
import pytest

from vidfilt.media import read_clip

HEADER = b"YUV4MPEG2 W64 H48 F25:1 Ip A1:1 C420jpeg\n"
ROWS, COLUMNS = np.mgrid[:72, :64]  # luma, with the chroma below it
CLEAN = np.array([128 + 50 * np.sin((COLUMNS + time) / 7) * np.cos(ROWS / 5) for time in range(40)])


@pytest.fixture
def vidfilt(tmp_path):
    def run(*arguments, **options):
        done = subprocess.run(
            [sys.executable, "-m", "vidfilt", *arguments], cwd=tmp_path, capture_output=True, **options
        )
        assert done.returncode == 0, done.stderr.decode()
        return done.stdout

    for name, sigma in (("clean.y4m", 0), ("noisy é.y4m", 10)):
        frames = np.rint(np.random.default_rng(0).normal(CLEAN, sigma)).astype(np.uint8)
        (tmp_path / name).write_bytes(HEADER + b"".join(b"FRAME\n" + each.tobytes() for each in frames))
    (tmp_path / "copy.yaml").write_text("stages: [decode, encode]")
    return run


def test_denoise_with_no_settings_halves_the_noise(vidfilt, tmp_path):
    vidfilt("denoise", "noisy é.y4m", "clean é.mp4")
    luma = np.array([frame.planes[0] for frame in read_clip(tmp_path / "clean é.mp4")])
    assert np.std(luma - CLEAN[:, :48]) < 5


@pytest.mark.skipif((sys.platform, platform.machine()) == ("linux", "x86_64"), reason="the tests of jobs cover it")
def test_workers_and_pipes_change_no_byte(vidfilt, tmp_path):
    data = (tmp_path / "noisy é.y4m").read_bytes()
    vidfilt("run", "copy.yaml", "noisy é.y4m", "a.y4m", "--workers", "2", timeout=900)
    assert (tmp_path / "a.y4m").read_bytes() == vidfilt("run", "copy.yaml", "-", "-", input=data) == data
    assert not list(tmp_path.glob(".*"))


def test_vmaf_works_with_accents_in_the_temporary_folder(vidfilt, tmp_path):
    (folder := tmp_path / "Zoë 動画").mkdir()
    names = dict.fromkeys(("TMPDIR", "TEMP", "TMP"), str(folder))
    text = vidfilt("metrics", "clean.y4m", "clean.y4m", "--metric", "vmaf", "--json", env=os.environ | names)
    assert json.loads(text)["vmaf"] > 97


def test_help_explains_the_arguments(cli):
    status, text, _ = cli("denoise", "--help")
    assert (status, "Its extension picks the format" in text, "\\[" in text) == (0, True, False)
