"""Calls from kernels into C, through Numba's documented extension interface alone.

Each function's Python body states its meaning, and is what runs with the JIT off.
"""

import ctypes
from typing import Any

import numba
from llvmlite import ir
from numba.extending import lower_builtin, type_callable

from lcp.compiler.jit import Bytes

C_FUNCTION = ctypes.CFUNCTYPE(None, ctypes.c_int64)


def call(address: int, token: int) -> None:
    C_FUNCTION(int(address))(int(token))


def to_double(text: Bytes) -> float:
    """The C library's correctly rounded conversion of text that ends with a zero byte."""
    return float(text.tobytes().partition(b"\0")[0])


type_callable(call)(lambda context: lambda address, token: numba.void)
type_callable(to_double)(lambda context: lambda text: numba.float64)


@lower_builtin(call, numba.int64, numba.int64)
def _emit_call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    function = ir.FunctionType(ir.VoidType(), [ir.IntType(64)])
    builder.call(builder.inttoptr(values[0], function.as_pointer()), [values[1]])
    return context.get_dummy_value()


@lower_builtin(to_double, numba.types.Array)
def _emit_strtod(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    text = context.make_array(signature.args[0])(context, builder, values[0]).data
    kind = ir.FunctionType(ir.DoubleType(), [text.type, text.type])
    strtod = builder.module.globals.get("strtod") or ir.Function(builder.module, kind, "strtod")
    return builder.call(strtod, [text, text.type(None)])
