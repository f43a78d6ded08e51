"""Kernels run without numba where they can, and as numba has them where they cannot."""

import atexit
import copy
import errno
import math
import platform
import re
import subprocess
import sys
import threading
import weakref
from ast import literal_eval
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from vidfilt import Series, in_series, kernel
from vidfilt.native import bare_compiler, code_store, entries, loading, processor
from vidfilt.native.clearing import clear
from vidfilt.native.front_end import translated
from vidfilt.native.kinds import Array
from vidfilt.pipeline import rehearsal
from vidfilt.stages.registry import shipped_folder
from vidfilt_tv.chambolle import solve_picture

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


@pytest.mark.parametrize("way", ["load_directly", "load_by_llvm"])
def test_arrays_of_any_layout_numbers_and_tuples_arrive_whole(way, compilations, monkeypatch):
    if way == "load_directly" and (sys.platform, platform.machine()) != ("linux", "x86_64"):
        pytest.skip("other systems load by LLVM")
    monkeypatch.setattr(entries, "load", getattr(loading, way))
    compiled, square = kernel(weighed), np.arange(48, dtype=np.uint8).reshape(6, 8)
    for values in square, square.T, square[::-2, 1::2]:
        found, expected = np.zeros((2, len(values)))
        arguments = values, (-1, (0.5, np.int16(-7))), np.float32(0.25), True
        assert compiled(*arguments, found) == weighed(values.astype(float), *arguments[1:], expected)
        np.testing.assert_allclose(found, expected, rtol=1e-6)
    assert len(compilations) == 3 and all(compilations)


def test_code_that_may_not_be_loaded_directly_is_left_to_llvm(monkeypatch):
    monkeypatch.setattr(loading, "_c_library", lambda: SimpleNamespace(mprotect=lambda *_: -1))
    assert kernel(shifted)(1) == 4


def test_linux_and_llvm_tell_of_the_same_vectors():
    if not (told := processor._as_linux_tells()):
        pytest.skip("only LLVM is asked here")
    found, expected = (set(each[0].split(",")) for each in (told, processor._as_llvm_tells()))
    assert not (found ^ expected) & {"+sse2", "+avx", "+avx2", "+fma", "+avx512f"}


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


@kernel
def scaled(x, gain=2):
    return x * gain


@kernel
def first_of(*arrays):
    return arrays[0][1]


@kernel
def halved(x):
    return x / 2


def by_default(values):
    return scaled(values[0]) + first_of(values)


def by_name(values):
    return halved(x=values[1])


def by_inner_function(values):
    total = 0.0

    def add(x):
        nonlocal total
        total += x

    for each in values:
        add(each)
    return total


@pytest.mark.parametrize(("function", "expected"), [(by_default, 14), (by_name, 4), (by_inner_function, 11)])
def test_a_kernel_calls_others_as_python_would(function, expected):
    assert kernel(function)(np.array([3.0, 8.0])) == expected


def extremes(a, b, c, found):
    found[0], found[1], found[2], found[3] = min(a, b, c), max(a, b, c), min((b, a)), max((b, a))


def test_min_and_max_are_pythons(compilations):
    compiled, (found, expected) = kernel(extremes), np.zeros((2, 4))
    for values in (1.5, math.nan, 2.5), (math.nan, 1.0, 0.0), (-3, np.uint8(200), 0.5), (np.uint32(1 << 31), 5, -1):
        compiled(*values, found)
        extremes(*values, expected)
        np.testing.assert_array_equal(found, expected)
    assert all(compilations)


def test_a_read_only_array_cannot_be_written():
    @kernel
    def spoil(values):
        values[0] = 0

    with pytest.raises(Exception, match="readonly"):
        spoil(np.frombuffer(b"abc", np.uint8))


def test_saved_code_is_used_until_it_is_damaged_or_a_constant_changes(tmp_path, monkeypatch, compilations):
    assert kernel(shifted)(1) == kernel(shifted)(1) == 4 and len(compilations) == 1
    [path] = tmp_path.rglob("*.o")
    path.write_bytes(path.read_bytes()[:200] + bytes(64) + path.read_bytes()[264:-1])
    assert kernel(shifted)(1) == kernel(shifted)(1) == 4 and len(compilations) == 2
    monkeypatch.setitem(globals(), "SHIFT", 10)
    assert kernel(shifted)(1) == 11 and list(tmp_path.rglob("*.o")) == [path]


def test_code_that_another_is_making_is_waited_for_but_not_for_ever(tmp_path, monkeypatch):
    pytest.importorskip("fcntl")
    events, source = [], Path(__file__)

    def second():
        with code_store.claimed(source, "a.o"):
            events.append("second")

    with code_store.claimed(source, "a.o"):
        (waiting := threading.Thread(target=second)).start()
        waiting.join(0.2)
        events.append("first")
    waiting.join()
    assert events == ["first", "second"] and not list(tmp_path.rglob("*.lock"))
    monkeypatch.setattr(code_store, "_PATIENCE_SECONDS", 0.05)
    with code_store.claimed(source, "a.o"):
        second()
    assert len(events) == 3


