"""vidfilt compare: chains, sweeps, experiments, and the tables that it writes."""

import csv
import json
import subprocess
import sys
import weakref
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import vidfilt
from vidfilt import Clip, Frame, Pipeline
from vidfilt.cli import app, demo
from vidfilt.pipeline.reader import Item, Place
from vidfilt.tools.compare import runner
from vidfilt.tools.compare.experiment import Experiment
from vidfilt.tools.scenes import moving_scene

REGISTRY = vidfilt.load_registry()
BLUR, SAME = "ffmpeg:gblur=sigma=0.7", "ffmpeg:null"
PLUGIN = '''
from vidfilt import FrameFilter, Metric

class Spoil(FrameFilter):
    """Goes wrong on the fourth frame."""
    how: str = "raise"
    def filter(self, frame):
        if frame.index == 3 and self.how == "raise":
            raise RuntimeError("out of luck")
        return frame.with_planes(p * (float("nan") if frame.index == 3 else 1) for p in frame.planes)

class Worst(Metric):
    """The largest error."""
    better = "lower"
    def measure(self, test, reference, format):
        return abs(test[0].planes[0] - reference[0].planes[0]).max()
'''


def write(clip, path, *stages):
    Pipeline(["decode", *stages, {"encode": {"lossless": True}}], registry=REGISTRY).run(clip, path)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(moving_scene(64, 48, 8), "clean.mkv")
    write("clean.mkv", "noisy.mkv", {"add_noise": {"sigma": 20}})
    Path("plugin.py").write_text(PLUGIN)
    Path("blur.yaml").write_text("parameters: {graph: gblur}\nstages: [decode, ffmpeg: {graph: $graph}, encode]")


def compare(*words):
    return CliRunner().invoke(app, ["compare", *words, "--threads", "1"])


def results(*words, status=0):
    result = compare(*words, "--json", "-")
    assert result.exit_code == status, result.stderr
    return json.loads(result.stdout)


def rows(*words, status=0):
    [clip] = results(*words, status=status)["clips"]
    return {row["name"]: row for row in [*clip["chains"], clip["input"]]}


def test_chains_are_ranked_against_the_input_before_noise():
    found = rows("clean.mkv", SAME, BLUR, "--add-noise", "20")
    assert list(found) == [BLUR, SAME, "input"]
    assert list(found[BLUR]["scores"]) == ["psnr", "psnr_y", "psnr_u", "psnr_v", "ssim", "r_mae_ifd", "vmaf", "speed"]
    assert found["input"]["scores"]["psnr"] == pytest.approx(20 * np.log10(255 / 20), abs=0.2)
    assert found[BLUR]["scores"]["psnr"] > found["input"]["scores"]["psnr"] + 3
    assert found[SAME]["frames"] == found["input"]["frames"]


def test_scores_are_those_of_the_file_that_the_chain_would_write():
    Pipeline.load("fast", {"encode.lossless": True}).run("noisy.mkv", "out.mkv")
    expected = json.loads(CliRunner().invoke(app, ["metrics", "clean.mkv", "out.mkv", "--json"]).stdout)["psnr"]
    for conditions in ["noisy.mkv", "--reference", "clean.mkv"], ["clean.mkv", "--add-noise", "20"]:
        assert rows(*conditions, "fast", "--metric", "psnr")["fast"]["scores"]["psnr"] == expected


def test_each_kind_of_noise_differs_and_every_chain_gets_the_same():
    scores = []
    for flags in "10", "10 --seed 1", "grain:10", "shot:10", "impulse:0.01", "10 --noise-crf 30":
        found = rows("clean.mkv", SAME, "ffmpeg:copy", "--metric", "psnr", "--add-noise", *flags.split())
        assert found[SAME]["frames"] == found["ffmpeg:copy"]["frames"] == found["input"]["frames"]
        scores.append(found["input"]["scores"]["psnr"])
    assert len(set(scores)) == 6 and all(20 < score < 36 for score in scores)


@pytest.mark.parametrize("family", ["gray", "rgb"])
def test_a_codec_adds_no_error_of_levels(family):
    write("clean.mkv", "other.mkv", {"convert_colour": {"to": "rgb"}}, {"convert_colour": {"to": family}})
    found = rows("other.mkv", SAME, "--add-noise", "0", "--noise-crf", "1", "--metric", "psnr")
    assert found["input"]["scores"]["psnr"] > 45


