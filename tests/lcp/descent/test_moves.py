"""The move limits and the opening, for variables between bounds."""

import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import lcp
import slcp
from lcp.core.context import Rules
from lcp.descent.moves import MOVE
from slcp.options import DEFAULTS
from slcp.solve import solve_problem

sys.path.append(str(Path(__file__).parents[3] / "benchmarks"))
from suite.layouts import LAYOUTS


def springs(n=200):
    """Least Σ c / x for a given Σ x. By Lagrange, x is proportional to √c."""
    loads = np.random.default_rng(0).uniform(0.1, 3, n) ** 4
    best = np.sqrt(loads) + 0.3
    best *= 0.3 / best.mean()
    return lambda x: (np.sum(best**2 / x), -((best / x) ** 2)), best


@pytest.mark.parametrize("start", [0.3, 1.0])
def test_no_step_crosses_more_than_a_fraction_of_a_range(start):
    (fun, best), iterates = springs(), []
    volume = LinearConstraint(np.ones(best.size), ub=best.sum())
    result = slcp.solve(
        fun, 0 * best + start, jac=True, bounds=(0.01, 1.01), constraints=volume,
        callback=iterates.append,
    )  # fmt: skip
    feasible = [x for x in [0 * best + start, *iterates] if x.sum() <= best.sum() + 1e-6]
    assert result.success and result.x == pytest.approx(best, abs=1e-4)
    assert abs(np.diff(feasible, axis=0)).max() <= MOVE + 1e-9


def test_lcp_opens_in_the_same_way():
    (fun, best), points = springs(), []
    lower, upper = np.r_[0 * best + 0.01, -np.inf], np.r_[0 * best + 1.01, best.sum()]
    result = lcp.solve(
        lambda x: points.append(x) or fun(x), 0 * best + 0.3, np.ones((1, best.size)), lower, upper
    )
    assert result.success and abs(points[1] - points[0]).max() <= MOVE + 1e-9


def test_a_quadratic_is_freed_after_one_step():
    costs = np.random.default_rng(0).normal(size=50)
    row = LinearConstraint(np.ones(50), ub=10)
    result = slcp.solve(lambda x: (costs @ x, costs), np.zeros(50), jac=True, bounds=(0, 1),
                        constraints=row)  # fmt: skip
    assert result.fun == pytest.approx(np.sort(costs)[:10].sum()) and result.nit <= 4


def inverter(seed):
    model = LAYOUTS["inverter"](np.random.default_rng(seed))
    volume = LinearConstraint(model.simulate(model.x0)[1][1], ub=1)

    def output(x):
        values, gradients = model.simulate(x)
        return values[0], gradients[0]

    return slcp.Problem(output, model.x0, jac=True, bounds=(0, 1), constraints=volume)


@pytest.mark.parametrize("seed", [3, 4, 5])
def test_a_force_inverter_is_not_disconnected(seed):
    """Its output starts by following the input, and must pass through zero to oppose it."""
    assert slcp.solve(inverter(seed), maxfev=20).fun < -0.2


def test_a_warm_start_goes_on_with_the_opening():
    problem = inverter(3)
    early = slcp.solve(problem, maxiter=2)
    assert early.fun > -0.01 and slcp.solve(problem, warm_start=early, maxfev=20).fun < -0.2


def test_wide_bounds_and_many_rows_are_left_alone():
    fun, best = springs(20)
    for bounds, rows in ((0.01, 1e3), 1), ((0.01, 1), 10):
        sums = LinearConstraint(np.tri(20)[-rows:], ub=best.sum())
        problem = slcp.Problem(fun, 0 * best + 0.3, jac=True, bounds=bounds, constraints=sums)
        rules = Rules()
        assert solve_problem(problem, DEFAULTS, "slcp", rules=rules).success
        assert rules.used.isdisjoint({"move limits", "open by ranges"})
