"""What Fletcher's paper claims for its method, and what the method is chosen for."""

import functools
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import orth
from scipy.optimize import LinearConstraint, NonlinearConstraint

import slcp
from slcp import Status
from slcp.robinson.fletcher import projection
from tests.slcp.models import Planted
from tests.slcp.robinson.test_outer import fit

INF = np.inf
solve = functools.partial(slcp.solve, method="slcp-ritz")


@pytest.mark.parametrize("seed", range(4))
def test_convergence_near_a_solution_is_of_second_order(seed):
    planted = Planted(seed)
    result = solve(**planted.arguments(x0=planted.x + 0.05), tol=1e-12, feas_tol=1e-13)
    errors = np.array([max(entry["violation"], entry["optimality"]) for entry in result.history])
    assert result.success and errors[-1] <= 1e-11
    close = (errors[:-1] < 1e-2) & (errors[:-1] > 1e-7)
    assert close.any() and (errors[1:] <= 30 * errors[:-1] ** 2)[close].all(), errors


def test_projection_steps_end_the_crawl_along_sharply_curved_rows(monkeypatch):
    """PFIT1 from the point in section 6, as the paper poses it there."""

    def run():
        rows, bounds = NonlinearConstraint(fit, 0, [INF, 0, 0]), [(None, None)] * 2 + [(-0.5, None)]
        start = [1.922655, 1.94114, 1.476798]
        return solve(lambda x: fit(x)[0], start, bounds=bounds, constraints=rows, maxiter=2000)

    result = run()
    assert result.success and result.x == pytest.approx([1, 3, 2], abs=1e-2)
    assert len(result.history) <= 29 and any("projected" in e["note"] for e in result.history)
    monkeypatch.setattr(projection, "PROJECTIONS", 0)
    crawl = run()
    assert len(crawl.history) > 4 * len(result.history)


def ill_conditioned(seed, condition, n=40, m=20):
    """The nearest point on rows whose singular values fall evenly, and that point."""
    rng = np.random.default_rng(seed)
    left, right = orth(rng.normal(size=(m, m))), orth(rng.normal(size=(n, m)))
    matrix = left * np.geomspace(1, 1 / condition, m) @ right.T
    x, pull = rng.normal(size=n), right @ rng.normal(size=m)
    target, limits = x + pull, matrix @ x
    arguments = {
        "fun": lambda u: 0.5 * (u - target) @ (u - target), "jac": lambda u: u - target,
        "x0": np.zeros(n), "constraints": LinearConstraint(matrix, limits, limits),
    }  # fmt: skip
    return arguments, x


@pytest.mark.parametrize("seed", range(4))
def test_rows_with_a_condition_number_of_1e10(seed):
    arguments, x = ill_conditioned(seed, 1e10)
    result = solve(**arguments)
    assert result.success and result.violation <= 1e-12, result
    assert result.x == pytest.approx(x, abs=1e-4)


def test_restoration_leaves_the_one_wrong_row_violated():
    """Least squares would spread the miss over all the rows."""
    t = np.linspace(0, 2, 12)
    data = 2 * np.exp(-t) + (t == t[4])
    rows = NonlinearConstraint(lambda x: x[0] * np.exp(x[1] * t), data, data)
    result = solve(np.sum, [1.0, 0.0], constraints=rows)
    assert result.status == Status.INFEASIBLE and result.x == pytest.approx([2, -1], abs=1e-5)
    assert [c["row"] for c in result.conflicts if c["violation"] > 1e-6] == [4]


def test_rows_that_the_first_box_cannot_reach_are_restored():
    rows = NonlinearConstraint(lambda x: [x[0] * x[1], x[0] - 4 * x[1]], [4e10, 0], [4e10, 0])
    result = solve(lambda x: x[2] ** 2, [1.0, 1, 1], bounds=(0, None), constraints=rows)
    assert result.success and result.x[:2] == pytest.approx([4e5, 1e5])


def test_neither_method_loads_the_others_main_loop():
    script = """if True:
        import sys, slcp
        from lcp.descent import loop
        from tests.slcp.models import hs71
        import slcp.robinson.outer
        assert "lcp.ritz" not in sys.modules
        assert slcp.solve(**hs71(), method="slcp-ritz").success
        assert not getattr(loop.advance, "signatures", None)
    """
    subprocess.run([sys.executable, "-c", script], check=True, cwd=Path(__file__).parents[4])


def test_variables_that_come_to_differ_by_many_digits():
    """Boltzmann's shares, which minimize the free energy."""
    energy = np.array([0.0, 3, 10, 22, 30])
    result = solve(
        lambda x: x @ (energy + np.log(x)), np.full(5, 0.2), jac=lambda x: energy + np.log(x) + 1,
        bounds=(1e-20, None), constraints=LinearConstraint(np.ones(5), 1, 1),
    )  # fmt: skip
    assert result.success and result.fun == pytest.approx(-np.log(np.exp(-energy).sum()), abs=1e-8)


def test_a_newton_step_that_overshoots_is_shortened_without_restoration():
    rows = NonlinearConstraint(np.arctan, 0, 0, jac=lambda x: np.diag(1 / (1 + x**2)))
    result = solve(lambda x: 0.0, [3.0, -4], jac=np.zeros_like, constraints=rows)
    notes = " ".join(entry["note"] for entry in result.history)
    assert result.success and result.x == pytest.approx([0, 0], abs=1e-6)
    assert "shortened" in notes and "restoration" not in notes


def test_a_violation_that_only_fades_with_distance_is_infeasible():
    rows = NonlinearConstraint(lambda x: 1 + 1 / x[0], -INF, 0, jac=lambda x: [-1 / x**2])
    result = solve(np.sum, [1.0], jac=np.ones_like, bounds=(0.5, None), constraints=rows)
    assert result.status == Status.INFEASIBLE and result.violation == pytest.approx(1, abs=1e-3)


def test_max_violation_bounds_every_accepted_point():
    circle = NonlinearConstraint(lambda x: x @ x, 100, 100, jac=lambda x: 2 * x)
    arguments = {"fun": np.sum, "x0": [10.0, 0], "jac": np.ones_like, "constraints": circle}
    worst = []
    for limit in None, 0.01:
        result = solve(**arguments, max_violation=limit)
        assert result.success and result.fun == pytest.approx(-(200**0.5))
        worst.append(max(abs(entry["violation"]) for entry in result.history))
    assert worst[1] <= 0.01 < worst[0]


@pytest.mark.parametrize("limit", [3, 100, 300])
def test_subproblem_gradients_limits_each_subproblem(limit):
    weights = np.geomspace(1, 1e5, 200)
    result = solve(
        lambda x: weights @ x**2, np.ones(200), jac=lambda x: 2 * weights * x, maxiter=900,
        subproblem_gradients=limit,
    )  # fmt: skip
    assert np.diff([0] + [entry["nit"] for entry in result.history]).max() == limit
