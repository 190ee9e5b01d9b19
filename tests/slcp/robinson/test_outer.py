"""The default method on problems whose answers are known, and on what has tripped it."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint

import slcp
from slcp import Status
from slcp.core.filter import Filter

INF = np.inf


def slopes(fun):
    """Exact to rounding, by the complex step."""
    return lambda x: np.array([np.imag(fun(x + 1e-30j * e)) for e in np.eye(x.size)]).T / 1e-30


def solve(fun, x0, rows=None, lower=0, upper=0, **rest):
    constraints = [NonlinearConstraint(rows, lower, upper, jac=slopes(rows))] if rows else []
    return slcp.solve(fun, x0, jac=slopes(fun), constraints=constraints, **rest)


def hs100_rows(x):
    a, b, c, d, e, f, g = x
    return [
        127 - 2 * a**2 - 3 * b**4 - c - 4 * d**2 - 5 * e,
        282 - 7 * a - 3 * b - 10 * c**2 - d + e,
        196 - 23 * a - b**2 - 6 * f**2 + 8 * g,
        -4 * a**2 - b**2 + 3 * a * b - 2 * c**2 - 5 * f + 11 * g,
    ]


def hs100(x):
    a, b, c, d, e, f, g = x
    separate = (a - 10) ** 2 + 5 * (b - 12) ** 2 + c**4 + 3 * (d - 11) ** 2 + 10 * e**6
    return separate + 7 * f**2 + g**4 - 4 * f * g - 10 * f - 8 * g


def hs43_rows(x):
    a, b, c, d = x
    return [
        8 - x @ x - a + b - c + d,
        10 - a**2 - 2 * b**2 - c**2 - 2 * d**2 + a + d,
        5 - 2 * a**2 - b**2 - c**2 - 2 * a + b + d,
    ]


# Hock and Schittkowski (1981): objective, start, the rest, optimum and multipliers.
HOCK_SCHITTKOWSKI = {
    6: (
        lambda x: (1 - x[0]) ** 2, [-1.2, 1],
        dict(rows=lambda x: [10 * (x[1] - x[0] ** 2)]), 0, [0],
    ),
    7: (
        lambda x: np.log(1 + x[0] ** 2) - x[1], [2, 2],
        dict(rows=lambda x: [(1 + x[0] ** 2) ** 2 + x[1] ** 2 - 4]), -(3**0.5), [-0.5 / 3**0.5],
    ),
    10: (
        lambda x: x[0] - x[1], [-10, 10],
        dict(rows=lambda x: [1 - 3 * x[0] ** 2 + 2 * x[0] * x[1] - x[1] ** 2], upper=INF),
        -1, [0.5],
    ),
    39: (
        lambda x: -x[0], [2, 2, 2, 2],
        dict(rows=lambda x: [x[1] - x[0] ** 3 - x[2] ** 2, x[0] ** 2 - x[1] - x[3] ** 2]),
        -1, [1, 1],
    ),
    43: (
        lambda x: x @ x + x[2] ** 2 - 5 * x[0] - 5 * x[1] - 21 * x[2] + 7 * x[3], [0, 0, 0, 0],
        dict(rows=hs43_rows, upper=INF), -44, [1, 0, 2],
    ),
    71: (
        lambda x: x[0] * x[3] * x[:3].sum() + x[2], [1, 5, 5, 1],
        dict(rows=lambda x: [x.prod(), x @ x], lower=[25, 40], upper=[INF, 40], bounds=(1, 5)),
        17.0140173, [0.5522937, -0.1614686],
    ),
    100: (
        hs100, [1, 2, 0, 4, 0, 1, 1], dict(rows=hs100_rows, upper=INF),
        680.6300573, [1.13972, 0, 0, 0.368615],
    ),
}  # fmt: skip


@pytest.mark.parametrize("number", HOCK_SCHITTKOWSKI)
def test_hock_schittkowski(number):
    fun, x0, rest, optimum, multipliers = HOCK_SCHITTKOWSKI[number]
    result = solve(fun, x0, **rest)
    assert result.status == Status.OPTIMAL
    assert result.fun == pytest.approx(optimum, abs=1e-5)
    assert result.multipliers == pytest.approx(multipliers, abs=1e-4)


def fit(x):
    """The three equations of CUTEst's PFIT1, which vanish at (1, 3, 2)."""
    a, r, h = x
    bend, z = a * (a + 1) * r * h**2, 1 + h
    return [
        8 - bend / 2 + a * r * h - r * (1 - z**-a),
        56 / 3 - bend + a * r * h * (1 - z ** (-a - 1)),
        208 / 9 - bend * (1 - z ** (-a - 2)),
    ]


