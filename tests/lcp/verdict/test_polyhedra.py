"""The final check and the scales, through `lcp.solve`."""

import numpy as np
import pytest

import lcp

pytestmark = pytest.mark.parametrize("method", ["secant", "ritz"])
SIMPLEX = [[1, 1, 1]], [0, 0, 0, 1], [None, None, None, 1]


def test_equal_shares_are_left_for_a_vertex(method):
    result = lcp.solve(lambda x: (-x @ x, -2 * x), np.full(3, 1 / 3), *SIMPLEX, method=method)
    assert result.success and result.fun == pytest.approx(-1)


@pytest.mark.parametrize("height", [1e-20, 1e20])
@pytest.mark.parametrize("unit", [1e-20, 1e20])
def test_units_change_no_answer(method, height, unit):
    units, target = np.array([unit, 1, 1]), np.array([0.9, 0.5, -0.3])

    def distance(x):
        return height * np.sum((x / units - target) ** 2), 2 * height * (x / units - target) / units

    result = lcp.solve(distance, units / 3, [1 / units], *SIMPLEX[1:], method=method)
    assert result.success and result.x / units == pytest.approx([0.7, 0.3, 0], abs=1e-5)


def test_a_logarithm_has_no_minimum(method):
    assert not lcp.solve(
        lambda x: (-np.log(x[0]), -1 / x), [3], None, 1, None, method=method
    ).success


def test_unboundedness_needs_a_ray(method):
    def steep(x):
        return -1e28 * x[0], [-1e28, 0]

    assert (
        lcp.solve(steep, [0, 0], [[1, -1]], 0, None, method=method).status == lcp.Status.UNBOUNDED
    )
    assert lcp.solve(steep, [0, 0], None, 0, 5, method=method).fun == -5e28
