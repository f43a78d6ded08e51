"""A real scheduler and worker processes, on loopback."""

import logging
import os
import resource
import socket
from collections import Counter
from contextlib import chdir
from pathlib import Path

import distributed
import pytest

from job_tools import contents, hidden, make, seen, short_segments, smear, wait_for  # noqa: F401
from vidfilt import Frame, FrameFilter, Pipeline, VidfiltError, load_registry
from vidfilt.jobs import cluster as clusters

LEVEL = """
from vidfilt import Clip, Job, Surveyor

class Level(Surveyor):
    def survey(self, clip):
        return max(frame.planes[0].mean() for frame in clip)

    def apply(self, clip: Clip, job: Job) -> Clip:
        return clip.map(lambda f: job.add_up("seen", f, 1) or f.with_planes(p * 99 / self.findings for p in f.planes))
"""


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with (
        chdir(tmp_path_factory.mktemp("elsewhere")),  # so that a relative path would be missed
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, silence_logs=logging.CRITICAL, **settings
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def pipeline(short_segments, tmp_path):  # noqa: F811
    smear().run(make("in.ts", "-c:v libx264 -g 12", frames=120), "single.mkv", threads=1)
    return smear(orders=str(tmp_path))


def run(pipeline, client, source="in.ts", output="out.mkv", **options):
    return pipeline.run(source, output, scheduler=client.scheduler.address, threads=1, **options)


def test_workers_give_the_frames_of_a_single_pass_under_one_progress_bar(client, pipeline):
    states = []
    run(pipeline, client, progress=lambda *state: states.append(state))
    assert contents("out.mkv") == contents("single.mkv")
    assert {process for _, process in seen()} == set(client.run(os.getpid).values())
    counts = [done for done, _ in states]
    assert counts == sorted(counts)
    assert states[-1] == (120, 120)
    assert not hidden()


def test_workers_are_given_the_findings_of_a_survey_across_a_change_of_rate(client, short_segments):  # noqa: F811
    Path("level.py").write_text(LEVEL)
    stages = ["decode", {"select": {"every": 2}}, "level", {"encode": {"lossless": True}}]
    pipeline = Pipeline(stages, registry=load_registry(["level.py"]))
    single, joined = pipeline.run(make("in.mkv"), "single.mkv"), run(pipeline, client, "in.mkv")
    assert len(joined.data["segments"]["starts"]) == 2
    assert joined.data["seen"] == single.data["seen"] == 40
    assert contents("out.mkv") == contents("single.mkv")


def test_a_killed_worker_costs_only_its_segment(client, pipeline):
    Path("kill-70").touch()
    starts = run(pipeline, client).data["segments"]["starts"]
    assert not Path("kill-70").exists()
    assert contents("out.mkv") == contents("single.mkv")
    middles = Counter(index for index, _ in seen() if index - 8 in starts)
    assert sorted(middles.values()) == [1, 1, 1, 1, 1, 2]
    assert not hidden()
    client.wait_for_workers(2)


def test_a_full_disk_is_named_and_loses_no_finished_segment(client, pipeline):
    Path("fail-110").touch()
    with pytest.raises(VidfiltError, match="as ordered"):
        run(pipeline, client, resume=True)
    wait_for(lambda: not any(client.run(lambda dask_worker: len(dask_worker.active_threads)).values()))
    Path("fail-110").unlink()
    finished = len(list(Path().glob(".*/*.segment")))
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    small = 5000, limits[1]  # writes beyond it fail part-way, as on a full disk

    client.run(resource.setrlimit, resource.RLIMIT_FSIZE, small)
    try:
        with pytest.raises(VidfiltError, match=r"cannot write .*\.segment: File too large"):
            run(pipeline, client, resume=True)
    finally:
        client.run(resource.setrlimit, resource.RLIMIT_FSIZE, limits)
    resource.setrlimit(resource.RLIMIT_FSIZE, small)  # now it is the join that finds no room
    try:
        with pytest.raises(VidfiltError, match=r"cannot write out\.mkv: File too large"):
            run(pipeline, client, resume=True)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert 3 <= finished < 6
    assert not Path("out.mkv").exists()
    assert run(pipeline, client, resume=True).data["segments"]["reused"] == 6
    assert contents("out.mkv") == contents("single.mkv")
    assert not hidden()


class Unshared(FrameFilter):
    def filter(self, frame: Frame) -> Frame:
        return frame


def test_a_worker_that_cannot_do_the_job_is_reported_before_any_work(client, pipeline, tmp_path):
    with pytest.raises(VidfiltError, match=r"the worker tcp://127.* lacks the stage unshared"):
        run(smear(after=[Unshared()], orders=str(tmp_path)), client)
    with open("in.ts", "rb") as file:  # noqa: PTH123
        private = f"/dev/fd/{os.dup2(file.fileno(), 900)}"  # a name that only this process has
        with pytest.raises(VidfiltError, match=f"cannot see {private}"):
            run(pipeline, client, private)
        os.close(900)
    pipeline._registry.plugins["io"] = "99"
    with pytest.raises(VidfiltError, match=r"has version .* of the plugin 'io', where the client has 99"):
        run(pipeline, client)
    pipeline._registry.plugins["rare"] = "1"
    pipeline._registry._owners["stages", "decode"] = "rare"
    with pytest.raises(VidfiltError, match="lacks the plugin 'rare'"):
        run(pipeline, client)
    assert not Path("log").exists()
    assert not hidden()


def test_a_folder_shares_the_cluster(client, pipeline):
    Path("in").mkdir()
    for name in "abc":
        Path(f"in/{name}.ts").write_bytes(Path("in.ts").read_bytes() if name != "b" else b"broken")
    files = run(pipeline, client, "in", "out").data["files"]
    assert (files["done"], list(files["failed"])) == (["a.ts", "c.ts"], ["b.ts"])
    pipeline.run("in.ts", "single.ts", threads=1)
    assert contents("out/a.ts") == contents("out/c.ts") == contents("single.ts")
    assert not hidden()


def test_a_scheduler_that_is_not_there_is_named(pipeline, monkeypatch):
    monkeypatch.setattr(clusters, "CONNECT_SECONDS", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(VidfiltError, match="cannot reach a Dask scheduler"):
            pipeline.run("in.ts", "out.mkv", scheduler=f"127.0.0.1:{closed.getsockname()[1]}")
