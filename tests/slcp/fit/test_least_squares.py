"""`slcp.least_squares`, against certified values, linear algebra and planted truth."""

import pickle

import numpy as np
import pytest
from scipy import optimize, sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint
from scipy.sparse.linalg import aslinearoperator

import slcp

# NIST's BoxBOD (public domain), with its certified values.
DAYS, DEMAND = np.array([1.0, 2, 3, 5, 7, 10]), np.array([109.0, 149, 149, 191, 213, 224])
BEST, ERRORS, SQUARES = [213.80940889, 0.54723748542], [12.354515176, 0.10455993237], 1168.0088766


def demand(b):
    return b[0] * (1 - np.exp(-b[1] * DAYS)) - DEMAND


def demand_slopes(b):
    return np.c_[1 - np.exp(-b[1] * DAYS), b[0] * DAYS * np.exp(-b[1] * DAYS)]


def line(m=30, n=4, seed=0):
    random = np.random.default_rng(seed)
    return random.standard_normal((m, n)), random.standard_normal(m)


def counted(function, calls):
    return lambda x: calls.append(x.tobytes()) or function(x)


def errors_of(fit):
    return slcp.sensitivity(fit.problem, fit, variables="all").standard_errors


@pytest.mark.filterwarnings("ignore:overflow")
@pytest.mark.parametrize("jac", [demand_slopes, "2-point", "3-point", "cs"])
@pytest.mark.parametrize("start", [[1, 1], [100, 0.75]])
def test_certified_values_and_standard_errors(jac, start):
    fit = slcp.least_squares(demand, start, jac)
    assert fit.success and 2 * fit.cost == pytest.approx(SQUARES, rel=1e-9)
    assert fit.x == pytest.approx(BEST, rel=1e-6)
    assert errors_of(fit) == pytest.approx(ERRORS, rel=1e-5)
    assert fit.fun == pytest.approx(demand(fit.x)) and fit.grad == pytest.approx(fit.fun @ fit.jac)
    assert fit.jac == pytest.approx(demand_slopes(fit.x), rel=1e-6)


@pytest.mark.parametrize("library", ["jax", "torch"])
def test_autodiff_serves_residuals_and_constraints(library):
    pytest.importorskip(library)
    xp = pytest.importorskip("jax.numpy" if library == "jax" else "torch")

    def residuals(b, days, *, seen):
        return b[0] * (1 - xp.exp(-b[1] * xp.asarray(days))) - xp.asarray(seen)

    slack = {"type": "ineq", "fun": lambda b: 200 - b[0] * xp.sin(b[1])}
    fit = slcp.least_squares(
        residuals, [100, 0.75], library, args=(DAYS,), kwargs={"seen": DEMAND}, constraints=slack
    )
    assert fit.x == pytest.approx(BEST, rel=1e-6) and fit.ncalls == fit.nfev
    assert errors_of(fit) == pytest.approx(ERRORS, rel=1e-5)


def test_an_ill_conditioned_dense_fit_takes_few_evaluations():
    t = np.linspace(0, 1, 120)
    blur = np.exp(-(((t[:, None] - t[::2]) / 0.1) ** 2))
    matrix = np.vstack([blur, 1e-3 * np.eye(60)])
    data = np.r_[blur @ np.sin(9 * t[::2]), np.zeros(60)]
    fit = slcp.least_squares(lambda x: matrix @ x - data, np.zeros(60), lambda x: matrix)
    assert fit.success and fit.x == pytest.approx(np.linalg.lstsq(matrix, data)[0], abs=1e-5)
    assert fit.nfev + fit.njev <= 30


def test_a_curved_valley_costs_less_than_in_scipy():
    t = np.linspace(50, 125, 16)
    data = 5.6e-3 * np.exp(6181 / (t + 345)) + np.cos(t)

    def residuals(b):
        return b[0] * np.exp(b[1] / (t + b[2])) - data

    def slopes(b):
        e, u = np.exp(b[1] / (t + b[2])), 1 / (t + b[2])
        return np.c_[e, b[0] * e * u, -b[0] * b[1] * e * u * u]

    start, calls = [0.02, 4000, 250], []
    peer = optimize.least_squares(residuals, start, slopes, xtol=1e-14)
    fit = slcp.least_squares(counted(residuals, calls), start, slopes)
    assert fit.success and fit.cost <= peer.cost * (1 + 1e-8)
    assert fit.nfev == len(calls) == len(set(calls)) and fit.njev < peer.njev / 2


