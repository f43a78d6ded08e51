"""Makes small clips, and looks at results through ffmpeg and ffprobe, which share no code with vidfilt."""

import json
import shutil
import subprocess
from fractions import Fraction
from functools import cache, wraps
from pathlib import Path

import numpy as np
import pytest

from vidfilt import Clip, Format, Frame, Pipeline, load_registry

registry = cache(load_registry)
_results = {}


def tool(name, *arguments, input=None):
    if not shutil.which(name):
        pytest.skip(f"{name} is not installed")
    done = subprocess.run([name, *map(str, arguments)], input=input, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout


def ffmpeg(*arguments, input=None):
    """A string is split at spaces; a path is not."""
    words = [word for each in arguments for word in (each.split() if isinstance(each, str) else [each])]
    return tool("ffmpeg", "-v", "error", "-y", *words, input=input)


def make(path, options="", *, size="64x48", rate=25, seconds=0.4, sound=False, inputs=()):
    tone = f"-f lavfi -i aevalsrc=sin(2*PI*t*(200+300*t))/2:s=48000:d={seconds}" * sound
    arguments = (
        f"-f lavfi -i testsrc=s={size}:r={rate}:d={seconds}",
        tone,
        *inputs,
        "-threads 1 -pix_fmt yuv420p",
        options,
    )
    if (key := (arguments, path.suffix)) not in _results:
        ffmpeg(*arguments, path)
        _results[key] = path.read_bytes()
    path.write_bytes(_results[key])
    return path


def once_for_each_content(function):
    """Starting ffmpeg is most of what these tests cost."""

    @wraps(function)
    def remembered(path, *more):
        if (key := (function, Path(path).read_bytes(), more)) not in _results:
            _results[key] = function(path, *more)
        return _results[key]

    return remembered


@once_for_each_content
def probe(path, *more):
    return json.loads(tool("ffprobe", "-v", "quiet", "-of", "json", "-show_streams", "-show_format", *more, path))


def video(path):
    return probe(path, "-select_streams", "v:0")["streams"][0]


def frames(path, stream="v:0"):
    return probe(path, "-select_streams", stream, "-show_frames")["frames"]


def times(path, stream="v:0"):
    return [float(each["best_effort_timestamp_time"]) for each in frames(path, stream)]


@once_for_each_content
def pixels(path, options=""):
    return ffmpeg("-noautorotate -i", path, "-map 0:v:0 -vsync passthrough", options, "-f rawvideo -")


@once_for_each_content
def samples(path):
    """The sound on the file's own clock, at 48 kHz."""
    placed = "-af aresample=48000:async=1:min_hard_comp=0.002:first_pts=0"
    return np.frombuffer(ffmpeg("-copyts -i", path, "-map 0:a:0 -ac 1", placed, "-f f32le -"), np.float32)


def pipeline(decode=None, between=(), **encode):
    return Pipeline([{"decode": decode or {}}, *between, {"encode": encode}], registry=registry())


def copy(source, output, decode=None, *, threads=1, overwrite=False, between=(), **encode):
    return pipeline(decode, between, **encode).run(source, output, threads=threads, overwrite=overwrite)


def warned(report, *words):
    return any(all(each in warning for each in words) for warning in report.warnings)


def random_clip(format, count=2, seed=0, times=None):
    """Frames of whole code values, and a clip of them."""
    random = np.random.default_rng(seed)

    def plane(shape):
        return random.integers(0, 2**format.depth, shape) / 2 ** (format.depth - 8)

    made = [
        Frame(
            tuple(map(plane, format.plane_shapes)),
            time,
            index,
            alpha=plane(format.plane_shapes[0]) if format.alpha else None,
        )
        for index, time in enumerate(times or [index / format.rate for index in range(count)])
    ]
    return made, Clip(format, made)


def still(*planes, **format):
    height, width = np.shape(planes[0])
    return Clip(Format(width, height, **format), [Frame(planes, Fraction(0), 0)])


def same_pixels(first, second):
    def planes(frames):
        return [plane for frame in frames for plane in (*frame.planes, frame.alpha) if plane is not None]

    return all(np.array_equal(a, b) for a, b in zip(planes(first), planes(second), strict=True))
