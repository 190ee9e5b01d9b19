"""Models with abs, max, min and norms, against their smooth restatements and analytic minima."""

import numpy as np
import pytest
from scipy.optimize import linprog

import lcp
import slcp
from slcp import Status

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning:test_bundle")


def ends_at_a_kink(result, value):
    assert result.status == Status.ACCEPTABLE and "kink" in result.message, result
    assert "restate" in result.message and "looks wrong" not in result.message
    assert result.fun == pytest.approx(value, rel=1e-5, abs=1e-6)


def deviations(seed):
    random = np.random.default_rng(seed)
    matrix, data = random.normal(size=(25, 5)), random.normal(size=25)
    rows = np.block([[matrix, -np.eye(25)], [-matrix, -np.eye(25)]])
    least = linprog(np.r_[np.zeros(5), np.ones(25)], rows, np.r_[data, -data], bounds=(None, None))
    return matrix, data, least.fun


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("unit", "given"), [(1.0, True), (1.0, False), (1e5, True)])
def test_least_absolute_deviations(seed, unit, given):
    matrix, data, least = deviations(seed)
    result = slcp.solve(
        lambda x: abs(matrix @ x / unit - data).sum(), np.full(5, 0.1 * unit),
        jac=(lambda x: np.sign(matrix @ x / unit - data) @ matrix / unit) if given else None,
    )  # fmt: skip
    ends_at_a_kink(result, least)
    assert result.nfev < 1500


@pytest.mark.parametrize("kind", ["ineq", "eq"])
@pytest.mark.parametrize("method", ["slcp", "slcp-ritz", "ipm"])
def test_projection_onto_a_diamond(kind, method):
    """The nearest point to (2, 0.3, −0.1) is the corner (1, 0, 0), with a multiplier of 2."""
    result = slcp.solve(
        lambda x: np.sum((x - [2, 0.3, -0.1]) ** 2), [0.3, 0.3, 0.3], method=method,
        constraints={"type": kind, "fun": lambda x: 1 - abs(x).sum()},
    )  # fmt: skip
    assert result.success or method != "slcp"
    if result.success:
        assert result.fun == pytest.approx(1.1, rel=1e-5)
        assert result.multipliers == pytest.approx([2], rel=1e-2)


def test_the_apex_of_a_norm_whose_gradient_is_undefined_there():
    result = slcp.solve(
        lambda x: np.linalg.norm(x - 1) + 0.1 * x.sum(), np.zeros(4),
        jac=lambda x: (x - 1) / np.linalg.norm(x - 1) + 0.1,
    )  # fmt: skip
    ends_at_a_kink(result, 0.4)


def test_a_slope_that_is_small_by_its_unit_is_not_mixed_away():
    """The second variable's minimum is 3e8 away, and its slope is far below tol."""
    result = slcp.solve(
        lambda x: 1 + abs(x[0] - 0.3) + abs(x[0] - 0.3 + x[1] / 1e8 - 3) / 2, [1.0, 1.0],
        jac=lambda x: np.sign(x[0] - 0.3) * np.array([1, 0])
        + np.sign(x[0] - 0.3 + x[1] / 1e8 - 3) * np.array([0.5, 0.5e-8]),
        scaling="none",
    )  # fmt: skip
    assert result.success and result.fun == pytest.approx(1, abs=1e-5)


def test_a_ridge_is_no_minimum():
    result = slcp.solve(lambda x: x[0] ** 2 - abs(x[0]) + abs(x[1] - 0.3), [0.0, 1.0])
    assert result.success and result.fun == pytest.approx(-0.25, abs=1e-6)


def test_a_smooth_bend_is_not_called_a_kink():
    matrix, data, _ = deviations(0)
    smoothed = lambda x: np.hypot(matrix @ x - data, 1e-2)  # noqa: E731
    result = slcp.solve(
        lambda x: smoothed(x).sum(), np.zeros(5),
        jac=lambda x: (matrix @ x - data) / smoothed(x) @ matrix,
    )  # fmt: skip
    assert result.status == Status.OPTIMAL


def test_lcp_names_the_kink_that_stops_it():
    matrix, data, _ = deviations(0)
    both = lambda x: (abs(matrix @ x - data).sum(), np.sign(matrix @ x - data) @ matrix)  # noqa: E731
    result = lcp.solve(both, np.zeros(5), np.zeros((0, 5)), np.full(5, -9.0), np.full(5, 9.0))
    assert result.status == Status.STALLED and "kink" in result.message