def test_large_residuals_converge_through_the_secant_part():
    t = np.arange(1, 21) / 5

    def residuals(x):  # Brown and Dennis
        return (x[0] + t * x[1] - np.exp(t)) ** 2 + (x[2] + x[3] * np.sin(t) - np.cos(t)) ** 2

    fit = slcp.least_squares(residuals, [25, 5, -5, -1], "cs")
    assert fit.success and 2 * fit.cost == pytest.approx(85822.2016, rel=1e-8) and fit.njev < 50


def chain(n):
    def residuals(x):
        return (3 - 2 * x) * x + 1 - np.r_[0, x[:-1]] - 2 * np.r_[x[1:], 0]

    def slopes(x):
        return sparse.diags_array(
            [-np.ones(n - 1), 3 - 4 * x, np.full(n - 1, -2.0)], offsets=[-1, 0, 1]
        )

    return residuals, slopes


def test_sparse_jacobians_given_and_differenced():
    (residuals, slopes), start = chain(5000), -np.ones(5000)
    for more in {"jac": slopes}, {"jac_sparsity": slopes(start)}:
        fit = slcp.least_squares(residuals, start, **more)
        assert fit.success and abs(residuals(fit.x)).max() < 1e-9 and fit.ncalls < 120
        assert sparse.issparse(fit.jac) and abs(fit.jac - slopes(fit.x)).max() < 1e-6


def test_one_dense_row_does_not_fill_the_matrix():
    n = 20_000
    weights, data = np.geomspace(1, 1e3, n), np.cos(np.arange(n))
    matrix = sparse.vstack([sparse.diags_array(weights), np.ones((1, n))], format="csr")
    fit = slcp.least_squares(
        lambda x: matrix @ x - np.r_[weights * data, 9], np.zeros(n), lambda x: matrix
    )
    exact = data + (9 - data.sum()) / (1 + np.sum(weights**-2)) / weights**2
    assert fit.success and fit.x == pytest.approx(exact, abs=1e-7) and fit.njev < 30


def test_a_large_operator_is_used_through_its_products():
    residuals, slopes = chain(400)
    fit = slcp.least_squares(residuals, -np.ones(400), lambda x: aslinearoperator(slopes(x)))
    assert fit.success and abs(residuals(fit.x)).max() < 1e-5
    assert fit.jac @ np.ones(400) == pytest.approx(slopes(fit.x) @ np.ones(400))
    with pytest.raises(ValueError, match="large operator"):
        errors_of(fit)


def test_a_linear_equality_matches_the_algebra():
    matrix, data = line()
    total = LinearConstraint(np.ones(4), 1, 1)
    fit = slcp.least_squares(lambda x: matrix @ x - data, np.zeros(4), constraints=total)
    system = np.block([[matrix.T @ matrix, np.ones((4, 1))], [np.ones(4), 0]])
    exact = np.linalg.solve(system, np.r_[data @ matrix, 1])
    assert np.r_[fit.x, -fit.multipliers] == pytest.approx(exact, abs=1e-6)
    found = slcp.sensitivity(fit.problem, fit, variables="all", row_bounds={0: 1})
    inverse = np.linalg.inv(system)
    assert found.covariance == pytest.approx(2 * fit.cost / (30 - 3) * inverse[:4, :4], abs=1e-7)
    assert found.x == pytest.approx(inverse[:4, 4], abs=1e-4)


def test_a_fit_on_a_sphere_finds_the_least_singular_vector():
    matrix = line(40, 6)[0]
    sphere = NonlinearConstraint(lambda x: x @ x, 1, 1, jac=lambda x: 2 * x)
    fit = slcp.least_squares(lambda x: matrix @ x, np.ones(6), lambda x: matrix, constraints=sphere)
    assert fit.success and 2 * fit.cost == pytest.approx(np.linalg.svd(matrix)[1][-1] ** 2, 1e-5)


