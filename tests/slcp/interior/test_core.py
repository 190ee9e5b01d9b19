"""What all the barrier methods share: second derivatives, scaling and the bounds."""

import functools
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint, rosen, rosen_der, rosen_hess

import slcp
from slcp import Status
from tests.slcp.interior.problems import with_hessians
from tests.slcp.models import Planted

METHODS = ["ipm", "ipm-reduced", "ipm-tr", "ipm-cg", "ipm-direct"]
USER_CASES = Path(__file__).parents[4] / "shared" / "user_cases.py"
every_method = pytest.mark.parametrize("method", METHODS)


def ill_conditioned(n):
    """A quadratic that Newton's method solves at once, and BFGS only slowly."""
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(n, n)))[0]
    matrix = rotation * np.logspace(-2, 1, n) @ rotation.T
    arguments = {
        "fun": lambda x: 0.5 * (x - 1) @ matrix @ (x - 1), "jac": lambda x: matrix @ (x - 1),
        "x0": np.full(n, 0.5),
    }  # fmt: skip
    return arguments, matrix


@every_method
@pytest.mark.parametrize("source", ["hess", "hessp", "differences"])
def test_second_derivatives_from_each_source_save_iterations(method, source):
    arguments, matrix = ill_conditioned(30)
    given = {
        "hess": {"hess": lambda x: matrix},
        "hessp": {"hessp": lambda x, v: matrix @ v},
        "differences": {"hessian": "differences"},
    }[source]
    result = slcp.solve(**arguments, **given, method=method)
    assert result.success and result.x == pytest.approx(1, abs=1e-3)
    assert result.nit <= 6 < slcp.solve(**arguments, method=method).nit


@every_method
@pytest.mark.skipif(not USER_CASES.exists(), reason="the shared material is absent")
def test_the_shared_user_cases_hold(method, monkeypatch):
    monkeypatch.setattr(slcp, "solve", functools.partial(slcp.solve, method=method))
    assert not runpy.run_path(str(USER_CASES))["main"]()


@every_method
def test_bfgs_never_asks_for_the_hessian(method):
    def hess(x):
        calls.append(x)
        return rosen_hess(x)

    calls = []
    result = slcp.solve(rosen, [-1.2, 1], jac=rosen_der, hess=hess, method=method, hessian="bfgs")
    assert result.success and not calls


@every_method
def test_hessians_follow_fixed_and_scaled_variables(method):
    arguments, matrix = ill_conditioned(6)
    units = np.array([1, 1e5, 1, 1e-4, 1, 1])
    lower, upper = -units, 3 * units
    lower[2] = upper[2] = 1
    result = slcp.solve(
        lambda u: arguments["fun"](u / units), 0.5 * units, bounds=np.c_[lower, upper],
        jac=lambda u: arguments["jac"](u / units) / units, method=method,
        hess=lambda u: matrix / np.outer(units, units),
    )  # fmt: skip
    assert result.success and result.nit <= 15
    assert result.x / units == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("method", ["ipm-cg", "ipm-reduced"])
def test_differenced_products_stay_inside_the_bounds(method):
    planted = Planted(0)

    def jac(x):
        assert (planted.xl <= x).all() and (x <= planted.xu).all()
        return planted.g(x)

    result = slcp.solve(
        **planted.arguments(jac=jac), method=method, hessian="differences", tol=1e-9
    )
    assert result.success and result.x == pytest.approx(planted.x, abs=1e-5)


@pytest.mark.parametrize(("hessian", "remedy"), [("sr1", "ipm-reduced"), ("exact", "pass hess")])
def test_a_hessian_that_cannot_be_had_is_an_error(hessian, remedy):
    with pytest.raises(ValueError, match=f"option hessian.*{remedy}"):
        slcp.solve(rosen, np.zeros(2), jac=rosen_der, method="ipm", hessian=hessian)


@every_method
def test_rows_that_leave_a_bound_no_interior(method):
    """x₀ + x₁ = 0 with both nonnegative pins both to their bounds."""

    def fun(x):
        assert (x >= 0).all()
        return np.sum((x - [1, -2, 3]) ** 2)

    result = slcp.solve(
        fun, [1.0, 2, 1], jac=lambda x: 2 * (x - [1, -2, 3]), hess=lambda x: 2 * np.eye(3),
        bounds=(0, None), constraints=LinearConstraint([1, 1, 0], 0, 0), method=method,
    )  # fmt: skip
    assert result.status == Status.OPTIMAL and result.x == pytest.approx([0, 0, 3], abs=1e-5)


@every_method
def test_a_row_that_starts_flat_is_not_taken_for_a_tiny_one(method):
    disc = NonlinearConstraint(lambda x: x @ x, -np.inf, 1, jac=lambda x: 2 * x)
    result = slcp.solve(np.sum, [1e-9, 0], jac=np.ones_like, constraints=disc, method=method)
    assert result.status == Status.OPTIMAL and result.fun == pytest.approx(-(2**0.5), abs=1e-5)


@every_method
def test_a_hessian_that_is_not_finite_is_survived(method):
    planted = Planted(0)
    arguments = with_hessians(planted)
    exact, calls = arguments["hess"], []

    def hess(x):
        calls.append(x)
        return exact(x) * (np.nan if len(calls) == 3 else 1)

    result = slcp.solve(**arguments | {"hess": hess}, method=method)
    assert len(calls) > 3 and result.success and result.x == pytest.approx(planted.x, abs=1e-4)
