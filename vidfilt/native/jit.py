"""Compile hot loops with numba on first use, and keep the machine code on disk."""

import os
from collections.abc import Callable, Sequence
from functools import lru_cache, partial, wraps
from importlib import import_module
from importlib.util import find_spec
from opcode import opmap
from types import BuiltinFunctionType, CodeType, FunctionType
from typing import Any, NamedTuple, ParamSpec, TypeVar

import numpy as np

from vidfilt.native.bare import Bare, choosers, compiling, digest, file_digest
from vidfilt.native.entries import Entry
from vidfilt.native.kinds import kinds_of, sketch

P = ParamSpec("P")
R = TypeVar("R")


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compile a function with numba when it is first called. It runs without the GIL.

    It may call other `kernel` functions. Importing the module stays cheap, because numba itself is not imported until
    then. Later runs do without numba altogether, if it is no closure, takes arrays, numbers and tuples by position,
    passes them on so, returns a number or nothing, and makes no array.
    """
    forms = _Forms(function)

    @wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> R:
        entry = None if kwargs else forms.entry_for(args)
        return entry.call(*args) if entry else forms.dispatcher()(*args, **kwargs)  # type: ignore[no-any-return]

    call.forms = forms  # type: ignore[attr-defined]
    if not function.__closure__:  # those are never bare, and may be made in any number
        choosers[call] = forms.entry_for
    return call


class _Routines(NamedTuple):
    module: str


def routines(module: str) -> Any:
    """Stands for a module inside `kernel` functions, and imports it only to compile them.

    It is for a module of `routine` functions, which has to import numba.
    """
    return _Routines(module)


class _Forms:
    """The ways in which one function is compiled."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self.bare = Bare(function, partial(linked, function, bare=True), partial(sources, function))
        self._dispatchers: dict[bool, Any] = {}
        self._chosen: dict[object, Entry | None] = {}

    def entry_for(self, values: Sequence[Any]) -> Entry | None:
        """None where it takes numba's dispatcher."""
        if (key := sketch(values)) in self._chosen:
            return self._chosen[key]
        # What a closure holds may not be told apart from outside.
        plain = len(values) == self.function.__code__.co_argcount and not self.function.__closure__
        kinds = kinds_of(values) if plain and not os.environ.get("NUMBA_DISABLE_JIT") else None
        return self._chosen.setdefault(key, self.bare.entry(kinds) if kinds else None)

    def dispatcher(self, bare: bool = False) -> Any:
        """numba's own. The `bare` one is only for bare functions to call."""
        with compiling:
            if bare not in self._dispatchers:
                from vidfilt.native.front_end import callee
                from vidfilt.native.numba_cache import compile_function

                self._dispatchers[bare] = (callee if bare else compile_function)(linked(self.function, bare))
            return self._dispatchers[bare]


def linked(function: Callable[..., Any], bare: bool, names: dict[str, Any] | None = None) -> FunctionType:
    """A copy in which kernels and `routines` are what numba can call, and which has these other globals."""
    from vidfilt.native.front_end import BUILTINS

    found = {
        name: import_module(value.module) if isinstance(value, _Routines) else value.forms.dispatcher(bare)
        for name, value in _globals(function).items()
        if isinstance(value, _Routines) or _is_kernel(value)
    }
    scope = (BUILTINS if bare else {}) | function.__globals__ | found | (names or {})
    copy = FunctionType(function.__code__, scope, function.__name__, function.__defaults__, function.__closure__)
    # numba files cached code under a function's name, and watches only the function's own file.
    copy.__qualname__ = function.__name__ if bare else f"{function.__name__}_{digest(sources(function))}"
    return copy


def sources(value: Any) -> object:
    """All that the code of a function depends on, as far as can be seen from outside."""
    if _is_kernel(value):
        return sources(value.forms.function)
    if isinstance(value, _Routines):
        return file_digest(getattr(find_spec(value.module), "origin", ""))
    if isinstance(value, FunctionType):
        used = [*(cell.cell_contents for cell in value.__closure__ or ()), *_globals(value).values()]
        # A plain function cannot be compiled unless it is registered with numba, and may call itself.
        others = [
            sources(each.__code__ if type(each) is FunctionType and not _is_kernel(each) else each) for each in used
        ]
        return sources(value.__code__), sources(value.__defaults__), others
    if isinstance(value, CodeType):
        return file_digest(value.co_filename), value.co_code, value.co_names, sources(value.co_consts)
    if isinstance(value, tuple):
        return [sources(each) for each in value]
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, value.tobytes()
    if isinstance(value, int | float | complex | str | np.generic | np.dtype | np.ufunc | type | BuiltinFunctionType):
        return repr(value)
    if isinstance(function := getattr(value, "py_func", None), FunctionType):  # compiled by numba itself
        return sources(function.__code__), [sources(cell.cell_contents) for cell in function.__closure__ or ()]
    return getattr(value, "__name__", None)


def _is_kernel(value: object) -> bool:
    return type(value) is FunctionType and isinstance(getattr(value, "forms", None), _Forms)


def _globals(function: Callable[..., Any]) -> dict[str, Any]:
    """Those that it reads."""
    return {name: function.__globals__.get(name) for name in _global_names(function.__code__)}


@lru_cache(maxsize=256)
def _global_names(code: CodeType) -> list[str]:
    """`co_names` has attributes too, and the `dis` module is too slow for every start."""
    operations, arguments, names, place = code.co_code[::2], code.co_code[1::2], [], -1
    while (place := operations.find(opmap["LOAD_GLOBAL"], place + 1)) >= 0:
        high = arguments[place - 1] if operations[place - 1] == opmap["EXTENDED_ARG"] else 0
        names.append(code.co_names[(high << 8 | arguments[place]) >> 1])
    return names
