import math
import os
import platform
import shutil
import subprocess
import sys
import threading
import time
from contextvars import copy_context
from functools import partial
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from kernel_check import worst_error

import vidfilt
from footage import clip_of, frames_of, noise, noisy, run, scene, stack
from vidfilt import Gain, NoiseProfile, PipelineError, Spectrum, Transform
from vidfilt.native import threads
from vidfilt.spectral import blocks, kernel, reference, schedule
from vidfilt.testing import moving_scene
from vidfilt_ms2t.windows import boxcar, butterworth, sine, triangular

CLOSE = 2e-3
x86 = pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="needs an x86 processor")


@pytest.mark.parametrize(
    "transform",
    [
        Transform(sine),
        Transform(butterworth, synthesis_window=False, separate_means=False),
        Transform(triangular, 8, 8, 4, 4),
        Transform(boxcar, 8, 8, 4, 4, cosine=True),
        Transform(sine, 4, 2, 2, 1),
        Transform(sine, 32, 1, 16, 1),
    ],
    ids=lambda t: f"{t.window.__name__}-{t.block}x{t.depth}",
)
def test_the_kernel_matches_the_reference(transform):
    assert worst_error(transform) < CLOSE


def test_a_rule_takes_tables_and_the_math_module():
    def rule(power, noise, table, floor=0.1):
        return floor + table * (1 - math.exp(-power / noise))

    transform = Transform(sine)
    table = np.linspace(0, 0.9, 9)[:, None, None] * np.ones(transform.shape)
    assert worst_error(transform, Gain(rule, {"table": table})) < CLOSE


@pytest.mark.parametrize(
    ("lanes", "name", "features"),
    [
        pytest.param(16, "skylake-avx512", "+avx512f,+avx512dq,+avx512vl,+avx512bw,+avx2,+avx,+fma", marks=x86),
        pytest.param(8, "haswell", "+avx2,+avx,+fma", marks=x86),
        (4, "generic", ""),
    ],
)
def test_the_kernel_is_right_on_each_processor(lanes, name, features):
    if kernel.native_lanes() < lanes:
        pytest.skip(f"this processor cannot run code for {name}")
    environment = os.environ | {"NUMBA_CPU_NAME": name, "NUMBA_CPU_FEATURES": features}
    script = Path(__file__).with_name("kernel_check.py")
    used, error = subprocess.check_output([sys.executable, script], env=environment, text=True).split()
    assert int(used) == lanes
    assert float(error) < CLOSE


def test_the_widest_vectors_are_right_on_any_processor(monkeypatch):
    monkeypatch.setattr(kernel, "native_lanes", lambda: 16)  # LLVM splits them where it has to
    monkeypatch.setattr(kernel, "_loop", kernel._loop.__wrapped__)
    assert worst_error(Transform(sine)) < CLOSE


@pytest.mark.parametrize(
    "analysis",
    [
        {},
        {"hop": 12, "time_hop": 5},
        {"hop": 3, "window": "butterworth", "synthesis_window": False},
        {"block": 8, "window": "triangular", "hop": 2},
        {"block": 8, "basis": "dct", "window": "boxcar", "separate_means": False},
        {"block": 6, "depth": 3, "hop": 4, "time_hop": 2},
    ],
    ids=str,
)
@pytest.mark.parametrize("before", [[], ["estimate_motion"]], ids=["still", "moving"])
def test_without_shrinkage_the_input_comes_back(analysis, before):
    pixels = noisy(scene(61, 43, 19), 10)
    result = run([*before, {"ms2t_analysis": analysis}, "ms2t_synthesis", "mean_compensation"], frames_of(pixels))
    assert np.abs(stack(result) - pixels).max() < 1e-3


