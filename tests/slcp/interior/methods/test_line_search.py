"""The methods `ipm` and `ipm-reduced`."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize

import slcp
from benchmarks.collocation import Reactor
from slcp import Status
from tests.slcp.interior.problems import counterexample, maratos, with_hessians
from tests.slcp.models import Planted

LINE_SEARCHES = ["filter", "penalty", "lagrangian"]


@pytest.mark.parametrize("line_search", LINE_SEARCHES)
@pytest.mark.parametrize("method", ["ipm", "ipm-reduced"])
def test_the_counterexample_is_solved_from_the_thesis_start(method, line_search):
    result = slcp.solve(**counterexample(), method=method, line_search=line_search)
    assert result.status == Status.OPTIMAL
    assert result.x == pytest.approx([1, 0, 0.5], abs=1e-5)
    assert result.multipliers == pytest.approx([0.5, 0], abs=1e-5)
    assert any(entry["note"].startswith("restoration") for entry in result.history)


@pytest.mark.parametrize("line_search", LINE_SEARCHES)
@pytest.mark.parametrize("angle", [0.2, 0.02])
def test_full_steps_are_taken_despite_the_maratos_effect(angle, line_search):
    result = slcp.solve(**maratos(angle), method="ipm", line_search=line_search, tol=1e-10)
    assert result.status == Status.OPTIMAL and result.nit <= 4
    assert result.x == pytest.approx([1, 0], abs=1e-8)
    notes = [entry["note"] for entry in result.history]
    assert set(notes) <= {"full step", "corrected step"}
    # Newton's first step raises both f and the violation: only the Lagrangian accepts it as it is.
    assert notes[0] == ("full step" if line_search == "lagrangian" else "corrected step")


@pytest.mark.parametrize("line_search", LINE_SEARCHES)
@pytest.mark.parametrize("seed", range(3))
def test_each_line_search_finds_the_planted_solution(seed, line_search):
    planted = Planted(seed, n=30, m=12)
    result = slcp.solve(**with_hessians(planted), method="ipm", line_search=line_search)
    assert result.success and result.x == pytest.approx(planted.x, abs=1e-4)


@pytest.mark.parametrize("method", ["ipm", "ipm-reduced"])
def test_negative_curvature_leads_away_from_a_maximum(method):
    """Newton's own step on −x·x goes to the centre, which is stationary but the worst point."""
    result = slcp.solve(
        lambda x: -x @ x, [0.1, -0.1], jac=lambda x: -2 * x, hess=lambda x: -2 * np.eye(2),
        bounds=(-1, 1), constraints=LinearConstraint([1, 1], 0, 0), method=method,
    )  # fmt: skip
    assert result.success and result.x == pytest.approx([1, -1], abs=1e-5)


@pytest.mark.parametrize("hessian", ["exact", "differences", "bfgs", "sr1"])
@pytest.mark.parametrize("seed", range(3))
def test_each_reduced_hessian_finds_the_planted_solution(seed, hessian):
    planted = Planted(seed, n=30, m=12)
    result = slcp.solve(**with_hessians(planted), method="ipm-reduced", hessian=hessian)
    assert result.success and result.x == pytest.approx(planted.x, abs=1e-4)


def test_the_basis_changes_when_its_column_vanishes():
    """Half-way round the circle, each coordinate in turn cannot be solved for."""
    circle = NonlinearConstraint(lambda x: x @ x, 1, 1, jac=lambda x: 2 * x)
    result = slcp.solve(
        lambda x: x[1], [1.0, 0.0], jac=lambda x: [0, 1], constraints=circle, method="ipm-reduced"
    )
    assert result.success and result.x == pytest.approx([0, -1], abs=1e-4)


def test_an_unstable_recurrence_gets_a_stable_basis():
    """Solved forward from x₀, the rows x[k+1] = 3 x[k] − 2 would give Z entries of 3^400."""
    rows = sparse.diags_array([3.0, -1.0], offsets=[0, 1], shape=(400, 401))
    result = slcp.solve(
        lambda x: (x[-1] - 4) ** 2, np.zeros(401), constraints=LinearConstraint(rows, 2, 2),
        jac=lambda x: np.r_[np.zeros(400), 2 * (x[-1] - 4)], method="ipm-reduced",
    )  # fmt: skip
    assert result.success and result.x[[0, -2, -1]] == pytest.approx([1, 2, 4], abs=1e-5)


def test_a_large_null_space_is_refused_with_a_remedy():
    with pytest.raises(ValueError, match=r"7000 degrees of freedom.*method='ipm'"):
        slcp.solve(np.sum, np.zeros(7000), jac=np.ones_like, method="ipm-reduced")


def test_collocation_finds_the_best_control_of_the_exact_dynamics():
    def exact_yield(controls):
        rates = controls + controls**2 / 2
        a = np.exp(-np.cumsum(np.r_[0, rates]) / controls.size)
        return -np.diff(a) @ (1 / (1 + controls / 2))

    best = minimize(lambda u: -exact_yield(u), np.ones(20), bounds=[(0, 5)] * 20, tol=1e-12)
    reactor = Reactor(elements=100, controls=20)
    result = slcp.solve(**reactor.arguments(), method="ipm-reduced")
    assert result.success and result.fun == pytest.approx(best.fun, abs=1e-5)
    assert exact_yield(result.x[-20:]) == pytest.approx(-result.fun, abs=1e-6)
