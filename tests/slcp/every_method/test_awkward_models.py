"""Kinds of model that trouble solvers, each with an answer that is known by hand."""

import math

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, rosen

from slcp import Status

CASES = {}


def case(answer):
    """`answer` is the least value of the objective, or a status."""
    return lambda build: CASES.setdefault(build.__name__, (build, answer))


def equal(fun, **more):
    return {"type": "eq", "fun": fun, **more}


def positive(fun, **more):
    return {"type": "ineq", "fun": fun, **more}


def distance_to(*target):
    return lambda x: np.sum((x - np.array(target)) ** 2)


@case(-math.sqrt(5e4 * 0.0013))
def shallow_objective_of_large_variables():
    """By Cauchy and Schwarz."""
    return dict(
        fun=lambda x: -0.02 * x[0] ** 0.5 - 0.03 * x[1] ** 0.5, x0=[25e3, 25e3],
        bounds=(0, None), constraints=equal(lambda x: x.sum() - 5e4),
    )  # fmt: skip


@case(-3e12)
def steep_line():
    return dict(fun=lambda x: 1e12 * x[0], x0=[1], jac=lambda x: [1e12], bounds=[(-3, 2)])


@case(1.0)
def narrow_range_by_differences():
    return dict(fun=lambda x: (1e12 * x[0] - 4) ** 2, x0=[2e-12], bounds=[(1e-12, 3e-12)])


@case(0.0)
def tiny_unbounded_variables_by_differences():
    return dict(fun=lambda x: np.cosh(1e4 * x[0] - 1) + (x[1] - 2) ** 2 - 1, x0=[3e-4, 0])


@case(1e12)
def huge_objective_by_differences():
    return dict(fun=lambda x: 1e12 * (1 + rosen(x)), x0=[-1.2, 1])


@case(-math.sqrt(2))
def roots_from_a_corner_by_differences():
    budget = positive(lambda x: 1 - x.sum())
    return dict(fun=lambda x: -np.sqrt(x).sum(), x0=[0, 0], bounds=(0, 1), constraints=budget)


@case(8.0)
def repeated_equalities():
    return dict(
        fun=distance_to(3, 3), x0=[0, 0],
        constraints=[equal(lambda x: x.sum() - 2), equal(lambda x: 4 - 2 * x.sum())] * 2,
    )  # fmt: skip


@case(25.0)
def three_equalities_for_two_variables():
    rows = equal(lambda x: [x[0] ** 2 + x[1] ** 2 - 25, x[0] * x[1] - 12, x[1] - x[0] - 1])
    return dict(fun=distance_to(0, 0), x0=[1, 1], constraints=rows)


@case(1.0)
def a_row_that_no_variable_moves():
    return dict(fun=distance_to(-1), x0=[2], bounds=(0, 5), constraints=equal(lambda x: 0.0))


@case(4.0)
def some_variables_fixed():
    return dict(fun=distance_to(1, 2, 3), x0=[9, 9, 9], bounds=[(0, 5), (4, 4), (None, None)])


@case(401.0)
def all_variables_fixed():
    return dict(fun=rosen, x0=[0, 0], bounds=[(2, 2), (2, 2)], constraints=positive(np.sum))


@case(Status.INFEASIBLE)
def all_variables_fixed_against_a_row():
    return dict(fun=rosen, x0=[0, 0], bounds=[(2, 2), (2, 2)], constraints=equal(np.sum))


@case(1.0)
def start_far_outside_the_bounds():
    return dict(fun=lambda x: x[0] - math.log(x[0]), x0=[-1e9], bounds=[(1e-3, 10)])


@case(0.0)
def start_in_a_corner():
    return dict(fun=distance_to(0.5, 1), x0=[0, 1], bounds=Bounds(0, 1, keep_feasible=True))


@case(-math.log(3))
def entropy_with_infinite_slope_on_the_bounds():
    return dict(
        fun=lambda p: p @ np.log(p), x0=[0.9, 0.05, 0.05], jac=lambda p: 1 + np.log(p),
        bounds=(0, 1), constraints=LinearConstraint([1, 1, 1], 1, 1),
    )  # fmt: skip


@case(-0.5)
def start_where_the_gradient_is_infinite():
    return dict(
        fun=lambda x: np.sum(x - np.sqrt(x)), x0=[0, 3], jac=lambda x: 1 - 0.5 / np.sqrt(x),
        bounds=(0, None),
    )  # fmt: skip


