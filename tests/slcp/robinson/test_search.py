"""Values stand in for derivatives along the first step, unless each value brings a gradient."""

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint, rosen, rosen_der

import slcp
from slcp import Status


def paired(fun, jac):
    return {"fun": lambda x: (fun(x), jac(x)), "jac": True}


def test_projections_solve_a_square_system_with_few_jacobians():
    rows = NonlinearConstraint(
        lambda x: x + 0.1 * np.sin(np.roll(x, 1)), np.arange(5.0), np.arange(5.0),
        jac=lambda x: np.eye(5) + 0.1 * np.roll(np.diag(np.cos(x)), 1, axis=0),
    )  # fmt: skip
    start, zero, flat = np.arange(5.0) + 0.3, lambda x: 0.0, np.zeros_like
    result = slcp.solve(zero, start, jac=flat, constraints=rows)
    frugal = slcp.solve(x0=start, constraints=rows, **paired(zero, flat))
    for solved in result, frugal:
        assert solved.success and np.allclose(rows.fun(solved.x), rows.lb, atol=1e-6)
    assert result.nit == 1 < frugal.nit and frugal.nfev < result.nfev


def test_steps_follow_a_curved_row_to_its_lowest_point():
    circle = NonlinearConstraint(lambda x: x @ x, 1, 1, jac=lambda x: 2 * x)
    height, slope, start = lambda x: x[1], lambda x: np.array([0.0, 1.0]), [np.cos(1), np.sin(1)]
    result = slcp.solve(height, start, jac=slope, constraints=circle)
    frugal = slcp.solve(x0=start, constraints=circle, **paired(height, slope))
    for solved in result, frugal:
        assert solved.success and np.allclose(solved.x, [0, -1], atol=1e-5)
    assert result.njev < frugal.njev


def test_one_more_value_keeps_the_steps_on_a_quadratic_conjugate():
    random = np.random.default_rng(0)
    axes = np.linalg.qr(random.normal(size=(12, 12)))[0]
    hessian = axes * np.geomspace(1, 1e3, 12) @ axes.T
    fun, jac = lambda x: x @ hessian @ x / 2 - x.sum(), lambda x: hessian @ x - 1
    result = slcp.solve(fun, np.zeros(12), jac=jac, hessian="bfgs")
    frugal = slcp.solve(x0=np.zeros(12), hessian="bfgs", **paired(fun, jac))
    assert np.allclose(result.x, np.linalg.solve(hessian, np.ones(12)), atol=1e-5)
    assert result.nit < frugal.nit


@pytest.mark.parametrize("most", range(2, 12))
def test_the_extra_values_keep_to_the_limit(most):
    calls = []

    def height(x):
        calls.append(x)
        return x[1]

    circle = NonlinearConstraint(lambda x: x @ x, 1, 1, jac=lambda x: 2 * x)
    result = slcp.solve(height, [0.5, 0.8], jac=lambda x: [0, 1], constraints=circle, maxfev=most)
    assert result.status == Status.EVALUATION_LIMIT and result.nfev == len(calls) <= most + 2


def test_a_square_system_keeps_to_newtons_steps_where_they_cross_a_bound():
    """The first linearization of e^x = 1/2 with x ≤ 0, from −3, has its root far beyond 0."""
    seen = []

    def rows(x):
        seen.append(x.max())
        return np.exp(x) + 0.01 * (np.roll(x, 1) - x)

    def slopes(x):
        return np.diag(np.exp(x) - 0.01) + 0.01 * np.roll(np.eye(6), 1, axis=0)

    system = NonlinearConstraint(rows, 0.5, 0.5, jac=slopes)
    result = slcp.solve(
        lambda x: 0.0, np.full(6, -3.0), jac=np.zeros_like, bounds=(None, 0), constraints=system
    )
    assert result.success and np.allclose(result.x, np.log(0.5), atol=1e-5) and max(seen) <= 0
    assert not any("restoration" in entry["note"] for entry in result.history)


def test_the_line_search_never_asks_for_a_value_twice():
    points = []

    def fun(x):
        points.append(x.tobytes())
        return rosen(x)

    assert slcp.solve(fun, np.linspace(-2, 2, 12), jac=rosen_der).success
    assert len(set(points)) == len(points)
