"""vidfilt inside the real VapourSynth, which needs Python 3.12 or later."""

import random
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from footage import registry, stack
from vidfilt import Pipeline, VidfiltError
from vidfilt.media import read_clip
from vidfilt.testing import moving_scene

vs = pytest.importorskip("vapoursynth")
apply = pytest.importorskip("vidfilt.vapoursynth").apply
core = vs.core

# A source filter, of which VapourSynth itself has none.
SOURCE = """
import numpy as np, vapoursynth as vs
from vidfilt.media import read_clip

def source(path):
    clip = read_clip(path)
    frames, format = list(clip), clip.format
    pixels = {8: vs.YUV420P8, 10: vs.YUV420P10}[format.depth]
    blank = vs.core.std.BlankClip(None, format.width, format.height, pixels, len(frames), 25)

    def fill(n, f):
        filled = f.copy()
        for samples, plane in zip(filled, frames[n].planes):
            np.asarray(samples)[:] = plane * 2 ** (format.depth - 8)
        filled.props.update(Number=n, Text="é", Bytes=b"\\xff\\x00", _Matrix=1, _Range=0)
        return filled

    return blank.std.ModifyFrame(blank, fill)
"""
exec(SOURCE, names := {})
source = names["source"]


def noisy(path, frames, depth=8):
    Pipeline(["decode", "add_noise", {"encode": {"depth": depth}}]).run(moving_scene(88, 64, frames), path, threads=1)
    return path


def chain(*stages):
    return Pipeline(["decode", *stages], registry=registry())


def pixels(clip, plane=0):
    return np.array([np.array(frame[plane]) for frame in clip.frames()])


def test_vspipe_gives_the_pixels_of_the_command_line(cli, monkeypatch):
    for name in "HOME", "XDG_CONFIG_HOME":  # vspipe has to be told once where Python is
        monkeypatch.setenv(name, str(Path.cwd()))
    subprocess.run([sys.executable, "-m", "vapoursynth", "config"], check=True, capture_output=True)
    noisy("in.y4m", 40)
    assert cli("denoise", "in.y4m", "cli.y4m", "--strength", "1.2", "-q")[0] == 0
    script = (
        "import vidfilt.vapoursynth\nvidfilt.vapoursynth.apply(source('in.y4m'), 'balanced', strength=1.2).set_output()"
    )
    Path("clean.vpy").write_text(SOURCE + script, "utf-8")
    vspipe = Path(sys.executable).with_name("vspipe")
    ended = subprocess.run([vspipe, "-c", "y4m", "clean.vpy", "piped.y4m"], capture_output=True, text=True, timeout=120)
    assert ended.returncode == 0 and "arning" not in ended.stderr, ended.stderr
    for plane in range(3):
        assert np.array_equal(stack(read_clip("piped.y4m"), plane), stack(read_clip("cli.y4m"), plane))


def test_frames_come_in_any_order_from_many_threads_with_their_properties(cli):
    noisy("in.y4m", 120, depth=10)
    assert cli("denoise", "in.y4m", "cli.y4m", "-q")[0] == 0
    wanted, clip = 4 * stack(read_clip("cli.y4m")), apply(source("in.y4m"), threads=2)
    order = [*random.Random(0).sample(range(120), 6), *range(119, 100, -1)]
    with ThreadPoolExecutor(6) as pool:
        for index, frame in zip(order, pool.map(clip.get_frame, order), strict=True):
            assert np.array_equal(frame[0], wanted[index])
            assert dict(frame.props) == {
                "Number": index,
                "Text": "é",
                "Bytes": b"\xff\x00",
                "_Matrix": 1,
                "_Range": 0,
                "_DurationNum": 1,
                "_DurationDen": 25,
            }


def test_two_in_a_row_do_not_starve_a_core_of_one_thread(tmp_path):
    clip, threads = source(noisy(tmp_path / "in.y4m", 12)), core.num_threads
    core.num_threads = 1
    try:
        twice = apply(apply(clip, chain("gaussian")), chain("gaussian"), {"gaussian.spread": 2})
        assert twice.get_frame_async(7).result(timeout=60).props["Number"] == 7
    finally:
        core.num_threads = threads


def test_the_size_the_rate_and_the_colours_can_change(tmp_path):
    clip = source(noisy(tmp_path / "in.y4m", 10))
    clip = clip.std.SetFrameProps(_Matrix=2)  # as the file has it
    stages = {"select": {"every": 3}}, {"crop": {"width": 40, "height": 32}}, {"convert_colour": {"to": "rgb"}}
    result = apply(clip, chain(*stages))
    assert (result.num_frames, result.fps * 3, result.width, result.format.name) == (4, 25, 40, "RGB24")
    props = result.get_frame(2).props
    assert [props[key] for key in ("Number", "_Matrix", "_Range", "_DurationNum")] == [6, 0, 1, 3]
    with chain(*stages).stream(tmp_path / "in.y4m") as wanted:
        green = stack(wanted, 1)
    assert np.array_equal(pixels(result, 1), np.rint(green).clip(0, 255))


@pytest.mark.parametrize("format", [vs.RGBS, vs.YUV444PS, vs.GRAY16, vs.YUV422P12, vs.RGBH])
def test_other_formats_come_back_as_they_were(format, tmp_path):
    clip = source(noisy(tmp_path / "in.y4m", 2)).resize.Bicubic(format=format)
    result = apply(clip, chain())
    assert result.format.id == format
    for plane in range(clip.format.num_planes):
        assert np.allclose(pixels(result, plane), pixels(clip, plane), rtol=0, atol=1e-6)


def test_mistakes_are_named_when_the_script_is_read():
    clip = core.std.BlankClip(format=vs.YUV420P8, length=3)
    with pytest.raises(VidfiltError, match="Did you mean 'strength'"):
        apply(clip, strenght=2)
    with pytest.raises(VidfiltError, match="ffmpeg needs the whole clip"):
        apply(clip, chain({"ffmpeg": {"graph": "null"}}))
    with pytest.raises(VidfiltError, match="changes from frame to frame"):
        apply(core.std.Splice([clip, clip.std.Crop(2)], mismatch=True))