def test_without_the_truth_it_reports_what_can_be_known():
    found = rows("noisy.mkv", SAME, BLUR)
    blurred, same = found[BLUR]["scores"], found[SAME]["scores"]
    assert list(blurred) == ["removed_y", "removed_u", "removed_v", "leak", "flicker", "size", "speed"]
    assert same["removed_y"] == same["leak"] == 0 and blurred["removed_y"] > 10 and blurred["leak"] > 0.1
    assert blurred["flicker"] < same["flicker"] and blurred["size"] < same["size"]


def test_metrics_that_need_no_truth_are_taken_against_the_input():
    found = rows("clean.mkv", SAME, "--add-noise", "20", "--metric", "removed", "--metric", "psnr")[SAME]["scores"]
    assert next(iter(found.items())) == ("removed_y", 0) and found["psnr"] < 23


def test_braces_sweep_and_a_repeated_chain_keeps_its_row():
    chains = "fast:sigma=20:strength={0,1}", "ffmpeg:{gblur,avgblur}={1,2}", SAME, SAME
    found = rows("clean.mkv", *chains, "--add-noise", "20", "--metric", "psnr")
    assert len(found) == 9 and {"ffmpeg:avgblur=1", f"{SAME} (2)"} < set(found)
    assert next(iter(found)) == "fast:sigma=20:strength=1"
    assert found["fast:sigma=20:strength=0"]["scores"] == found["input"]["scores"]


def test_failing_chains_spoil_no_other():
    Path("spoil.yaml").write_text("stages: [decode, spoil]")
    reasons = {
        "spoil.yaml": "out of luck",
        "spoil.yaml:spoil.how=nan": "frame 3 holds NaN",
        "balnced": "Did you mean 'balanced'",
        "fast:strenth=2": "Did you mean 'strength'",
        "ffmpeg:scale=32:24": "the result is 32x24",
        "ffmpeg:trim=end_frame=5": "the result ends after 5 frames",
    }
    found = rows("clean.mkv", *reasons, BLUR, "--add-noise", "20", "--plugin", "plugin.py", status=1)
    assert all(reason in found[name]["error"] and not found[name]["scores"] for name, reason in reasons.items())
    assert found[BLUR]["frames"] == rows("clean.mkv", BLUR, "--add-noise", "20")[BLUR]["frames"]


def test_a_plugins_metric_can_rank_with_lower_as_better():
    found = rows("clean.mkv", BLUR, SAME, "--reference", "clean.mkv", "--metric", "worst", "--plugin", "plugin.py")
    assert list(found)[:2] == [SAME, BLUR] and found[SAME]["scores"] == {"worst": 0}


def test_the_yaml_and_the_command_of_a_chain_run_it_again():
    found = results("clean.mkv", "blur.yaml:graph=gblur=sigma=2", BLUR, "--reference", "clean.mkv", "--metric", "psnr")
    sources = found["pipelines"]
    assert (
        sources["blur.yaml:graph=gblur=sigma=2"]["command"] == "vidfilt run blur.yaml IN OUT --set graph=gblur=sigma=2"
    )
    Path("chain.yaml").write_text(sources[BLUR]["yaml"])
    again = rows("clean.mkv", "chain.yaml", "--reference", "clean.mkv", "--metric", "psnr")
    assert again["chain.yaml"]["scores"] == found["clips"][0]["chains"][0]["scores"]


def test_a_chain_writes_no_video():
    Path("side.yaml").write_text("stages: [decode, encode: {id: side, path: side.mkv}, encode: {path: more.mkv}]")
    assert not rows("noisy.mkv", "side.yaml")["side.yaml"]["error"]
    assert sorted(path.name for path in Path().glob("*.mkv")) == ["clean.mkv", "noisy.mkv"]


