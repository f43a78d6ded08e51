"""Calls of compiled functions that lead straight from one to the next, so that no Python runs between them."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from vidfilt.native.bare import choosers
from vidfilt.native.entries import follow


class Series:
    """Calls of `kernel` functions, each a `functools.partial` or a series. Call it to make them in order, at any time.

    Arguments are checked once, here, which takes longer than a short call does. From then on the arrays' values may
    change, but not their types or shapes.
    """

    def __init__(self, calls: Iterable["partial[Any] | Series"]) -> None:
        self._calls = list(calls)  # they keep the arrays alive
        self._parts: list[bytes | Callable[[], object]] = []
        for call in self._calls:
            self._parts += call._parts if isinstance(call, Series) else [_record(call) or call]

    def __call__(self) -> None:
        records: list[bytes] = []
        for part in self._parts:
            if isinstance(part, bytes):
                records.append(part)
            else:
                follow(records)
                records.clear()
                part()
        follow(records)

    def __reduce__(self) -> tuple[Any, ...]:
        return Series, (self._calls,)  # records hold addresses, which a copy must not share


def in_series(calls: Iterable["partial[Any] | Series"]) -> None:
    """Make calls of `kernel` functions in order, each given as a `functools.partial`, and drop their results.

    The GIL is let go once for all of them, which counts where calls are short. No call starts before the last is given.
    """
    Series(calls)()


def _record(call: "partial[Any]") -> bytes | None:
    if not isinstance(call, partial):
        raise TypeError(f"each call in a series must be a functools.partial or a Series, not {type(call).__name__}")
    entry_for = None if call.keywords else choosers.get(call.func)
    entry = entry_for(call.args) if entry_for else None
    return entry.record(call.args) if entry else None
