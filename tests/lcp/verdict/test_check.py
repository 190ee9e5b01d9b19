"""What the final check finds, what it spends, and what it says."""

import re
import zlib

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint, rosen, rosen_der

import slcp
from slcp import Status


def jitter(x, count=1):
    """Standard normal, and the same whenever x is."""
    return np.random.default_rng(zlib.crc32(np.asarray(x).tobytes())).normal(size=count)


@pytest.mark.parametrize("method", ["slcp", "slcp-ritz", "ipm"])
@pytest.mark.parametrize("constant", [1e-8, 1e-14])
def test_a_tiny_row_is_met_to_the_size_of_its_variables(method, constant):
    """Water: the product of two concentrations is constant, and they are equal."""
    rows = NonlinearConstraint(
        lambda x: [x[0] * x[1] - constant, x[0] - x[1]], 0, 0, jac=lambda x: [x[::-1], [1, -1]]
    )
    result = slcp.solve(
        lambda x: 0.0, [0.1, 0.1], jac=np.zeros_like, bounds=(0, 1), constraints=rows, method=method
    )
    assert result.success and result.x == pytest.approx(constant**0.5, rel=1e-3, abs=0)


@pytest.mark.parametrize("method", ["ipm", "ipm-tr", "ipm-cg"])
def test_a_maximum_of_the_violation_is_not_infeasible(method):
    ring = NonlinearConstraint(lambda x: x @ x, 1, 1, jac=lambda x: 2 * x)
    result = slcp.solve(
        lambda x: x @ x + x[1] ** 2,
        [0, 0],
        jac=lambda x: [2, 4] * x,
        constraints=ring,
        method=method,
    )
    assert result.success and result.fun == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("seed", range(12))
def test_rows_that_meet_only_by_rounding_are_infeasible(seed):
    normals = np.random.default_rng(seed).normal(size=(4, 11))
    rows = LinearConstraint(np.vstack([normals, -normals.mean(axis=0)]), 0.1)
    result = slcp.solve(lambda x: (x @ x, 2 * x), np.ones(11), jac=True, constraints=rows)
    assert result.status == Status.INFEASIBLE and result.violation > 0.01


def test_a_saddle_of_the_plain_sum_is_left_along_the_row_that_holds():
    """From the origin, the first row can be met only by bending along the second."""
    rows = NonlinearConstraint(
        lambda x: [3 * x[0] - 2 * x[1] ** 2, 4 * x[0] - x[2] ** 2], [7, 11], [7, 11],
        jac=lambda x: [[3, -4 * x[1], 0], [4, 0, -2 * x[2]]],
    )  # fmt: skip
    result = slcp.solve(
        lambda x: x @ x, np.zeros(3), jac=lambda x: 2 * x, constraints=rows, method="slcp-ritz"
    )
    assert result.success and result.fun == pytest.approx(2.75**2 + 0.625)


def test_equal_columns_do_not_end_on_the_best_fit_of_rank_one():
    target = np.outer([1, 2, 0, -1], [1, 0, 1, 2]) + np.outer([0, 1, 1, 1], [2, -1, 0, 1])

    def fun(x):
        left, right = x.reshape(2, 4, 2)
        misses = left @ right.T - target
        return np.sum(misses**2), 2 * np.r_[misses @ right, misses.T @ left].ravel()

    assert slcp.solve(fun, np.ones(16), jac=True).fun < 1e-8


def test_many_slopes_that_are_each_within_tol_add_up():
    n = 40_000
    weights, goal = np.logspace(-5, -2, n), 0.05 * np.cos(np.arange(n))
    fun = lambda x: (1e-3 + weights @ (x - goal) ** 2 / 2, weights * (x - goal))  # noqa: E731
    result = slcp.solve(fun, np.zeros(n), jac=True, bounds=(-0.02, 0.02))
    assert result.success and result.fun == pytest.approx(fun(goal.clip(-0.02, 0.02))[0], rel=2e-5)


