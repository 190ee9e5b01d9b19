"""Models with many short linear rows, as flowsheets have between their units."""

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from scipy.sparse import lil_array

import slcp
from lcp.core.context import Rules
from slcp import Status
from slcp.options import Options
from slcp.solve import solve_problem

N = 400


def linked(seed, unit=1.0, clash=False):
    """Chains of x = a y + b, rows that fix or bound one variable, and a ball. It is convex."""
    generator = np.random.default_rng(seed)
    inside, target = generator.uniform(-1, 1, N), generator.uniform(-3, 3, N)
    matrix, order = lil_array((320, N)), generator.permutation(N)
    for i in range(320):
        matrix[i, order[i]] = generator.choice([-1, 1]) * generator.uniform(0.5, 2)
        if i < 280 and i % 5:
            matrix[i, order[i - 1]] = generator.choice([-1, 1]) * generator.uniform(0.5, 2)
        elif i < 280 and i % 15:
            matrix[i, order[generator.integers(320, N)]] = 1.0
    matrix[319] = matrix[0]
    level, room = matrix @ inside, np.r_[np.zeros(280), np.full(40, 0.2)]
    level[319] += 5.0 * clash
    rows = [
        LinearConstraint(matrix.tocsr() / unit, level - room, level + room),
        NonlinearConstraint(
            lambda x: x @ x / unit**2, -np.inf, 1.2 * inside @ inside, jac=lambda x: 2 * x / unit**2
        ),
    ]
    gaps = generator.uniform(0.1, 2, (2, N))
    return slcp.Problem(
        lambda x: ((x / unit - target) ** 2).sum(), np.full(N, 0.5 * unit),
        jac=lambda x: 2 * (x / unit - target) / unit, constraints=rows,
        bounds=Bounds(unit * (inside - gaps[0]), unit * (inside + gaps[1])),
    )  # fmt: skip


def solved(problem, off=(), watch=None, **options):
    rules = Rules(off)
    return solve_problem(problem, Options(**options), "slcp", watch=watch, rules=rules), rules.used


@pytest.mark.parametrize("unit", [1.0, 1e5])
@pytest.mark.parametrize("seed", range(4))
def test_the_point_and_the_multipliers_are_those_of_the_whole_model(seed, unit):
    result, used = solved(linked(seed, unit), tol=1e-8)
    whole = solved(linked(seed, unit), ["presolve"], tol=1e-8)[0]
    assert result.success and whole.success and "presolve" in used and "optimize" not in used
    assert result.x == pytest.approx(whole.x, abs=1e-5 * unit)
    assert result.multipliers == pytest.approx(whole.multipliers, abs=1e-4)
    assert result.bound_multipliers == pytest.approx(whole.bound_multipliers, abs=1e-4 / unit)


def test_iterates_are_shown_in_the_users_variables():
    problem, seen = linked(0, 1e3), []
    result, used = solved(problem, watch=lambda iterate: seen.append(iterate) or len(seen) == 2)
    assert "presolve" in used and result.status == Status.STOPPED and result.nit == 2
    assert seen[1].fun == pytest.approx(problem._evaluator().values(seen[1].x)[0])


def test_a_conflict_names_the_users_rows():
    result, used = solved(linked(0, clash=True))
    assert result.status == Status.INFEASIBLE and "presolve" in used
    assert {row["row"] for row in result.conflicts} >= {0, 319}


def test_a_presolved_result_is_a_warm_start():
    first = solved(linked(1))[0]
    again = slcp.solve(linked(1), warm_start=first)
    assert again.success and again.nit <= 1 and again.fun == pytest.approx(first.fun)
