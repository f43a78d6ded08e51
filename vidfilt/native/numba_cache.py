"""Compiles in numba's own way, with a cache that is quick to read and cannot fail a job. It rests on private names."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from io import BytesIO
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
from numba.core import event
from numba.core.caching import IndexDataCacheFile
from numba.core.ccallback import CFunc
from numba.core.runtime import rtsys

from vidfilt.native.bare import announce_compiling
from vidfilt.native.code_store import sealed, unsealed, warn_unsaved
from vidfilt.native.options import OPTIONS


def compile_function(function: FunctionType) -> Any:
    """A cached numba dispatcher."""
    _announce_numba()
    dispatcher = numba.njit(nogil=True, **OPTIONS)(function)
    _enable(dispatcher)
    return dispatcher


def compile_callback(function: FunctionType, signature: Any) -> Any:
    """A cached C function."""
    _announce_numba()
    callback = CFunc(function, (signature.args, signature.return_type), {}, dict(OPTIONS))
    _enable(callback)
    callback.compile()
    return callback


@cache
def _announce_numba() -> None:
    class Announcer(event.Listener):  # type: ignore[misc]
        def on_start(self, _: object) -> None:
            announce_compiling()

        def on_end(self, _: object) -> None:
            pass

    event.register("numba:compile", Announcer())


def _enable(compiled: Any) -> None:
    """Cache a dispatcher or a C function. Where the install is read-only, numba uses the user's cache folder."""
    try:
        compiled.enable_caching()
    except (RuntimeError, OSError):
        return warn_unsaved()
    store = getattr(compiled, "_cache", None)
    if store is None or not all(hasattr(store, name) for name in ("_cache_file", "_load_overload", "_save_overload")):
        return

    def load(signature: Any, context: Any) -> Any:
        # numba's own would import its whole compiler and SciPy first: a third of a job's start-up.
        # Cached code needs only the runtime's symbols. On a miss, compiling imports the rest.
        import numba.cpython.hashing  # noqa: F401  (the one module that adds symbols as it is imported)

        rtsys.initialize(context)
        with suppress(Exception):  # saved when its module had another name, which is only a miss
            return store._load_overload(signature, context)

    def save(signature: Any, result: Any) -> None:
        try:
            store._save_overload(signature, result)
        except OSError:
            warn_unsaved()

    store._cache_file.__class__ = _CheckedFiles
    store.load_overload, store.save_overload = load, save


class _CheckedFiles(IndexDataCacheFile):  # type: ignore[misc]
    """Each file ends in a digest, which pickle ignores."""

    def save(self, key: Any, data: Any) -> None:
        super().save(key, (key, data))

    def load(self, key: Any) -> Any:
        # Two processes that compile at once can give one file's name to different signatures.
        found = super().load(key)
        return found[1] if found and found[0] == key else None

    def _load_index(self) -> Any:
        with suppress(Exception):
            if _is_whole(self._index_path):
                return super()._load_index()
        return {}

    def _load_data(self, name: str) -> Any:
        return super()._load_data(name) if _is_whole(self._data_path(name)) else None

    @contextmanager
    def _open_for_write(self, path: str) -> Iterator[BytesIO]:
        yield (contents := BytesIO())
        with super()._open_for_write(path) as file:
            file.write(sealed(contents.getvalue()))


def _is_whole(path: str) -> bool:
    return unsealed(Path(path).read_bytes()) is not None