def test_subsampled_chroma_can_have_a_hop_of_its_own():
    frames = run(["add_noise"], list(moving_scene(64, 48, 9)))
    rest = "neighbourhood_shrink", "ms2t_synthesis", "mean_compensation"
    usual, sparse = (run(["estimate_noise", {"ms2t_analysis": {"chroma_hop": n}}, *rest], frames) for n in (8, 12))
    np.testing.assert_array_equal(stack(usual), stack(sparse))
    assert 0.05 < np.abs(stack(usual, 1) - stack(sparse, 1)).mean() < 2  # the noise is 10


def test_means_added_later_equal_means_added_in_the_kernel():
    frames = frames_of(noisy(scene(61, 43, 19), 10))
    chain = [{"estimate_noise": {"sigma": 10}}, "ms2t_analysis", "neighbourhood_shrink", "ms2t_synthesis"]
    fused, apart = (stack(run([*chain, *between, "mean_compensation"], frames)) for between in ([], ["detect_cuts"]))
    np.testing.assert_allclose(apart, fused, atol=CLOSE)
    assert abs(stack(run(chain, frames)).mean()) < 2


def test_batches_of_coefficients_give_what_the_kernel_does():
    frames = [frame.with_note(NoiseProfile.white([10])) for frame in frames_of(noisy(scene(40, 30, 12), 10))]

    def wiener(power, noise):
        return power / (power + noise)

    fast = Spectrum(clip_of(frames), Transform(sine)).shrink(Gain(wiener))
    slow = Spectrum(clip_of(frames), Transform(sine)).edit(lambda c, blocks: c * wiener(np.abs(c) ** 2, blocks.noise))
    np.testing.assert_allclose(stack(slow.synthesise()), stack(fast.synthesise()), atol=CLOSE)


@pytest.mark.parametrize("moments", [range(16), [0, 1, 2, 2, 1, 0, 0, 1] * 2])
def test_the_expected_power_of_noise_is_what_noise_gives(moments):
    transform = Transform(sine, separate_means=False)
    pictures = noise((16, 400, 400), 3)
    powers = kernel.Kernel(transform, [pictures[t] for t in moments]).powers(transform.grid((384, 384), 0) + 8)
    expected = transform.noise_power(NoiseProfile.white([3]).planes[0], list(moments), (400, 400))
    np.testing.assert_allclose(powers.mean(axis=(0, 2, 3)), expected.mean(axis=(1, 2)), rtol=0.03)


def test_the_small_loops_match_their_twins():
    random, transform = np.random.default_rng(1), Transform(sine)
    a, b, source = random.uniform(1, 255, (3, 41, 53)).astype(np.float32)
    corners, offsets = random.integers(-16, 50, (90, 2), np.int32), random.integers(-4, 5, (90, 2), np.int32)
    levels = random.random(90, np.float32)
    (fast_sum, slow_sum), (fast, slow) = np.array([a, a]), np.zeros((2, 90), np.float32)
    kernel.normalising(transform, fast_sum, corners[:20], levels[:20], source, 1e-9, 1e-9)()
    reference.normalise(transform, slow_sum, corners[:20], levels[:20], source, 1e-9, 1e-9)
    for module, advantage in (kernel, fast), (reference, slow):
        module.advantage_adder(16, a.dtype)(a, b, corners, offsets, advantage)
    np.testing.assert_allclose(fast_sum, slow_sum, rtol=1e-5)
    np.testing.assert_allclose(fast, slow, atol=2)
    assert np.count_nonzero(slow) > 20
    np.testing.assert_allclose(*(m.spread(transform, a.shape, corners, levels) for m in (kernel, reference)), atol=1e-5)

    table, places = random.random(256, np.float32), np.array([4, 6, 9, 12])
    y, x = (corners[:, 0, None, None] + places[:, None]).clip(0, 40), (corners[:, 1, None, None] + places).clip(0, 52)
    pairs = b[y, x] + b[(y - 1).clip(0), (x - 1).clip(0)]
    expected = table[((pairs / 2 - 8) * 1.25 + 0.5).astype(int).clip(0, 255)].mean(axis=(1, 2))
    blocks.box_means(b, corners, 16, 16, table, *np.float32([8, 1.25]), means := np.empty(90, np.float32))
    np.testing.assert_allclose(means, expected, rtol=1e-5)


