"""A plugin's own source and sink, wherever decode and encode are."""

from pathlib import Path

import numpy as np
import pytest

from footage import stack
from job_tools import contents, hidden, make, one_pass, short_segments  # noqa: F401
from vidfilt import Pipeline, PipelineError, VidfiltError, load_registry
from vidfilt.media import read_clip

PLUGIN = """
from contextlib import contextmanager
from fractions import Fraction
import numpy as np
from vidfilt import Clip, Format, Frame, Sink, Source

class ReadRaw(Source):
    suffixes = (".raw",)
    uneven: bool = False

    def read(self, name, first):
        pixels = np.memmap(name, np.uint8, "r").reshape(-1, 48, 64)
        times = [Fraction(n, 25) + Fraction(self.uneven * (n % 2), 100) for n in range(len(pixels))]
        frames = (Frame((pixels[n],), times[n], n) for n in range(first, len(pixels)))
        return Clip(Format(64, 48, frame_count=len(pixels)), frames)

class WriteRaw(Sink):
    suffixes = (".raw",)

    @contextmanager
    def writer(self, file, format):
        yield lambda frame: file.write(frame.planes[0].round().astype(np.uint8).tobytes())
"""
PIXELS = np.random.default_rng(0).integers(0, 200, (61, 48, 64), np.uint8)


@pytest.fixture
def parse():
    Path("raw.py").write_text(PLUGIN)
    PIXELS.tofile("in.raw")
    known = load_registry(["raw.py"])
    return lambda stages: Pipeline.parse(f"stages: [{stages}]", registry=known)


def raw(name):
    return np.fromfile(name, np.uint8).reshape(-1, 48, 64)


@pytest.mark.parametrize("ends", [("read_raw", "write_raw"), ("decode", "encode")])
@pytest.mark.parametrize("resume", [False, True])
def test_they_take_times_and_run_in_segments(parse, ends, resume):
    pipeline = parse(f"{ends[0]}, mix: {{offset: 5}}, {ends[1]}").set({"decode.start": 0.2, "decode.end": 2.25})
    report = pipeline.run("in.raw", "out.raw", resume=resume, threads=2)
    np.testing.assert_array_equal(raw("out.raw"), PIXELS[5:57] + 5)
    assert report.summary["output"] == "out.raw (write_raw)"
    assert (report.warnings, hidden(), "segments" in report.data) == ([], [], resume)


def test_uneven_times_survive_segments(parse):
    pipeline = parse("read_raw: {uneven: yes}, encode: {lossless: yes}")
    pipeline.run("in.raw", "single.mkv")
    assert not one_pass(pipeline.run("in.raw", "joined.mkv", resume=True))
    assert contents("joined.mkv") == contents("single.mkv")


def test_use_and_arrays_leave_them_out(parse):
    Path("inner.yaml").write_text("stages: [read_raw, mix: {offset: 5}, write_raw]")
    parse("decode, use: inner.yaml, encode: {lossless: yes}").run(make("in.mp4", frames=3), "out.mkv")
    np.testing.assert_array_equal(stack(read_clip("out.mkv")), stack(read_clip("in.mp4")) + 5)
    np.testing.assert_array_equal(parse("read_raw, mix: {offset: 5}, write_raw").apply(PIXELS), PIXELS + 5)


def test_a_sink_keeps_the_rules_of_outputs(parse):
    with pytest.raises(VidfiltError, match="is the input"):
        parse("read_raw, write_raw").run("in.raw", "in.raw", overwrite=True)
    with pytest.raises(VidfiltError, match="ends after"):
        parse("read_raw: {id: a}, select: {id: b, every: 2}, add: {from: [a, b]}, write_raw").run("in.raw", "out.raw")
    with pytest.raises(PipelineError, match="write_raw, which has no 'crf'"):
        parse("decode, encode: {crf: 0}").run("in.raw", "out.raw")
    with pytest.raises(VidfiltError, match=r"no\.raw cannot be read"):
        parse("decode, encode").run("no.raw", "out.raw")
    assert not Path("out.raw").exists()
    assert not hidden()


def test_the_commands_take_their_files(parse, cli):
    Path("folder").mkdir()
    PIXELS[:4].tofile("folder/a.raw")
    Path("copy.yaml").write_text("stages: [decode, encode]")
    assert cli("run", "copy.yaml", "folder", "done", "--plugin", "raw.py")[0] == 0
    np.testing.assert_array_equal(raw("done/a.raw"), PIXELS[:4])
    assert "100.00 dB" in cli("metrics", "folder/a.raw", "done/a.raw", "--plugin", "raw.py")[1]
    assert cli("preview", "in.raw", "seen.png", "--at", 1, "--pipeline", "copy.yaml", "--plugin", "raw.py")[0] == 0
