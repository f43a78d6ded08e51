"""Kernels run without numba where they can, and as numba has them where they cannot."""

import errno
import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from vidfilt import kernel
from vidfilt.native import bare_compiler, code_store

SHIFT = 3


def weighed(values, places, scale, wanted, result):
    for y in range(values.shape[0]):
        result[y] = values[y, places[0]] * scale + places[1][1] + math.exp(values[y, 0] / 100)
    return len(result) - SHIFT if wanted else -1


@pytest.fixture(autouse=True)
def compilations(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(code_store, "_user_cache", lambda: tmp_path / "user")
    code_store.warn_unsaved.cache_clear()
    results, compiled = [], bare_compiler.compiled
    monkeypatch.setattr(bare_compiler, "compiled", lambda *each: results.append(compiled(*each)) or results[-1])
    return results


def shifted(x):
    return x + SHIFT


def test_arrays_of_any_layout_numbers_and_tuples_arrive_whole(compilations):
    compiled, square = kernel(weighed), np.arange(48, dtype=np.uint8).reshape(6, 8)
    for values in square, square.T, square[::-2, 1::2]:
        found, expected = np.zeros((2, len(values)))
        arguments = values, (-1, (0.5, np.int16(-7))), np.float32(0.25), True
        assert compiled(*arguments, found) == weighed(values.astype(float), *arguments[1:], expected)
        np.testing.assert_allclose(found, expected, rtol=1e-6)
    assert len(compilations) == 3 and all(compilations)


def test_exceptions_arrive_and_what_allocates_is_left_to_numba(compilations):
    @kernel
    def zeros(count):
        return np.zeros(count).sum() + count

    @kernel
    def checked(x, limit=5):
        if x > limit:
            raise ValueError("too large")
        return x

    assert zeros(3) == 3 and checked(4) == checked(4, limit=4) == 4
    with pytest.raises(ValueError, match="too large"):
        checked(6, 5)
    assert checked(5, 5) == 5 and list(map(bool, compilations)) == [False, True]


def test_a_read_only_array_cannot_be_written():
    @kernel
    def clear(values):
        values[0] = 0

    with pytest.raises(Exception, match="readonly"):
        clear(np.frombuffer(b"abc", np.uint8))


def test_saved_code_is_used_until_it_is_damaged_or_a_constant_changes(tmp_path, monkeypatch, compilations):
    assert kernel(shifted)(1) == kernel(shifted)(1) == 4 and len(compilations) == 1
    [path] = tmp_path.rglob("*.o")
    path.write_bytes(path.read_bytes()[:200] + bytes(64) + path.read_bytes()[264:-1])
    assert kernel(shifted)(1) == kernel(shifted)(1) == 4 and len(compilations) == 2
    monkeypatch.setitem(globals(), "SHIFT", 10)
    assert kernel(shifted)(1) == 11 and list(tmp_path.rglob("*.o")) == [path]


def test_code_that_cannot_be_saved_still_runs(monkeypatch, caplog):
    def refuse(*_):
        raise OSError(errno.ENOSPC, "refused")

    monkeypatch.setattr(Path, "write_bytes", refuse)
    assert kernel(shifted)(1) == 4
    assert "cannot be saved" in caplog.text


def test_a_later_run_of_each_preset_does_not_import_numba(monkeypatch):
    monkeypatch.undo()
    script = (
        "import sys, numpy as np, vidfilt, vidfilt.testing as t;"
        "frames = [f.with_planes(p.astype('B') for p in f.planes) for f in t.moving_scene(64, 64, 18)];"
        "noisy = [f.with_planes(p + np.random.randint(0, 20, p.shape, 'B') for p in f.samples) for f in frames];"
        "clip = vidfilt.Clip(t.moving_scene(64, 64, 18).format, noisy);"
        "[vidfilt.Pipeline.load(each).run(clip._again()) for each in ('fast', 'balanced', 'best')];"
        "print('numba' in sys.modules)"
    )
    answers = (subprocess.check_output([sys.executable, "-c", script], text=True).strip() for _ in range(2))
    assert "False" in answers


@kernel
def size(values):
    return values.size


def test_an_attribute_may_have_the_name_of_a_kernel():
    assert size(np.zeros(3)) == 3
