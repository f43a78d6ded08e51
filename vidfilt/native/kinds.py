"""What machine code has to know of its arguments, said without numba."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

_ROWS, _COLUMNS, _ALIGNED, _WRITEABLE = 0x1, 0x2, 0x100, 0x400  # NumPy's flags
_FLAGS = _ROWS | _COLUMNS | _ALIGNED | _WRITEABLE
_NUMBERS = {np.dtype(code): np.dtype(code).name for code in "?bBhHiIqQfd"}  # in this machine's byte order
_WHOLE = range(-(1 << 63), 1 << 63)
POINTER = "float32*"


class Array(NamedTuple):
    dtype: str
    ndim: int
    layout: str = "C"  # or "F", or "A" for any
    writeable: bool = False


Kind = str | Array | list["Kind"]
"""A number's dtype or `POINTER`; an array; or the parts of a tuple."""


def sketch(values: Iterable[Any]) -> tuple[Any, ...]:
    """A key that is quick to make, and that values share only if they have the same kinds."""
    key: list[Any] = []
    for each in values:
        if (kind := type(each)) is np.ndarray:
            key += each.ndim, each.flags.num & _FLAGS, each.dtype
        else:
            key.append(None if kind is int and each in _WHOLE else sketch(each) if kind is tuple else kind)
    return tuple(key)


def kinds_of(values: Iterable[Any]) -> list[Kind] | None:
    """None if any value is something other than an array of numbers, a number or a tuple of those."""
    kinds = [_kind_of(each) for each in values]
    known = [each for each in kinds if each]
    return known if len(known) == len(kinds) else None


def _kind_of(value: Any) -> Kind | None:
    if type(value) is tuple:
        return kinds_of(value)
    if type(value) is np.ndarray and value.dtype in _NUMBERS and value.flags.aligned:
        layout = "C" if value.flags.c_contiguous else "F" if value.flags.f_contiguous else "A"
        return Array(_NUMBERS[value.dtype], value.ndim, layout, value.flags.writeable)
    if type(value) in (bool, float) or (type(value) is int and value in _WHOLE) or isinstance(value, np.generic):
        return _NUMBERS.get(np.dtype(type(value)))
    return None


def fits(given: Kind, wanted: Kind) -> bool:
    """Whether code that was compiled for one kind can take another."""
    if isinstance(given, Array) and isinstance(wanted, Array):
        return given[:2] == wanted[:2] and wanted.layout in (given.layout, "A") and given.writeable >= wanted.writeable
    return isinstance(given, str) and isinstance(wanted, str) and np.can_cast(given, wanted, "same_kind")


def leaves(values: Any, container: type) -> list[Any]:
    """Values or kinds with their tuples spread out, as C takes them."""
    flat: list[Any] = []
    for each in values:
        flat += leaves(each, container) if type(each) is container else (each,)
    return flat
