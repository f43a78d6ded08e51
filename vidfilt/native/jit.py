"""Compile hot loops with numba on first use, and keep the machine code on disk."""

import hashlib
import inspect
import logging
import threading
from collections.abc import Callable
from functools import cache, wraps
from pathlib import Path
from types import FunctionType
from typing import Any, ParamSpec, TypeVar

P = ParamSpec("P")
R = TypeVar("R")

# No "nnan" or "ninf": a rule may divide by a power of zero.
OPTIONS: dict[str, Any] = {
    "fastmath": {"contract", "nsz", "reassoc", "arcp"},
    "error_model": "numpy",
    "boundscheck": False,
}
log = logging.getLogger("vidfilt")
lock = threading.RLock()


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compile a function with numba when it is first called. It runs without the GIL.

    It may call other `kernel` functions of its own module. Importing the module stays cheap,
    because numba itself is not imported until then.
    """

    @cache
    def dispatcher() -> Any:
        return compile_function(rebind(function, "", callees(function)))

    @wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> R:
        with lock:
            compiled = dispatcher()
        return compiled(*args, **kwargs)  # type: ignore[no-any-return]

    call.dispatcher = dispatcher  # type: ignore[attr-defined]
    return call


def callees(function: Callable[..., Any]) -> dict[str, Any]:
    """The compiled forms of the `kernel` functions that a function calls."""
    used = {name: function.__globals__.get(name) for name in function.__code__.co_names}
    return {
        name: value.dispatcher()
        for name, value in used.items()
        if inspect.isfunction(value) and hasattr(value, "dispatcher")
    }


def rebind(function: Callable[..., Any], variant: str, names: dict[str, Any]) -> FunctionType:
    """Copy a function with some of its globals replaced.

    numba files cached code under a function's name, so each variant gets a name of its own.
    """
    name = function.__name__ + variant
    copy = FunctionType(
        function.__code__, function.__globals__ | names, name, function.__defaults__, function.__closure__
    )
    copy.__qualname__ = name
    return copy


def digest(*parts: object) -> str:
    """A variant name that changes with any of the parts, or with the source of a module among them."""
    texts = [Path(inspect.getfile(p)).read_text("utf-8") if inspect.ismodule(p) else repr(p) for p in parts]
    return "_" + hashlib.sha256("\0".join(texts).encode()).hexdigest()[:16]


def compile_function(function: FunctionType, signature: Any = None, **options: Any) -> Any:
    """A cached numba dispatcher."""
    import numba

    from vidfilt.native import code_cache

    _announce_compiling()
    dispatcher = numba.njit(nogil=True, **OPTIONS, **options)(function)
    code_cache.enable(dispatcher)
    if signature is not None:
        dispatcher.compile(signature)
        dispatcher.disable_compile()
    return dispatcher


def compile_callback(function: FunctionType, signature: Any) -> Any:
    """A cached C function."""
    from numba.core.ccallback import CFunc

    from vidfilt.native import code_cache

    _announce_compiling()
    callback = CFunc(function, (signature.args, signature.return_type), {}, dict(OPTIONS))
    code_cache.enable(callback)
    callback.compile()
    return callback


@cache
def _announce_compiling() -> None:
    from numba.core import event

    class Announcer(event.Listener):  # type: ignore[misc]
        said = False

        def on_start(self, _: object) -> None:
            if not self.said:
                self.said = True
                log.info("Compiling filters for this processor. It is done once, and kept for later runs.")

        def on_end(self, _: object) -> None:
            pass

    event.register("numba:compile", Announcer())
