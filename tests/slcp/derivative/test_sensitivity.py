"""`slcp.sensitivity` against formulas, and against solving again."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import slcp

SHARED = Path(__file__).parents[4] / "shared" / "problems" / "real"
TIGHT = {"tol": 1e-9, "feas_tol": 1e-11}


def boxed(fun, lower, upper):
    def checked(x):
        assert (lower <= x).all() and (x <= upper).all()
        return fun(x)

    return checked


def hs71(bounds=0.0, rows=0.0, units=(1.0, 1.0, 1.0), exact=True):
    """With its bounds moved, and its variables, rows and objective multiplied by `units`."""
    u, v, w = np.ones(4) * units[0], np.ones(2) * units[1], units[2]
    lower, upper = u * (1 + bounds), u * (5 + bounds)

    def posed(fun):
        return boxed(lambda x: fun(x / u), lower, upper)

    def gradient(x):
        total = x[:3].sum()
        return w * np.array([x[3] * (x[0] + total), x[0] * x[3], x[0] * x[3] + 1, x[0] * total]) / u

    limits = NonlinearConstraint(
        posed(lambda x: v * [x.prod(), x @ x]),
        v * (np.array([25, 40]) + rows),
        v * (np.array([np.inf, 40]) + rows),
        jac=posed(lambda x: v[:, None] * [x.prod() / x, 2 * x] / u) if exact else "2-point",
    )
    return slcp.Problem(
        posed(lambda x: w * (x[0] * x[3] * x[:3].sum() + x[2])),
        u * [1, 5, 5, 1],
        jac=posed(gradient) if exact else None,
        bounds=Bounds(lower, upper),
        constraints=limits,
    )


BOUNDS, ROWS = np.array([0.3, -1, 2, 0.5]), np.array([1.0, -2.0])


@pytest.fixture(scope="module")
def solved_again():
    ahead, behind = (slcp.solve(hs71(h * BOUNDS, h * ROWS), **TIGHT) for h in (1e-3, -1e-3))
    names = "x", "fun", "multipliers", "bound_multipliers"
    return {name: (ahead[name] - behind[name]) / 2e-3 for name in names}


@pytest.mark.parametrize(("method", "exact"), [("slcp", True), ("slcp", False), ("ipm", True)])
def test_every_change_matches_solving_again(method, exact, solved_again):
    problem = hs71(exact=exact)
    result = slcp.solve(problem, method=method)
    change = slcp.sensitivity(problem, result, bounds=BOUNDS, row_bounds=ROWS)
    for name, expected in solved_again.items():
        assert getattr(change, name) == pytest.approx(expected, abs=2e-5)
    assert pickle.loads(pickle.dumps(change)).fun == change.fun


@pytest.mark.parametrize("seed", range(6))
def test_units_do_not_matter(seed, solved_again):
    random, plain = np.random.default_rng(seed), slcp.solve(hs71())
    u, v, w = units = [2.0 ** random.integers(-60, 60, size) for size in (4, 2, ())]
    result = slcp.Result(
        plain, x=u * plain.x, fun=w * plain.fun, multipliers=w * plain.multipliers / v
    )
    change = slcp.sensitivity(hs71(units=units), result, bounds=u * BOUNDS, row_bounds=v * ROWS)
    assert change.x / u == pytest.approx(solved_again["x"], abs=2e-5)
    assert change.multipliers * v / w == pytest.approx(solved_again["multipliers"], abs=2e-5)


def test_changes_come_as_dicts_as_cases_or_for_one_end():
    problem = hs71()
    result = slcp.solve(problem)
    each = slcp.sensitivity(problem, result, row_bounds=np.eye(2))
    assert each.x.shape == (2, 4) and each.fun == pytest.approx(result.multipliers, abs=1e-5)
    assert slcp.sensitivity(problem, result, row_bounds={-1: 3}).x == pytest.approx(3 * each.x[1])
    assert not slcp.sensitivity(problem, result, bounds=Bounds(0, 1)).x.any()
    assert slcp.sensitivity(problem, result, bounds=Bounds(1, 2)).x[0] == 1


def at(problem, x, y=()):
    """The result of a solve that found this point."""
    x, y = np.array(x, float), np.array(y, float)
    return slcp.Result(x=x, fun=problem.objective(x), multipliers=y, success=True)


@pytest.mark.parametrize(
    ("truth", "start"),
    [
        ([3e-15, 6563.0, 4.0], [2e-15, 6561, 5]),  # a faint spectral line
        ([50.0, 1.7e9, 20.0], [40, 1.7e9, 30]),  # a burst, dated in seconds
        ([1e12, 0.0, 2e-9], [1e12, 0, 1e-9]),  # centred on zero, where no size can be read off
    ],
)
def test_a_fits_covariance_in_physical_units(truth, start):
    height, centre, width = truth
    times = centre + width * np.linspace(-3, 4, 40)

    def curve(p):
        offset = (times - p[1]) / p[2]
        shape = np.exp(-0.5 * offset**2)
        return p[0] * shape, shape * [1 + 0 * offset, p[0] * offset / p[2], p[0] * offset**2 / p[2]]

    data, slopes = curve(truth)

    def loss(p):
        values, jacobian = curve(p)
        return 0.5 * (values - data) @ (values - data), jacobian @ (values - data)

    problem, units = slcp.Problem(loss, start, jac=True), np.array([height, width, width])
    found = slcp.sensitivity(problem, at(problem, truth), variables="all").inverse_hessian
    scaled = slopes * units[:, None] / height
    expected = np.linalg.inv(scaled @ scaled.T)
    assert found * height**2 / np.outer(units, units) == pytest.approx(expected, abs=1e-5)


def test_shares_that_span_fourteen_decades():
    energy, total = np.array([0.0, 2, 9, 20, 31]), 3e22
    shares = np.exp(-energy) / np.exp(-energy).sum()
    problem = slcp.Problem(
        lambda n: n @ (energy + np.log(n / total)),
        np.full(5, total / 5),
        jac=boxed(lambda n: energy + np.log(n / total) + 1, 1, np.inf),
        bounds=(1, None),
        constraints=LinearConstraint(np.ones(5), total, total),
    )
    result = at(problem, total * shares, [1 + np.log(shares[0])])
    assert slcp.sensitivity(problem, result, row_bounds=1).x == pytest.approx(shares, 1e-5, 0)


def quadratic(hessian, pull, **more):
    def fun(x):
        return x @ (hessian @ x) / 2 - pull @ x, hessian @ x - pull

    return slcp.Problem(fun, np.zeros(len(pull)), jac=True, **more)


def test_the_inverse_hessian_is_reduced_by_the_active_set():
    root = np.random.default_rng(0).normal(size=(5, 5))
    hessian, row = root @ root.T + np.eye(5), np.array([1.0, 2, 3, 4, 5])
    problem = quadratic(
        hessian,
        np.array([-50.0, 1, 1, 1, 1]),
        bounds=[(0, None)] + [(None, None)] * 4,
        constraints=LinearConstraint([row, np.ones(5)], [1, -np.inf], [1, 100]),
    )
    null = np.linalg.svd([row, np.eye(5)[0]])[2][2:].T
    expected = null @ np.linalg.inv(null.T @ hessian @ null) @ null.T
    found = slcp.sensitivity(problem, slcp.solve(problem), variables=[4, 0, 2]).inverse_hessian
    assert found == pytest.approx(expected[np.ix_([4, 0, 2], [4, 0, 2])], abs=1e-8)


@pytest.mark.parametrize("second", ["none", "hessp", "hess"])
def test_a_large_model_against_a_direct_solve(second):
    n = 25_000 if second == "hessp" else 2000  # too many for a matrix to be made of products
    units = 10 ** np.random.default_rng(1).uniform(-1, 1, n)
    plain = sparse.diags_array([-1.0, 2.2, -1.0], offsets=[-1, 0, 1], shape=(n, n))
    hessian = sparse.csr_array(plain * units * units[:, None])
    given = {"hessp": {"hessp": lambda x, v: hessian @ v}, "hess": {"hess": lambda x: hessian}}
    problem = quadratic(
        hessian,
        units * np.sin(np.arange(n) / 7),
        bounds=(0, None),
        constraints=LinearConstraint(units, n, n),
        **given.get(second, {}),
    )
    result = slcp.solve(problem)
    change = slcp.sensitivity(problem, result, row_bounds=1)
    free = np.flatnonzero(change.x)
    expected = sparse.linalg.spsolve(hessian[free][:, free], units[free])
    assert n / 4 < free.size < 3 * n / 4 and (result.x[change.x == 0] < 1e-4).all()
    assert change.x[free] == pytest.approx(expected / (expected @ units[free]), rel=1e-4)


def test_a_fixed_variable_can_be_moved():
    hessian, bounds = np.array([[2.0, 1], [1, 3]]), [(None, None), (1, 1)]
    problem = quadratic(hessian, np.zeros(2), bounds=bounds)
    change = slcp.sensitivity(problem, slcp.solve(problem), bounds={1: 1})
    assert change.x == pytest.approx([-0.5, 1]) and np.isnan(change.bound_multipliers[1])
    blind = slcp.Problem(lambda x: x @ hessian @ x, [0, 1], bounds=bounds)
    with pytest.raises(ValueError, match="variable 1 has no room"):
        slcp.sensitivity(blind, slcp.solve(blind), bounds={1: 1})


@pytest.mark.parametrize("method", ["slcp", "ipm"])
def test_a_kink_is_refused_only_to_the_changes_that_meet_it(method):
    problem = quadratic(np.eye(3), np.array([0.0, -1, 1]), bounds=(0, None))
    result = slcp.solve(problem, method=method)
    assert slcp.sensitivity(problem, result, bounds={1: 1}).x == pytest.approx([0, 1, 0])
    for asked in {"bounds": {0: 1}}, {"variables": [0]}:
        with pytest.raises(ValueError, match="variable 0 is active but has no multiplier"):
            slcp.sensitivity(problem, result, **asked)


@pytest.mark.parametrize("pull", [1e-7, -1e-7])
def test_the_active_set_is_told_below_the_solvers_tolerance(pull):
    problem = quadratic(np.eye(2), np.array([pull, 1]), bounds=(0, None))
    change = slcp.sensitivity(problem, slcp.solve(problem, method="ipm"), bounds={0: 1})
    assert change.x == pytest.approx([float(pull < 0), 0])


def test_dependent_rows_must_change_together():
    sums = np.vstack([np.kron(np.eye(3), np.ones(3)), np.kron(np.ones(3), np.eye(3))])
    problem = quadratic(np.eye(9), np.arange(9.0), constraints=LinearConstraint(sums, 1, 1))
    result, both = slcp.solve(problem), np.array([1.0, 0, 0, 0, 1, 0])
    change = slcp.sensitivity(problem, result, row_bounds=both)
    assert change.x == pytest.approx(np.linalg.pinv(sums) @ both)
    assert np.isnan(change.multipliers).all()
    with pytest.raises(ValueError, match="depends on other active constraints"):
        slcp.sensitivity(problem, result, row_bounds={0: 1})


@pytest.mark.parametrize("shares", [[0.5, 0.5], [0, 1]])
def test_rows_that_only_touch_are_refused_but_repeated_ones_are_not(shares):
    def above(bend):
        rows = NonlinearConstraint(
            lambda x: x[1] - np.array([1, bend]) * x[0] ** 2,
            0,
            np.inf,
            jac=lambda x: [[-2 * x[0], 1], [-2 * bend * x[0], 1]],
        )
        problem = slcp.Problem(lambda x: x[1], [1, 1], jac=lambda x: [0, 1], constraints=rows)
        return slcp.sensitivity(problem, at(problem, [0, 0], shares), variables=0)

    assert above(1).inverse_hessian[0, 0] == pytest.approx(0.5)
    with pytest.raises(ValueError, match="touches other active constraints"):
        above(0.5)


@pytest.mark.parametrize("n", [2, 400])
@pytest.mark.parametrize(
    ("fun", "place"),
    [
        (lambda t: (t**4, 4 * t**3), 0.0),
        (lambda t: (t**4, 4 * t**3), 3e-3),
        (lambda t: (-(t**2), -2 * t), 0.0),
        (lambda t: (0 * t, 0 * t), 0.0),
    ],
    ids=["quartic", "near a quartic", "saddle", "flat"],
)
def test_a_minimum_that_is_not_strict_is_refused(fun, place, n):
    def loss(x):  # in the difference of the first two variables
        value, slope = fun(x[0] - x[1])
        rest = np.r_[[x[:2].mean() - 1] * 2, x[2:] - 1]
        return value + rest @ rest / 2, rest + slope * np.r_[1, -1, np.zeros(n - 2)]

    problem = slcp.Problem(loss, np.zeros(n), jac=True)
    with pytest.raises(ValueError, match="degenerate"):
        slcp.sensitivity(problem, at(problem, 1 + place * np.eye(n)[0]), variables=[0])


def test_a_vertex_of_a_linear_program():
    rows = LinearConstraint([[1, 2], [3, 1]], ub=[4, 6])
    problem = slcp.Problem(lambda x: -x.sum(), [0, 0], bounds=(0, None), constraints=rows)
    change = slcp.sensitivity(problem, slcp.solve(problem), row_bounds=np.eye(2))
    assert np.allclose(change.x.T, np.linalg.inv(rows.A), atol=1e-7)


def test_a_maximized_objective_keeps_its_signs():
    problem = quadratic(-np.eye(2), np.zeros(2), constraints=LinearConstraint([1, 1], 2, 2))
    result = slcp.solve(problem, obj_scaling_factor=-1)
    change = slcp.sensitivity(problem, result, row_bounds=1, variables=0, obj_scaling_factor=-1)
    found = change.fun, change.multipliers[0], change.inverse_hessian[0, 0]
    assert found == pytest.approx((-1, -0.5, 0.5))


@pytest.mark.skipif(not SHARED.exists(), reason="the shared problems are absent")
def test_a_power_flow_file_against_solving_again():
    read = slcp.read_nl(SHARED / "opf-case14.nl.gz")
    rows, result = read.row_bounds, slcp.solve(read)
    load = np.eye(read.m)[np.argmax(abs(result.multipliers) * (rows.lb == rows.ub))]

    def again(h):
        moved = NonlinearConstraint(
            read.constraints, rows.lb + h * load, rows.ub + h * load, jac=read.jacobian
        )
        parts = {"jac": read.gradient, "bounds": read.bounds, "constraints": moved}
        return slcp.solve(read.objective, result.x, **parts, **TIGHT).x

    expected = (again(1e-4) - again(-1e-4)) / 2e-4
    assert slcp.sensitivity(read, result, row_bounds=load).x == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("asked", "error", "words"),
    [
        ({"bounds": [1, 2]}, ValueError, "a change for each of 4"),
        ({"row_bounds": {2: 1}}, ValueError, "index 2"),
        ({"row_bounds": [np.inf, 0]}, ValueError, "not new bounds"),
        ({"row_bounds": Bounds(0, 1)}, ValueError, "row 1 is an equality"),
        ({"bounds": np.eye(4), "row_bounds": np.eye(2)}, ValueError, "same number of cases"),
        ({"variables": [0.5]}, TypeError, "indices"),
        ({"variables": [4]}, ValueError, "index 4"),
    ],
)
def test_bad_requests_name_their_cause(asked, error, words):
    with pytest.raises(error, match=words):
        slcp.sensitivity(hs71(), slcp.solve(hs71()), **asked)


def test_a_result_must_be_a_solution_of_this_problem():
    with pytest.raises(ValueError, match="ITERATION_LIMIT"):
        slcp.sensitivity(hs71(), slcp.solve(hs71(), maxiter=0))
    with pytest.raises(ValueError, match="does not belong"):
        slcp.sensitivity(hs71(units=(1, 1, 2)), slcp.solve(hs71()))
    with pytest.raises(TypeError, match="result must come from"):
        slcp.sensitivity(hs71(), np.ones(4))
    with pytest.raises(TypeError, match="problem must be"):
        slcp.sensitivity(np.sum, slcp.solve(hs71()))
