"""Pipelines as people type them."""

import json
from fractions import Fraction
from pathlib import Path

import jsonschema
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from footage import registry
from vidfilt import Pipeline, PipelineError
from vidfilt.pipeline.reader import read_text
from vidfilt.pipeline.schema import pipeline_schema

CLEAN = """\
version: 1
stages:
  - decode: {start: 90}
  - estimate_noise: {sigma: 0.001}
  - ms2t_analysis: {window: triangular, stagger: false, basis: dct}
  - hard_shrink
  - ms2t_synthesis
  - encode: {lossless: true}
"""
seeded = settings(derandomize=True, deadline=None, max_examples=150, database=None)


@pytest.fixture
def load(tmp_path):
    def load(text, name="clean.yaml", **values):
        (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return Pipeline.load(tmp_path / name, values, registry=registry())

    return load


def stages(pipeline):
    return [node.stage for node in pipeline._nodes]


@pytest.mark.parametrize(
    "typed",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", " \t\n"),
        CLEAN.replace("  - ", "\xa0\xa0- "),
        CLEAN.replace("0.001", "1e-3"),
        CLEAN.replace("false", "no").replace("true", "Yes"),
        CLEAN.replace("90", "1:30"),
        CLEAN.replace("90", "'00:01:30.0'"),
        CLEAN.replace("_", "-"),
        CLEAN.upper(),
        CLEAN.removeprefix("version: 1\n"),
        "---\n" + CLEAN.replace("hard_shrink", "hard_shrink:  # as it comes"),
        json.dumps(yaml.safe_load(CLEAN)),
    ],
    ids=range(17),
)
def test_other_spellings_give_the_same_pipeline(load, typed):
    assert stages(load(typed)) == stages(load(CLEAN))
    assert stages(load(typed))[0].start == Fraction(90)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("window", "windw", r"clean.yaml:5: ms2t_analysis has no parameter 'windw'. Did you mean 'window'\?"),
        ("triangular", "triangle", r"clean.yaml:5: .*Did you mean 'triangular'"),
        (
            "basis: dct",
            "hop: 99",
            r"clean.yaml:5: ms2t_analysis.hop is '99', but it should be less than or equal to 64",
        ),
        ("basis: dct", "hop: 17", r"clean.yaml:5: .*leaves gaps"),
        ("hard_shrink", "hard_shrnk", r"clean.yaml:6: there is no stage 'hard_shrnk'. Did you mean 'hard_shrink'"),
        ("hard_shrink", "fast", r"clean.yaml:6: .*write 'use: fast'"),
        ("  - hard", "\t- hard", r"clean.yaml:6: .*tab"),
        ("basis: dct", "window: sine", r"clean.yaml:5: duplicate key 'window'"),
        ("basis: dct", "Window: sine", r"clean.yaml:5: duplicate key 'Window'"),
        ("0.001", "0,5", r"clean.yaml:4: '0,5' has a decimal comma. Write 0.5"),
        (" {sigma: 0.001}", "\n      sigma: 0,5", r"clean.yaml:5: .*decimal comma"),
        ("sigma: 0.001", "sigma:5", r"clean.yaml:4: .*space after the colon"),
        ("0.001", ".nan", r"clean.yaml:4: estimate_noise.sigma"),
        ("version: 1", "version: 2", r"clean.yaml:1: .*version 2.*Upgrade"),
        ("0.001", "!!python/name:os.getcwd ''", r"clean.yaml:4: .*never runs code"),
        (
            "  - estimate_noise: {sigma: 0.001}\n",
            "",
            r"clean.yaml:5: hard_shrink needs a NoiseProfile. Put estimate_noise",
        ),
        ("  - ms2t_synthesis\n", "", r"clean.yaml:7: encode reads a Clip.*ms2t_synthesis turns a Spectrum into a Clip"),
        ("lossless: true", "from: nowhere", r"clean.yaml:8: no stage above this one has the id 'nowhere'"),
        ("0.001", "$level", r"clean.yaml:4: 'level' is not under 'parameters'"),
        ("hard_shrink", "use: clean.yaml", r"uses itself"),
    ],
)
def test_a_mistake_gets_its_line_and_its_fix(load, old, new, message):
    with pytest.raises(PipelineError, match=message):
        load(CLEAN.replace(old, new))


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        (CLEAN + "#" * (1 << 20), "over 1 MiB"),
        ("stages: " + "[" * 5000, "32 levels"),
        ("a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(25)), "aliases expanded"),
        ("a: &a " + "x" * 9000 + "\nb: [" + "*a, " * 900 + "]", "aliases expanded"),
        ("stages: &a [*a]", "aliases expanded"),
        ("stages: [decode" + ", detect_cuts" * 300 + "]", "over 256 stages"),
    ],
    ids=["size", "nesting", "aliases", "long aliases", "cycle", "stages"],
)
def test_limits_are_refused(load, text, limit):
    with pytest.raises(PipelineError, match=limit):
        load(text)


