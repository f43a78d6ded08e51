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


LOADING = """
import sys, numpy as np, vidfilt, vidfilt.testing
from vidfilt.native import code_store
from vidfilt.spectral import rehearsal

def loaded(source, name, stamp, load=code_store.load):
    print(name)
    return load(source, name, stamp)

code_store.load = loaded
scene, random = vidfilt.testing.moving_scene(64, 64, 18), np.random.default_rng(0)
frames = [f.with_planes(random.poisson(p.clip(1, 190)).astype("B") for p in f.planes) for f in scene]
for name in sys.argv[1:]:
    vidfilt.Pipeline.load(name).run(vidfilt.Clip(scene.format, frames), threads=1)
if not sys.argv[1:]:
    rehearsal._run("uint8")
print("numba" in sys.modules)
"""


def test_later_runs_of_the_presets_import_no_numba_and_use_all_that_is_rehearsed(monkeypatch):
    monkeypatch.undo()

    def loaded(*presets):
        return set(subprocess.check_output([sys.executable, "-c", LOADING, *presets], text=True).split())

    if "False" not in (used := loaded("fast", "balanced", "best")):
        used = loaded("fast", "balanced", "best")
    assert "False" in used
    assert len(rehearsed := loaded()) > 6 and rehearsed < used


@kernel
def size(values):
    return values.size


def test_an_attribute_may_have_the_name_of_a_kernel():
    assert size(np.zeros(3)) == 3


def test_closures_and_huge_integers_keep_their_meaning():
    def applying(function):
        return kernel(lambda x: function(x))

    assert [applying(each)(9.0) for each in (np.sqrt, np.square)] == [3, 81]
    same = kernel(lambda x: x)
    assert [same(each) for each in (5, 2**63 + 5)] == [5, 2**63 + 5]
