"""Models on which a small gradient, a huge value or a symmetric start can pass for an answer.

The default method must solve each. Any other may fail, but never with a false claim.
"""

import zlib

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, rosen, rosen_der

import slcp
from slcp import Status

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
CASES = {}


def least(value, within):
    return lambda build: CASES.setdefault(build.__name__, (build, value, within))


def fit(curve, truth, x0, **more):
    data = curve(np.array(truth))
    return dict(fun=lambda p: np.sum(abs(curve(p) - data) ** 2), x0=x0, **more)


@least(0.0, 1e-6)
def a_steep_bound_beside_a_gentle_slope():
    return dict(
        fun=lambda x: 3e15 * x[1] + (x[0] + 2) ** 2, x0=[0, 0], bounds=[(None, None), (0, 1)],
        jac=lambda x: [2 * (x[0] + 2), 3e15],
    )  # fmt: skip


@least(0.0, 1e-8)
def a_pressure_in_pascals_starts_at_zero():
    units = np.array([1, 4e8, 1])
    return dict(
        fun=lambda x: np.sum((x / units - 1) ** 2), x0=np.zeros(3),
        jac=lambda x: 2 * (x / units - 1) / units,
    )  # fmt: skip


@least(-7e30, 1e25)
def a_huge_profit_on_a_box():
    return dict(fun=lambda x: -1e30 * x.sum(), x0=[1, 1], bounds=[(0, 3), (0, 4)],
                jac=lambda x: [-1e30, -1e30])  # fmt: skip


@least(0.0, 1e-18)
def a_warm_start_from_a_far_larger_objective():
    earlier = slcp.solve(rosen, [0, 0], jac=rosen_der)
    return dict(
        fun=lambda x: 1e-11 * np.sum((x + 2) ** 2), jac=lambda x: 2e-11 * (x + 2),
        warm_start=earlier,
    )  # fmt: skip


@least(-12.0, 1e-4)
def the_centre_of_a_box_is_its_maximum():
    return dict(fun=lambda x: -x @ x, x0=np.zeros(3), jac=lambda x: -2 * x, bounds=(-2, 2))


@least(-0.25, 1e-7)
def a_plane_of_symmetry_holds_a_saddle():
    return dict(
        fun=lambda x: (x[0] - 2) ** 2 + x[1] ** 4 - x[1] ** 2, x0=[0, 0],
        jac=lambda x: [2 * (x[0] - 2), 4 * x[1] ** 3 - 2 * x[1]],
    )  # fmt: skip


@least(2.0, 1e-5)
def a_middle_eigenvector_is_a_saddle():
    w = np.array([2.0, 3, 5, 8])
    sphere = NonlinearConstraint(lambda x: x @ x, 1, 1, jac=lambda x: 2 * x)
    return dict(fun=lambda x: w @ x**2, x0=[0, 1, 0, 0], jac=lambda x: 2 * w * x,
                constraints=sphere)  # fmt: skip


@least(-100.0, 1e-3)
def equal_shares_under_rising_returns():
    return dict(
        fun=lambda x: -x @ x, x0=np.full(5, 2.0), jac=lambda x: -2 * x, bounds=(0, None),
        constraints=LinearConstraint(np.ones(5), 10, 10),
    )  # fmt: skip


@least(-1.0, 1e-5)
def a_corner_with_no_slope_and_a_way_down():
    return dict(fun=lambda x: -x[0] * x[1], x0=[0, 0], jac=lambda x: -x[::-1], bounds=(0, 1))


@least(0.0, 1e-8)
def nanohenries_beside_megohms():
    angular = np.logspace(13, 17, 25)
    data = 3e6 + 7e-9j * angular
    return fit(
        lambda p: (p[0] + 1j * angular * p[1]) / data, [3e6, 7e-9], [1e6, 1e-8], bounds=(0, None)
    )


@least(0.0, 1e-41)
def a_faint_peak_far_from_zero():
    axis = np.linspace(4840, 4880, 50)
    peak = lambda p: p[0] / (1 + ((axis - p[1]) / p[2]) ** 2)  # noqa: E731
    return fit(peak, [5e-17, 4861, 3], [3e-17, 4859, 4])


@least(0.0, 1e-32)
def a_decay_in_picometres():
    times = np.linspace(0, 3e-12, 15)
    return fit(lambda p: p[0] * np.exp(-times / p[1]), [4e-12, 1e-12], [1e-12, 2e-12])


@least(1e-10 / np.sum(np.arange(1.0, 9) ** -2), 1e-16)
def the_least_of_tiny_variances():
    risks = 1e-10 * np.arange(1.0, 9) ** 2
    budget = {"type": "eq", "fun": lambda w: w.sum() - 1}
    return dict(fun=lambda w: risks @ w**2, x0=np.full(8, 1 / 8), bounds=(0, 1), constraints=budget)


@least(-6e23 * np.log(np.exp(-np.array([1.0, 3, 12, 27])).sum()), 1e17)
def a_mole_of_particles_over_four_levels():
    levels, count = np.array([1.0, 3, 12, 27]), 6e23
    return dict(
        fun=lambda n: n @ (levels + np.log(n / count)), x0=np.full(4, count / 4), bounds=(1, None),
        jac=lambda n: levels + np.log(n / count) + 1,
        constraints=LinearConstraint(np.ones(4), count, count),
    )  # fmt: skip


@least(0.0, 1e-7)
def bounds_of_1e19_and_more_mean_none():
    ball = NonlinearConstraint(lambda x: x @ x, -1e19, 30, jac=lambda x: 2 * x)
    return dict(fun=rosen, x0=np.zeros(2), jac=rosen_der, bounds=(-1e30, 2e19), constraints=ball)


