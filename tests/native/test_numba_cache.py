"""A cache that is damaged, full or read-only costs time, and nothing else."""

import errno

import numba
import pytest
from numba.core.caching import IndexDataCacheFile

from vidfilt.native import code_store, numba_cache


def add_a_constant(x):
    return x + 0x1234567


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))  # numba reads it again if an earlier test changed it
    code_store.warn_unsaved.cache_clear()


def came_from_the_cache():
    compiled = numba_cache.compile_function(add_a_constant)
    assert compiled(1) == 0x1234568
    return bool(compiled.stats.cache_hits)


@pytest.mark.parametrize(
    ("pattern", "damage"),
    [
        ("*.nbi", lambda data: b""),
        ("*.nbi", lambda data: data[: len(data) // 2]),
        ("*.nbc", lambda data: data[:900] + bytes(64) + data[964:]),
    ],
)
def test_damaged_code_is_compiled_and_saved_again(tmp_path, pattern, damage):
    assert not came_from_the_cache()
    [path] = tmp_path.rglob(pattern)
    path.write_bytes(damage(path.read_bytes()))
    assert not came_from_the_cache()
    assert came_from_the_cache()


@pytest.mark.parametrize("number", [errno.ENOSPC, errno.EROFS])
def test_code_that_cannot_be_saved_still_runs(monkeypatch, caplog, number):
    def refuse(*_):
        raise OSError(number, "refused")

    monkeypatch.setattr(IndexDataCacheFile, "_open_for_write", refuse)
    assert not came_from_the_cache()
    assert "cannot be saved" in caplog.text
