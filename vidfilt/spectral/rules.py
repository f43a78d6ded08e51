"""Compiles a scalar Python rule into a vector pass, which the kernel calls through a pointer."""

import inspect
import linecache
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache, lru_cache
from pathlib import Path
from types import FunctionType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vidfilt.core.errors import PipelineError
from vidfilt.native import jit
from vidfilt.native.bare import Bare, compiling, digest, digests_beside
from vidfilt.native.kinds import POINTER
from vidfilt.native.options import OPTIONS
from vidfilt.spectral import loops

SUPPLIED = ("power", "noise", "around")
_KINDS = POINTER, POINTER, "float32", POINTER, POINTER, "int64", POINTER  # of `loops.apply_rule`


@dataclass(frozen=True, eq=False)
class Gain:
    """A shrinkage rule with its parameters' values: each a number, or an array shaped like a block's coefficients."""

    rule: Callable[..., float]
    parameters: Mapping[str, ArrayLike] = field(default_factory=dict)
    # A temporal frequency whose total power is under this multiple of the noise's is dropped whole, which
    # spares its transform and the rule. One number, or one for each temporal frequency.
    gate: ArrayLike = 0

    def values(self) -> dict[str, ArrayLike]:
        """Every parameter, in the rule's order, with defaults filled in."""
        declared = _parameters(self.rule)
        given = {name: p.default for name, p in declared.items() if p.default is not p.empty} | dict(self.parameters)
        if odd := set(declared).difference(SUPPLIED).symmetric_difference(given):
            raise PipelineError(f"the rule {self.rule.__name__} and its given parameters differ in '{odd.pop()}'.")
        return {name: given[name] for name in declared if name not in SUPPLIED}


@lru_cache(maxsize=64)
def _parameters(rule: Callable[..., float]) -> Mapping[str, inspect.Parameter]:
    return inspect.signature(rule).parameters


def compile_rule(rule: Callable[..., float], tables: frozenset[str], size: int) -> int:
    """The address of a C function of the type `rule_passes.RULE`, for slices of `size` x `size` coefficients."""
    return int(_compiled(rule, tables, size).address)


@cache
def _compiled(rule: FunctionType, tables: frozenset[str], size: int) -> Any:
    names = list(inspect.signature(rule).parameters)

    def sources() -> object:
        return jit.sources(rule), digests_beside(__file__, "rules", "loops", "rule_passes")

    def prepared(bare: bool = True) -> FunctionType:
        import numba

        from vidfilt.native import vectors
        from vidfilt.native.front_end import callee
        from vidfilt.spectral import rule_passes

        # One float64 constant would promote the whole expression, and halve its speed.
        used = {name: rule.__globals__.get(name) for name in rule.__code__.co_names}
        single = jit.linked(rule, bare, {name: np.float32(v) for name, v in used.items() if type(v) is float})
        single.__code__ = rule.__code__.replace(
            co_consts=tuple(np.float32(c) if type(c) is float else c for c in rule.__code__.co_consts)
        )
        bound = {
            "SIZE": size,
            "NEEDS_AROUND": "around" in names,
            "slice_of_stack": vectors.on_stack(vectors.SCALAR, size * size),
            "average_neighbours": rule_passes.neighbour_pass(size),
            "rule_arguments": rule_passes.argument_pass(names, tables),
            "scalar_rule": callee(single, inline=True) if bare else numba.njit(forceinline=True, **OPTIONS)(single),
        }
        function = jit.linked(loops.apply_rule, bare, bound)
        # numba's cached code imports the rule's module.
        function.__qualname__ += "_" + digest(sources(), rule.__module__, names, sorted(tables), size)
        return function

    held = [jit.sources(cell.cell_contents) for cell in rule.__closure__ or ()]
    if entry := Bare(rule, prepared, sources, (names, sorted(tables), size, held)).entry(_KINDS):
        return entry
    from numba.core.errors import NumbaError

    from vidfilt.native.numba_cache import compile_callback
    from vidfilt.spectral.rule_passes import RULE

    try:
        with compiling:
            return compile_callback(prepared(bare=False), RULE)
    except NumbaError as error:
        raise PipelineError(_explain(rule, str(error))) from error


def _explain(rule: FunctionType, message: str) -> str:
    code = rule.__code__
    message = re.sub(r"\x1b\[[0-9;]*m", "", message)
    lines = [int(n) for n in re.findall(rf'{re.escape(Path(code.co_filename).name)}", line (\d+)', message)]
    line = lines[0] if lines else code.co_firstlineno
    causes = (each.strip() for each in message.splitlines() if each.strip() and not each.startswith("Failed in"))
    return (
        f"{code.co_filename}:{line}: numba cannot compile the rule {rule.__name__}: {next(causes, message)}\n"
        f"    {linecache.getline(code.co_filename, line).strip()}\n"
        "A rule may use arithmetic, if, min, max, abs, the math module and @kernel functions, and returns one number."
    )
