"""Calls saved machine code through ctypes: one function, or a series of them at one go."""

import ctypes
import pickle
import struct
from collections.abc import Sequence
from functools import cache
from typing import Any

from vidfilt.native.kinds import POINTER, Array, Kind, leaves
from vidfilt.native.loading import load

RESULTS = {"n": None, "b": ctypes.c_bool, "i": ctypes.c_int64, "u": ctypes.c_uint64, "f": ctypes.c_double}


class _Failure(ctypes.Structure):
    """How numba's record of an exception begins. A function's last argument is where to put its address."""

    _fields_ = ("pickle", ctypes.c_void_p), ("size", ctypes.c_int32)


_FailureAddress = ctypes.POINTER(_Failure)


class Entry:
    """A compiled function. Calling it lets go of the GIL."""

    def __init__(self, saved: bytes, kinds: Sequence[Kind]) -> None:
        """`saved` is a letter of `RESULTS`, the function's name and an object file, with a space between each two."""
        letter, name, code = saved.split(b" ", 2)
        self.address, self._link = load(code, [name.decode(), f"{name.decode()}_link"])
        flat, self._nested = leaves(kinds, list), any(type(each) is list for each in kinds)
        signature = ctypes.CFUNCTYPE(RESULTS[letter.decode()], *map(_c_type, flat), ctypes.POINTER(_FailureAddress))
        self._function = signature(self.address)
        self._arrays = [place for place, kind in enumerate(flat) if isinstance(kind, Array)]
        self._pack = struct.Struct("=Q" + "".join(map(_word, flat))).pack

    def call(self, *values: Any) -> Any:
        result = self._function(*(leaves(values, tuple) if self._nested else values), failed := _FailureAddress())
        if failed:
            raise _exception(failed)
        return result

    def record(self, values: Sequence[Any]) -> bytes:
        """A call as `bare_compiler._link` reads it. It does not keep the arrays alive."""
        words = leaves(values, tuple) if self._nested else list(values)
        for place in self._arrays:
            words[place] = id(words[place])
        return self._pack(self._link, *words)


def follow(records: Sequence[bytes]) -> None:
    """Make the calls of some records, with the GIL let go once."""
    if records:
        _link(records[0][:8])(b"".join([*records, bytes(8)]), failed := _FailureAddress())
        if failed:
            raise _exception(failed)


@cache
def _link(address: bytes) -> Any:
    return ctypes.CFUNCTYPE(None, ctypes.c_char_p, ctypes.POINTER(_FailureAddress))(*struct.unpack("=Q", address))


def _exception(failed: Any) -> Any:
    kind, arguments, *_ = pickle.loads(ctypes.string_at(failed.contents.pickle, failed.contents.size))
    return kind(*arguments or ())


def _c_type(kind: Kind) -> Any:
    """An array goes as the object itself. Whole numbers go in 64 bits, which every calling convention agrees on."""
    if isinstance(kind, Array):
        return ctypes.py_object
    if kind == POINTER:
        return ctypes.c_void_p
    return {"bool": ctypes.c_bool, "float32": ctypes.c_float, "float64": ctypes.c_double}.get(str(kind), ctypes.c_int64)


def _word(kind: Kind) -> str:
    """How `struct` packs it into eight bytes."""
    if isinstance(kind, Array) or kind in (POINTER, "uint64"):
        return "Q"
    return {"bool": "?7x", "float32": "d", "float64": "d"}.get(str(kind), "q")