def test_a_warm_start_does_not_lend_a_gentler_objective_its_unit():
    disc = NonlinearConstraint(lambda x: x @ x, -np.inf, 1, jac=lambda x: 2 * x)

    def solve(unit, **more):
        return slcp.solve(
            lambda x: unit * rosen(x), jac=lambda x: unit * rosen_der(x), constraints=disc, **more
        )

    earlier = solve(1e6, x0=[0, 0])
    answer, earlier["x"] = earlier.x, np.zeros(2)
    assert solve(1e-6, warm_start=earlier).x == pytest.approx(answer, abs=1e-5)


def test_variables_that_run_off_are_named_and_not_chased():
    asked = []

    def fun(x):
        asked.append(x[1])
        return 1 + (x[0] - 1) ** 2 + np.exp(-x[1])

    result = slcp.solve(fun, [0, 0], jac=lambda x: [2 * (x[0] - 1), -np.exp(-x[1])])
    assert result.status == Status.STALLED and "as x[1] runs off" in result.message
    assert max(asked) < 1e5


def test_a_variable_that_f_ignores_is_not_sent_far():
    asked = []

    def fun(x):
        asked.append(abs(x).max())
        return 1 + (x[0] - 1) ** 2

    assert slcp.solve(fun, [0, 1], jac=lambda x: [2 * (x[0] - 1), 0]).status == Status.OPTIMAL
    assert max(asked) < 1e3


def test_probes_caps_what_the_check_spends():
    def solve(probes):
        w = np.arange(1.0, 31)
        return slcp.solve(lambda x: w @ x**2 + 1, 0 * w, jac=lambda x: 2 * w * x, probes=probes)

    none, few = solve(0), solve(3)
    assert none.status == Status.OPTIMAL and "only first-order conditions" in none.message
    assert few.nfev + few.njev <= none.nfev + none.njev + 3 and "cut short" in few.message
    assert "no probe found" in solve(1000).message


def test_without_probes_a_saddle_passes():
    arguments = dict(fun=lambda x: np.cos(x[0]), x0=[0.0], jac=lambda x: -np.sin(x))
    assert slcp.solve(**arguments, probes=0).fun == 1
    assert slcp.solve(**arguments).fun == pytest.approx(-1)


@pytest.mark.parametrize("seed", range(4))
def test_noisy_rows_end_by_themselves_with_the_tolerance_that_they_meet(seed):
    """The nearest point of a sphere, from a simulator with noise of 1e-4 in all that it gives."""
    goal = np.random.default_rng(seed).uniform(1, 2, 8)
    sphere = NonlinearConstraint(
        lambda x: x @ x + 1e-4 * jitter(x), 1, 1, jac=lambda x: 2 * x + 1e-4 * jitter(2 * x, 8)
    )
    result = slcp.solve(
        lambda x: np.sum((x - goal) ** 2) + 1e-4 * jitter(-x)[0], np.eye(8)[0], constraints=sphere,
        jac=lambda x: 2 * (x - goal) + 1e-4 * jitter(3 * x, 8),
    )  # fmt: skip
    assert result.x == pytest.approx(goal / np.linalg.norm(goal), abs=1e-2)
    assert result.nfev < 300 and result.methods == ["slcp"]
    noise = float(re.search(r"rows have noise of about ([\d.e-]+)[,.]", result.message)[1])
    assert 1e-5 < noise < 1e-3 and result.success == (result.violation <= 1e-6)
    if not result.success:
        met = float(re.search(r"would meet feas_tol=(\S+)\.", result.message)[1])
        assert result.violation <= met <= 2 * result.violation


def test_noise_in_the_gradient_alone_is_a_floor_too():
    weights = np.arange(1.0, 7)
    result = slcp.solve(
        lambda x: 1 + weights @ (x - 1) ** 2, np.zeros(6),
        jac=lambda x: 2 * weights * (x - 1) + 1e-3 * jitter(x, 6),
    )  # fmt: skip
    assert result.status == Status.ACCEPTABLE and "the gradient has noise" in result.message
    assert result.fun < 1 + 1e-5 and result.nfev < 500