def test_code_that_cannot_be_saved_still_runs(monkeypatch, caplog):
    def refuse(*_):
        raise OSError(errno.ENOSPC, "refused")

    monkeypatch.setattr(Path, "write_bytes", refuse)
    assert kernel(shifted)(1) == 4
    assert "cannot be saved" in caplog.text


def test_later_runs_of_the_presets_import_no_numba_and_use_the_listed_kernels(monkeypatch):
    monkeypatch.undo()
    command = sys.executable, Path(__file__).with_name("list_kernels.py"), "uint8"
    run = partial(subprocess.run, command, text=True, capture_output=True, check=True)
    if (result := run()).stderr.split()[-1] == "True":
        result = run()
    assert result.stderr.split()[-1] == "False"
    listed = (shipped_folder() / "kernels.txt").read_text().splitlines()
    assert result.stdout.splitlines() == [line for line in listed if literal_eval(line)[1] == "uint8"], "make kernels"


def test_other_processes_compile_what_is_listed_for_the_stages_and_not_yet_saved(tmp_path, monkeypatch):
    lines = (shipped_folder() / "kernels.txt").read_text().splitlines()
    listed = [rehearsal.Listed(*literal_eval(line)) for line in lines]
    for each in listed:
        each.compiler()  # each line names something, and its module is now imported
    started, start = [], subprocess.Popen
    monkeypatch.setattr(subprocess, "Popen", lambda command, **_: started.append(command) or start(command[:5]))
    monkeypatch.setattr(atexit, "register", lambda end: end.__self__.wait())
    wanted = [line for line, each in zip(lines, listed, strict=True) if each[:2] == ("estimate_noise", "uint8")]
    rehearse = partial(rehearsal.rehearse.__wrapped__, shipped_folder() / "kernels.txt", {"estimate_noise"}, "uint8")
    rehearse(1)
    assert not started
    for _ in range(2):
        rehearse(2)
    assert [list(command[4:]) for command in started] == [wanted[::-1], wanted[-2::-1]]


def test_calls_in_series_run_in_order_and_stop_at_a_failure():
    values, order = np.zeros(3), []
    grow = partial(grown, values, 1, (np.float32(0.5), True))
    in_series([grow, partial(grown, values, 2, (np.float32(2), False)), partial(lambda: order.append(values[1])), grow])
    assert values.tolist() == [0, 0.75, -2] and order == [0.5]
    with pytest.raises(IndexError, match="too far"):
        in_series([grow, partial(grown, values, 3, (np.float32(0.5), True)), grow])
    assert values[1] == 0.875
    with pytest.raises(TypeError, match="partial or a Series, not list"):
        in_series([grow, [grow]])
    in_series([])
    in_series([partial(grown, values, 0, (np.float32(1), True))] * 200_000)
    assert values[0] == 200_000


def test_a_series_can_be_made_again_inside_another_and_copied():
    values, order = np.zeros(2), []
    step = Series([partial(grown, values, 0, (np.float32(1), True)), partial(lambda: order.append(values[0]))])
    twice = Series([step, step])
    assert not order
    twice()
    in_series([twice, step])
    assert order == [1, 2, 3, 4, 5]
    copy.deepcopy(twice)()
    assert values[0] == 5


def test_a_series_keeps_its_arrays_alive():
    alive = weakref.ref(values := np.zeros(2))
    series = Series([Series([partial(grown, values, 1, (np.float32(3), True))])])
    del values
    series()
    assert alive().tolist() == [0, 3]


@kernel
def grown(values, place, terms):
    if place >= len(values):
        raise IndexError("too far")
    values[place] = (values[place] + (1 if terms[1] else -1)) * terms[0]


@pytest.mark.parametrize("count", [0, 1, 15, 16, 40, 1000])
def test_clearing_touches_nothing_else(count, monkeypatch):
    monkeypatch.undo()
    for first in range(17):
        found, expected = np.ones((2, count + 40), np.float32)
        clear(found[first : first + count])
        expected[first : first + count] = 0
        np.testing.assert_array_equal(found, expected)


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


def test_a_loop_that_is_called_in_a_loop_is_vectorised_apart():
    picture = bare_compiler.numba_type(Array("float32", 3, writeable=True))
    scalars = map(bare_compiler.numba_type, ("int64", "int64", "float32", "float32"))
    with bare_compiler.global_compiler_lock:
        result = translated(solve_picture.forms.bare.prepared(), (picture, *scalars))
        module = result.library.optimised({result.fndesc.mangled_name})
        [vectorised] = (each.name for each in module.functions if re.search(r"call .* x float> @llvm.sqrt", str(each)))
    assert "iterate_picture_row" in vectorised


@kernel
def fill_row(row, value):
    for x in range(len(row)):
        if row[x] < 0:
            raise ValueError("negative")
        row[x] = value


@kernel
def number_rows(rows):
    for y in range(len(rows)):
        fill_row(rows[y], y)


def test_an_error_in_a_loop_kept_apart_stops_its_caller(compilations):
    rows = np.array([[9, 9], [9, -1], [9, 9]])
    with pytest.raises(ValueError, match="negative"):
        number_rows(rows)
    assert rows.tolist() == [[0, 0], [1, -1], [9, 9]]
    assert all(compilations)
