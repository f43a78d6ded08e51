"""The ffmpeg stage."""

import shutil
import socket
import subprocess
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

import vidfilt
from vidfilt import Clip, Format, Frame, NoiseProfile, Pipeline, PipelineError, VidfiltError
from vidfilt.tools.scenes import moving_scene
from vidfilt_ffmpeg.syntax import parse

REGISTRY = vidfilt.load_registry()


def pipeline(graph):
    return Pipeline(["decode", {"ffmpeg": {"graph": graph}}], registry=REGISTRY)


def run(graph, clip, threads=1):
    with pipeline(graph).stream(clip, threads=threads) as result:
        return result.format, list(result)


def random_clip(format, count=3):
    random, step = np.random.default_rng(0), 2.0 ** (8 - format.depth)

    def frame(index):
        planes = [random.integers(0, 2**format.depth, shape) * step for shape in format.plane_shapes]
        return Frame(tuple(planes), index / format.rate, index, alpha=planes[0][::-1] if format.alpha else None)

    return [frame(index) for index in range(count)]


@pytest.mark.parametrize(
    "format",
    [
        Format(5, 3),
        Format(33, 17, "yuv", (2, 2)),
        Format(32, 16, "yuv", (2, 1), 10, matrix="bt2020nc", transfer="smpte2084", full_range=False),
        Format(32, 16, "yuv", (2, 2), full_range=True, aspect=Fraction(4, 3), field_order="bottom"),
        Format(16, 8, "rgb", alpha=True, matrix="gbr", full_range=True),
    ],
    ids=str,
)
def test_a_filter_changes_only_what_it_should(format):
    frames = random_clip(format)
    new, flipped = run("hflip", Clip(format, frames))
    assert new == format
    for before, after in zip(frames, flipped, strict=True):
        assert all(np.array_equal(a[:, ::-1], b) for a, b in zip(before.planes, after.planes, strict=True))
        assert not format.alpha or np.array_equal(before.alpha[:, ::-1], after.alpha)


def test_times_indices_cuts_and_notes_survive_a_filter_that_looks_ahead():
    scene, note = moving_scene(32, 32, 6), NoiseProfile.white([3] * 3)
    times = [Fraction(n, 1000) for n in (0, 33, 50, 60, 140)] + [Fraction(1, 7)]
    frames = [
        replace(frame, time=time, index=frame.index + 10, starts_scene=frame.index == 3).with_note(note)
        for frame, time in zip(scene, times, strict=True)
    ]
    _, result = run("fftdnoiz=4:prev=1:next=1", Clip(scene.format, frames))
    facts = [[(f.time, f.index, f.starts_scene, f.note(NoiseProfile)) for f in each] for each in (frames, result)]
    assert facts[0] == facts[1]


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs the ffmpeg program")
@pytest.mark.parametrize(
    "graph",
    [
        "split [a][b]; [a] hflip [c]; [b][c] hstack",
        "[in]split[a],vflip,[a]vstack[out]",
        r"lutyuv=y='min(val,100)':u=max(val\,128), transpose@turn=1 ",
        "crop=16:8:4:2,tmix=frames=2",
    ],
)
def test_graphs_mean_what_they_mean_to_ffmpeg(graph, tmp_path):
    Pipeline(["decode", "encode"], registry=REGISTRY).run(moving_scene(32, 24, 4), path := tmp_path / "in.y4m")
    command = ["ffmpeg", "-v", "error", "-i", path, "-vf", graph, "-f", "rawvideo", "-"]
    expected = np.frombuffer(subprocess.run(command, capture_output=True, check=True).stdout, np.uint8)
    found = np.concatenate([plane.ravel() for frame in run(graph, path)[1] for plane in frame.planes])
    assert np.abs(found - expected).max() <= ("tmix" in graph)  # its rounding differs between versions