@least(0.0, 1e-3)
def a_long_first_step_runs_onto_a_plateau():
    days = np.array([1.0, 2, 3, 5, 8, 12])
    return fit(lambda p: p[0] * (1 - np.exp(-p[1] * days)), [230, 0.5], [90, 0.8])


@least(-2.0, 1e-5)
def a_start_of_rounding_errors():
    rows = [
        LinearConstraint([[1, -1, 0], [0, 1, -1]], ub=0),
        NonlinearConstraint(lambda x: x @ x, 4 / 3, 4 / 3, jac=lambda x: 2 * x),
    ]
    return dict(fun=lambda x: -x.sum(), x0=[3e-17, -1e-16, 2e-16], constraints=rows,
                jac=lambda x: -np.ones(3))  # fmt: skip


@pytest.mark.parametrize("name", CASES)
def test_success_means_the_minimum(solve, method, name):
    build, value, within = CASES[name]
    result = solve(**build(), maxfev=5000)
    assert result.success or method != "slcp", result
    assert not result.success or abs(result.fun - value) <= within, result


@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e12])
def test_a_reversed_gradient_is_named_in_any_unit(solve, unit):
    result = solve(lambda x: unit * rosen(x), [0.5, -1], jac=lambda x: -unit * rosen_der(x))
    assert result.status == Status.STALLED and "looks wrong" in result.message


@pytest.mark.parametrize(
    ("fun", "jac"),
    [
        (lambda x: -np.log(1 + x[0]), lambda x: -1 / (1 + x)),
        (lambda x: -np.sqrt(x[0]), lambda x: -0.5 / np.sqrt(x)),
        (lambda x: 5 + 1 / x[0], lambda x: -1 / x**2),
    ],
)
def test_a_fading_slope_is_no_minimum(solve, fun, jac):
    assert not solve(fun, [2.0], jac=jac, bounds=(1, None)).success


def symmetric_wells(seed):
    """Σ w (u² − 1)² on a ball or in a box that holds its minima, all of value 0, in any units."""
    random = np.random.default_rng(seed)
    n = int(random.integers(2, 7))
    w, units = random.uniform(0.5, 2, n), 10 ** random.uniform(-20, 20, 2)[np.arange(n) % 2]
    height, reach = 10 ** random.uniform(-20, 20), 10 ** random.uniform(-4, 20)
    ball = NonlinearConstraint(
        lambda x: reach * np.sum((x / units) ** 2), -np.inf, 3 * n * reach,
        jac=lambda x: 2 * reach * x / units**2,
    )  # fmt: skip
    start = [np.zeros(n), np.arange(n) % 3 == 0, np.full(n, 0.5)][seed % 3] * units
    return height, dict(
        fun=lambda x: height * (1 + w @ ((x / units) ** 2 - 1) ** 2), x0=start,
        jac=lambda x: 4 * height * w * ((x / units) ** 2 - 1) * x / units**2,
        bounds=Bounds(-2 * units, 2 * units), constraints=[ball] * (seed % 2),
    )  # fmt: skip


@pytest.mark.parametrize("seed", range(18))
def test_random_units_and_symmetric_starts(solve, seed):
    height, arguments = symmetric_wells(seed)
    result = solve(**arguments)
    assert result.success and result.fun / height == pytest.approx(1, abs=1e-5), result


def jitter(x):
    """Between −1 and 1, and the same whenever x is."""
    return zlib.crc32(np.asarray(x).tobytes()) / 2**31 - 1


@pytest.mark.parametrize("noise", [1e-6, 1e-3])
def test_noise_ends_on_its_floor_and_is_reported(solve, noise):
    bowl = lambda x: 2 + np.arange(1, 4) @ (x - 1) ** 2  # noqa: E731
    result = solve(lambda x: bowl(x) + noise * jitter(x), np.zeros(3))
    assert result.success and bowl(result.x) <= 2 + 10 * noise and result.nfev < 3000
    if result.status == Status.ACCEPTABLE:
        assert noise / 20 < float(result.message.split()[-1][:-1]) < 5 * noise


def test_an_exact_gradient_leads_on_through_noisy_values():
    result = slcp.solve(lambda x: rosen(x) + 1e-2 * jitter(x), [-1.2, 1], jac=rosen_der)
    assert result.success and rosen(result.x) < 1e-2


def test_a_fit_through_a_loose_integrator_ends_promptly():
    def path(p):
        rates = lambda t, u: [u[1], p[0] * (1 - u[0] ** 2) * u[1] - p[1] * u[0]]  # noqa: E731
        return solve_ivp(rates, (0, 8), [2, 0], t_eval=np.linspace(0, 8, 30)).y

    result = slcp.solve(**fit(path, [1.5, 1.1], [1, 1], bounds=(0.1, 4)))
    assert result.success and result.x == pytest.approx([1.5, 1.1], rel=0.02) and result.nfev < 2000


def test_a_kink_in_a_curved_valley_is_not_taken_for_noise():
    result = slcp.solve(lambda x: 10 * abs(x[1] - x[0] ** 2) + (1 - x[0]) ** 2, [-1.2, 1])
    assert not result.success or result.fun < 1e-6


def test_a_wild_start_does_not_hide_that_the_objective_is_small(solve):
    """A wall beside a gentle valley, whose least value is 1e-6 at (2, 2)."""

    def fun(x):
        u = 25 * (x[0] - x[1])
        return 1e-6 * (np.exp(u) - u + 1e-3 * (x[0] - 2) ** 2)

    def jac(x):
        wall = 25 * (np.exp(25 * (x[0] - x[1])) - 1)
        return 1e-6 * np.array([wall + 2e-3 * (x[0] - 2), -wall])

    result = solve(fun, [0, -1.2], jac=jac)
    assert not result.success or result.fun == pytest.approx(1e-6, rel=1e-4)
