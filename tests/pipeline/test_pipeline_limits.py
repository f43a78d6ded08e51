"""A small hostile file is stopped by a count, before it can cost time or memory."""

import pytest

from vidfilt import Pipeline, PipelineError
from vidfilt.pipeline import reader, recipe


@pytest.fixture
def low_limit(monkeypatch):
    for module in (reader, recipe):
        monkeypatch.setattr(module, "MAX_VALUES", 500)


def test_a_megabyte_of_spaces_is_only_a_comment():
    assert "encode" in str(Pipeline.parse("stages: [decode, encode]\n#" + " " * 1_000_000 + "x\n"))


def test_reading_stops_at_the_limit_and_not_at_the_end(low_limit):
    with pytest.raises(PipelineError, match="pipeline:1: the file has over 500 values"):
        Pipeline.parse("stages: [" + "a," * 500_000 + "@ not YAML")


def test_parameters_count_each_time_that_they_are_used(low_limit):
    text = f"parameters: {{p: [{'1, ' * 30}]}}\nstages:\n - decode\n - mix: {{weights: [{'$p, ' * 30}]}}"
    with pytest.raises(PipelineError, match=r"pipeline:4: .* over 500 values"):
        Pipeline.parse(text)


def test_so_do_files(low_limit, tmp_path):
    (tmp_path / "long.yaml").write_text("stages: [decode, encode]\n" + "# a comment\n" * 400)
    (tmp_path / "many.yaml").write_text("stages:\n - decode\n" + " - use: long.yaml\n" * 20)
    with pytest.raises(PipelineError, match="over 500 values"):
        Pipeline.load(tmp_path / "many.yaml")


@pytest.mark.parametrize(
    ("stage", "message"),
    [("{decode: {start: " + "1" * 500_000 + "x}}", "give a time"), ("decode, {use: " + "a" * 5000 + "}", "no file")],
    ids=["time", "name"],
)
def test_a_long_value_is_only_a_wrong_one(stage, message):
    with pytest.raises(PipelineError, match=message):
        Pipeline.parse(f"stages: [{stage}]")
