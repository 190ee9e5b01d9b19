"""Programs without unique multipliers, or without an interior."""

import numpy as np
import pytest

import slcp
from tests.slcp.interior.degenerate import KINDS, degenerate_program


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("hessian", ["exact", "bfgs"])
def test_degenerate_programs_are_solved_with_moderate_multipliers(kind, hessian):
    sizes = []
    for seed in range(40):
        arguments, least = degenerate_program(kind, seed)
        result = slcp.solve(**arguments, method="ipm", hessian=hessian)
        assert result.success, seed
        assert result.fun == pytest.approx(least, abs=2e-5), seed
        sizes.append(abs(result.multipliers).max())
    assert np.quantile(sizes, 0.9) < 1e4
