"""Has numba turn functions into LLVM code, and no more.

numba's own way optimises every function three times, and makes machine code even of those that only others call.
"""

from functools import cache
from inspect import CO_VARARGS
from opcode import opmap
from types import CodeType, FunctionType
from typing import Any

from llvmlite import binding
from numba import njit, types
from numba.core import compiler
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target
from numba.extending import intrinsic

from vidfilt.native.options import BARE_OPTIONS


class Library(JITCodeLibrary):  # type: ignore[misc]
    """Links code, and leaves it as it is until `optimised` is called."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def optimised(self, entries: set[str]) -> Any:
        """The module, with only these functions left in sight."""
        self.finalize()
        for function in self._final_module.functions:
            if not (function.is_declaration or function.name in entries):
                function.linkage = "internal"
        tuning = binding.create_pipeline_tuning_options(3)
        tuning.loop_vectorization, tuning.slp_vectorization = True, False
        passes = binding.create_pass_builder(self.codegen._tm, tuning)
        passes.getModulePassManager().run(self._final_module, passes)
        return self._final_module


class _Compiler(compiler.Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> list[Any]:
        (manager,) = super().define_pipelines()
        has_inner = any(type(each) is CodeType for each in self.state.func_id.code.co_consts)
        # The first only fuses expressions of whole arrays, which bare code cannot make.
        idle = {"NopythonRewrites", *([] if has_inner else ["InlineClosureLikes"])}
        manager.passes = [each for each in manager.passes if each[0].__name__ not in idle]
        manager.finalize()
        return [manager]


def translated(function: FunctionType, arguments: tuple[Any, ...], inline: bool = False) -> Any:
    """numba's `CompileResult`, with a `Library`."""
    flags = cpu_target.options.parse_as_flags(compiler.Flags(), {**BARE_OPTIONS, "nopython": True})
    flags.no_compile, flags.forceinline = True, inline
    contexts = cpu_target.typing_context, cpu_target.target_context
    library = Library(cpu_target.target_context.codegen(), function.__name__)
    return compiler.compile_extra(*contexts, function, arguments, None, flags, {}, library, _Compiler)


def callee(function: FunctionType, inline: bool = False) -> Any:
    """What other functions call in its place, with arguments by position."""
    if function.__defaults__ or function.__code__.co_flags & CO_VARARGS:
        return njit(forceinline=inline, **BARE_OPTIONS)(function)
    result_for = cache(lambda kinds: translated(function, kinds, inline))

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = result_for(signature.args[0].types)
        context.add_linking_libs([result.library])
        arguments = [builder.extract_value(values[0], n) for n in range(len(signature.args[0]))]
        if not inline and signature.return_type == types.none and opmap["FOR_ITER"] in function.__code__.co_code[::2]:
            return _call_apart(context, builder, result, arguments)
        return context.call_internal(builder, result.fndesc, result.signature, arguments)

    def typer(_: Any, *kinds: Any) -> Any:
        kinds = tuple(map(types.unliteral, kinds))
        return result_for(kinds).signature.return_type(types.StarArgTuple.from_types(kinds)), lower

    return intrinsic(typer)


def _call_apart(context: Any, builder: Any, result: Any, arguments: list[Any]) -> Any:
    """Call a function that loops over arrays and returns nothing, and keep it out of its caller.

    Merged into a caller's loop, LLVM would check its arrays for overlap over all of that loop, find some, and take the
    scalar way. The call carries the mark, because llvmlite 0.44 fails to put one on a compiled function.
    """
    convention, function = context.call_conv, context.declare_function(builder.module, result.fndesc)
    status, _ = convention.call_function(builder, function, types.none, result.signature.args, arguments, ("noinline",))
    with builder.if_then(status.is_error, likely=False):
        convention.return_status_propagate(builder, status)
    return context.get_dummy_value()


def _extreme(sign: str) -> Any:
    """`min` or `max` of numbers, or of a tuple of them. numba compiles a function for each mix of their types."""

    def numbers(kinds: Any) -> Any:
        return kinds[0] if len(kinds) == 1 and isinstance(kinds[0], types.BaseTuple) else kinds

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kinds, result = numbers(signature.args[0]), signature.return_type
        packed = values[0] if kinds is signature.args[0] else builder.extract_value(values[0], 0)
        best, *others = (
            context.cast(builder, builder.extract_value(packed, n), k, result) for n, k in enumerate(kinds)
        )
        whole = builder.icmp_signed if getattr(result, "signed", False) else builder.icmp_unsigned
        compare = builder.fcmp_ordered if isinstance(result, types.Float) else whole
        for other in others:
            best = builder.select(compare(sign, other, best), other, best)
        return best

    def typer(context: Any, *kinds: Any) -> Any:
        kinds = tuple(map(types.unliteral, kinds))
        if not all(isinstance(each, types.Integer | types.Float | types.Boolean) for each in numbers(kinds)):
            return None
        return context.unify_types(*numbers(kinds))(types.StarArgTuple.from_types(kinds)), lower

    return intrinsic(typer)


BUILTINS = {"min": _extreme("<"), "max": _extreme(">")}
