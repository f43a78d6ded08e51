"""The restore command, the hints of denoise, and the grain table."""

import shutil
import subprocess
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from damage import dusty, flickering, interlaced, pulldown, woven
from footage import clip_of, frames_of, noise, noisy, panning, registry, rms, stack, texture
from vidfilt import Pipeline
from vidfilt.jobs import cutting
from vidfilt.media import read_clip

QUICK = "--preset", "fast", "--lossless", "--threads", "1"


def film(count, seed=0, dx=1.0):
    return noisy(panning(texture((64, 96), seed, blur=2, contrast=18), count, 0, dx), 2, seed)


def save(name, *planes):
    Pipeline(["decode", {"encode": {"lossless": True}}], registry=registry()).run(clip_of(frames_of(*planes)), name)


def load(name, plane=0):
    return stack(list(read_clip(name)), plane)


def spans(name):
    lines = Path(name).read_text().splitlines()
    assert lines[0] == "filmgrn1"
    return [tuple(map(int, line.split()[1:3])) for line in lines if line.startswith("E ")]


def specked(pixels):
    for n, frame in enumerate(pixels):
        for y, x in (16, 12 + 7 * n), (32, 82 - 7 * n), (48, 12 + 7 * n), (48, 82 - 3 * n):
            frame[y : y + 4, x : x + 4] = 235
    return pixels


def test_restore_says_what_it_found_and_mends_it(cli):
    clean = film(24)
    save("old.mkv", woven(damaged := flickering(dusty(clean, 3)[0], 0.04), pulldown(24)))
    status, _, said = cli("restore", "old.mkv", "new.mkv", *QUICK)
    assert status == 0 and rms(load("new.mkv") - clean) < 0.45 * rms(damaged - clean)
    lines = dict(" ".join(line.split()).split(": ", 1) for line in said.splitlines() if ": " in line)
    assert lines["Fields"] == "telecined (top field first); four frames for each five"
    assert "specks removed" in lines["Dust"] and "steadied in 24 frames" in lines["Flicker"]
    assert lines["Scratches"] == lines["Patterns"] == "none"


def test_the_mask_has_every_changed_pixel_and_each_step_can_be_off(cli):
    save("old.mkv", dusty(film(8), 3)[0])
    others = [
        word for name in ("flicker", "scratches", "patterns", "banding", "fields") for word in (f"--{name}", "off")
    ]
    assert cli("restore", "old.mkv", "new.mkv", *QUICK, *others, "--strength", 0, "--mask", "mask.mkv")[0] == 0
    changed, mask = load("new.mkv") != load("old.mkv"), load("mask.mkv")
    assert changed.any() and (mask[changed] == 255).all() and (mask > 0).sum() < 1.3 * changed.sum()
    assert cli("restore", "old.mkv", "same.mkv", *QUICK, *others, "--strength", 0, "--dust", "off")[0] == 0
    assert np.array_equal(load("same.mkv"), load("old.mkv"))


@pytest.mark.parametrize(
    ("flag", "value", "words"),
    [("--dust", "lots", "--dust"), ("--fields", "both", "film"), ("--dark", "gone.png", "gone.png"),
     ("--mask", "old.mkv", "old.mkv"), ("--grain-table", "old.mkv", "old.mkv")],
)  # fmt: skip
def test_a_bad_flag_is_named_and_nothing_is_written(cli, flag, value, words):
    save("old.mkv", film(2))
    before = Path("old.mkv").read_bytes()
    status, _, said = cli("restore", "old.mkv", "new.mkv", "-y", flag, value)
    assert status and words in said and "--debug" not in said
    assert [path.name for path in Path().iterdir()] == ["old.mkv"] and Path("old.mkv").read_bytes() == before


def test_segments_give_the_same_frames_mask_and_table(cli, monkeypatch):
    pictures = np.concatenate([film(45, dx=0.3), film(1, 1), film(50, 2, dx=0.3)])[:, :32, :48]
    pictures[::9, 10:12, 20:23] = 235
    save("old.mkv", woven(flickering(pictures, 0.02), pulldown(96)))
    monkeypatch.setattr(cutting, "LENGTH", 60)
    monkeypatch.setattr(cutting, "CONTEXTS", 0)
    for name, manner in ("one", ()), ("cut", ("--resume",)):
        extras = "--mask", f"{name}-mask.mkv", "--grain-table", f"{name}.tbl"
        status, _, said = cli("restore", "old.mkv", f"{name}.mkv", *QUICK, *extras, *manner)
        assert status == 0 and ("Segments:" in said) == bool(manner)
    assert np.array_equal(load("one.mkv"), load("cut.mkv")) and np.array_equal(
        load("one-mask.mkv"), load("cut-mask.mkv")
    )
    assert Path("one.tbl").read_text() == Path("cut.tbl").read_text()
    assert spans("cut.tbl") == list(pairwise([0, 45 * 500_000, 46 * 500_000, 2**63 - 1]))


@pytest.mark.parametrize("fault", ["none", "combing", "dust"])
def test_denoise_names_restore_and_changes_nothing(cli, fault):
    pixels = {"none": film(10), "combing": interlaced(film(20)), "dust": specked(film(10, dx=0))}[fault]
    save("in.mkv", pixels)
    said = cli("denoise", "in.mkv", "out.mkv", *QUICK)[2]
    assert ("vidfilt restore" in said) == (fault != "none") and (fault == "none" or fault in said.lower())
    if fault == "dust":
        cli("run", "fast", "in.mkv", "plain.mkv", "--lossless")
        assert np.array_equal(load("out.mkv"), load("plain.mkv"))


@pytest.mark.skipif(not shutil.which("aomenc"), reason="needs aomenc")
@pytest.mark.parametrize("blur", [0, 0.7])
def test_the_grain_comes_back_through_an_av1_encoder_and_decoder(cli, blur):
    levels, sigmas = np.float32([50, 100, 150, 200]), np.float32([3, 5, 7, 4])
    grain = gaussian_filter(noise((12, 128, 256), 1), (0, blur, blur))
    luma = levels.repeat(64) + sigmas.repeat(64) * grain / grain.std()
    colours = [128 + noise((12, 64, 128), sigma, sigma) for sigma in (2, 3)]
    save("grainy.y4m", luma, *colours)
    assert cli("denoise", "grainy.y4m", "clean.y4m", *QUICK, "--grain-table", "grain.tbl")[0] == 0
    encode = (
        "aomenc -q --cpu-used=6 --rt --end-usage=q --cq-level=20 --film-grain-table=grain.tbl -o back.webm clean.y4m"
    )
    subprocess.run(encode.split(), check=True)
    back = load("back.webm").reshape(12, 128, 4, 64)[..., 8:-8] - levels[:, None]
    assert back.std(axis=(0, 1, 3)) == pytest.approx(sigmas, rel=0.15)
    assert [load("back.webm", plane).std() for plane in (1, 2)] == pytest.approx([2, 3], rel=0.15)
    coarseness = [(each[..., 1:] * each[..., :-1]).mean() / each.var() for each in (back, grain)]
    assert coarseness[0] == pytest.approx(coarseness[1], abs=0.12)
