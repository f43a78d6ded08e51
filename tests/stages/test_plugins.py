"""What plugin authors rely on."""

import subprocess
import sys
import textwrap
from dataclasses import replace

import numpy as np
import pytest

import vidfilt
from footage import clip_of, frames_of, noisy, registry, rms, scene
from vidfilt import Clip, FrameFilter, Pipeline, Stage, load_registry, neighbourhoods
from vidfilt.testing import check_stage

PARAMETERS = {
    "bm3d": {"sigma": 8, "radius": 1},
    "convert_colour": {"to": "rgb"},
    "crop": {"width": 4, "height": 2},
    "ffmpeg": {"graph": "hflip"},
    "masked_merge": {"x": 2, "feather": 2, "start": 3.1},
    "mix": {"weights": [0.5, 0.5]},
    "scale": {"width": 24},
    "select": {"every": 3},
}


# The first two read no clip. onnx needs a model, and is checked with its other tests.
@pytest.mark.parametrize("name", sorted(set(registry().stages) - {"decode", "hermite_unpack", "onnx"}))
def test_every_built_in_stage_keeps_the_rules(name, tmp_path):
    values = PARAMETERS.get(name, {}) | ({"path": tmp_path / "out"} if name == "hermite_pack" else {})
    if name == "read_file":
        (picture := tmp_path / "dark.pgm").write_bytes(b"P5 2 2 255 abcd")
        values = {"file": picture}
    check_stage(registry().stages[name](**values), registry=registry())


class Drops(Stage):
    def apply(self, clip: Clip) -> Clip:
        return Clip(clip.format, (frame for frame in clip if frame.index != 3))


class Retimes(FrameFilter):
    def filter(self, frame):
        return replace(frame, time=frame.index / 25)


class Scribbles(FrameFilter):
    def filter(self, frame):
        frame.planes[0][0, 0] = 0
        return frame


class Gambles(FrameFilter):
    def filter(self, frame):
        return frame.with_planes(plane + np.random.default_rng().random() for plane in frame.planes)


class NeedsEvenSizes(FrameFilter):
    def filter(self, frame):
        return frame.with_planes(plane[::2].repeat(2, axis=0) for plane in frame.planes)


class Overflows(FrameFilter):
    def filter(self, frame):
        return frame.with_planes(plane * np.inf for plane in frame.planes)


class Peeks(Stage):
    def apply(self, clip: Clip) -> Clip:
        return Clip(clip.format, (each[own].with_planes(each[0].planes) for each, own in neighbourhoods(clip, 1)))


@pytest.mark.filterwarnings("ignore:invalid value")
@pytest.mark.parametrize(
    ("stage", "fault"),
    [
        (Drops, "19 frames for 20"),
        (Retimes, "timestamps"),
        (Scribbles, "read-only"),
        (Gambles, "second run"),
        (NeedsEvenSizes, "odd-sized"),
        (Overflows, "infinity"),
        (Peeks, "segment"),
    ],
)
def test_check_stage_names_each_fault(stage, fault):
    with pytest.raises(AssertionError, match=fault):
        check_stage(stage(), registry=registry())


@pytest.fixture
def plugin(tmp_path):
    def write(name, text):
        (tmp_path / name).write_text(textwrap.dedent(text))
        return tmp_path / name

    return write


def test_one_file_can_bring_every_kind_of_thing(plugin, tmp_path):
    plugin(
        "mine.yaml",
        """
        stages:
          - decode
          - estimate_noise: {method: ten}
          - ms2t_analysis: {window: arch}
          - garrote: {threshold: 4}
          - ms2t_synthesis
          - mean_compensation
          - metrics: {measure: brightest}
        """,
    )
    file = plugin(
        "mine.py",
        """
        from pathlib import Path
        import numpy as np
        from vidfilt import Metric, NoiseProfile, hookimpl, shrink_rule

        @shrink_rule
        def garrote(power: float, noise: float, threshold: float = 3.0) -> float:
            return max(0.0, 1.0 - threshold * noise / power)

        class Brightest(Metric):
            needs_truth = False
            def measure(self, test, reference, format):
                return 7

        @hookimpl
        def vidfilt_register(registry):
            registry.add(garrote, Brightest)
            registry.add_window("arch", lambda size: np.hanning(size + 2)[1:-1] ** 0.5)
            registry.add_noise_estimator("ten", lambda frames, format: NoiseProfile.white([10]))
            registry.add_pipelines(Path(__file__).parent)
        """,
    )
    pipeline, clean = Pipeline.load("mine", registry=load_registry([file])), scene(64, 48, 16)
    assert rms(pipeline.apply(noisy(clean, 10)) - clean) < 5
    assert pipeline.run(clip_of(frames_of(clean))).data["metrics"] == {"brightest": 7}


def test_a_rule_runs_again_after_its_file_is_renamed(plugin, tmp_path):
    rule = "import vidfilt\n@vidfilt.shrink_rule\ndef half(power: float) -> float:\n    return 0.5\n"
    script = (
        "import sys, numpy, vidfilt; stages = 'decode estimate_noise ms2t_analysis half ms2t_synthesis'.split();"
        "vidfilt.Pipeline(stages, registry=vidfilt.load_registry(sys.argv[1:])).apply(numpy.eye(20))"
    )
    for name in "first.py", "second.py":
        assert subprocess.run([sys.executable, "-c", script, plugin(name, rule)], cwd=tmp_path).returncode == 0


def test_a_broken_plugin_is_named_and_spoils_no_other(plugin):
    stage = "from vidfilt import FrameFilter\nclass {}(FrameFilter):\n    def filter(self, frame): return frame\n"
    files = [
        plugin("crashes.py", "import not_installed"),
        plugin("exits.py", "raise SystemExit(3)"),
        plugin("future.py", "VIDFILT_API = 2\n" + stage.format("Future")),
        plugin("thief.py", stage.format("Encode")),
        plugin("good.py", stage.format("Good")),
    ]
    loaded = load_registry(files)
    causes = "not_installed", "SystemExit", "plugin API 2", "takes the name 'encode'"
    for problem, file, cause in zip(loaded.problems, files[:4], causes, strict=True):
        assert file.name in problem
        assert cause in problem
    assert loaded.stages["encode"] is registry().stages["encode"]
    assert set(loaded.stages) - set(registry().stages) == {"good"}


def test_all_built_in_plugins_load_and_every_public_name_exists():
    assert registry().problems == []
    assert [getattr(vidfilt, name) is not None for name in vidfilt.__all__] == [True] * len(vidfilt._HOMES)
