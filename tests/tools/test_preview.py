"""vidfilt preview, held to a whole run."""

import shutil
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest

from footage import frames_of, stack
from vidfilt import Clip, Format, Pipeline
from vidfilt.media import read_clip
from vidfilt.testing import moving_scene


@pytest.fixture
def counter(tmp_path):
    """Each frame's brightness is twice its number."""
    frames = frames_of(np.arange(100)[:, None, None] * np.full((32, 48), 2))
    Pipeline(["decode", {"encode": {"lossless": True}}]).run(Clip(Format(48, 32), frames), tmp_path / "in.mkv")
    return "in.mkv"


def test_it_gives_exactly_the_frames_of_a_whole_run(cli):
    Pipeline(["decode", "add_noise", "encode"]).run(moving_scene(64, 48, 110), "in.y4m", threads=1)
    options = "--strength", "1.2", "--threads", "1", "-q"
    assert cli("denoise", "in.y4m", "all.y4m", *options)[0] == cli("denoise", "in.y4m", "%03d.png", *options)[0] == 0
    assert cli("preview", "in.y4m", "part.y4m", "--at", "3.6", "--seconds", "0.2", *options) == (0, "", "")
    part = stack(read_clip("part.y4m"))
    assert np.array_equal(part[..., 33:], stack(read_clip("all.y4m"))[90:95, :, 33:])
    assert np.array_equal(part[..., :32], stack(read_clip("in.y4m"))[90:95, :, :32])
    assert cli("preview", "in.y4m", "one.png", "--at", "3.61", *options) == (0, "", "")
    assert np.array_equal(
        stack(read_clip("one.png"), 1)[..., 64:], stack(read_clip(sorted(Path().glob("[0-9]*"))[90]), 1)
    )


@pytest.mark.parametrize(
    ("stage", "size", "shown", "count"),
    [
        ("select: {every: 4}", (32, 48), 60, 4),
        ("ffmpeg: {graph: fps=50}", (32, 48), 62, 20),
        ("ffmpeg: {graph: 'framestep=5,scale=24:16'}", (16, 24), 60, 3),
        ("scale: {width: 96, height: 64}", (64, 96), 62, 10),
        ("crop: {width: 16, height: 16}", (16, 16), 62, 10),
        ("convert_colour: {to: rgb}", (32, 48), 62, 10),
    ],
)
def test_both_sides_show_the_moment_when_the_rate_or_size_changes(cli, counter, stage, size, shown, count):
    Path("chain.yaml").write_text(f"stages: [{{{stage}}}]")  # as for `use`, with no decode
    options = "--pipeline", "chain.yaml", "--at", "2.48", "--threads", "1", "-q"
    assert cli("preview", counter, "a.png", *options) == (0, "", "")
    [picture] = stack(read_clip("a.png"))
    assert picture.shape == (size[0], 2 * size[1])
    assert picture[size[0] // 2, [size[1] // 2, size[1] * 3 // 2]].tolist() == [2 * shown] * 2
    assert cli("preview", counter, "a.mkv", "--seconds", "0.4", "--set", "encode.lossless=true", *options)[0] == 0
    frames = list(read_clip("a.mkv"))
    left, right = stack(frames)[:, size[0] // 2, [size[1] // 4, -1]].T
    assert len(frames) in (count, count - 1) and frames[0].time == 0
    assert right[0] == 2 * shown and np.array_equal(left, right)


def test_a_moment_beyond_the_end_is_refused(cli, counter):
    status, _, errors = cli("preview", counter, "a.png", "--at", "9", "--sigma", "0")
    assert status == 1 and "Its last is at" in errors and not Path("a.png").exists()


def test_a_pipe_and_a_folder_can_be_previewed(cli, counter):
    Path("clips").mkdir()
    shutil.copy(counter, "clips")
    Path("chain.yaml").write_text("stages: [decode, {select: {every: 1}}, encode]")
    options = "--pipeline", "chain.yaml", "--at", "3", "--seconds", "0.2", "--set", "encode.lossless=true", "-q"
    assert cli("preview", "clips", "looks", *options) == (0, "", "")
    with Path(counter).open("rb") as piped:
        subprocess.run([sys.executable, "-m", "vidfilt", "preview", "-", "a.mkv", *options], stdin=piped, check=True)
    for name in "looks/in.mkv", "a.mkv":
        assert stack(read_clip(name))[:, 0, [0, -1]].tolist() == [[2 * n] * 2 for n in range(75, 80)]


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs the ffmpeg program")
def test_a_split_screen_has_the_sound_of_its_seconds(cli, counter):
    tone = "aevalsrc=0.5*gte(t\\,2):d=4:s=8000:n=80"
    subprocess.run(
        [
            "ffmpeg",
            "-v",
            "error",
            "-i",
            counter,
            "-f",
            "lavfi",
            "-i",
            tone,
            "-c:v",
            "copy",
            "-c:a",
            "pcm_s16le",
            "b.mkv",
        ],
        check=True,
    )
    assert (
        cli("preview", "b.mkv", "a.mkv", "--at", "1.6", "--seconds", "1", "--sigma", "0", "--set", "encode.codec=ffv1")[
            0
        ]
        == 0
    )
    with av.open("a.mkv") as container:
        loud = [frame.time for frame in container.decode(audio=0) if frame.to_ndarray().any()]
    assert loud[0] == pytest.approx(Fraction(2, 5), abs=0.02) and loud[-1] == pytest.approx(1, abs=0.05)