@pytest.mark.parametrize(
    ("graph", "changes", "count"),
    [
        ("scale=16:8", {"width": 16, "height": 8}, 8),
        ("format=gray10le", {"family": "gray", "depth": 10}, 8),
        ("dctdnoiz=4", {"family": "yuv", "subsampling": (2, 2)}, 8),  # it works in RGB
        ("framestep=2", {"rate": Fraction(25, 2)}, 4),
        ("bwdif=send_field", {"rate": 50, "field_order": "progressive"}, 16),
        ("trim=end_frame=3", {"rate": 25}, 3),
    ],
)
def test_the_format_follows_the_graph(graph, changes, count):
    scene = moving_scene(32, 32, 8)
    format, frames = run(graph, Clip(replace(scene.format, field_order="top"), scene))
    assert {key: getattr(format, key) for key in changes} == changes
    assert [frame.index for frame in frames] == list(range(count))


@pytest.mark.parametrize("full_range", [None, False, True])
def test_a_filter_that_works_in_rgb_keeps_the_levels(full_range):
    format = Format(32, 32, "yuv", (2, 2), matrix="bt709" if full_range else None, full_range=full_range)
    frame = Frame(tuple(map(np.full, format.plane_shapes, (200, 110, 140))), Fraction(0), 0)
    new, [result] = run("colorchannelmixer", Clip(format, [frame]))
    assert new == format
    assert [plane.mean() for plane in result.planes] == pytest.approx([200, 110, 140], abs=1.5)


def test_threads_change_nothing():
    one, three = (run("nlmeans=s=5:r=5", moving_scene(48, 48, 2), threads)[1] for threads in (1, 3))
    assert all(np.array_equal(a.planes[0], b.planes[0]) for a, b in zip(one, three, strict=True))


def test_quoting_loses_one_level():
    assert [each.options for each in parse(r"a='x,y'\;z , b=c\\:d ")] == ["x,y;z", r"c\:d"]


@pytest.mark.parametrize(
    ("graph", "words"),
    [
        ("nlmean", "Did you mean 'nlmeans'"),
        ("nlmeans=strength=3", "refuses the options of nlmeans.*strength"),
        ("nlmeans=s=1000", "out of range"),
        ("hflip,", "expected at its end"),
        ("", "expected at its end"),
        ("lutyuv=y='val", "expected at"),
        ("split", "has 1 and 2"),
        ("[a]hflip[b];[c]vflip", "has 2 and 2"),
        ("[a][b]hflip", "too few for its labels"),
        ("concat=n=1:a=1", "only video"),
    ],
)
def test_a_wrong_graph_is_refused_before_decoding(graph, words):
    with pytest.raises(PipelineError, match=words):
        pipeline(graph)


def test_a_graph_that_does_not_fit_the_clip_says_so():
    with pytest.raises(VidfiltError, match=r"crop=99:99 on 32x32.*too big"):
        run("crop=99:99", moving_scene(32, 32, 1))


@pytest.mark.parametrize(
    "graph",
    [
        "movie={file}[m];[in][m]overlay",
        "movie='http\\://127.0.0.1\\:{port}/a.mp4'[m];[in][m]overlay",
        "frei0r={file}",
        "ladspa={file}",
        "zmq=b='tcp\\://127.0.0.1\\:{port}'",
        "sendcmd=c='0 curves plot {file}',curves",
        "lut3d={file}",
        "split,libvmaf=log_path={file}",
        "split,psnr={file}",
        "split,psnr=f={file}",
        "split,ssim=stats_'file'={file}",
        "split,ssim=eof_action=pass: stats_file ={file}",
        "curves=preset=vintage:pl\\ot={file}",
        "curves=/plot={file}",
        "metadata=mode=print:file={file}",
        "deshake=filename={file}",
        "vmafmotion@x={file}",
    ],
)
def test_a_graph_cannot_reach_outside(graph, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as server:
        with pytest.raises(PipelineError, match=r"not allowed|has no filter|name=value"):
            pipeline(graph.format(file=tmp_path / "file", port=server.getsockname()[1]))
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()
    assert not list(tmp_path.iterdir())


def test_filters_with_file_options_work_without_them():
    scene = moving_scene(32, 32, 1)
    [frame] = frames = list(scene)
    _, [lighter] = run("curves=preset=lighter", Clip(scene.format, frames))
    assert lighter.planes[0].mean() > frame.planes[0].mean() + 5
