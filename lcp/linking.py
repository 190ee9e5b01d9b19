"""Compile a kernel that another kernel calls only as far as LLVM's unoptimized form.

Left alone, Numba optimizes every function together with all that it calls, turns that into
machine code and wraps it for Python, so a call tree of depth d is compiled d times over. Here
only the kernel that Python calls is optimized, once, which halves the time of a first solve.

This leans on Numba's internals. If they are not as expected, kernels compile the usual way.
"""

import functools
from collections.abc import Callable
from typing import Any

import numba
from numba.core import codegen, compiler

_HOOKS = ("_optimize_functions", "_optimize_final_module", "_finalize_final_module")


class _NoEngine:
    """Stands in for the code generator where Numba would write into machine code."""

    def __init__(self, generator: Any) -> None:
        self._generator = generator

    def __getattr__(self, name: str) -> Any:
        return getattr(self._generator, name)

    def set_env(self, name: str, environment: Any) -> None:
        pass


class _Unfinished(codegen.JITCodeLibrary):
    """A library that can be linked into others, but never run."""

    @property
    def codegen(self) -> Any:
        return _NoEngine(self._codegen)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class CalleeCompiler(compiler.Compiler):
    """The pipeline for functions that only kernels call."""

    def define_pipelines(self) -> Any:
        if all(hasattr(codegen.JITCodeLibrary, hook) for hook in _HOOKS):
            generator = self.state.targetctx.codegen()
            self.state.library = _Unfinished(generator, self.state.func_id.func_qualname)
        return super().define_pipelines()


def divert_calls(dispatcher: Any, jit: Callable[..., Any]) -> None:
    """Make calls from other kernels go to an unfinished twin of the dispatcher."""

    @functools.cache
    def twin() -> Any:
        return jit(no_cpython_wrapper=True, pipeline_class=CalleeCompiler)(dispatcher.py_func)

    # Without `unliteral`, Numba compiles one more copy for each constant that a caller passes.
    dispatcher.get_call_template = lambda arguments, keywords: twin().get_call_template(
        tuple(map(numba.types.unliteral, arguments)), keywords
    )
    dispatcher.get_overload = lambda arguments: twin().get_overload(arguments)
