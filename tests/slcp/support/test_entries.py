from importlib import import_module

import numba
import pytest

from lcp.compiler.jit import signatures_of
from slcp.support.entries import entries


@pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")
def test_every_kernel_that_python_names_has_types_to_be_compiled_for():
    found = entries()
    assert ("slcp.nl.tape.native", "token_of") in found  # imported within a function
    assert ("slcp.nl.tape.native", "_serve") not in found  # only a kernel calls it
    assert not [k for k in found if not signatures_of(getattr(import_module(k[0]), k[1]))]
