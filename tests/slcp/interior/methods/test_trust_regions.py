"""The methods `ipm-tr`, `ipm-cg` and `ipm-direct`."""

import itertools
import re

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint

import slcp
from slcp import Status
from slcp.interior.curvature.sources import Exact
from tests.slcp.interior.problems import counterexample, maratos, with_hessians
from tests.slcp.models import Planted

DETECTING = ["ipm-cg", "ipm-direct"]


@pytest.mark.parametrize("seed", range(4))
def test_ipm_tr_converges_superlinearly(seed):
    planted, points = Planted(seed), []
    arguments = with_hessians(planted, callback=points.append, tol=1e-11, feas_tol=1e-11)
    result = slcp.solve(**arguments, method="ipm-tr")
    errors = np.array([abs(x - planted.x).max() for x in points])
    assert result.status == Status.OPTIMAL and errors[-1] < 1e-11
    near = (errors[:-1] < 1e-3) & (errors[:-1] > 1e-9)
    assert near.sum() >= 2 and (errors[1:][near] <= errors[:-1][near] ** 1.25).all()
    assert "nonmonotone step" in [entry["note"] for entry in result.history]


@pytest.mark.parametrize("method", ["ipm-tr", *DETECTING])
def test_the_maratos_effect_does_not_slow_the_last_steps(method):
    result = slcp.solve(**maratos(0.2), method=method, tol=1e-10)
    assert result.status == Status.OPTIMAL and result.nit <= 5


@pytest.mark.parametrize("method", ["ipm-tr", *DETECTING])
def test_the_counterexample_is_solved(method):
    result = slcp.solve(**counterexample(weight=3), method=method)
    assert result.success and result.x == pytest.approx([1, 0, 0.5], abs=1e-5)


@pytest.mark.parametrize("method", DETECTING)
def test_a_feasible_problem_enters_the_feasibility_mode_and_leaves_it(method):
    """The jam stops the line search. The trust region is stopped by a row that is far out of
    reach of its first radii."""
    distant = {"fun": lambda x: x @ x, "x0": [0, 0], "constraints": LinearConstraint([1, 1], 1e5)}
    result = slcp.solve(**(distant if method == "ipm-cg" else counterexample(3)), method=method)
    inside = (entry["note"].startswith("restoration") for entry in result.history)
    assert [mode for mode, _ in itertools.groupby(inside)] == [False, True, False]
    assert result.status == Status.OPTIMAL


@pytest.mark.parametrize("method", DETECTING)
def test_infeasibility_is_detected_quickly_with_its_measure_and_its_rows(method):
    """Two unit discs 4 apart: the sum of the violations is least, 3 + 3, midway between them."""
    centres = np.array([[-2.0, 0], [2, 0], [0, 0]])
    discs = NonlinearConstraint(
        lambda x: np.sum((x - centres) ** 2, axis=1), -np.inf, [1, 1, 100],
        jac=lambda x: 2 * (x - centres), hess=lambda x, y: 2 * y.sum() * np.eye(2),
    )  # fmt: skip
    result = slcp.solve(
        np.sum, [3.0, 2], jac=np.ones_like, hess=lambda x: np.zeros((2, 2)), constraints=discs,
        method=method,
    )  # fmt: skip
    assert result.status == Status.INFEASIBLE and result.nit <= 25
    assert result.x == pytest.approx([0, 0], abs=1e-4) and result.violation == pytest.approx(
        3, 1e-4
    )
    assert float(re.search(r"stationary to (\S+)\.", result.message)[1]) <= 1e-6
    assert sorted(conflict["row"] for conflict in result.conflicts) == [0, 1]


def test_conjugate_gradients_are_preconditioned_once_they_prove_slow(monkeypatch):
    n, products, product = 300, [], Exact.product
    second = sparse.diags([1.0, -2, 1], [-1, 0, 1], shape=(n, n)).tocsr() * n
    hessian, answer = second @ second, np.sin(np.linspace(0, 9, n))
    monkeypatch.setattr(Exact, "product", lambda *args: products.append(1) or product(*args))
    result = slcp.solve(
        lambda x: (x - answer) @ hessian @ (x - answer) / 2, np.zeros(n), method="ipm-cg",
        jac=lambda x: hessian @ (x - answer), hess=lambda x: hessian,
    )  # fmt: skip
    assert result.success and result.x == pytest.approx(answer, abs=1e-3)
    assert len(products) < n


@pytest.mark.parametrize("method", DETECTING)
def test_an_objective_that_is_unbounded_off_the_rows_does_not_lead_away(method):
    ball = NonlinearConstraint(
        lambda x: x @ x, 3, 3, jac=lambda x: 2 * x, hess=lambda x, y: 2 * y[0] * np.eye(3)
    )
    result = slcp.solve(
        lambda x: -np.sum(x**4), [1.1, 1, 0.9], jac=lambda x: -4 * x**3, constraints=ball,
        hess=lambda x: np.diag(-12 * x**2), method=method,
    )  # fmt: skip
    assert result.success and result.fun == pytest.approx(-9)
    assert max(entry["violation"] for entry in result.history) < 10


@pytest.mark.parametrize("method", DETECTING)
def test_dependent_gradients_without_multipliers_end_the_solve(method, capsys):
    """The one feasible point of two tangent circles, at which the gradient is along the tangent."""
    centres = np.array([[-1.0, 0], [1, 0]])
    circles = NonlinearConstraint(
        lambda x: np.sum((x - centres) ** 2, axis=1), 1, 1, jac=lambda x: 2 * (x - centres),
        hess=lambda x, y: 2 * y.sum() * np.eye(2),
    )  # fmt: skip
    result = slcp.solve(
        lambda x: x[1], [0.1, 1.0], jac=lambda x: [0, 1], hess=lambda x: np.zeros((2, 2)),
        constraints=circles, method=method, tol=1e-14, disp=True,
    )  # fmt: skip
    out = capsys.readouterr().out
    assert abs(result.x).max() < 1e-3 and result.nit < 100
    assert "gradients are dependent" in out


@pytest.mark.parametrize("method", ["ipm", "ipm-tr", "ipm-direct"])
def test_the_first_mu_sets_where_the_central_path_is_joined(method):
    """The minimizer of x − μ log x is μ."""
    firsts = [
        slcp.solve(
            lambda x: x[0], [1.0], jac=np.ones_like, hess=lambda x: np.zeros((1, 1)),
            bounds=(0, None), method=method, mu_init=mu,
        ).history[0]["fun"]
        for mu in (1e-3, 10.0)
    ]  # fmt: skip
    assert firsts[0] < firsts[1]