def test_an_experiment_file_with_several_clips():
    Path("sub").mkdir()
    Path("sub/trial.yaml").write_text("""
version: 1
clips:
  - {file: ../clean.mkv, noise: 20}
  - {file: ../noisy.mkv, reference: ../clean.mkv, name: cropped, prepare: [crop: {width: 32}], frames: 6}
  - {file: missing.mkv, noise: 5}
metrics: psnr
margin: 2
chains:
  - {pipeline: ../blur.yaml, name: blur, sweep: {graph: [gblur=1, gblur=2]}}
  - {name: flipped twice, stages: [decode, ffmpeg: {graph: "hflip,hflip"}]}
""")
    found = results("sub/trial.yaml", SAME, status=1)
    whole, cropped, missing = found["clips"]
    assert (cropped["name"], cropped["frames"], cropped["format"][:5]) == ("cropped", 6, "32x48")
    assert "missing.mkv" in missing["error"]
    assert {row["name"] for row in whole["chains"]} == {
        "blur:graph=gblur=1",
        "blur:graph=gblur=2",
        "flipped twice",
        SAME,
    }
    both = [clip["input"]["scores"]["psnr"] for clip in (whole, cropped)]
    assert found["mean"]["input"]["scores"]["psnr"] == pytest.approx(np.mean(both))
    errors = 10 ** (-np.array(whole["input"]["frames"]["psnr"]) / 10)
    assert whole["input"]["middle"]["psnr"] == pytest.approx(-10 * np.log10(errors[2:6].mean()))


def test_flags_win_over_the_file_and_say_where_clips_are():
    Path("sub").mkdir()
    Path("sub/trial.yaml").write_text("clips: [clean.mkv]\nnoise: {kind: grain, sigma: 5}\nchains: [ffmpeg:null]")
    [clip] = results("sub/trial.yaml", "--clips", ".", "--add-noise", "9", "--start", "0.2", "--metric", "psnr")[
        "clips"
    ]
    assert (clip["frames"], clip["noise"]["kind"], clip["noise"]["sigma"]) == (3, "grain", 9)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("version: 2\nclips: [a]", ":1: this file has format version 2"),
        ("clips: [a]\nchain: [fast]", ":2: an experiment has no key 'chain'. Did you mean 'chains'?"),
        ("clips:\n- a\n- {file: b, frames: 0}", ":3: clip.frames is '0'"),
        ("clips: [a]\nnoise:\n  sigma: 999", ":3: add_noise.sigma is '999'"),
        ("clips: [a]\nprepare:\n- crop: {wdth: 3}", ":3: crop has no parameter 'wdth'"),
        ("clips: [a]\nmetrics: [psrn]", ":2: compare.metrics is 'psrn'"),
        ("clips: [a]\nchains:\n- {name: x}", ":3: a chain needs either"),
        ("clips: [a]\nchains:\n- stages:\n  - decode\n  - nope", ":5: there is no stage 'nope'"),
        ("clips: [a]\nchains:\n- {pipeline: fast, sweep: {strength: []}}", ":3: 'strength' must be a list"),
        ("stages: [decode]", ":1: this is a pipeline"),
        ("", ":1: an experiment needs a list of videos"),
    ],
)
def test_a_wrong_experiment_file_gives_the_line(text, words):
    Path("trial.yaml").write_text(text)
    result = compare("trial.yaml")
    assert result.exit_code == 2 and f"trial.yaml{words}" in result.stderr


@pytest.mark.parametrize(
    ("flags", "status", "words"),
    [
        ("--add-noise 5 --reference clean.mkv", 2, "not both"),
        ("--add-noise pink:5", 2, "--add-noise: add_noise.kind is 'pink'"),
        ("--seed 3", 2, "say how much noise"),
        ("--metric psnr", 2, "psnr needs the truth"),
        ("fast:strength=" + "{1,2,3,4}" * 5, 2, "over 256 chains"),
        ("--json - --csv -", 2, "only one"),
        ("--report blur.yaml", 1, "exists"),
        ("--json noisy.mkv -y", 1, "is the input"),
        ("--reference clean.mkv --csv clean.mkv -y", 1, "is the input"),
        ("--reference short.mkv --json out.json", 1, "short.mkv ends after 3 frames, but noisy.mkv goes on"),
    ],
)
def test_wrong_usage_is_refused_and_no_file_changes(flags, status, words):
    write(moving_scene(64, 48, 3), "short.mkv")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    result = compare("noisy.mkv", SAME, *flags.split())
    assert result.exit_code == status and words in result.stderr
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_names_stay_text_in_the_csv_and_the_terminal():
    name = '=1+1,"x"\x1b[2J'
    chain = {"name": name, "pipeline": SAME}
    Path("trial.yaml").write_text(json.dumps({"clips": [{"file": "noisy.mkv", "name": "@a"}], "chains": [chain]}))
    result = compare("trial.yaml", "--csv", "out.csv", "--metric", "removed")
    with Path("out.csv").open(newline="") as file:
        first, _ = csv.DictReader(file)
    assert (first["clip"], first["chain"], float(first["removed_y"])) == ("'@a", "'" + name, 0)
    assert r'=1+1,"x"\x1b[2J' in result.stdout