def test_projection_steps_end_the_crawl_along_sharply_curved_rows():
    def run():
        bounds = [(None, None), (None, None), (-0.5, None)]
        start = [1.922655, 1.94114, 1.476798]  # from section 6 of Fletcher's paper
        return solve(lambda x: fit(x)[0], start, fit, 0, [INF, 0, 0], bounds=bounds)

    result = run()
    assert result.success and result.x == pytest.approx([1, 3, 2], abs=1e-2)
    assert any("projected" in entry["note"] for entry in result.history)
    assert result.njev < 40


def test_disjoint_discs_end_between_them_with_both_rows_named():
    result = solve(
        np.sum, [0.3, 2], lambda x: [(x[0] + s) ** 2 + x[1] ** 2 for s in (2, -2)], -INF, 1
    )
    assert result.status == Status.INFEASIBLE
    assert abs(result.x[0]) < 1 and abs(result.x[1]) < 1e-2
    assert {conflict["row"] for conflict in result.conflicts} == {0, 1}


@pytest.mark.parametrize("seed", range(20))
def test_a_cut_off_optimum_is_infeasible_from_any_start(seed):
    def rows(x):
        return [x[1] - x[0] ** 2, 2 - x[0] - x[1], 0.9 - (x[0] - 2) ** 2 - (x[1] - 1) ** 2]

    start = 2 + np.random.default_rng(seed).normal(size=2)
    assert solve(lambda x: (x[0] - 2) ** 2, start, rows, 0, INF).status == Status.INFEASIBLE


@pytest.mark.parametrize("jac", ["2-point", "cs"])
def test_rows_that_agree_only_where_they_hold(jac):
    rows = NonlinearConstraint(lambda x: [x @ x - 2, (x @ x) ** 2 - 4], 0, 0, jac=jac)
    result = slcp.solve(np.sum, [3, 1], constraints=rows)
    assert result.status == Status.OPTIMAL and result.x == pytest.approx([-1, -1], abs=1e-5)


def test_a_row_whose_gradient_vanishes_at_the_solution():
    result = solve(lambda x: (x[0] - 1) ** 2 + x[1] ** 2, [2, 2], lambda x: [x[0] ** 2])
    assert result.success and result.fun == pytest.approx(1, abs=1e-5)


def test_a_symmetric_start_does_not_end_on_the_corner_of_complementarity():
    result = solve(lambda x: (x - 1) @ (x - 1), [1, 1], lambda x: [x.prod()], bounds=(0, None))
    assert result.success and result.fun == pytest.approx(1, abs=1e-5)


def test_a_huge_objective_succeeds_at_the_limit_of_rounding():
    hessian, pull = np.array([[2.0, 1], [1, 6]]), np.array([0.6, 4.2])
    result = solve(lambda x: 1e13 * (x @ hessian @ x / 2 - pull @ x), [2, 1])
    assert result.success and result.x == pytest.approx(np.linalg.solve(hessian, pull), abs=1e-12)


@pytest.mark.parametrize("jac", [None, "cs"])
@pytest.mark.parametrize("wall", [1e10, 1e14, 1e18, 1e22])
def test_the_floor_of_a_very_steep_valley_is_no_success(wall, jac):
    result = slcp.solve(lambda x: wall * (x[0] - x[1]) ** 2 + (x[0] - 5) ** 2, [1, 2], jac=jac)
    assert not result.success or result.fun < 1e-4


@pytest.mark.parametrize("seed", range(30))
def test_a_problem_is_never_infeasible_after_a_feasible_start(seed):
    rng = np.random.default_rng(seed)
    waves, x0, cost = 3 * rng.normal(size=(3, 4)), rng.normal(size=4), rng.normal(size=4)

    def rows(x):
        return np.sin(waves @ x) + 0.1 * (x @ x)

    result = solve(lambda x: cost @ x, x0, rows, rows(x0), rows(x0))
    assert result.status != Status.INFEASIBLE and result.violation <= 1e-6


def test_restoration_gets_past_a_symmetric_saddle_point():
    """Steps that are orthogonal to the gradient once made the metric stiffen without end."""
    first = np.r_[np.ones(10), 0]

    def rows(x):
        apart = [first @ (x - 1 - shift) ** 2 for shift in (1, -1)]
        return np.r_[x[1:] @ x[1:], (x[0] - np.arange(1, 11)) * x[1:], apart]

    lower, upper = np.r_[1, np.zeros(10), -INF, -INF], np.r_[1, np.zeros(10), 5, 5]
    result = solve(lambda x: -x[0], np.ones(11), rows, lower, upper, bounds=(-1, 1))
    assert result.status == Status.INFEASIBLE


def test_a_saddle_point_of_the_violation_is_not_infeasibility():
    result = solve(lambda x: x @ x, [0, 0], lambda x: [x[0] * x[1]], 1, 1)
    assert result.success and result.fun == pytest.approx(2, abs=1e-5)