def test_rows_that_bend_in_many_directions_end_the_fits_own_metric():
    slopes = np.linspace(1, 0.002, 500)
    sphere = NonlinearConstraint(lambda x: x @ x, 1, 1, jac=lambda x: 2 * x)
    fit = slcp.least_squares(
        lambda x: slopes * x - 1, np.resize([10.0, -10], 500), lambda x: sparse.diags_array(slopes),
        constraints=sphere,
    )  # fmt: skip
    shift = optimize.brentq(lambda s: np.sum((slopes / (slopes**2 + s)) ** 2) - 1, 1e-3, 1e3)
    assert fit.x == pytest.approx(slopes / (slopes**2 + shift), abs=1e-5) and fit.njev < 120


def test_bounds_match_nonnegative_least_squares():
    matrix, data = line(30, 8)
    fit = slcp.least_squares(lambda x: matrix @ x - data, np.ones(8), lambda x: matrix, (0, np.inf))
    exact = optimize.nnls(matrix, data)[0]
    assert fit.x == pytest.approx(exact, abs=1e-8)
    assert (fit.active_mask == -1 * (exact == 0)).all() and fit.active_mask.any()
    assert ((errors_of(fit) == 0) == (exact == 0)).all()


def test_contradictory_constraints_are_named():
    rows = [LinearConstraint([1, 1], 3), NonlinearConstraint(lambda x: x @ x, 0, 1)]
    fit = slcp.least_squares(lambda x: x - 2, [0, 0], constraints=rows)
    assert not fit.success and fit.status < 0 and fit.verdict is slcp.Status.INFEASIBLE
    assert {row["name"] for row in fit.conflicts} == {"constraints[0]", "constraints[1]"}


def test_a_stationary_start_at_a_maximum_is_no_success():
    fit = slcp.least_squares(lambda x: x * x - 1, [0.0], lambda x: 2 * x)
    assert fit.success and abs(fit.x) == pytest.approx(1)


def test_a_wrong_jacobian_is_no_success():
    fit = slcp.least_squares(demand, [100, 0.75], lambda b: demand_slopes(b)[::-1])
    assert not fit.success and "derivative looks wrong" in fit.message


def test_a_slope_that_cancels_at_the_start_spoils_no_size():
    t = np.linspace(-1, 1, 11)
    fit = slcp.least_squares(
        lambda p: p[0] + np.exp(p[1] * t) - 2 - 0.1 * t, [0, 0], loss="huber", f_scale=0.1
    )
    assert fit.success and fit.x == pytest.approx([1, 0.1], abs=0.01)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
@pytest.mark.parametrize("jac", [True, False])
def test_units_change_nothing(unit, jac):
    sizes = np.array([unit, 1 / unit])
    slopes = (lambda b: unit * demand_slopes(b / sizes) / sizes) if jac else "2-point"
    fit = slcp.least_squares(lambda b: unit * demand(b / sizes), [100, 0.75] * sizes, slopes)
    assert fit.success and fit.x / sizes == pytest.approx(BEST, rel=1e-5)
    assert errors_of(fit) / sizes == pytest.approx(ERRORS, rel=1e-4)


def test_tiny_residuals_are_fitted_to_their_own_digits():
    t = np.linspace(0, 1.15, 24)
    true = np.array([0.0951, 0.8607, 1.5576, 1, 3, 5])

    def curve(b):
        return np.exp(-np.outer(t, b[3:])) @ b[:3]

    fit = slcp.least_squares(lambda b: curve(b) - curve(true), [0.5, 3.6, 4, 0.7, 4.2, 6.3], "cs")
    assert fit.success and fit.x == pytest.approx(true, rel=1e-6)


