"""Second descents: on concave models whose every corner is a local minimum, and after a drift."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import slcp
from slcp import Status

N = 40
PEAKS = np.linspace(0.3, 0.45, N)  # so the upper corner is the lowest, and the lower one is near
START = np.full(N, 0.1)


def dome(n=N, **more):
    peaks = PEAKS[:n]
    return slcp.Problem(
        lambda x: -np.sum((x - peaks) ** 2), START[:n], jac=lambda x: 2 * (peaks - x),
        **{"bounds": (0, 1), **more},
    )  # fmt: skip


def test_the_lowest_corner_is_found_and_the_result_says_how():
    result = slcp.solve(dome())
    assert result.status == Status.OPTIMAL and (result.x == 1).all()
    assert result.methods == ["slcp", "slcp"] and "centre" in result.message
    assert np.allclose(result.bound_multipliers, 2 * (PEAKS - 1))


def test_the_first_solution_stays_if_the_second_is_no_lower():
    peaks = 1 - PEAKS

    def cliff(x):
        return -np.sum((x - peaks) ** 2) - 50 * np.sum(np.maximum(x - 0.8, 0) ** 2)

    result = slcp.solve(cliff, 1 - START, bounds=(0, 1))
    assert result.success and np.allclose(result.x, 1)
    assert result.fun == pytest.approx(cliff(np.ones(N)))
    assert "no lower solution" in result.message


def test_it_also_runs_with_rows():
    budget = LinearConstraint(np.ones(N), -np.inf, N - 10)
    result, first = (slcp.solve(dome(constraints=budget), fallback=on) for on in (True, False))
    assert result.success and first.success and result.fun < first.fun
    assert np.allclose(result.x, np.arange(N) < N - 10)


def test_a_start_that_was_chosen_is_respected():
    first = slcp.solve(dome(), fallback=False)
    assert (first.x == 0).all() and first.methods == ["slcp"]
    assert (slcp.solve(dome(), warm_start={"x": START}).x == 0).all()
    assert (slcp.solve(dome(5)).x == 0).all()
    assert [r.x[0] for r in slcp.multistart(dome(), [START, 1 - START])] == [1, 0]


def test_convex_models_and_open_boxes_pay_nothing():
    convex = slcp.solve(lambda x: x @ x + x.sum(), START, jac=lambda x: 2 * x + 1, bounds=(0, 1))
    assert convex.methods == slcp.solve(dome(bounds=(0, 1e9))).methods == ["slcp"]


def test_a_model_that_cannot_be_evaluated_at_the_centre_keeps_its_solution():
    def height(x):
        return -np.sum((x - PEAKS) ** 2) + 0 / float(x[0] - 0.5)

    result = slcp.solve(height, START, jac=lambda x: 2 * (PEAKS - x), bounds=(0, 1))
    assert result.success and (result.x == 0).all() and "no lower solution" in result.message


def test_a_limit_in_the_second_descent_leaves_the_first_solution():
    first = slcp.solve(dome(), fallback=False)
    for extra in range(1, 6):
        result = slcp.solve(dome(), maxfev=first.nfev + extra)
        assert result.success and result.nfev <= first.nfev + extra
        assert (result.x == 0).all() or (result.x == 1).all()


def test_a_fit_whose_parameters_run_off_together_is_tried_again():
    """A ratio of polynomials levels out as its last three parameters grow in proportion."""
    t = np.geomspace(4, 1 / 16, 11)

    def ratio(p):
        return p[0] * (t * t + t * p[1]) / (t * t + t * p[2] + p[3])

    def misfit(p):
        return np.sum((ratio(p) - data) ** 2)

    def slopes(p):
        return np.array([misfit(p + 1e-30j * e).imag for e in np.eye(4)]) / 1e-30

    data, mended = ratio([0.2, 0.2, 0.12, 0.14]), 0
    for start in [25, 39, 41.5, 39] * np.random.default_rng(0).uniform(0.9, 1.1, (30, 4)):
        first = slcp.solve(misfit, start, jac=slopes, fallback=False, maxiter=2000)
        if first.success and abs(first.x).max() > 1e6:
            result = slcp.solve(misfit, start, jac=slopes)
            assert result.success and result.fun <= first.fun
            mended += result.fun < 1e-9 and "another start" in result.message
            assert result.njev < 2000
    assert mended
