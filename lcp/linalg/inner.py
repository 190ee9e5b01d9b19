"""`@inner`: a kernel that only other kernels call. It compiles and runs faster than a `@kernel`.

Numba optimizes and assembles each kernel together with all that it calls, so code is compiled
again at every level of calls. An inner kernel is only translated, and becomes machine code once,
as part of the kernel that calls it. Python sees the plain function.

Numba also counts a reference, atomically, each time an array is read from a struct. An inner
kernel that neither gets an array from a call, nor stores or returns one, counts none. So it must
read a field again after a call that may have replaced the array there.
"""

import copy
import functools
from typing import Any, TypeVar

import numba
from numba.core import compiler, ir
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target
from numba.core.runtime.context import NRTContext
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

from lcp.jit import versioned

T = TypeVar("T")


class _Unassembled(JITCodeLibrary):
    """Code that is only ever linked into other code."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Borrowing(NRTContext):
    """Counts references only in a function that may come to own one."""

    def __init__(self, state: Any) -> None:
        super().__init__(state.targetctx, True)
        self._state = state

    @functools.cached_property
    def _owns(self) -> bool:
        state = self._state
        kinds = [state.return_type]
        for node, signature in state.calltypes.items():
            if signature is not None:
                stores = isinstance(node, ir.SetAttr)
                kinds.append(signature.args[1] if stores else signature.return_type)
        models = state.targetctx.data_model_manager
        return any(models[kind].contains_nrt_meminfo() for kind in kinds)

    def incref(self, builder: Any, kind: Any, value: Any) -> None:
        if self._owns:
            super().incref(builder, kind, value)

    def decref(self, builder: Any, kind: Any, value: Any) -> None:
        if self._owns:
            super().decref(builder, kind, value)


def _translate(function: Any, arguments: tuple[Any, ...]) -> Any:
    flags = compiler.Flags()
    flags.nrt = flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.error_model, flags.fastmath = "numpy", False
    context = copy.copy(cpu_target.target_context)
    context.cached_internal_func = {}  # code without counts must not reach other functions
    library = _Unassembled(context.codegen(), function.__qualname__)
    pipeline = compiler.Compiler(
        cpu_target.typing_context, context, library, arguments, None, flags, {}
    )
    pipeline.state.targetctx.nrt = _Borrowing(pipeline.state)
    return pipeline.compile_extra(function)


def inner(function: T) -> T:
    """Arguments are positional, and arithmetic is IEEE."""
    translate = functools.cache(functools.partial(_translate, versioned(function)))

    class _Typing(AbstractTemplate):
        key = function

        def generic(self, arguments: tuple[Any, ...], keywords: Any) -> Any:
            return translate(tuple(map(numba.types.unliteral, arguments))).signature

    infer_global(function, numba.types.Function(_Typing))

    @lower_builtin(function, numba.types.VarArg(numba.types.Any))
    def _call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        callee = translate(signature.args)
        context.add_linking_libs([callee.library])
        return context.call_internal(builder, callee.fndesc, signature, values)

    return function
