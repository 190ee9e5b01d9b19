"""Square systems, which the default method opens with Newton's."""

import numpy as np
import pytest
from scipy.optimize import Bounds, NonlinearConstraint

import slcp
from lcp.core.context import Rules
from slcp.options import DEFAULTS
from slcp.solve import solve_problem


def square(fun, jac, x0, bounds=None, objective=(lambda x: 0.0, np.zeros_like)):
    rows = NonlinearConstraint(fun, 0, 0, jac=jac)
    problem = slcp.Problem(objective[0], x0, jac=objective[1], bounds=bounds, constraints=rows)
    rules = Rules()
    return solve_problem(problem, DEFAULTS, "slcp", rules=rules), rules.used


def chain(seed, n=12):
    """Monotone equations with a known root."""
    generator = np.random.default_rng(seed)
    matrix, root = 2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1), generator.uniform(1, 3, n)
    level = matrix @ root + np.exp(root)
    return (lambda x: matrix @ x + np.exp(x) - level), (lambda x: matrix + np.diag(np.exp(x))), root


@pytest.mark.parametrize("seed", range(4))
def test_the_steps_are_the_same_in_any_units_of_the_rows(seed):
    fun, jac, root = chain(seed)
    units = np.exp2(np.random.default_rng(seed).integers(-15, 15, root.size))
    paths = []
    for unit in np.ones(root.size), units:
        path = []

        def rows(x, path=path, unit=unit):
            path.append(x.copy())
            return unit * fun(x)

        result, used = square(rows, lambda x, unit=unit: unit[:, None] * jac(x), 0 * root)
        assert result.success and used == {"newton"} and result.methods == ["slcp"]
        assert result.x == pytest.approx(root, rel=1e-6)
        paths.append(path[:6])
    assert np.allclose(*paths, rtol=1e-10)


def test_damping_saves_a_start_from_which_whole_steps_diverge():
    result, used = square(np.arctan, lambda x: np.diag(1 / (1 + x**2)), [10.0, -4.0])
    assert result.success and used == {"newton"} and abs(result.x).max() < 1e-6


def test_no_step_leaves_the_bounds():
    def rows(x):
        assert (x >= 1e-9).all()
        return np.log(x) + np.array([8.0, 3.0])

    result, _ = square(rows, lambda x: np.diag(1 / x), [5.0, 90.0], Bounds(1e-9, np.inf))
    assert result.success and result.x == pytest.approx(np.exp([-8, -3]), rel=1e-5)


def test_an_objective_gets_its_multipliers():
    fun, jac, root = chain(0)
    result, used = square(fun, jac, 0 * root, objective=(lambda x: x @ x, lambda x: 2 * x))
    assert result.success and "optimize" in used
    assert abs(result.multipliers) == pytest.approx(np.linalg.solve(jac(root), 2 * root), rel=1e-5)


def test_restoration_takes_over_where_the_jacobian_vanishes():
    result, used = square(lambda x: x**3 - 8, lambda x: np.diag(3 * x**2), [0.0, 0.0])
    assert result.success and "restore" in used and result.x == pytest.approx(2.0)