@case(2.0)
def start_where_the_objective_is_infinite():
    return dict(fun=lambda x: np.sum(x - np.log(x)), x0=[0, 0], bounds=(0, None))


@case(0.0)
def start_where_a_norm_has_no_gradient():
    return dict(
        fun=lambda x: (np.linalg.norm(x) - 1) ** 2, x0=[0, 0],
        jac=lambda x: 2 * (x - x / np.linalg.norm(x)),
    )  # fmt: skip


@case(1.0)
def solution_where_the_gradient_is_infinite():
    return dict(
        fun=lambda x: 1 + np.sqrt(x[0]) + (x[1] - 1) ** 2, x0=[1, 0],
        jac=lambda x: [0.5 / np.sqrt(x[0]), 2 * (x[1] - 1)], bounds=(0, None),
    )  # fmt: skip


@case(-1.0)
def a_row_that_touches_a_bound():
    """At (0, 1) the parabola is tangent to the bound, and huge multipliers would fit there."""
    return dict(
        fun=lambda x: x[0], x0=[0.9, -0.9], bounds=(-1, 1),
        constraints=equal(lambda x: x[0] ** 2 + x[1] - 1),
    )  # fmt: skip


@case(16.0)
def start_where_a_rows_gradient_vanishes():
    return dict(fun=distance_to(3, 4), x0=[0, 0], constraints=equal(lambda x: x @ x - 1))


@case(7.0)
def constant_objective():
    return dict(fun=lambda x: 7, x0=[3, 3], constraints=equal(lambda x: x @ x - 1))


@case(Status.INFEASIBLE)
def constant_objective_and_no_feasible_point():
    rows = [positive(lambda x: 1 - x @ x), positive(lambda x: x[0] - 2)]
    return dict(fun=lambda x: 0, x0=[0.3, 0.2], constraints=rows)


@case(Status.UNBOUNDED)
def unbounded_along_a_row():
    return dict(fun=lambda x: -x[0], x0=[0, 0], constraints=LinearConstraint([1, -3], 1, 1))


@case(Status.EVALUATION_ERROR)
def nowhere_defined():
    return dict(fun=lambda x: math.nan, x0=[1, 2])


@case(0.0)
def roots_of_negative_numbers_are_complex():
    return dict(fun=lambda x: (float(x[0]) ** 0.5 - 0.1) ** 2, x0=[4])


@case(1.0)
def single_precision_throughout():
    return dict(
        fun=lambda x: np.float32(distance_to(2, 0.5)(x)), x0=np.float32([0, 0]),
        constraints=positive(lambda x: np.float32([1 - x[0]])),
    )  # fmt: skip


@case(0.0)
def single_precision_behind_a_python_float():
    return dict(fun=lambda x: float(np.sum((x.astype("f4") - np.float32(0.3)) ** 2)), x0=[1, 2])


@case(2.0)
def every_function_overwrites_x_and_reuses_its_output():
    gradient, row, jacobian = np.empty(2), np.empty(1), np.empty((1, 2))

    def spoiling(function, out):
        def spoiled(x):
            out[...] = function(x)
            x[:] = np.nan
            return out

        return spoiled

    return dict(
        fun=spoiling(lambda x: x @ x, np.empty(())), x0=[3, 0.5],
        jac=spoiling(lambda x: 2 * x, gradient),
        constraints=equal(
            spoiling(lambda x: x.prod() - 1, row), jac=spoiling(lambda x: x[::-1], jacobian)
        ),
    )  # fmt: skip


@case(3 * 16.0)
def jacobian_changes_its_pattern_and_its_format():
    formats = iter(["csr", "coo", "csc", "lil", "dok"] * 10_000)

    def jacobian(x):
        return sparse.coo_array(np.kron(np.eye(3), [1, 1]) * 2 * x).asformat(next(formats))

    rows = NonlinearConstraint(lambda x: x[::2] ** 2 + x[1::2] ** 2, -np.inf, 1, jac=jacobian)
    return dict(fun=distance_to(*[3, 4] * 3), x0=np.zeros(6), constraints=rows)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("name", CASES)
def test_awkward_model(solve, name):
    build, answer = CASES[name]
    result = solve(**build())
    if isinstance(answer, Status):
        assert result.status == answer and not result.success, result
    else:
        assert result.success, result
        assert result.fun == pytest.approx(answer, rel=1e-5, abs=1e-5), result