def test_parameters_pass_into_a_used_pipeline_and_settings_win(load, tmp_path):
    load("parameters: {level: 3}\nstages: [decode, {add_noise: {sigma: $level}}, encode]", "inner.yaml")
    outer = "parameters: {x: 7}\nstages: [decode, {use: {pipeline: inner.yaml, level: $x}}, {use: inner.yaml}, encode]"
    assert [each.name for each in stages(load(outer))] == ["decode", "add_noise", "add_noise", "encode"]
    for values, expected in ({}, [7, 3]), ({"x": 9}, [9, 3]), ({"add_noise.sigma": 1}, [1, 1]):
        assert [each.sigma for each in stages(load(outer, **values))[1:3]] == expected
    assert stages(load("stages: [decode, {estimate_noise: {profile: a.json}}]"))[1].profile == tmp_path / "a.json"


def test_a_pipeline_of_version_1_opens():
    pipeline = Pipeline.load(Path(__file__).parents[1] / "data" / "pipeline-v1.yaml", registry=registry())
    last = pipeline._nodes[-2]
    assert [pipeline._nodes[wire.node].label for wire in last.wires] == ["tv_decompose (parts)", "keep_grain"]
    assert (last.stage.weights, stages(pipeline)[0].start) == ([0.25, 0.75], 90)


@seeded
@given(st.data())
def test_any_damage_gives_a_pipeline_or_a_pipeline_error(data):
    text = CLEAN
    pieces = st.sampled_from([*"\t\n :,-[]{}&*!|>'\"#$%@`?\0", "<<", "from", "id", "use", "null"]) | st.text(max_size=3)
    for _ in range(data.draw(st.integers(1, 4))):
        start = data.draw(st.integers(0, len(text)))
        text = text[:start] + data.draw(pieces) + text[start + data.draw(st.integers(0, 9)) :]
    try:
        assert str(Pipeline.parse(text, registry=registry()))
    except PipelineError as error:
        assert str(error).startswith("pipeline")


words = st.text(st.characters(categories=["L", "N", "P", "S"]), min_size=1)


@seeded
@given(
    st.recursive(words, lambda each: st.lists(each, max_size=3) | st.dictionaries(words, each, max_size=3)),
    st.booleans(),
)
def test_the_reader_gives_back_what_yaml_wrote(value, flow):
    assert read_text(yaml.safe_dump(value, default_flow_style=flow, allow_unicode=True), "test").plain() == value


def test_the_schema_accepts_every_shipped_pipeline_and_refuses_mistakes():
    validator = jsonschema.Draft7Validator(schema := pipeline_schema(registry()))
    validator.check_schema(schema)
    for path in registry().pipelines.values():
        Pipeline.load(path, registry=registry())
        validator.validate(yaml.safe_load(path.read_text()))
    assert validator.is_valid(yaml.safe_load(CLEAN))
    for old, new in ("window", "windw"), ("triangular", "round"), ("hard_", "soft_"), ("basis: dct", "hop: 99"):
        assert not validator.is_valid(yaml.safe_load(CLEAN.replace(old, new)))
