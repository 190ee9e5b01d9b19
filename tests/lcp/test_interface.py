"""`lcp.solve`, `lcp.project` and `lcp.least_violation`, as users call them."""

import pickle

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog, lsq_linear, rosen, rosen_der

import lcp

INF = np.inf


def rosenbrock(x):
    return rosen(x), rosen_der(x)


def quadratic(hessian, center):
    return lambda x: (0.5 * (x - center) @ (hessian @ (x - center)), hessian @ (x - center))


def test_hock_schittkowski_35_with_its_multiplier():
    hessian, linear = np.array([[4.0, 2, 2], [2, 4, 0], [2, 0, 2]]), np.array([-8.0, -6, -4])

    def fun(x):
        return 9 + linear @ x + 0.5 * x @ hessian @ x, linear + hessian @ x

    result = lcp.solve(fun, [0.5, 0.5, 0.5], [[1, 1, 2]], [0, 0, 0, None], [INF, INF, INF, 3])
    assert result.success and result.status == lcp.Status.OPTIMAL
    assert result.x == pytest.approx([4 / 3, 7 / 9, 4 / 9], abs=1e-5)
    assert result.multipliers == pytest.approx([-2 / 9], abs=1e-5)


@pytest.mark.parametrize("seed", range(6))
def test_bounded_least_squares_agrees_with_scipy(seed):
    rng = np.random.default_rng(seed)
    C, b = rng.normal(size=(80, 50)), 3 * rng.normal(size=80)
    result = lcp.solve(
        lambda x: (0.5 * np.sum((C @ x - b) ** 2), C.T @ (C @ x - b)), b[:50], None, 0, 0.5
    )
    assert result.x == pytest.approx(lsq_linear(C, b, (0, 0.5), "bvls").x, abs=1e-5)


@pytest.mark.parametrize("seed", range(25))
def test_degenerate_linear_programs_agree_with_scipy(seed):
    rng = np.random.default_rng(seed)
    A = rng.integers(-2, 3, (25, 10)).astype(float)
    b, cost = rng.choice([0.0, 0.0, 1.0], 25), rng.integers(-3, 4, 10).astype(float)
    lower, upper = np.r_[np.full(10, -3.0), np.full(25, -INF)], np.r_[np.full(10, 3.0), b]
    result = lcp.solve(lambda x: (cost @ x, cost), rng.normal(size=10), A, lower, upper)
    assert result.success
    assert result.fun == pytest.approx(linprog(cost, A, b, bounds=(-3, 3)).fun, abs=1e-5)


def test_beales_cycling_program():
    A = [[0.25, -60, -0.04, 9], [0.5, -90, -0.02, 3], [0, 0, 1, 0]]
    cost = np.array([-0.75, 150, -0.02, 6])
    result = lcp.solve(
        lambda x: (cost @ x, cost), np.zeros(4), A, [0] * 4 + [None] * 3, [None] * 4 + [0, 0, 1]
    )
    assert result.success and result.fun == pytest.approx(-0.05)


def test_a_diagonal_hessian_is_learned_whatever_its_condition():
    weights = np.logspace(0, 6, 2000)
    result = lcp.solve(quadratic(sparse.diags_array(weights), 1.0), np.zeros(2000))
    assert result.success and result.nit < 25


def test_thousands_of_bounds_change_in_a_few_gradients():
    center = np.random.default_rng(0).normal(size=20_000)
    result = lcp.solve(quadratic(sparse.eye_array(20_000), center), np.ones(20_000), None, 0)
    assert result.x == pytest.approx(np.maximum(center, 0), abs=1e-6) and result.nit < 10


def test_the_function_is_called_only_at_feasible_points():
    seen = []

    def fun(x):
        seen.append(x.copy())
        return rosenbrock(x)

    result = lcp.solve(fun, [5, -7, 9], [[1, 1, 1]], [0, 0, 0, 2], [1, 1, 1, 2])
    assert result.success and result.nfev == len(seen)
    assert np.min(seen) >= 0 and np.max(seen) <= 1
    assert np.sum(seen, axis=1) == pytest.approx(2, abs=1e-9)


def test_an_empty_polyhedron_ends_at_the_least_violation_without_a_call():
    result = lcp.solve(lambda x: 1 / 0, [0, 0], [[1, 1], [1, 1]], [0, 0, 3, None], [9, 9, 9, 1])
    assert result.status == lcp.Status.INFEASIBLE and not result.success
    assert 1 - 1e-9 <= result.x.sum() <= 3 + 1e-9


def test_an_unbounded_problem_is_called_so():
    result = lcp.solve(lambda x: (-x.sum(), -np.ones(2)), [0, 0], [[1, -2]], 0)
    assert result.status == lcp.Status.UNBOUNDED


def test_it_steps_back_from_nan():
    def fun(x):
        return (np.nan, x) if x[0] <= 0 else (x[0] - np.log(x[0]), 1 - 1 / x)

    assert lcp.solve(fun, [30.0]).x == pytest.approx([1], abs=1e-5)
    assert lcp.solve(fun, [-1.0]).status == lcp.Status.EVALUATION_ERROR