def test_robust_standard_errors_match_the_spread_of_the_estimates():
    random, t = np.random.default_rng(0), np.linspace(-1, 1, 200)
    matrix, estimates, errors = np.c_[np.ones(200), t], [], []
    for _ in range(60):
        data = random.standard_normal(200) * np.where(random.random(200) < 0.1, 20, 1)
        fit = slcp.least_squares(
            lambda x, data: matrix @ x - data, [1, 1], lambda x, data: matrix, loss="huber",
            args=(data,),
        )  # fmt: skip
        estimates.append(fit.x)
        errors.append(errors_of(fit))
    assert np.mean(errors, axis=0) == pytest.approx(np.std(estimates, axis=0), rel=0.25)


def test_parameters_that_the_data_cannot_part_have_no_errors():
    fit = slcp.least_squares(lambda b: b[0] * b[1] * DAYS - DEMAND, [1, 2], "cs")
    assert fit.success and fit.x.prod() == pytest.approx(DAYS @ DEMAND / (DAYS @ DAYS))
    with pytest.raises(ValueError, match="not an isolated minimum"):
        errors_of(fit)


def test_the_status_has_scipys_numbers_and_our_names():
    solved, cut = (slcp.least_squares(demand, [100, 0.75], max_nfev=k) for k in (None, 2))
    assert solved.status > 0 and solved.status == slcp.Status.OPTIMAL
    assert cut.status == 0 and cut.status != slcp.Status.OPTIMAL and not cut.success
    assert cut.status.name == "EVALUATION_LIMIT" and cut.nfev <= 2 < cut.ncalls
    assert slcp.least_squares(demand, [100, 0.75], maxfev=9).ncalls <= 9


def test_a_result_pickles_prints_and_starts_another_fit():
    fit = slcp.least_squares(lambda b: demand(b), [100, 0.75], demand_slopes)
    stored = pickle.loads(pickle.dumps(fit))
    assert (
        stored.keys() == fit.keys() and stored.status is fit.status and "cost: 584" in repr(stored)
    )
    assert slcp.least_squares(demand, [1, 1], demand_slopes, warm_start=stored).nit <= 1
    assert slcp.solve(fit.problem).fun == pytest.approx(fit.cost)


def test_a_callback_sees_residuals_at_no_cost():
    seen = []

    def watch(intermediate_result):
        seen.append(pickle.loads(pickle.dumps(intermediate_result)))

    fit, plain = (
        slcp.least_squares(demand, [100, 0.75], demand_slopes, callback=c) for c in (watch, None)
    )
    assert fit.nfev == plain.nfev and len(seen) == fit.nit
    assert all((it.fun == demand(it.x)).all() and it.cost == it.fun @ it.fun / 2 for it in seen)


@pytest.mark.parametrize("jac", [demand_slopes, "2-point"])
def test_a_journal_replays_a_fit(tmp_path, jac):
    calls, path = [], tmp_path / "fit.jsonl"
    fun = counted(demand, calls)
    first, spent = slcp.least_squares(fun, [100, 0.75], jac, journal=path), len(calls)
    again = slcp.least_squares(fun, [100, 0.75], jac, journal=path)
    assert len(calls) == spent and (again.x == first.x).all() and (again.jac == first.jac).all()
    assert (slcp.read_journal(path)[0]["residuals.fun"] == demand([100, 0.75])).all()


def test_it_steps_back_from_failures():
    def residuals(x):
        if x[0] <= 0:
            raise ArithmeticError
        return np.log(x / 1e-3)

    fit = slcp.least_squares(residuals, [5.0], lambda x: 1 / x, step_back_on=ArithmeticError)
    assert fit.success and fit.x == pytest.approx(1e-3)
    for loss in "linear", "arctan":
        lost = slcp.least_squares(lambda x: x + np.inf, [1.0], loss=loss)
        assert lost.status == slcp.Status.EVALUATION_ERROR and lost.jac is None