@pytest.mark.parametrize("sway", [0, 5, 90])
def test_every_block_runs_once_and_no_two_threads_share_a_row(sway):
    random, grid = np.random.default_rng(sway), Transform(sine).grid((400, 120), 0).reshape(-1, 1, 2)
    given = (grid + random.integers(-sway, sway + 1, (len(grid), 4, 2))).astype(np.int32)
    origins = schedule.in_order([given[50:], given[:50]], 16)
    assert sorted(origins.tolist()) == sorted(given.tolist())
    bands = schedule.bands(origins, 16)
    assert [n for band in bands for n in range(band.blocks.start, band.blocks.stop)] == list(range(len(given)))
    assert sway > 5 or {band.wave for band in bands} == {0, 1}
    rows = [
        {(t, top + y) for each in origins[band.blocks] for t, (top, _) in enumerate(each) for y in range(16)}
        for band in bands
    ]
    for a, b in combinations(sorted(range(len(bands)), key=lambda n: bands[n].wave), 2):
        assert rows[a].isdisjoint(rows[b]) or a in bands[b].after


def test_a_band_waits_for_those_it_comes_after_and_for_no_other():
    third_began, done = threading.Event(), []
    bands = [schedule.Band(slice(0), *each) for each in ((0, []), (0, []), (1, [1]), (1, [0]))]

    def task(number):
        if number == 0:
            assert third_began.wait(30)
            time.sleep(0.05)
        done.append(number)
        if number == 2:
            third_began.set()

    (context := copy_context()).run(threads.current.set, crew := threads.Crew(3))
    context.run(schedule.run, [[(band, partial(task, n)) for n, band in enumerate(bands)]])
    crew.stop()
    assert done == [1, 2, 0, 3]


def test_chroma_has_a_threshold_of_its_own_only_while_it_is_tilted():
    frames = [frame.with_planes(frame.planes * 3) for frame in frames_of(noisy(scene(48, 48, 9), 10))]

    def luma_less_chroma(tilt):
        stages = {"estimate_noise": {"sigma": 10}}, "ms2t_analysis", {"neighbourhood_shrink": {"tilt": tilt}}
        results = run([*stages, "ms2t_synthesis"], frames, family="yuv")
        return np.abs(stack(results) - stack(results, 1)).max()

    assert luma_less_chroma(0) == 0
    assert luma_less_chroma(1) > 0.5


def test_a_rule_that_cannot_compile_is_shown_at_its_line():
    def rule(power):
        gain = power / 2
        return gain * len({"a": open})

    with pytest.raises(
        PipelineError, match=rf"test_kernel.py:{rule.__code__.co_firstlineno + 2}: numba cannot compile"
    ):
        kernel.Rule.of(Gain(rule), np.ones((9, 16, 16), np.float32))


@pytest.mark.skipif(sys.platform != "linux", reason="the user's cache folder is elsewhere")
def test_compiled_code_is_kept_where_the_install_cannot_be_written(tmp_path):
    home = tmp_path / "site" / "vidfilt"
    shutil.copytree(Path(vidfilt.__file__).parent, home, ignore=shutil.ignore_patterns("__pycache__"))
    (home / "spectral" / "__pycache__").touch()  # a file in its place stops even root
    script = (
        "import logging, numpy as np; from vidfilt.spectral import kernel; logging.basicConfig(level='INFO');"
        "kernel.advantage_adder(4, np.dtype('f'))(*np.ones((2, 8, 8), 'f'), *np.ones((2, 1, 2), 'i'), np.ones(1, 'f'))"
    )
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path / "cache"), "NUMBA_CACHE_DIR": ""}
    first, second = (
        subprocess.run(
            [sys.executable, "-c", script], cwd=home.parent, env=environment, capture_output=True, check=True
        )
        for _ in range(2)
    )
    assert b"Compiling" in first.stderr
    assert second.stderr == b""
    assert list((tmp_path / "cache").rglob("*.o"))
