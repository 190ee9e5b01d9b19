"""No trial exceeds `max_step`, and the answers and verdicts stay what they are without it."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, rosen, rosen_der

import slcp
from tests.slcp.models import HS71_X, hs71

SQUARE = {"type": "eq", "fun": lambda x: [x @ x - 25, x[0] - 0.75 * x[1]]}
SQUARE["jac"] = lambda x: [2 * x, [1, -0.75]]
CASES = {  # the arguments, the limits and the solution
    "valley": (dict(fun=rosen, jac=rosen_der, x0=[-1.2, 1]), 0.1, [1, 1]),
    "rows": (hs71(), [0.004, 0.2, 0.1, np.inf], HS71_X),
    "far from a plane": (
        dict(fun=lambda x: x @ x, jac=lambda x: 2 * x, x0=[0, 0, 0],
             constraints=LinearConstraint([1, 2, 2], 18, 18)),
        0.1, [2, 4, 4],
    ),
    "square": (
        dict(fun=lambda x: 0.0, jac=lambda x: 0 * x, x0=[1, 0.5], constraints=SQUARE), 0.2, [3, 4],
    ),
    "units": (
        dict(fun=lambda x: rosen(x / [1e4, 1e-3]), x0=[-1e4, 2e-3],
             jac=lambda x: rosen_der(x / [1e4, 1e-3]) / [1e4, 1e-3]),
        [2e3, 2e-4], [1e4, 1e-3],
    ),
}  # fmt: skip


@pytest.mark.parametrize("case", CASES)
def test_no_trial_is_further_from_its_iterate(solve, case):
    arguments, limits, solution = CASES[case]
    if case == "rows" and solve.keywords["method"] == "slcp-ritz":
        limits = 0.1  # its trust region has one radius
    barrier = solve.keywords["method"].startswith("ipm")
    iterates, moves = [np.array(arguments["x0"], float)], []

    def noted(function):
        def call(x):
            if len(iterates) == 1 and case == "rows" and (x != iterates[0]).any() and barrier:
                iterates.append(x)  # the start, moved off its bounds
                moves.append(np.max(abs(x - iterates[0]) / limits))
            moves.append(min(np.max(abs(x - at) / limits) for at in iterates[-2:]))
            return function(x)

        return call

    watched = {name: noted(arguments[name]) for name in ("fun", "jac")}
    result = solve(**arguments | watched, max_step=limits, callback=iterates.append)
    assert result.success and result.x == pytest.approx(solution, rel=1e-3)
    assert 0.3 < max(moves) <= 1
    assert (solve(**arguments, max_step=limits).x == result.x).all()


def test_a_long_way_takes_few_more_steps_than_it_must():
    goal = np.linspace(1, 5, 30)
    result = slcp.solve(
        lambda x: (np.sum(np.cosh(x - goal)), np.sinh(x - goal)), 0 * goal, jac=True, max_step=0.1
    )
    assert result.success and 50 < result.nfev < 90


def test_limits_may_have_the_form_of_x0():
    points = []
    result = slcp.solve(
        lambda x: points.append(x["a"]) or (x["a"] - 1) ** 2 + np.sum((x["b"] - 50) ** 2),
        {"a": 0.0, "b": np.zeros(2)}, max_step={"a": 0.1, "b": np.inf},
    )  # fmt: skip
    assert result.success and np.diff(np.sort(points)).max() <= 0.1 and result.nit < 30


def test_a_saddle_is_still_left(solve):
    def slopes(x):
        return np.array([2 * x[0], x[1] ** 3 - x[1]])

    result = solve(
        lambda x: x[0] ** 2 + x[1] ** 4 / 4 - x[1] ** 2 / 2, [0.1, 0], jac=slopes, max_step=0.02
    )
    assert result.success and result.fun == pytest.approx(-0.25)


def test_rows_still_conflict_under_max_step(solve):
    rows = LinearConstraint([[1, 1], [1, 1]], [4, -np.inf], [np.inf, 3])
    result = solve(lambda x: x @ x, [0, 0], jac=lambda x: 2 * x, constraints=rows, max_step=0.2)
    assert result.status == slcp.Status.INFEASIBLE and 3 - 1e-4 <= result.x.sum() <= 4 + 1e-4


@pytest.mark.parametrize(
    ("given", "cause"),
    [(0, "positive"), ("far", "positive"), ([1, 2, 3], "3 entries for 2"), ([1, -1], r"\[1\]"),
     ([np.nan, 1], r"\[0\]"), (1e-18, "can move x")],
)  # fmt: skip
def test_bad_limits_are_named(given, cause):
    with pytest.raises(ValueError, match=f"max_step.*{cause}"):
        slcp.solve(rosen, [2.0, 1.0], max_step=given)
