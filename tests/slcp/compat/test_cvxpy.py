"""`slcp.compat.cvxpy`, against CVXPY's conic solver and against closed forms."""

import numpy as np
import pytest

cp = pytest.importorskip("cvxpy")

from slcp.compat.cvxpy import SLCP  # noqa: E402


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("options", [{}, {"algorithm": "auto"}, {"hessian": "bfgs"}])
def test_a_convex_model_gets_the_conic_solvers_values_and_duals(sign, options):
    x, target = cp.Variable((2, 3)), np.random.default_rng(0).normal(size=(2, 3))
    rows = [cp.sum(x, axis=0) == [1, 2, 3], x <= 1.6, cp.sum_squares(x[:, 0]) <= 0.51]
    cost = cp.sum_squares(x - target) + cp.sum(cp.exp(x)) + 2
    problem = cp.Problem(cp.Minimize(cost) if sign > 0 else cp.Maximize(-cost), rows)
    truth = [problem.solve(solver=cp.CLARABEL), x.value, *(row.dual_value for row in rows)]
    x.value = None
    value = problem.solve(nlp=True, solver=SLCP, **options)
    assert (problem.status, problem.solver_stats.solver_name) == ("optimal", "SLCP")
    for ours, theirs in zip([value, x.value, *(r.dual_value for r in rows)], truth, strict=True):
        assert np.allclose(ours, theirs, atol=2e-3)


def test_a_nonconvex_model_follows_its_parameter():
    x, matrix = cp.Variable(2), np.array([[2.0, 1], [1, 3]])
    size = cp.Parameter(value=1.0)
    problem = cp.Problem(cp.Maximize(cp.quad_form(x, matrix)), [cp.sum_squares(x) == size])
    x.value = np.ones(2)
    for size.value in 1.0, 4.0:
        value = problem.solve(nlp=True, solver=SLCP)
        assert value == pytest.approx(size.value * np.linalg.eigvalsh(matrix)[1], 1e-5)


def test_the_best_of_several_starts_needs_no_rows():
    x = cp.Variable(bounds=[-3, 3])
    np.random.seed(0)
    problem = cp.Problem(cp.Minimize(cp.power(x, 4) - 2 * cp.square(x) + 0.1 * x))
    problem.solve(nlp=True, solver=SLCP, best_of=6)
    assert x.value == pytest.approx(min(np.roots([4, 0, -4, 0.1])), abs=1e-5)
    assert len(problem.solver_stats.extra_stats["all_objs_from_best_of"]) == 6


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_failures_have_cvxpys_statuses():
    x = cp.Variable(2)
    for status, cost, rows, options in [
        ("infeasible", x[0], [cp.sum_squares(x) <= 1, x[0] >= 2], {}),
        ("unbounded", x[0], [x[1] == 1], {}),
        ("user_limit", cp.sum(cp.exp(x) - 5 * x), [], {"max_iter": 1}),
    ]:
        x.value, problem = None, cp.Problem(cp.Minimize(cost), rows)
        problem.solve(nlp=True, solver=SLCP, **options)
        assert problem.status == status


def test_convex_solves_choose_their_solver_as_before():
    x = cp.Variable()
    problem = cp.Problem(cp.Minimize(cp.exp(x) - x))
    assert problem.solve() == pytest.approx(1) and problem.solver_stats.solver_name != SLCP
