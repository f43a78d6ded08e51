"""Clips, a misbehaving plugin and comparisons for the tests of long jobs."""

import subprocess
import time
from fractions import Fraction
from functools import cache
from pathlib import Path

import av
import pytest

from vidfilt import Pipeline, load_registry
from vidfilt.jobs import cutting

registry = cache(load_registry)

# It reads its neighbours and the frame's index, so a wrong margin or a wrong count shows in the pixels.
PLUGIN = '''
import os, signal, time
from pathlib import Path
from vidfilt import Clip, Stage, neighbourhoods

class Smear(Stage):
    """While the folder `orders` has a file such as kill-40, frame 40 obeys it."""

    orders: str = ""
    gain: float = 1

    @property
    def context(self) -> int:
        return 2

    def apply(self, clip: Clip) -> Clip:
        return Clip(clip.format, (self.smeared(frames[middle], frames) for frames, middle in neighbourhoods(clip, 2)))

    def smeared(self, frame, frames):
        if self.orders:
            self.obey(frame.index)
        planes = zip(*(each.planes for each in frames))
        return frame.with_planes(self.gain * sum(each) / len(each) + frame.index % 7 for each in planes)

    def obey(self, index):
        with Path(self.orders, "log").open("a") as log:
            print(index, os.getpid(), file=log)
        if (order := Path(self.orders, f"kill-{index}")).exists():
            order.unlink()
            os.kill(os.getpid(), signal.SIGKILL)
        if Path(self.orders, f"fail-{index}").exists():
            raise ValueError("as ordered")
        while Path(self.orders, f"wait-{index}").exists():
            time.sleep(0.05)
'''


@pytest.fixture(autouse=True)
def short_segments(monkeypatch, tmp_path):
    monkeypatch.setattr(cutting, "LENGTH", 20)
    monkeypatch.setattr(cutting, "CONTEXTS", 0)
    monkeypatch.chdir(tmp_path)


def smear(decode=None, encode=None, after=(), **values):
    Path("smear.py").write_text(PLUGIN)
    stages = [{"decode": decode or {}}, {"smear": values}, *after, {"encode": {"lossless": True} | (encode or {})}]
    return Pipeline(stages, registry=load_registry(["smear.py"]))


def ffmpeg(words):
    return subprocess.run(["ffmpeg", "-v", "error", "-y", *words.split()], check=True, capture_output=True).stdout


def make(name, options="", frames=80):
    """A clip at 25 fps, with sound where the file can hold it."""
    sound = f"-f lavfi -i sine=d={frames / 25}" * (Path(name).suffix not in (".y4m", ".h264", ".png"))
    ffmpeg(f"-f lavfi -i testsrc=s=64x48:d={frames / 25} {sound} -threads 1 -pix_fmt yuv420p {options} {name}")
    return name


def contents(path, pixels=True):
    """All that a player gets from a file."""
    with av.open(str(path)) as container:
        streams = [
            (each.type, each.codec_context.name, each.metadata, each.start_time, each.duration)
            for each in container.streams
        ]
        found = {"tags": container.metadata, "streams": streams, "frames": [], "others": []}
        for packet in container.demux():
            if packet.stream.type != "video":
                found["others"].append((packet.stream.index, packet.pts, bytes(packet)))
                continue
            for frame in packet.decode():
                data = pixels and frame.to_ndarray(format="rgb24").tobytes()
                tags = frame.format.name, frame.color_range, frame.colorspace, frame.interlaced_frame
                found["frames"].append((Fraction(frame.pts or 0), frame.duration, tags, data))
        assert found["frames"]
        return found


def hidden():
    return sorted(str(path) for path in Path().rglob(".*"))


def one_pass(report):
    return [warning for warning in report.warnings if "one pass" in warning]


def seen():
    """The index and the process of each frame that `smear` has filtered."""
    return [tuple(map(int, line.split())) for line in Path("log").read_text().splitlines()]


def wait_for(condition):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)
