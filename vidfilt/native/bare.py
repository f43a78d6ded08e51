"""Runs compiled functions without numba, which takes longer to import than a short job takes to run.

A function is bare if its machine code needs nothing but C's library: it allocates nothing, and returns a number or
nothing. Its code is saved as an object file, and later runs load that and call it through ctypes.
"""

import hashlib
import logging
import threading
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path
from types import FunctionType
from typing import Any

from vidfilt.native import code_store
from vidfilt.native.entries import Entry
from vidfilt.native.kinds import Kind, fits, kinds_of, sketch
from vidfilt.native.processor import processor

_COMPILER = "bare", "bare_compiler", "front_end", "options", "vectors"  # all code depends on these
compiling = threading.RLock()
before_compiling: ContextVar[Callable[[], None] | None] = ContextVar("before_compiling", default=None)
# For each compiled function, what finds its entry for some arguments.
choosers: dict[Callable[..., Any], Callable[[Sequence[Any]], Entry | None]] = {}


@dataclass(frozen=True, eq=False)
class Bare:
    """A function's machine code, for each list of kinds that it is called with."""

    function: Callable[..., Any]  # gives the code its name and its place on disk
    prepared: Callable[[], FunctionType]  # the function as numba is to compile it
    sources: Callable[[], object]  # all that its code depends on
    variant: object = ()  # tells it from others that are made of the same function
    _entries: dict[str, Entry | None] = field(default_factory=dict)

    def entry(self, kinds: Sequence[Kind]) -> Entry | None:
        """None if the function is not bare."""
        if (key := repr(kinds)) not in self._entries:
            if (saved := self.saved(kinds)) is None:
                with compiling:
                    if key in self._entries:
                        return self._entries[key]
                    saved = self._compile(kinds)
            self._entries.setdefault(key, Entry(saved, kinds) if saved else None)
        return self._entries[key]

    def taking(self, kinds: Sequence[Kind]) -> Callable[..., Any]:
        """For a function that is known to be bare: one compiled form, for all arguments that fit these kinds."""
        checked: dict[object, Entry] = {}

        def entry_for(values: Sequence[Any]) -> Entry:
            if (entry := checked.get(key := sketch(values))) is None:
                given = kinds_of(values) or ()
                if len(given) != len(kinds) or not all(map(fits, given, kinds)):
                    raise TypeError(f"{self.function.__name__} takes {kinds}, and was given {given}")
                if (entry := self.entry(kinds)) is None:
                    raise RuntimeError(f"this version of numba cannot compile {self.function.__name__} to stand alone")
                checked[key] = entry
            return entry

        def call(*values: Any) -> Any:
            return entry_for(values).call(*values)

        choosers[call] = entry_for
        return call

    def saved(self, kinds: Sequence[Kind]) -> bytes | None:
        return code_store.load(*self._place(kinds))

    def _compile(self, kinds: Sequence[Kind]) -> bytes:
        source, name, stamp = self._place(kinds)
        with code_store.claimed(source, name):
            if (saved := self.saved(kinds)) is None:  # or another thread or process has just done it
                announce_compiling()
                if begin := before_compiling.get():
                    begin()
                from vidfilt.native.bare_compiler import compiled

                if not code_store.save(source, name, stamp, saved := compiled(self.prepared(), kinds)):
                    code_store.warn_unsaved()
        return saved

    def _place(self, kinds: Sequence[Kind]) -> tuple[Path, str, bytes]:
        source, name = Path(self.function.__code__.co_filename), self.function.__name__
        label = "".join(letter for letter in f"{source.stem}.{name}" if letter.isalnum() or letter in "._")
        return source, f"{label}-{digest(self.function.__qualname__, self.variant, kinds, processor())}.o", self._stamp

    @cached_property
    def _stamp(self) -> bytes:
        return digest(self.sources(), digests_beside(__file__, *_COMPILER)).encode()


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode(errors="backslashreplace")).hexdigest()[:20]


@cache
def file_digest(path: str | Path) -> str:
    try:
        return hashlib.sha256(Path(path).read_bytes()).hexdigest()
    except OSError:  # typed at a prompt
        return ""


@cache
def digests_beside(path: str, *modules: str) -> list[str]:
    return [file_digest(Path(path).with_stem(name)) for name in modules]


@cache
def announce_compiling() -> None:
    logging.getLogger("vidfilt").info("Compiling filters for this processor. It is done once, and kept for later runs.")
