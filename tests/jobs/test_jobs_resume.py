"""Journals, and folders of files."""

import json
import os
import shutil
from fractions import Fraction
from pathlib import Path

import pytest

from job_tools import contents, hidden, make, seen, short_segments, smear  # noqa: F401
from vidfilt import VidfiltError
from vidfilt.jobs.journal import Journal, claimed, folder_for
from vidfilt.jobs.segment_file import facts_of, packets_of

WORK = Path(".out.mkv.segments")


@pytest.fixture
def stopped(short_segments):  # noqa: F811
    """A job that failed in the third of its four segments."""
    pipeline = smear(orders=".")
    pipeline.run(make("in.mkv", "-c:v ffv1 -g 1"), "single.mkv", threads=1)
    Path("fail-50").touch()
    with pytest.raises(VidfiltError, match="as ordered"):
        pipeline.run("in.mkv", "out.mkv", resume=True, threads=1)
    assert not Path("out.mkv").exists()
    Path("fail-50").unlink()
    Path("log").unlink()
    return pipeline


def finishes(pipeline, **options):
    report = pipeline.run("in.mkv", "out.mkv", resume=True, threads=1, **options)
    assert contents("out.mkv") == contents("single.mkv")
    assert not hidden()
    return report


def test_a_job_carries_on_where_it_stopped(stopped):
    states = []
    report = finishes(stopped, progress=lambda *state: states.append(state))
    assert report.data["segments"]["reused"] == 2
    assert min(seen())[0] == report.data["segments"]["starts"][2] - 2
    assert states == sorted(states)
    assert states[0][0] >= 38
    assert states[-1] == (80, 80)


@pytest.mark.parametrize(
    "damage", [lambda data: data[:-9], lambda data: data[:99] + bytes([data[99] ^ 1]) + data[100:], lambda _: b"", None]
)
def test_a_damaged_or_misplaced_segment_is_made_again(stopped, damage):
    first, second = sorted(WORK.glob("*.segment"))
    first.write_bytes(damage(first.read_bytes()) if damage else second.read_bytes())
    report = finishes(stopped)
    assert report.data["segments"]["reused"] == 1
    assert "00000.segment is damaged" in report.warnings[0]


@pytest.mark.parametrize("damage", [lambda text: text[:50], lambda text: text.replace('"first": 0', '"first": 1')])
def test_a_damaged_journal_is_noticed(stopped, damage):
    (WORK / "journal.json").write_text(damage((WORK / "journal.json").read_text()))
    assert "is damaged" in finishes(stopped).warnings[0]


def test_a_change_is_named_and_costs_nothing_unless_told(stopped):
    changes = {
        "smear.gain changed": stopped.set({"smear.gain": 2}),
        "encode.codec changed": stopped.set({"encode.codec": "h264"}),
        "the pipeline changed": smear(orders=".", after=["detect_cuts"]),
    }
    for words, pipeline in changes.items():
        with pytest.raises(VidfiltError, match=words):
            pipeline.run("in.mkv", "out.mkv", resume=True)
    Path("smear.py").write_text(Path("smear.py").read_text() + "# edited")
    with pytest.raises(VidfiltError, match=r"the plugin smear\.py changed"):
        stopped.run("in.mkv", "out.mkv", resume=True)
    assert finishes(smear(orders=".")).data["segments"]["reused"] == 2


def test_a_changed_input_is_noticed_even_with_its_old_size_and_date(stopped):
    status, data = Path("in.mkv").stat(), Path("in.mkv").read_bytes()
    Path("in.mkv").write_bytes(data.replace(b"Lavf", b"Lavg", 1))
    os.utime("in.mkv", ns=(status.st_atime_ns, status.st_mtime_ns))
    with pytest.raises(VidfiltError, match="the input changed"):
        stopped.run("in.mkv", "out.mkv", resume=True)
    assert finishes(stopped, overwrite=True).data["segments"]["reused"] == 0


def test_two_jobs_cannot_share_an_output(stopped):
    with claimed(folder_for("out.mkv"), "out.mkv"), pytest.raises(VidfiltError, match="another job"):
        stopped.run("in.mkv", "out.mkv", resume=True)
    assert finishes(stopped).data["segments"]["reused"] == 2


def test_a_journal_of_version_1_opens_and_a_later_one_is_refused():
    folder = Path(shutil.copytree(Path(__file__).parents[1] / "data" / "journal-v1", "journal"))
    journal = Journal.load(folder)
    assert [(each.first, each.stop, each.last) for each in journal.segments] == [(0, 20, False), (20, 40, True)]
    assert journal.segments[1].read_since == Fraction(17, 25)
    assert journal.identity["encode.lossless"] == "true"
    assert facts_of(journal.path(0), f"{journal.key}-0")["times"][1] == "1/25"
    assert [packet.pts for packet in packets_of(journal.path(0))] == list(range(0, 800, 40))
    stored = json.loads((folder / "journal.json").read_text())
    (folder / "journal.json").write_text(json.dumps(stored | {"version": 2}))
    with pytest.raises(VidfiltError, match="has version 2"):
        Journal.load(folder)


def test_segments_of_the_first_release_are_kept_until_the_user_gives_them_up():
    folder = Path(shutil.copytree(Path(__file__).parents[1] / "data" / "journal-v1", folder_for("out.mkv")))
    source = make("in.mkv", frames=40)
    with pytest.raises(VidfiltError, match=r"begun by another vidfilt \(0\.1\.0\).*Install that to carry on"):
        smear().run(source, "out.mkv", resume=True)
    assert (folder / "00000.segment").exists()
    report = smear().run(source, "out.mkv", resume=True, overwrite=True)
    assert "starts again" in report.warnings[0]
    assert report.data["segments"]["reused"] == 0


def test_a_folder_skips_what_is_finished_and_outlasts_a_bad_file(cli):
    Path("in/deep").mkdir(parents=True)
    make("in/deep/b.mpg", frames=7)
    make("in/z.mp4", frames=5)
    Path("in/bad.mp4").write_text("not a video")
    Path("in/notes.txt").touch()
    Path("copy.yaml").write_text("stages: [decode, encode]")
    status, _, errors = cli("run", "copy.yaml", "in", "in/out", "--threads", 1)
    assert status == 1
    assert "2 done, 0 skipped as finished, 1 failed, 1 ignored" in errors
    assert "bad.mp4 is not a video" in errors
    assert [len(contents(f"in/out/{name}")["frames"]) for name in ("deep/b.mpg.mkv", "z.mp4")] == [7, 5]

    written = Path("in/out/z.mp4").stat().st_mtime_ns
    shutil.copy("in/z.mp4", "in/bad.mp4")
    status, _, errors = cli("run", "copy.yaml", "in", "in/out", "--resume")
    assert (status, Path("in/out/z.mp4").stat().st_mtime_ns) == (0, written)
    assert "1 done, 2 skipped" in errors
    assert "3 done" in cli("run", "copy.yaml", "in", "in/out", "-y")[2]
    assert "holds the input" in cli("denoise", "in", "in", "-y")[2]
    assert "is a file" in cli("denoise", "in", "copy.yaml")[2]
    assert not hidden()
