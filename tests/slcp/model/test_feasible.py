"""Linear rows with `keep_feasible` hold at every call, with derivatives or without."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

import slcp


def guarded(function, rows):
    def call(x):
        c = rows.A @ x
        assert (x >= 0).all() and (rows.lb - 1e-8 <= c).all() and (c <= rows.ub + 1e-8).all()
        return function(x)

    return call


def polytope(seed, n=7):
    """Two equalities and four inequalities, with room inside."""
    random = np.random.default_rng(seed)
    matrix = random.normal(size=(6, n))
    middle = matrix @ random.uniform(0.5, 1, n)
    width = np.array([0, 0, 0.3, 0.3, np.inf, np.inf])
    rows = LinearConstraint(matrix, middle - np.minimum(width, 0.3), middle + width, True)
    return rows, random.normal(size=n) * 2, random.normal(size=n) * 5


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("way", ["exact", "2-point", "3-point"])
@pytest.mark.parametrize("curved", [False, True])
def test_the_rows_hold_at_every_call_and_the_answer_is_the_same(seed, way, curved):
    rows, target, x0 = polytope(seed)

    def solve(guard, exact):
        def derivative(function):
            return guard(function) if exact else way

        ball = NonlinearConstraint(guard(lambda x: x @ x), 0, 7, jac=derivative(lambda x: 2 * x))
        return slcp.solve(
            guard(lambda x: np.cosh(x - target).sum()), x0, bounds=(0, None),
            jac=derivative(lambda x: np.sinh(x - target)), constraints=[rows] + [ball] * curved,
        )  # fmt: skip

    result, truth = solve(lambda f: guarded(f, rows), way == "exact"), solve(lambda f: f, True)
    assert result.success and result.x == pytest.approx(truth.x, abs=1e-3)
    assert result.multipliers[2:] == pytest.approx(truth.multipliers[2:], rel=1e-2, abs=1e-2)


def test_they_hold_while_other_rows_prove_infeasible():
    rows = LinearConstraint(np.ones((1, 3)), 1, 1, keep_feasible=True)
    far = {"type": "ineq", "fun": guarded(lambda x: x @ x - 4, rows)}
    result = slcp.solve(guarded(np.prod, rows), [3, 1, 0], bounds=(0, 9), constraints=[rows, far])
    assert result.status == slcp.Status.INFEASIBLE


def test_differences_leave_a_vertex_where_every_coordinate_is_blocked():
    rows = LinearConstraint([[1, -0.9], [-0.9, 1]], 0, np.inf, keep_feasible=True)
    fun = guarded(lambda x: np.sum((x - [2, 2.1]) ** 2), rows)
    result = slcp.solve(fun, [0, 0], bounds=(0, None), constraints=rows)
    assert result.success and result.x == pytest.approx([2, 2.1], abs=1e-5)


def test_a_start_that_misses_by_less_than_feas_tol_is_moved_too():
    rows = LinearConstraint([[1, 1]], 1, 1, keep_feasible=True)
    fun = guarded(lambda x: x @ x, rows)
    assert slcp.solve(fun, [0.3, 0.7 + 5e-7], bounds=(0, 1), constraints=rows).success


def test_rows_that_leave_a_single_point():
    rows = LinearConstraint([[1, 1], [1, -1]], [2, 0], [2, 0], keep_feasible=True)
    result = slcp.solve(guarded(np.prod, rows), [5, 0], constraints=rows)
    assert result.success and result.x == pytest.approx([1, 1])


def test_rows_that_cannot_hold_are_refused_before_any_call():
    rows = LinearConstraint([1, 1], 5, 6, keep_feasible=True)
    with pytest.raises(ValueError, match="keep_feasible"):
        slcp.solve(lambda x: 1 / 0, [0, 0], bounds=(0, 1), constraints=rows)