@pytest.mark.parametrize("method", ["slcp-ritz", "ipm", "auto"])
def test_other_methods_take_the_cost_as_any_objective(method):
    fit = slcp.least_squares(demand, [100, 0.75], demand_slopes, (0, 1e3), method)
    assert fit.success and fit.x == pytest.approx(BEST, rel=1e-4)


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ({"fun": lambda b: demand(b) - DAYS[:, None]}, r"shape \(6, 6\)"),
        ({"fun": lambda b: b[:0]}, "no residuals"),
        ({"jac": lambda b: demand_slopes(b).T}, "transpose"),
        ({"bounds": [(0, 1), (0, 1), (0, 1)]}, "no list of pairs"),
        ({"loss": "hinge"}, "loss must be"),
        ({"loss": lambda z: z}, r"shape \(3, 6\)"),
        ({"f_scale": 0}, "f_scale"),
        ({"method": "newton"}, "method must be"),
        ({"max_nfev": 5, "maxfev": 5}, "not both"),
        ({"gtol": -1}, "gtol"),
    ],
)
def test_bad_input_names_its_cause(more, words):
    with pytest.raises(ValueError, match=words):
        slcp.least_squares(**{"fun": demand, "x0": [100, 0.75], **more})


def spectrum(seed, count=8):
    """Overlapping lines, each with a height, a centre and a width. Returns a start too."""
    random, t = np.random.default_rng(seed), np.linspace(0, count + 1, 12 * count)[:, None]
    centres = 1.0 + np.arange(count)
    true = random.uniform([[1], [-0.1], [0.3]], [[5], [0.1], [0.45]], (3, count))
    true[1] += centres

    def curve(p):
        heights, places, widths = p.reshape(3, count)
        return np.exp(-0.5 * ((t - places) / widths) ** 2) @ heights

    start = np.r_[np.full(count, 3.0), centres, np.full(count, 0.4)]
    return lambda p: curve(p) - curve(true), start, np.repeat([0, -np.inf, 0.05], count)


def test_no_line_of_a_spectrum_is_lost_on_its_bound():
    residuals, start, lower = spectrum(54)
    fit = slcp.least_squares(residuals, start, "cs", (lower, np.inf))
    assert fit.success and fit.cost < 1e-15


def test_differences_certify_an_ill_conditioned_fit():
    t = np.linspace(-3, 2.2, 37)
    true = np.array([1288, 1491, 583, 75.4, 0.966, 0.398, 0.0497])

    def curve(b):
        return np.polyval(b[3::-1], t) / (1 + t * np.polyval(b[:3:-1], t))

    data = curve(true) + 15 * np.random.default_rng(0).standard_normal(37)
    fit, exact = (slcp.least_squares(lambda b: curve(b) - data, true, j) for j in ("2-point", "cs"))
    assert fit.success and fit.cost == pytest.approx(exact.cost, rel=1e-10)


def test_a_tiny_start_hides_no_slope_from_differences():
    matrix, data = line()
    fit = slcp.least_squares(lambda x: matrix @ x - data, np.full(4, 1e-30))
    assert fit.success and fit.x == pytest.approx(np.linalg.lstsq(matrix, data)[0], abs=1e-6)


def test_a_rate_that_the_data_cannot_see_is_not_chased():
    t, farthest = np.linspace(0.5, 10, 20), []
    data = np.exp(-0.4 * t) * (1 - 0.01 / t) + 0.01 * np.cos(7 * t)

    def residuals(k):
        farthest.append(abs(k).max())
        return np.exp(-k[1] * t) * (1 + 1 / (k[0] * t)) - data

    fit = slcp.least_squares(residuals, [5, 1], "cs", (1e-6, np.inf))
    assert fit.x[1] == pytest.approx(0.4, abs=0.01) and max(farthest) < 1e10


def test_many_observations_do_not_add_up_to_doubt_of_the_differences():
    t = np.arange(1.0, 251)
    true = np.array([99, 0.011, 100, 111, 23, 74, 148, 20])

    def curve(b):
        lines = (b[k] * np.exp(-(((t - b[k + 1]) / b[k + 2]) ** 2)) for k in (2, 5))
        return b[0] * np.exp(-b[1] * t) + sum(lines)

    data = curve(true) + 2.7 * np.random.default_rng(0).standard_normal(250)
    start = [95, 0.009, 90, 113, 20, 74, 140, 20]
    fit, exact = (
        slcp.least_squares(lambda b: curve(b) - data, start, j) for j in ("2-point", "cs")
    )
    assert fit.success and fit.cost == pytest.approx(exact.cost, rel=1e-10)
