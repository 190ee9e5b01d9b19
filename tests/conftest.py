import functools
import signal
import sys
import traceback

import numba
import pytest

from lcp.compiler.dispatch import Kernel
from lcp.compiler.jit import signatures_of
from slcp.support.entries import entries

# A shell starts background jobs with Ctrl-C ignored, and some tests press it.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True)
def jax_in_its_default_precision():
    """Importing OpenMDAO switches JAX to doubles, which would hide what the tests of JAX check."""
    if "jax" in sys.modules:
        sys.modules["jax"].config.update("jax_enable_x64", False)


PUBLIC = "slcp.solve", "slcp.cli", "slcp.nl.reader", "slcp.problem", "slcp.check", "lcp.interface"
_unshipped = []


def _noting_misses(first_call):
    def noted(kernel, *arguments):
        modules = [frame.f_globals.get("__name__") for frame, _ in traceback.walk_stack(None)]
        function, types = kernel.py_func, tuple(map(numba.typeof, arguments))
        caller = sys._getframe(1).f_globals.get("__name__", "")
        if caller.startswith(("lcp.", "slcp.")) and not set(PUBLIC).isdisjoint(modules):
            name = function.__module__, function.__name__
            if name not in _entries() or types not in signatures_of(kernel):
                _unshipped.append(f"{caller} calls {'.'.join(name)}{types}")
        return first_call(kernel, *arguments)

    return noted


_entries = functools.cache(entries)
Kernel._compile_for_args = _noting_misses(Kernel._compile_for_args)


@pytest.fixture(autouse=True)
def wheels_hold_every_kernel_that_a_solve_calls():
    """A wheel has code for the kernels that Python code names, with their annotated types."""
    yield
    missed = _unshipped.copy()
    _unshipped.clear()
    assert not missed, "a wheel would have to compile this: mend the annotation or the argument"