def test_a_fall_along_a_curved_row_is_unbounded():
    result = solve(lambda x: -x[0], [1, 0], lambda x: [x[0] - x[1] ** 2], 0, INF)
    assert result.status == Status.UNBOUNDED


def test_running_away_toward_a_finite_infimum_is_not_unbounded():
    result = solve(lambda x: 1e6 * x[0] ** -0.01, [1.0], bounds=(1, None))
    assert result.status != Status.UNBOUNDED and not result.success


def test_a_blocked_huge_slope_does_not_hide_the_others():
    result = solve(lambda x: 1e8 * x[0] + (x[1] - 1) ** 4, [1, 30], bounds=(0, None))
    assert result.success and result.x == pytest.approx([0, 1], abs=0.05)


def test_variables_of_opposite_scales():
    result = solve(lambda x: (1e6 * x[0] - 1) ** 2 + (x[1] / 1e6 - 1) ** 2, [2e-6, 2e6])
    assert result.success and result.x == pytest.approx([1e-6, 1e6], rel=1e-4)


def test_a_row_whose_gradient_starts_near_zero_does_not_block_the_filter():
    result = solve(lambda x: -x.sum(), [1e-9, 1e-9], lambda x: [x @ x], -INF, 2)
    assert result.x == pytest.approx([1, 1], abs=1e-5) and result.njev < 30


def test_a_row_left_behind_does_not_lure_the_subproblem_uphill():
    times = np.linspace(0, 1, 101)

    def rows(x):
        return x[0] + x[1] * np.exp(x[2] * times) + np.exp(2 * times) - 2 * np.sin(4 * times)

    result = solve(lambda x: x @ x, [1, 1, 1], rows, -INF, 0)
    assert result.success and max(entry["fun"] for entry in result.history) < 1e3


def test_a_start_where_rows_and_bounds_both_pin_every_variable():
    x0 = np.tile([0.0, 1.0], 10)
    result = solve(lambda x: np.cos(np.arange(20)) @ x, x0, lambda x: x * (1 - x), bounds=(0, 1))
    assert result.success and result.x == pytest.approx(x0)


def test_dependent_balance_rows_with_large_flows():
    rng = np.random.default_rng(0)
    arcs = rng.integers(0, 12, (2, 80))
    A = (np.arange(12)[:, None] == arcs[0]) * 1.0 - (np.arange(12)[:, None] == arcs[1])
    supply, cost = A @ (2000 * rng.random(80) * (rng.random(80) < 0.1)), rng.random(80)
    result = slcp.solve(
        lambda x: cost @ x + 1e-7 * np.sum(x**3), np.zeros(80), jac=lambda x: cost + 3e-7 * x**2,
        bounds=(0, None), constraints=LinearConstraint(A, supply, supply),
    )  # fmt: skip
    assert result.status == Status.OPTIMAL


def test_a_convex_fit_to_concave_data_is_its_regression_line():
    """Every second difference is active, so the multipliers are a million times the gradient."""
    t = np.linspace(0, 1, 2000)
    data = np.sin(np.pi * t)
    bends = sparse.diags_array([1.0, -2, 1], offsets=[0, 1, 2], shape=(1998, 2000))
    result = slcp.solve(
        lambda x: ((x - data) @ (x - data), 2 * (x - data)), 0 * t, jac=True,
        constraints=LinearConstraint(bends, 0, INF),
    )  # fmt: skip
    assert result.success and result.x == pytest.approx(data.mean(), abs=1e-5)


def test_a_null_space_of_a_hundred_thousand_takes_few_gradients():
    n = 100_000
    center = np.cos(np.arange(n))
    ball = NonlinearConstraint(
        lambda x: x @ x, -INF, 1, jac=lambda x: sparse.csr_array(2 * x[None])
    )
    result = slcp.solve(
        lambda x: np.sum((x - center) ** 2), np.ones(n), jac=lambda x: 2 * (x - center),
        bounds=(0, None), constraints=ball,
    )  # fmt: skip
    wanted = np.maximum(center, 0)
    assert result.x == pytest.approx(wanted / np.linalg.norm(wanted), abs=1e-6)
    assert result.njev < 40


def test_the_filter_refuses_dominated_pairs_and_drops_them():
    pairs = Filter(limit=10.0)
    pairs.add(2.0, 5.0)
    pairs.add(1.0, 7.0)
    assert pairs.accepts(1.5, 6.0) and pairs.accepts(0.5, 99.0) and pairs.accepts(9.0, 4.0)
    assert not any(pairs.accepts(*pair) for pair in [(2.0, 6.0), (10.0, 0.0), (0.5, np.nan)])
    pairs.add(0.5, 6.0)
    assert pairs.entries.tolist() == [10.0, 2.0, 5.0, 0.5, 6.0]
