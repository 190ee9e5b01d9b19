"""Limits, callbacks, and going on afterwards."""

import pickle

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint, rosen, rosen_der

from slcp import Status
from tests.slcp.models import HS71_F, Planted, hs71

LIMITS = [
    ({"maxiter": 0}, Status.ITERATION_LIMIT),
    ({"maxiter": 1}, Status.ITERATION_LIMIT),
    ({"maxiter": 7}, Status.ITERATION_LIMIT),
    ({"maxfev": 12}, Status.EVALUATION_LIMIT),
    ({"maxtime": 0}, Status.TIME_LIMIT),
]


@pytest.mark.parametrize(("limit", "status"), LIMITS)
@pytest.mark.parametrize("curved", [False, True])
def test_a_limit_returns_the_best_point_with_its_own_values(solve, limit, status, curved):
    x0 = np.full(10, -0.5)
    ball = NonlinearConstraint(lambda x: x @ x, 0, 3, jac=lambda x: 2 * x)
    result = solve(rosen, x0, jac=rosen_der, constraints=[ball] * curved, **limit)
    assert result.status == status and not result.success and next(iter(limit)) in result.message
    assert result.fun == rosen(result.x) and np.array_equal(result.jac, rosen_der(result.x))
    assert result.constr.tolist() == [result.x @ result.x] * curved
    feasible = [entry["fun"] for entry in result.history if entry["violation"] <= 1e-6]
    assert result.violation <= 1e-6 and result.fun <= min([rosen(x0), *feasible])
    assert result.nit <= limit.get("maxiter", 100) and result.nfev <= limit.get("maxfev", 100) + 1


def test_differences_count_against_maxfev(solve):
    calls = []
    result = solve(lambda x: (calls.append(x), rosen(x))[1], np.zeros(10), maxfev=100)
    assert result.status == Status.EVALUATION_LIMIT
    assert 80 <= result.nfev == len(calls) <= 101


def test_a_callback_sees_every_iteration(solve):
    seen = []
    result = solve(rosen, [-1.2, 1], jac=rosen_der, callback=seen.append)
    assert result.success and len(seen) == result.nit == len(result.history)
    assert [rosen(x) for x in seen] == [entry["fun"] for entry in result.history]


def test_a_callback_stops_the_solve_at_the_point_that_it_saw(solve):
    seen = []

    def callback(intermediate_result):
        seen.append(intermediate_result)
        if len(seen) == 2:
            raise StopIteration

    result = solve(**hs71(), callback=callback)
    assert result.status == Status.STOPPED and not result.success and result.nit == 2
    assert np.array_equal(result.x, seen[-1].x) and result.fun == seen[-1].fun
    assert solve(**hs71(), warm_start=result).fun == pytest.approx(HS71_F)


def test_short_solves_in_a_row_reach_the_solution(solve):
    planted, result = Planted(0), None
    for _ in range(30):
        result = solve(**planted.arguments(x0=planted.x + 0.01), maxiter=4, warm_start=result)
        if result.success:
            break
    assert result.success


@pytest.mark.parametrize("seed", range(3))
def test_a_warm_start_at_the_solution_ends_at_once(solve, seed):
    arguments = Planted(seed).arguments()
    cold = solve(**arguments)
    warm = solve(**arguments, warm_start=pickle.loads(pickle.dumps(cold)))
    assert warm.success and warm.njev <= 3 and warm.x == pytest.approx(cold.x, abs=1e-4)


def test_a_warm_start_saves_work_on_a_nearby_problem_and_survives_pickling(solve):
    planted = Planted(0, n=30, m=12)
    first = solve(**planted.arguments())
    stored = pickle.dumps(first)
    planted.tilt = planted.tilt + 0.01
    cold = solve(**planted.arguments())
    warm, again = (
        solve(**planted.arguments(), warm_start=r) for r in (first, pickle.loads(stored))
    )
    assert warm.success and warm.fun == pytest.approx(cold.fun, abs=1e-5)
    assert warm.njev < cold.njev
    assert np.array_equal(warm.x, again.x) and pickle.dumps(first) == stored


def test_a_warm_start_from_a_very_different_problem_does_no_harm(solve):
    earlier = solve(**Planted(1).arguments())
    planted = Planted(2)
    result = solve(**planted.arguments(), warm_start=earlier)
    assert result.success and result.x == pytest.approx(planted.x, abs=1e-3)


def test_the_rows_that_conflict_are_named(solve):
    constraints = [
        {"type": "ineq", "fun": lambda x: 100 - x[1]},
        {"type": "ineq", "fun": lambda x: 1 - x @ x},
        {"type": "ineq", "fun": lambda x: [x[1] + 50, x[0] - 2]},
    ]
    result = solve(rosen, [0, 0], constraints=constraints)
    assert result.status == Status.INFEASIBLE
    assert sorted(conflict["row"] for conflict in result.conflicts) == [1, 3]
    assert "constraints[1]" in result.message and "constraints[2] row 1" in result.message