def test_a_wrong_gradient_is_no_success():
    assert not lcp.solve(lambda x: (x @ x, 2 * x + 1), [1.0, 2.0]).success


@pytest.mark.parametrize(
    ("limit", "status"),
    [
        ({"maxiter": 3}, lcp.Status.ITERATION_LIMIT),
        ({"maxfev": 4}, lcp.Status.EVALUATION_LIMIT),
        ({"maxtime": 1e-9}, lcp.Status.TIME_LIMIT),
    ],
)
def test_a_limit_returns_a_point_with_its_own_values(limit, status):
    result = lcp.solve(rosenbrock, [-1.2, 1], **limit)
    assert result.status == status and result.fun == rosen(result.x)
    assert result.nit <= limit.get("maxiter", INF) and result.nfev <= limit.get("maxfev", INF)


def test_a_pickled_warm_start_saves_evaluations():
    rng = np.random.default_rng(1)
    root, center = rng.normal(size=(12, 12)), rng.normal(size=12)
    hessian, rest = root @ root.T + 0.1 * np.eye(12), (np.zeros(12), np.ones((1, 12)), -1, 1)
    first = pickle.loads(pickle.dumps(lcp.solve(quadratic(hessian, center), *rest)))
    cold = lcp.solve(quadratic(hessian, 1.01 * center), *rest)
    warm = lcp.solve(quadratic(hessian, 1.01 * center), *rest, warm_start=first)
    assert warm.x == pytest.approx(cold.x, abs=1e-4) and warm.nfev < 0.75 * cold.nfev


def test_a_warm_start_survives_the_loss_of_its_active_bounds():
    first = lcp.solve(rosenbrock, [0, 0], None, None, 0.5)
    assert lcp.solve(rosenbrock, [0, 0], warm_start=first).x == pytest.approx([1, 1], abs=1e-4)


@pytest.mark.parametrize("error", [KeyError("mine"), KeyboardInterrupt()])
def test_the_users_exception_comes_out_unchanged(error):
    def fun(x):
        if x[0] != -1.2:
            raise error
        return rosenbrock(x)

    with pytest.raises(type(error)) as caught:
        lcp.solve(fun, [-1.2, 1])
    assert caught.value is error


@pytest.mark.parametrize("seed", range(5))
def test_projection_onto_the_simplex_agrees_with_sorting(seed):
    point = 2 * np.random.default_rng(seed).normal(size=300)
    ranked = np.sort(point)[::-1]
    levels = (ranked.cumsum() - 1) / np.arange(1, 301)
    level = levels[ranked > levels][-1]
    result = lcp.project(point, np.ones((1, 300)), [0] * 300 + [1], [None] * 300 + [1])
    assert result.success and result.x == pytest.approx(np.maximum(point - level, 0), abs=1e-9)
    assert result.multipliers == pytest.approx([-level])


@pytest.mark.parametrize("seed", range(5))
def test_least_violation_agrees_with_its_linear_program(seed):
    rng = np.random.default_rng(seed)
    A, b, weights = rng.normal(size=(12, 4)), rng.normal(size=12), rng.uniform(0.5, 2, 12)
    result = lcp.least_violation(
        np.zeros(4), A, np.r_[[-1] * 4, b], np.r_[[1] * 4, b], weights=weights
    )
    elastic = np.c_[A, np.eye(12), -np.eye(12)]
    bounds = [(-1, 1)] * 4 + [(0, None)] * 24
    best = linprog(np.r_[np.zeros(4), weights, weights], A_eq=elastic, b_eq=b, bounds=bounds)
    assert result.success and result.fun == pytest.approx(best.fun)
    assert (result.violated == np.sign((A @ result.x - b).round(8))).all()


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        ({"fun": 3}, TypeError, "fun must be a function"),
        ({"fun": lambda x: 1.0}, TypeError, "pair"),
        ({"fun": lambda x: (1.0, [1, 2, 3])}, ValueError, "gradient of 2 entries"),
        ({"x0": [0, np.nan]}, ValueError, r"x0\[1\] is nan"),
        ({"x0": []}, ValueError, "at least one entry"),
        ({"x0": ["a", "b"]}, TypeError, "x0 must be made of real numbers"),
        ({"A": [[1, 2, 3]]}, ValueError, "one column for each of 2"),
        ({"A": sparse.csr_array([[1, INF]])}, ValueError, r"A\[0, 1\] is inf"),
        ({"A": sparse.csr_array([[1j, 1]])}, TypeError, "A must be made of real numbers"),
        ({"lower": [0, 0]}, ValueError, "lower must have 3 entries"),
        ({"lower": [0, 0, 2]}, ValueError, "for row 0"),
        ({"upper": [1, np.nan, 1]}, ValueError, r"upper\[1\] is nan"),
        ({"tol": 0}, ValueError, "tol must be positive"),
        ({"tol": None}, TypeError, "tol must be a number"),
        ({"warm_start": [1, 2]}, TypeError, "earlier solve"),
    ],
)
def test_bad_input_is_named(change, error, words):
    arguments = {"fun": rosenbrock, "x0": [0, 0], "A": [[1, 1]], "lower": 0, "upper": 1} | change
    with pytest.raises(error, match=words):
        lcp.solve(**arguments)
