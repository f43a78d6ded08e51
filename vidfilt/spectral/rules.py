"""Compiles a scalar Python rule into a vector pass, which the kernel calls through a pointer."""

import inspect
import linecache
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vidfilt.core.errors import PipelineError
from vidfilt.native import jit

SUPPLIED = ("power", "noise", "around")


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
        declared = inspect.signature(self.rule).parameters
        given = {name: p.default for name, p in declared.items() if p.default is not p.empty} | dict(self.parameters)
        if odd := set(declared).difference(SUPPLIED).symmetric_difference(given):
            raise PipelineError(f"the rule {self.rule.__name__} and its given parameters differ in '{odd.pop()}'.")
        return {name: given[name] for name in declared if name not in SUPPLIED}


@cache
def compile_rule(rule: FunctionType, tables: frozenset[str], size: int) -> Any:
    """A C function of the type `rule_passes.RULE`, for slices of `size` x `size` coefficients."""
    import numba

    from vidfilt.native import vectors
    from vidfilt.spectral import loops, rule_passes

    names = list(inspect.signature(rule).parameters)
    used = {name: rule.__globals__.get(name) for name in rule.__code__.co_names}
    constants = [*(cell.cell_contents for cell in rule.__closure__ or ()), *used.values()]
    variant = jit.digest(
        rule.__code__.co_code,
        rule.__code__.co_consts,
        list(used),
        rule.__module__,  # cached code imports it
        [each if isinstance(each, int | float | tuple | np.generic) else None for each in constants],
        linecache.getlines(rule.__code__.co_filename),  # holds the helpers that the rule calls
        names,
        sorted(tables),
        size,
        rule_passes,
        vectors,
    )
    # One float64 constant would promote the whole expression, and halve its speed.
    single = jit.rebind(rule, "", jit.callees(rule) | {k: np.float32(v) for k, v in used.items() if type(v) is float})
    single.__code__ = rule.__code__.replace(
        co_consts=tuple(np.float32(c) if type(c) is float else c for c in rule.__code__.co_consts)
    )
    bound = {
        "SIZE": size,
        "NEEDS_AROUND": "around" in names,
        "slice_of_stack": vectors.on_stack(vectors.SCALAR, size * size),
        "average_neighbours": rule_passes.neighbour_pass(size),
        "rule_arguments": rule_passes.argument_pass(names, tables),
        "scalar_rule": numba.njit(forceinline=True, **jit.OPTIONS)(single),
    }
    try:
        with jit.lock:
            return jit.compile_callback(jit.rebind(loops.apply_rule, variant, bound), rule_passes.RULE)
    except numba.core.errors.NumbaError as error:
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
