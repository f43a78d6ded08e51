"""Keeps machine code on disk. A store that is damaged, full or read-only costs time, and nothing else."""

import hashlib
import logging
import os
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path

_DIGEST_BYTES = 32
_PATIENCE_SECONDS = 10


def sealed(data: bytes) -> bytes:
    """With a digest at its end. Damaged machine code would crash, or give wrong pixels."""
    return data + hashlib.sha256(data).digest()


def unsealed(data: bytes) -> bytes | None:
    return data[:-_DIGEST_BYTES] if sealed(data[:-_DIGEST_BYTES]) == data else None


def load(source: Path, name: str, stamp: bytes) -> bytes | None:
    """What was saved for a source file under this name, if it has the same stamp."""
    for folder in _folders(source):
        with suppress(OSError):
            if (data := unsealed((folder / name).read_bytes())) and data.startswith(stamp):
                return data[len(stamp) :]
    return None


def save(source: Path, name: str, stamp: bytes, data: bytes) -> bool:
    """Whether any folder took it."""
    for folder in _folders(source):
        partial = folder / f"{name}.{os.urandom(6).hex()}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            partial.write_bytes(sealed(stamp + data))
            partial.replace(folder / name)
            return True
        except OSError:
            _remove(partial)
    return False


@contextmanager
def claimed(source: Path, name: str) -> Iterator[None]:
    """Wait while another process makes this code, but not for long. Without locks, both make it."""
    with ExitStack() as stack:
        with suppress(ImportError, OSError, StopIteration):
            import fcntl

            (path := next(_folders(source)) / f"{name}.lock").parent.mkdir(parents=True, exist_ok=True)
            file, deadline = stack.enter_context(path.open("a")), time.monotonic() + _PATIENCE_SECONDS
            stack.callback(_remove, path)
            while time.monotonic() < deadline:
                with suppress(BlockingIOError):
                    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    break
                time.sleep(0.01)
        yield


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


def _folders(source: Path) -> Iterator[Path]:
    """The places that numba's own cache has. Each install gets a folder of its own in those that are shared."""
    install = f"vidfilt_{hashlib.sha256(os.fsencode(source.parent)).hexdigest()[:16]}"
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen, install)
    elif source.is_file():
        yield source.with_name("__pycache__")
    with suppress(RuntimeError):  # a user with no home
        yield _user_cache() / "numba" / install


def _user_cache() -> Path:
    if sys.platform == "darwin":
        return Path.home() / "Library" / "Caches"
    return Path(os.environ.get("LOCALAPPDATA" if os.name == "nt" else "XDG_CACHE_HOME") or Path.home() / ".cache")


@cache
def warn_unsaved() -> None:
    logging.getLogger("vidfilt").warning(
        "compiled code cannot be saved, so every run compiles again. Set NUMBA_CACHE_DIR to a folder with room."
    )
