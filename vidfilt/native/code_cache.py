"""Makes numba's cache quick to read, and unable to fail a job. It rests on numba's private names."""

import hashlib
import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from io import BytesIO
from pathlib import Path
from typing import Any

from numba.core.caching import IndexDataCacheFile
from numba.core.runtime import rtsys

_DIGEST_BYTES = 32


def enable(compiled: Any) -> None:
    """Cache a dispatcher or a C function. Where the install is read-only, numba uses the user's cache folder."""
    try:
        compiled.enable_caching()
    except (RuntimeError, OSError):
        return _warn_unsaved()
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
            _warn_unsaved()

    store._cache_file.__class__ = _CheckedFiles
    store.load_overload, store.save_overload = load, save


class _CheckedFiles(IndexDataCacheFile):  # type: ignore[misc]
    """Each file ends in a digest, which pickle ignores. Damaged machine code would crash, or give wrong pixels."""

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
            file.write(contents.getvalue() + hashlib.sha256(contents.getvalue()).digest())


def _is_whole(path: str) -> bool:
    data = Path(path).read_bytes()
    return hashlib.sha256(data[:-_DIGEST_BYTES]).digest() == data[-_DIGEST_BYTES:]


@cache
def _warn_unsaved() -> None:
    logging.getLogger("vidfilt").warning(
        "compiled code cannot be saved, so every run compiles again. Set NUMBA_CACHE_DIR to a folder with room."
    )
