"""Has numba compile a function to an object file with C entries. It uses numba's compiler as numba.pycc does."""

import struct
from collections.abc import Iterator, Sequence
from itertools import count
from types import FunctionType
from typing import Any

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core import cgutils
from numba.core.compiler_lock import global_compiler_lock
from numba.core.errors import NumbaError

from vidfilt.native.front_end import translated
from vidfilt.native.kinds import POINTER, Array, Kind, leaves

_WORD, _BYTES = ir.IntType(8 * struct.calcsize("P")), ir.IntType(8).as_pointer()
_DATA, _SHAPE, _STRIDES = 0, 2, 3  # words after the head of an ndarray object, as NumPy's C API has them
# Every system's library has these under the same names. For others, numba has to step in.
_MATHS = "acos", "asin", "atan", "atan2", "ceil", "cos", "exp", "floor", "log", "log10", "pow", "sin", "sqrt", "tanh"
_C_LIBRARY = {name + suffix for name in _MATHS for suffix in ("", "f")} | {"memcpy", "memmove", "memset"}
_numbers = count(1)


def compiled(function: FunctionType, kinds: Sequence[Kind]) -> bytes:
    """What an `Entry` takes, or nothing if the function is not bare."""
    with global_compiler_lock:
        try:
            result = translated(function, tuple(map(numba_type, kinds)))
        except (NumbaError, NotImplementedError, TypeError):
            # It allocates, passes an argument by name, or has a fault that numba's usual way will word.
            return b""
        letter, returned = _result(result.signature.return_type)
        if not letter:
            return b""
        library, name = result.library, f"vidfilt_entry_{next(_numbers)}"
        with result.target_context.push_code_library(library):
            library.add_ir_module(_entry(name, result, kinds, returned))
        module = library.optimised({name, f"{name}_link"})
        if not _stands_alone(module):
            return b""
        return b" ".join((letter, name.encode(), library.codegen._tm.emit_object(module)))


def numba_type(kind: Kind) -> Any:
    if isinstance(kind, Array):
        return types.Array(from_dtype(np.dtype(kind.dtype)), kind.ndim, kind.layout, readonly=not kind.writeable)
    if isinstance(kind, list):
        return types.BaseTuple.from_types(list(map(numba_type, kind)))
    return types.CPointer(types.float32) if kind == POINTER else from_dtype(np.dtype(kind))


def _result(kind: Any) -> tuple[bytes, Any]:
    """Its letter, and the type in which C gets it."""
    if isinstance(kind, types.Integer):
        return (b"i", types.int64) if kind.signed else (b"u", types.uint64)
    known = {types.none: (b"n", types.none), types.boolean: (b"b", types.int64)}
    return (b"f", types.float64) if isinstance(kind, types.Float) else known.get(types.unliteral(kind), (b"", None))


def _passed_as(kind: Kind) -> Any:
    """As `entries._c_type`."""
    if isinstance(kind, Array):
        return types.voidptr
    return types.uint8 if kind == "bool" else types.int64 if "int" in kind and kind != POINTER else numba_type(kind)


def _entry(name: str, result: Any, kinds: Sequence[Kind], returned: Any) -> Any:
    context, described = result.target_context, result.fndesc
    module = context.create_module(name)
    taken = [context.get_value_type(_passed_as(each)) for each in leaves(kinds, list)]
    given = ir.VoidType() if returned == types.none else context.get_value_type(returned)
    entry = ir.Function(module, ir.FunctionType(given, [*taken, _BYTES.as_pointer()]), name)
    builder = ir.IRBuilder(entry.append_basic_block())

    def argument(kind: Kind, values: Iterator[Any]) -> Any:
        if isinstance(kind, Array):
            return _array(context, builder, numba_type(kind), next(values))
        if isinstance(kind, list):
            return context.make_tuple(builder, numba_type(kind), [argument(each, values) for each in kind])
        return context.cast(builder, next(values), _passed_as(kind), numba_type(kind))

    values = iter(entry.args)
    callee = context.declare_function(module, described)
    arguments = [argument(kind, values) for kind in kinds]
    status, value = context.call_conv.call_function(builder, callee, described.restype, described.argtypes, arguments)
    with builder.if_then(status.is_user_exc, likely=False):
        builder.store(builder.bitcast(status.excinfoptr, _BYTES), next(values))
    if returned == types.none:
        builder.ret_void()
    else:
        builder.ret(context.cast(builder, value, described.restype, returned))
    _link(entry)
    return module


def _link(entry: Any) -> None:
    """Add a function that calls the entry as a record says, and goes on to the next record unless that call failed.

    A record is words of eight bytes: this function's address, and then the arguments. A word of 0 ends the series.
    """
    entry.attributes.add("noinline")  # or its stack would add up along a series
    word, double, (*taken, place) = ir.IntType(64), ir.DoubleType(), entry.function_type.args
    link = ir.Function(entry.module, ir.FunctionType(ir.VoidType(), [_BYTES, place]), f"{entry.name}_link")
    builder, (record, failure) = ir.IRBuilder(link.append_basic_block()), link.args

    def read(number: int, kind: Any) -> Any:
        if kind == ir.FloatType():
            return builder.fptrunc(read(number, double), kind)
        if isinstance(kind, ir.PointerType):
            return builder.inttoptr(read(number, word), kind)
        return builder.load(builder.bitcast(builder.gep(record, [word(8 * number)]), kind.as_pointer()), align=1)

    builder.call(entry, [*(read(*each) for each in enumerate(taken, 1)), failure])
    following = read(len(taken) + 1, link.type)
    goes_on = builder.and_(cgutils.is_not_null(builder, following), cgutils.is_null(builder, builder.load(failure)))
    with builder.if_then(goes_on):
        builder.call(following, [builder.gep(record, [word(8 * len(taken) + 8)]), failure], tail=True)
    builder.ret_void()


def _array(context: Any, builder: Any, kind: Any, ndarray: Any) -> Any:
    fields = builder.bitcast(builder.gep(ndarray, [_WORD(object.__basicsize__)]), _BYTES.as_pointer())

    def field(number: int, element: Any) -> Any:
        return builder.bitcast(builder.load(cgutils.gep(builder, fields, number)), element.as_pointer())

    shape, strides = (
        [builder.load(cgutils.gep(builder, field(number, _WORD), axis)) for axis in range(kind.ndim)]
        for number in (_SHAPE, _STRIDES)
    )
    array, element = context.make_array(kind)(context, builder), context.get_data_type(kind.dtype)
    size = context.get_abi_sizeof(element)
    context.populate_array(array, data=field(_DATA, element), shape=shape, strides=strides, itemsize=size, meminfo=None)
    return array._getvalue()


def _stands_alone(module: Any) -> bool:
    """An address that holds only in this process is kept as a dynamic global."""
    called = [each.name for each in module.functions if each.is_declaration]
    # LLVM turns a whole power into a call of the compiler's own library.
    foreign = [n for n in called if n.startswith("llvm.powi") or not (n.startswith("llvm.") or n in _C_LIBRARY)]
    held = [each for each in module.global_variables if each.is_declaration or each.name.startswith("numba.dynamic")]
    return not (foreign or held)
