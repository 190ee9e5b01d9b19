import math
import time

import numba
import pytest

from lcp.compiler.deadline import NoTime, compiling_before


@pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")
def test_only_compiled_code_runs_near_a_deadline():
    double = numba.njit(lambda x: 2 * x)
    with pytest.raises(NoTime), compiling_before(time.monotonic()):
        double(1)
    with compiling_before(math.inf):
        assert double(2) == 4
    with compiling_before(time.monotonic()):
        assert double(3) == 6
