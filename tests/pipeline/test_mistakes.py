"""Parameters in text, settings that follow others, and mistakes that are named before decoding."""

from pathlib import Path

import pytest

from footage import registry
from job_tools import make
from vidfilt import Pipeline, PipelineError, load_registry


def parse(stages, parameters=""):
    return Pipeline.parse(f"parameters: {{{parameters}}}\nstages: [{stages}]", registry=registry())


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("a=$s:b=$S", "a=4:b=4"),
        ("$s:$long_name", "4:x"),
        ("a${s}0 ${long-name}", "a40 x"),
        ("${s}", "4"),
        ("$long-name", "x"),
        ("cost $5, $$6 and $other", "cost $5, $$6 and $other"),
        ("$$s", "$s"),
        ("a$$s $${s} $${t}", "a$s ${s} ${t}"),
    ],
)
def test_parameters_stand_inside_text(written, meant):
    assert parse(f"decode, encode: {{path: '{written}'}}", "s: 4, long_name: x")._nodes[1].stage.path == meant


@pytest.mark.parametrize(
    ("written", "message"),
    [("a${t}", "'t' is not under"), ("a$none", "is empty"), ("a$many", "a list"), ("a" + "$long" * 99, "characters")],
)
def test_a_parameter_that_cannot_stand_in_text_is_named(written, message):
    with pytest.raises(PipelineError, match=message):
        parse(f"decode, encode: {{path: '{written}'}}", f"none: , many: [1, 2], long: {'x' * 2000}")


def test_a_setting_reaches_a_filter_graph():
    assert "gblur=2.5" in str(parse("decode, ffmpeg: {graph: 'gblur=$s'}", "s: 1").set({"s": 2.5}))


def analysis(name, **settings):
    nodes = Pipeline.load(
        name, {key.replace("__", "ms2t_analysis."): v for key, v in settings.items()}, registry=registry()
    )._nodes
    return next(node.stage for node in nodes if node.stage.name == "ms2t_analysis")


def test_hops_keep_their_share_of_the_block_unless_they_are_set():
    whole, half = analysis("balanced"), analysis("balanced", __block=8)
    assert (half.hop, half.chroma_hop, half.time_hop) == (whole.hop // 2, whole.chroma_hop // 2, whole.time_hop // 2)
    assert analysis("balanced", __block=8, __hop=3).hop == 3
    assert (analysis("ms2t-pphcs", block=8).hop, analysis("rdft").hop, analysis("rdft", __block=4).hop) == (2, 2, 1)
    assert analysis("ms2t-pphcs", block=8, hop=4).hop == analysis("ms2t-pphcs", __block=8, hop=4).hop == 4


@pytest.mark.parametrize("name", ["fast", "balanced", "best", "ms2t-bayes", "stdft"])
def test_any_block_alone_is_accepted(name):
    for block in 2, 3, 4, 5, 8, 12, 32, 64:
        assert analysis(name, __block=block).block == block


SYNTHESIS = "estimate_noise, ms2t_analysis, hard_shrink, ms2t_synthesis"


@pytest.mark.parametrize(
    ("stages", "warning"),
    [
        ("decode: {id: a}, crop, encode: {from: a}", "nothing reads the result of crop"),
        ("decode: {id: a}, use: fast, encode: {from: a}", "pipeline:2: nothing reads the result of"),
        ("decode: {id: a}, ffmpeg: {graph: hflip}, encode: {from: a}", "nothing reads the result of ffmpeg"),
        ("decode, encode, crop", "nothing reads the result of crop"),
        (f"decode, {SYNTHESIS}, encode", "Put mean_compensation after it"),
        (f"decode, {SYNTHESIS}, {SYNTHESIS}, mean_compensation, encode", "Put mean_compensation after it"),
    ],
)
def test_a_mistake_is_named_by_check_and_by_run(stages, warning, cli):
    Path("pipeline").write_text(f"\nstages: [{stages}]")
    assert len(parse(stages).warnings) == 1
    assert warning in cli("check", "pipeline")[2]
    assert warning in cli("run", "pipeline", "missing.mp4", "out.mp4")[2]


def test_sound_pipelines_get_no_warning():
    for path in registry().pipelines.values():
        assert not Pipeline.load(path, registry=registry()).warnings
    assert not parse("decode: {id: a}, metrics, encode: {from: a, path: b.mkv}, encode: {from: a}").warnings
    assert not parse(f"decode, {SYNTHESIS.replace('analysis', 'analysis: {separate_means: no}')}, encode").warnings


def test_a_wrong_number_of_weights_is_refused_with_its_line():
    with pytest.raises(PipelineError, match="pipeline:2: mix has 2 inputs and 3 weights"):
        parse("decode: {id: a}, mix: {from: [a, a], weights: [1, 2, 3]}")


def test_a_hook_without_its_mark_is_named(tmp_path):
    (tmp_path / "plain.py").write_text("def vidfilt_register(registry):\n    pass\n")
    assert "without @hookimpl" in load_registry([tmp_path / "plain.py"]).problems[0]


def test_a_plugins_pipeline_is_a_preset(cli):
    Path("my-dim.yaml").write_text("parameters: {strength: 1}\nstages: [decode, mix: {weights: $strength}, encode]")
    Path("mine.py").write_text(
        "import vidfilt\n@vidfilt.hookimpl\ndef vidfilt_register(registry):\n    registry.add_pipelines('.')"
    )
    command = "denoise", make("in.mp4", frames=2), "out.mkv", "-y", "--plugin", "mine.py", "--preset"
    assert cli(*command, "My_Dim", "--strength", 0.5)[0] == 0
    assert "no parameter 'sigma'" in cli(*command, "my-dim", "--sigma", 3)[2]
    assert "Did you mean 'my-dim'" in cli(*command, "my-dam")[2]
