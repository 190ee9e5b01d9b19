"""Handing over between the main problem and the problem of least violation."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

import slcp
from slcp import Status
from tests.slcp.interior.test_core import every_method


@every_method
def test_the_phases_do_not_cycle_where_no_interior_exists(method):
    """NACTIVE, of Byrd, Curtis and Nocedal (2010): x₀ = x₁² and x₀ <= −1 − x₁²."""
    rows = NonlinearConstraint(
        lambda x: [-(x[0] + x[1] ** 2 + 1) / 2, x[0] - x[1] ** 2, x[1] ** 2 - x[0]], 0, np.inf,
        jac=lambda x: [[-0.5, -x[1]], [1, -2 * x[1]], [-1, 2 * x[1]]],
        hess=lambda x, y: np.diag([0, -y[0] - 2 * y[1] + 2 * y[2]]),
    )  # fmt: skip
    result = slcp.solve(
        lambda x: x[0], [-20.0, 10], jac=lambda x: [1, 0], hess=lambda x: np.zeros((2, 2)),
        constraints=rows, method=method,
    )  # fmt: skip
    assert result.status == Status.INFEASIBLE and result.nit < 150
    assert abs(result.x[1]) < 1e-3 and -1 <= result.x[0] <= 1e-6


@pytest.mark.parametrize("method", ["ipm", "ipm-tr"])
def test_a_jam_is_seen_although_mu_exceeds_the_violation(method):
    result = slcp.solve(
        lambda x: 90 * x @ x, [0.5, 0.5], jac=lambda x: 180 * x, hess=lambda x: 180 * np.eye(2),
        bounds=(0, 1), constraints=LinearConstraint([1, 1], 2.1, 2.1), method=method,
    )  # fmt: skip
    assert result.status == Status.INFEASIBLE and result.nit < 40


@pytest.mark.parametrize("method", ["ipm", "ipm-tr"])
def test_a_narrow_interval_does_not_make_the_violation_look_stationary(method):
    """Wächter's counterexample, which needs restoration, with an extra variable hemmed in."""
    rows = NonlinearConstraint(
        lambda x: [x[0] ** 2 - x[1] - 1, x[0] - x[2] - 0.5], 0, 0,
        jac=lambda x: [[2 * x[0], -1, 0, 0], [1, 0, -1, 0]],
        hess=lambda x, y: np.diag([2 * y[0], 0, 0, 0]),
    )  # fmt: skip
    result = slcp.solve(
        lambda x: x[0], [-2.0, 3, 1, 0], jac=lambda x: [1, 0, 0, 0], constraints=rows,
        hess=lambda x: np.zeros((4, 4)), bounds=[(None, None), (0, None), (0, None), (0, 1e-14)],
        method=method, scaling="none",
    )  # fmt: skip
    assert result.success and result.x[:3] == pytest.approx([1, 0, 0.5], abs=1e-5)
