"""The threads and workers that vidfilt chooses by itself."""

import os
from collections import namedtuple
from pathlib import Path

import pytest
from typer.testing import CliRunner

from job_tools import contents, hidden, make, short_segments  # noqa: F401
from vidfilt import Format, cli
from vidfilt.jobs import cutting, dispatch, sizing
from vidfilt.native import threads


@pytest.fixture
def denoise(monkeypatch):
    """On 12 cores, where 80 frames are enough for two workers."""
    for module in "api", "dispatch":
        monkeypatch.setattr(f"vidfilt.jobs.{module}.available_cores", lambda: 12)
    monkeypatch.setattr(sizing.spans, "margin", lambda *_: 40 // sizing.CONTEXTS)
    make("in.mkv", "-c:v ffv1 -vf noise=alls=20:allf=t")

    def run(words, command="denoise"):
        result = CliRunner().invoke(cli.app, [command, *words.split(), "--preset", "fast"])
        assert result.exit_code == 0, result.output
        return result.output

    return run


@pytest.fixture
def no_workers(monkeypatch):
    monkeypatch.setattr("vidfilt.jobs.workers.started", lambda *_: pytest.fail("workers were started"))


@pytest.mark.parametrize("command", ["denoise", "restore"])
def test_a_long_job_on_a_large_machine_gets_workers_and_the_same_frames(denoise, command):
    said = denoise("in.mkv many.mkv --lossless", command)
    assert "Using 2 processes for 12 cores" in said and "Segments:" in said and "warning" not in said
    assert "Segments:" not in denoise("in.mkv one.mkv --lossless --threads 2", command)
    assert contents("many.mkv") == contents("one.mkv")
    assert not hidden()


@pytest.mark.parametrize(
    "words", ["out.mkv --threads 12", 'out.mkv --set encode.options={"g":48}', "out.mkv --end 2", "out.gif"]
)
def test_it_stays_one_pass_where_that_was_asked_for_or_is_as_good(denoise, no_workers, words):
    said = denoise(f"in.mkv {words}")
    assert "process" not in said and "one pass" not in said


def test_a_file_that_only_this_process_can_name_stays_one_pass(denoise, no_workers):
    with Path("in.mkv").open("rb") as file:
        assert "80 frames" in denoise(f"/dev/fd/{file.fileno()} out.mkv")


def test_segments_of_an_earlier_run_are_left_alone(denoise, no_workers):
    Path(".out.mkv.segments").mkdir()
    Path(".out.mkv.segments/00000.segment").touch()
    assert "add --resume" in denoise("in.mkv out.mkv")
    assert Path(".out.mkv.segments/00000.segment").exists()


def test_a_disk_without_room_for_the_video_twice_gets_one_pass(denoise, monkeypatch):
    raw = 64 * 48 * 3 // 2 * 80
    monkeypatch.setattr(sizing.shutil, "disk_usage", lambda _: namedtuple("Usage", "free")(raw * 3 // 2))
    assert "processes" not in denoise("in.mkv exact.mkv --lossless")
    assert "processes" in denoise("in.mkv compact.mkv")


def test_an_input_that_is_touched_meanwhile_is_filtered_in_one_pass(denoise, monkeypatch):
    cut = cutting.cut
    monkeypatch.setattr(cutting, "cut", lambda *each: os.utime("in.mkv", (0, 0)) or cut(*each))
    said = denoise("in.mkv out.mkv")
    assert "after all, because in.mkv changed while the job ran." in said and "80 frames" in said
    assert not hidden()


def test_workers_that_cannot_start_cost_only_time(denoise, monkeypatch):
    monkeypatch.setattr("vidfilt.jobs.workers._PROGRAM", "pass")
    said = denoise("in.mkv out.mkv")
    assert "after all, because each worker" in said and "80 frames" in said


def test_a_job_that_proves_uncuttable_goes_on_without_a_warning(denoise, monkeypatch):
    def refuse(*_):
        raise dispatch.Uncuttable("it was told so")

    monkeypatch.setattr(cutting, "cut", refuse)
    said = denoise("in.mkv out.mkv")
    assert "after all, because it was told so" in said and "warning" not in said and "80 frames" in said


@pytest.mark.parametrize(
    ("size", "frames", "cores", "gigabytes", "count"),
    [
        ((352, 288), 90_000, 8, 32, 4),
        ((720, 576), 90_000, 16, 32, 4),
        ((1920, 1080), 90_000, 12, 32, 1),
        ((1920, 1080), 90_000, 32, 32, 4),
        ((1920, 1080), 2_000, 32, 32, 2),
        ((1920, 1080), None, 32, 32, 0),
        ((1920, 1080), 90_000, 32, 12, 2),
        ((3840, 2160), 90_000, 32, 32, 1),
    ],
)
def test_the_count_fits_the_cores_the_length_and_the_memory(size, frames, cores, gigabytes, count, monkeypatch):
    monkeypatch.setattr(sizing, "memory_limit", lambda: gigabytes * 1e9)
    assert sizing._useful(Format(*size, "yuv", (2, 2), frame_count=frames), cores, 100, 65) == count


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({}, 64),
        ({"cpu.max": "max 100000"}, 64),
        ({"cpu.max": "250000 100000"}, 3),
        ({"cpu.max": "9900000 100000"}, 64),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64),
        ({"cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000"}, 1),
    ],
)
def test_a_container_gets_the_threads_that_it_has_time_for(files, cores, tmp_path, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(threads, "CGROUP", tmp_path)
    (tmp_path / "cpu").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text + "\n")
    assert threads.available_cores() == cores
