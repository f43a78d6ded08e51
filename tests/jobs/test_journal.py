"""A damaged journal is only a job to start again, and a job's folder has one owner."""

import json
from pathlib import Path

import pytest

from vidfilt import Pipeline, VidfiltError
from vidfilt.jobs.journal import NAME, Journal, claimed, folder_for
from vidfilt.testing import moving_scene

STORED = (Path(__file__).parents[1] / "data" / "journal-v1" / NAME).read_text()


def edited(**changes):
    return json.dumps(json.loads(STORED) | changes)


@pytest.mark.parametrize(
    "text",
    [
        "[" * 100_000,
        edited(version="1"),
        edited(identity=[]),
        edited(segments=[]),
        edited(segments=[json.loads(STORED)["segments"][0] | {"read_since": "1e999999999"}]),
    ],
    ids=["nested", "version in quotes", "identity", "no segment", "vast time"],
)
def test_a_damaged_journal_is_not_taken_up(tmp_path, text):
    (tmp_path / NAME).write_text(STORED)
    assert Journal.load(tmp_path)
    (tmp_path / NAME).write_text(text)
    assert Journal.load(tmp_path) is None


def test_a_folder_has_one_job_at_a_time_and_goes_with_it(tmp_path):
    folder = tmp_path / "segments"
    with claimed(folder, "a.mkv"), pytest.raises(VidfiltError, match="another job"), claimed(folder, "a.mkv"):
        pass
    assert not folder.exists()


def test_a_stopped_job_keeps_its_journal_and_no_part_file(tmp_path):
    with claimed(tmp_path, "a.mkv"):
        (tmp_path / NAME).write_text(STORED)
        (tmp_path / "00000.segment.0a0b0c0d.part").touch()
    assert sorted(each.name for each in tmp_path.iterdir()) == [NAME, "lock"]


def test_a_single_pass_tells_of_segments_that_it_does_not_take_up(tmp_path):
    output, copying = tmp_path / "a.mkv", Pipeline(["decode", "encode"])
    assert not copying.run(moving_scene(32, 32, 2), output).warnings
    (folder := folder_for(str(output))).mkdir()
    (folder / "00000.segment").write_text("work")
    [warning] = copying.run(moving_scene(32, 32, 2), output, overwrite=True).warnings
    assert "--resume" in warning
    assert str(folder) in warning
    assert (folder / "00000.segment").read_text() == "work"
