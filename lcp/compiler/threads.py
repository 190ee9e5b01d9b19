"""Two calls of one kernel, side by side.

A thread is started for the first call and joined after the second, in some tens of microseconds.
None outlives the call, so solves nest and fork as before. Where there are no POSIX threads, or
none can be started, the calls run in turn, with the same result.
"""

import os
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic, overload

from lcp.compiler.internals import Internals

_POINTER, _INT = ir.IntType(8).as_pointer(), ir.IntType(32)
_ROUTINE = ir.FunctionType(_POINTER, [_POINTER])


def paired(kernel: Any) -> Callable[[tuple[Any, ...], tuple[Any, ...]], None]:
    """For kernels to call, with two tuples of arguments. `kernel` must return nothing."""

    def both(first: tuple[Any, ...], second: tuple[Any, ...]) -> None:
        kernel(*first)
        kernel(*second)

    @intrinsic
    def at_once(typing: Any, first: Any, second: Any) -> Any:
        numba.typeof(kernel).get_call_type(typing, tuple(first), {})
        compiled = kernel._twin.overloads[tuple(first)]
        return numba.void(first, first), lambda *inputs: _emit(compiled, *inputs)

    if Internals.usable and os.name == "posix" and not numba.config.DISABLE_JIT:
        return at_once
    overload(both, strict=False)(lambda first, second: both)
    return both


def _emit(compiled: Any, context: Any, builder: Any, signature: Any, values: Any) -> Any:
    module = builder.module
    context.add_linking_libs([compiled.library])
    halves = [builder.bitcast(cgutils.alloca_once_value(builder, v), _POINTER) for v in values]
    routine = ir.Function(module, _ROUTINE, module.get_unique_name("half"))
    routine.linkage = "internal"
    routine.attributes.add("noinline")
    inner = ir.IRBuilder(routine.append_basic_block())
    packed = inner.load(inner.bitcast(routine.args[0], values[0].type.as_pointer()))
    arguments = cgutils.unpack_tuple(inner, packed, len(signature.args[0]))
    context.call_internal_no_propagate(inner, compiled.fndesc, compiled.signature, arguments)
    inner.ret(_POINTER(None))

    def declared(name: str, *kinds: Any) -> Any:
        return cgutils.get_or_insert_function(module, ir.FunctionType(_INT, kinds), name)

    create = declared("pthread_create", _POINTER.as_pointer(), _POINTER, routine.type, _POINTER)
    thread = cgutils.alloca_once(builder, _POINTER)
    refused = builder.call(create, [thread, _POINTER(None), routine, halves[0]])
    builder.call(routine, [halves[1]])
    with builder.if_else(builder.icmp_signed("==", refused, _INT(0))) as (started, otherwise):
        with started:
            join = declared("pthread_join", _POINTER, _POINTER)
            builder.call(join, [builder.load(thread), _POINTER(None)])
        with otherwise:
            builder.call(routine, [halves[0]])
    return context.get_dummy_value()
