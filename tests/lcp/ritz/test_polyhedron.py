"""`lcp.solve(method="ritz")`."""

import functools
import pickle

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import orth
from scipy.optimize import linprog, lsq_linear

import lcp
from tests.lcp.test_interface import quadratic, rosenbrock

INF = np.inf
solve = functools.partial(lcp.solve, method="ritz")


@pytest.mark.parametrize("seed", range(20))
def test_a_planted_solution_and_its_multipliers_are_found_through_feasible_points(seed):
    rng, n, m = np.random.default_rng(seed), 30, 12
    matrix, x = rng.normal(size=(m, n)) * (rng.random((m, n)) < 0.4), rng.normal(size=n)
    side = rng.choice([-1, 0, 1], n + m, p=[0.2, 0.6, 0.2])
    both, pulls = np.r_[x, matrix @ x], -side * rng.uniform(0.5, 2, n + m)
    equal = (side != 0) & (np.arange(n + m) % 3 == 0)
    lower, upper = both - ((side >= 0) & ~equal), both + ((side <= 0) & ~equal)
    tilt = pulls[:n] + pulls[n:] @ matrix

    def fun(u):
        at = np.r_[u, matrix @ u]
        assert (lower[:n] <= u).all() and (u <= upper[:n]).all()
        assert abs(at - at.clip(lower, upper)).max() <= 1e-6
        return np.cosh(u - x).sum() + tilt @ u, np.sinh(u - x) + tilt

    result = solve(fun, 3 * rng.normal(size=n), matrix, lower, upper)
    assert result.success and result.x == pytest.approx(x, abs=1e-4)
    assert result.multipliers == pytest.approx(pulls[n:], abs=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_bounded_least_squares_agrees_with_scipy(seed):
    rng = np.random.default_rng(seed)
    matrix, data = rng.normal(size=(40, 25)), 3 * rng.normal(size=40)
    truth, center = lsq_linear(matrix, data, (-0.3, 0.4), "bvls"), np.linalg.pinv(matrix) @ data
    result = solve(quadratic(matrix.T @ matrix, center), np.zeros(25), None, -0.3, 0.4)
    assert result.success and result.x == pytest.approx(truth.x, abs=1e-4)


@pytest.mark.parametrize("seed", range(25))
def test_degenerate_linear_programs_agree_with_scipy(seed):
    rng = np.random.default_rng(seed)
    matrix = rng.integers(-2, 3, (25, 10)).astype(float)
    limits, cost = rng.choice([0.0, 0.0, 1.0], 25), rng.integers(-3, 4, 10).astype(float)
    lower, upper = np.r_[np.full(10, -3.0), np.full(25, -INF)], np.r_[np.full(10, 3.0), limits]
    result = solve(lambda x: (cost @ x, cost), np.zeros(10), matrix, lower, upper)
    assert result.success
    assert result.fun == pytest.approx(linprog(cost, matrix, limits, bounds=(-3, 3)).fun, abs=1e-6)


def test_a_quadratic_with_few_curvatures_ends_within_a_few_sweeps():
    weights = np.repeat([1.0, 30, 900], 100)
    result = solve(quadratic(sparse.diags_array(weights), 1.0), np.zeros(300), tol=1e-9)
    assert result.success and result.nit <= 12


def test_one_step_reaches_and_leaves_thousands_of_bounds():
    center = np.random.default_rng(0).normal(size=20_000)
    start = np.arange(20_000) % 2
    result = solve(quadratic(sparse.eye_array(20_000), center), start, None, 0, 1)
    assert result.x == pytest.approx(center.clip(0, 1), abs=1e-6) and result.nit <= 5


def test_an_empty_polyhedron_ends_at_the_least_violation_without_a_call():
    result = solve(lambda x: 1 / 0, [0, 0], [[1, 1], [1, 1]], [0, 0, 3, None], [9, 9, 9, 1])
    assert result.status == lcp.Status.INFEASIBLE and 1 <= result.x.sum() <= 3


def test_an_unbounded_problem_is_called_so():
    result = solve(lambda x: (-x.sum(), -np.ones(2)), [0, 0], [[1, -2]], 0)
    assert result.status == lcp.Status.UNBOUNDED


def test_it_steps_back_from_nan_and_a_wrong_gradient_is_no_success():
    def fun(x):
        return (x[0] - np.log(x[0]), 1 - 1 / x) if x[0] > 0 else (np.nan, x)

    assert solve(fun, [30.0]).x == pytest.approx([1], abs=1e-5)
    assert solve(fun, [-1.0]).status == lcp.Status.EVALUATION_ERROR
    assert not solve(lambda x: (x @ x, 2 * x + 1), [1.0, 2.0]).success


@pytest.mark.parametrize(
    ("limit", "status"),
    [
        ({"maxiter": 3}, lcp.Status.ITERATION_LIMIT),
        ({"maxfev": 7}, lcp.Status.EVALUATION_LIMIT),
        ({"maxtime": 1e-9}, lcp.Status.TIME_LIMIT),
    ],
)
def test_a_limit_returns_a_point_with_its_own_values(limit, status):
    result = solve(rosenbrock, [-1.2, 1], **limit)
    assert result.status == status and result.nfev <= limit.get("maxfev", 30)
    value, gradient = rosenbrock(result.x)
    assert result.fun == value and result.jac == pytest.approx(gradient)


def test_the_users_exception_comes_out_unchanged():
    calls = []

    def fun(x):
        calls.append(x)
        return rosenbrock(x) if len(calls) < 9 else 1 / 0

    with pytest.raises(ZeroDivisionError):
        solve(fun, [-1.2, 1])
    assert len(calls) == 9


def test_a_pickled_warm_start_saves_steps_and_either_method_takes_the_others():
    rng = np.random.default_rng(0)
    turn, center = orth(rng.normal(size=(40, 40))), rng.normal(size=40)
    hessian = turn * np.geomspace(1, 30, 40) @ turn.T
    rest = np.zeros(40), rng.normal(size=(15, 40)), -0.5, 0.5
    first = pickle.loads(pickle.dumps(solve(quadratic(hessian, center), *rest)))
    nearby = quadratic(hessian, 1.01 * center), *rest
    cold, warm = solve(*nearby), solve(*nearby, warm_start=first)
    assert warm.x == pytest.approx(cold.x, abs=1e-4) and warm.nit < cold.nit
    secant = lcp.solve(*nearby, warm_start=first)
    assert secant.x == pytest.approx(cold.x, abs=1e-4) and solve(*nearby, warm_start=secant).success


def test_an_unknown_method_is_named():
    with pytest.raises(ValueError, match="'secant', 'ritz', not 'simplex'"):
        lcp.solve(rosenbrock, [0, 0], method="simplex")


def test_variables_that_come_to_differ_by_many_digits():
    """Boltzmann's shares, which minimize the free energy."""
    energy = np.array([0.0, 3, 10, 22, 30])
    result = solve(
        lambda x: (x @ (energy + np.log(x)), energy + np.log(x) + 1), np.full(5, 0.2),
        np.ones((1, 5)), [1e-20] * 5 + [1], [None] * 5 + [1],
    )  # fmt: skip
    assert result.success and result.fun == pytest.approx(-np.log(np.exp(-energy).sum()), abs=1e-8)
