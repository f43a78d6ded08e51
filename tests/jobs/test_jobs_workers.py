"""Local workers, which need no Dask."""

import logging
import os
import signal
import subprocess
import sys
from collections import Counter
from pathlib import Path

import psutil
import pytest

from job_tools import contents, hidden, make, seen, short_segments, smear, wait_for  # noqa: F401
from vidfilt import Frame, FrameFilter, Pipeline, VidfiltError, load_registry

TALKER = """
import logging, os
from dataclasses import dataclass
from vidfilt import Clip, Surveyor

@dataclass
class Level:
    peak: float

class Talker(Surveyor):
    dies: bool = False
    curve: object = abs

    def survey(self, clip):
        return Level(max(float(frame.planes[0].mean()) for frame in clip))

    def apply(self, clip: Clip) -> Clip:
        return clip.map(self.scaled)

    def scaled(self, frame):
        if frame.index == 50:
            if self.dies:
                os._exit(9)
            print("printed", flush=True)
            logging.getLogger("talker").warning("at %d, 100%%", frame.index)
        return frame.with_planes(self.curve(plane) * 99 / self.findings.peak for plane in frame.planes)
"""


@pytest.fixture
def pipeline(short_segments, tmp_path):  # noqa: F811
    smear().run(make("in.ts", "-c:v libx264 -g 12", frames=120), "single.mkv", threads=1)
    before = set(psutil.Process().children())
    yield smear(orders=str(tmp_path))
    assert set(psutil.Process().children()) <= before


def talker(**values):
    Path("talker.py").write_text(TALKER)
    stages = ["decode", {"talker": values}, {"encode": {"lossless": True}}]
    return Pipeline(stages, registry=load_registry(["talker.py"]))


def test_they_give_the_frames_of_a_single_pass_though_one_is_killed(pipeline):
    Path("kill-70").touch()
    states = []
    report = pipeline.run("in.ts", "out.mkv", workers=2, threads=1, progress=lambda *state: states.append(state))
    assert contents("out.mkv") == contents("single.mkv")
    middles = Counter(index for index, _ in seen() if index - 8 in report.data["segments"]["starts"])
    assert sorted(middles.values()) == [1, 1, 1, 1, 1, 2]
    assert len({process for _, process in seen()} - {os.getpid()}) == 3
    assert states == sorted(states, key=lambda state: state[0]) and states[-1] == (120, 120)
    assert not hidden()


def test_a_plugins_objects_reach_them_and_its_messages_come_back(pipeline, caplog, capfd, monkeypatch, tmp_path):
    Path("sitecustomize.py").write_text("print('a greeting\\nof its own', end='', flush=True)")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    inverting = talker(curve=lambda plane: 255 - plane)
    inverting.run("in.ts", "out.mkv", workers=1)
    assert ("talker", logging.WARNING, "at 50, 100%") in caplog.record_tuples
    assert "printed" in capfd.readouterr().err
    inverting.run("in.ts", "one.mkv")
    assert contents("out.mkv") == contents("one.mkv")


def test_a_segment_that_kills_every_worker_is_named(pipeline, monkeypatch):
    monkeypatch.setitem(sys.modules, "cloudpickle", None)  # as without Dask
    with pytest.raises(VidfiltError, match=r"each worker that took frames \d+ to \d+ died"):
        talker(dies=True).run("in.ts", "out.mkv", workers=1)
    assert not (hidden() or Path("out.mkv").exists())


def test_a_failure_stops_the_other_worker_and_keeps_what_is_finished(pipeline):
    Path("wait-10").touch()
    Path("fail-70").touch()
    with pytest.raises(VidfiltError, match="as ordered") as failure:
        pipeline.run("in.ts", "out.mkv", workers=2, threads=1, resume=True)
    assert "in obey" in failure.value.__notes__[0]
    assert not list(Path().glob(".*/*.part"))
    Path("wait-10").unlink()
    Path("fail-70").unlink()
    assert pipeline.run("in.ts", "out.mkv", resume=True).data["segments"]["reused"] >= 2
    assert contents("out.mkv") == contents("single.mkv")


class Unshared(FrameFilter):
    def filter(self, frame: Frame) -> Frame:
        return frame


def test_what_they_lack_is_named_before_any_work(pipeline, tmp_path):
    with pytest.raises(VidfiltError, match="a worker lacks the stage unshared"):
        smear(after=[Unshared()], orders=str(tmp_path)).run("in.ts", "out.mkv", workers=1)
    assert not (hidden() or Path("log").exists())


def test_a_folder_shares_them_and_a_file_that_fails_costs_no_other(pipeline):
    Path("in").mkdir()
    for name in "abc":
        Path(f"in/{name}.ts").write_bytes(Path("in.ts").read_bytes() if name != "b" else b"broken")
    files = pipeline.run("in", "out", workers=2, threads=1).data["files"]
    assert (files["done"], list(files["failed"])) == (["a.ts", "c.ts"], ["b.ts"])
    assert len({process for _, process in seen()}) == 2
    pipeline.run("in.ts", "single.ts", threads=1)
    assert contents("out/a.ts") == contents("out/c.ts") == contents("single.ts")


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize("ending", ["kill", "Ctrl-C"])
def test_they_open_no_port_and_end_with_their_client_whose_job_resumes(pipeline, tmp_path, ending):
    Path("smear.yaml").write_text(f"stages: [decode, {{smear: {{orders: '{tmp_path}'}}}}, encode]")
    Path("signal.py").write_text("raise SystemExit('a module from the working folder was imported')")
    program = "from vidfilt.jobs import cutting as c; c.LENGTH, c.CONTEXTS = 20, 0; import vidfilt.cli as v; v.main()"
    arguments = "run smear.yaml in.ts out.mkv --plugin smear.py --lossless --workers 2 --threads 1 --resume"
    command = [sys.executable, "-P", "-c", program, *arguments.split()]
    Path("wait-110").touch()
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True) as process:
        try:
            wait_for(lambda: len(list(Path().glob(".*/*.segment"))) == 5)
            family = [psutil.Process(process.pid), *psutil.Process(process.pid).children(recursive=True)]
            assert len(family) == 3 and not any(each.net_connections() for each in family)
        finally:
            process.kill() if ending == "kill" else os.killpg(process.pid, signal.SIGINT)
        wait_for(lambda: all(map(has_ended, family)))
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == (-signal.SIGKILL if ending == "kill" else 130)
    Path("wait-110").unlink()
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "6, of which 5 from an earlier run" in done.stderr
    assert [line.split(":")[0] for line in done.stderr.splitlines()] == ["Output", "Kept", "Segments", "Done"]
    assert contents("out.mkv") == contents("single.mkv")
    assert not hidden()