def test_a_pipe_gives_the_scores_of_its_file():
    flags = [BLUR, SAME, "--add-noise", "20", "--metric", "psnr"]
    command = [sys.executable, "-m", "vidfilt", "compare", "-", *flags, "--json", "-"]
    piped = subprocess.run(command, input=Path("clean.mkv").read_bytes(), capture_output=True, check=True).stdout
    assert json.loads(piped)["clips"][0]["chains"] == results("clean.mkv", *flags)["clips"][0]["chains"]


def test_a_tiny_single_frame_is_scored_by_the_metrics_that_can():
    write(moving_scene(5, 3, 1), "tiny.y4m")
    result = compare("tiny.y4m", SAME, "--add-noise", "5", "--report", "page.html")
    assert result.exit_code == 0 and "vmaf needs a picture" in result.stderr and "ssim" in result.stdout


def test_the_frames_held_do_not_grow_with_the_clip(monkeypatch):
    alive, peak, created = weakref.WeakSet(), [0], Frame.__post_init__

    def counted(frame):
        created(frame)
        alive.add(frame)
        peak[0] = max(peak[0], len(alive))

    scene = moving_scene(32, 32, 1)
    [frame] = scene
    write(Clip(scene.format, (replace(frame, time=n / scene.format.rate, index=n) for n in range(200))), "long.mkv")
    monkeypatch.setattr(Frame, "__post_init__", counted)
    flags = {"noise": Item("5", Place("test")), "metrics": Item.of(["psnr", "speed"], Place("test"))}
    found = runner.run(Experiment.of("long.mkv", [SAME], flags, REGISTRY), REGISTRY, threads=1, pictures=True)
    assert len(found.clips[0].rows[1].scores["psnr"].frames) == 200 and peak[0] < 2 * runner.TIMED_FRAMES


def test_the_demo_says_what_was_gained_and_writes_a_page(monkeypatch):
    monkeypatch.setattr(demo, "SCENE", (96, 64, 16))
    result = CliRunner().invoke(app, ["demo", "here", "--threads", "1"])
    assert result.exit_code == 0, result.stderr
    assert float(result.stdout.partition("a gain of ")[2].split()[0]) > 6
    page = Path("here/demo-report.html").read_text("utf-8")
    assert "data:image/png" in page
    assert "dB above the input in PSNR over all planes</h1>" in page
    scores = next(line for line in result.stdout.splitlines() if line.startswith(demo.PRESET)).split()[1:3]
    for label, score in zip(("PSNR over all planes", "PSNR of luma alone"), scores, strict=True):
        assert float(result.stdout.partition(f"{label} went from ")[2].split()[3]) == pytest.approx(
            float(score), abs=0.06
        )


@pytest.mark.parametrize(
    "format",
    [
        vidfilt.Format(65, 49, "yuv", (2, 2)),
        vidfilt.Format(64, 46, "yuv", (2, 2), field_order="top"),
        vidfilt.Format(64, 48, "yuv", (4, 1)),
        vidfilt.Format(64, 48, "yuv", (2, 2), depth=12),
        vidfilt.Format(64, 48),
    ],
    ids=str,
)
def test_noise_goes_through_a_codec_that_cannot_hold_the_pixel_format(format):
    planes = tuple(np.tile(np.linspace(40, 210, width), (height, 1)) for height, width in format.plane_shapes)
    write(Clip(format, [Frame(planes, n / format.rate, n) for n in range(3)]), "awkward.mkv")
    found = rows("awkward.mkv", SAME, "--add-noise", "5", "--noise-crf", "1", "--metric", "psnr")
    assert found["input"]["scores"]["psnr"] == pytest.approx(20 * np.log10(255 / 5), abs=0.5)
    assert found[SAME]["scores"] == found["input"]["scores"]


@pytest.mark.parametrize("name", ["clean.mkv", "clean.unusual"])
def test_a_video_given_as_a_chain_points_to_metrics_and_reference(name):
    Path("clean.mkv").rename(name)
    result = compare("noisy.mkv", name)
    assert result.exit_code != 0
    assert "vidfilt metrics" in result.stderr
    assert "--reference" in result.stderr
    assert "UTF-8" not in result.stderr
