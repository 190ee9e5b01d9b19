import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from lcp.simplex.driver import Outcome, least_violation, linear_program

INF = np.inf


def arrays(matrix):
    matrix = sparse.csr_array(matrix, dtype=float)
    return matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data


def random_problem(seed, feasible=True, size=25):
    """Odd seeds give small integers, and so degenerate vertices."""
    rng = np.random.default_rng(seed)
    n, m = rng.integers(1, size), rng.integers(0, size)

    def draw(*shape):
        return rng.integers(-2, 3, shape).astype(float) if seed % 2 else rng.normal(size=shape)

    matrix = draw(m, n) * (rng.random((m, n)) < rng.choice([3 / size, 0.3, 1.0]))
    if m > 2 and seed % 3 == 0:
        matrix[2] = matrix[0] - matrix[1]
    x = draw(n)
    centre = np.r_[x, matrix @ x + (0 if feasible else 3 * draw(m))]
    lower = centre - rng.choice([0, 1, INF], n + m, p=[0.4, 0.3, 0.3])
    upper = centre + rng.choice([0, 2, INF], n + m, p=[0.3, 0.4, 0.3])
    return matrix, lower, upper, draw(n), 3 * draw(n)


def reference(matrix, lower, upper, cost):
    m = matrix.shape[0]
    equations = sparse.hstack([sparse.csr_array(matrix), -sparse.eye_array(m)])
    bounds, cost = np.c_[lower, upper], np.r_[cost, np.zeros(m)]
    return linprog(
        cost, A_eq=equations, b_eq=np.zeros(m), bounds=bounds, options={"presolve": False}
    )


def least_weighted_violation(matrix, lower, upper, weights):
    m, n = matrix.shape
    elastic = sparse.hstack([sparse.csr_array(matrix), sparse.eye_array(m), -sparse.eye_array(m)])
    lower = np.r_[lower[:n], np.zeros(2 * m), lower[n:]]
    upper = np.r_[upper[:n], np.full(2 * m, INF), upper[n:]]
    return reference(elastic, lower, upper, np.r_[np.zeros(n), weights, weights]).fun


def assert_stationary(solution, matrix, lower, upper, cost):
    n, both = cost.size, np.r_[solution.x, matrix @ solution.x]
    multipliers = solution.multipliers
    assert solution.outcome is Outcome.OPTIMAL
    assert (lower[:n] <= solution.x).all() and (solution.x <= upper[:n]).all()
    np.testing.assert_allclose(matrix.T @ multipliers[n:] + multipliers[:n], cost, atol=1e-7)
    assert (both <= lower + 1e-7)[(multipliers > 1e-8) | (solution.working < 0)].all()
    assert (both >= upper - 1e-7)[(multipliers < -1e-8) | (solution.working > 0)].all()


def assert_matches_linprog(solution, matrix, lower, upper, cost):
    expected = reference(matrix, lower, upper, cost)
    outcomes = {0: Outcome.OPTIMAL, 2: Outcome.INFEASIBLE, 3: Outcome.UNBOUNDED}
    assert solution.outcome is outcomes[expected.status]
    if expected.status != 2:
        both = np.r_[solution.x, matrix @ solution.x]
        assert abs(both - both.clip(lower, upper)).max() < 1e-7
    if expected.status == 0:
        assert solution.objective == pytest.approx(expected.fun, abs=1e-6)
        assert_stationary(solution, matrix, lower, upper, cost)


@pytest.mark.parametrize(("size", "count"), [(6, 150), (25, 150), (150, 16)])
@pytest.mark.parametrize("feasible", [True, False])
def test_linear_programs_match_linprog(size, count, feasible):
    for seed in range(count):
        matrix, lower, upper, cost, x0 = random_problem(seed, feasible, size)
        solution = linear_program(*arrays(matrix), lower, upper, cost, x0)
        assert_matches_linprog(solution, matrix, lower, upper, cost)


@pytest.mark.parametrize(("size", "count"), [(6, 150), (25, 150), (150, 16)])
def test_least_violation_matches_its_linear_program(size, count):
    for seed in range(count):
        matrix, lower, upper, _, x0 = random_problem(seed, seed % 5 == 0, size)
        m, n = matrix.shape
        weights = np.ones(m) if seed % 4 < 2 else np.geomspace(0.01, 10, m)
        solution = least_violation(*arrays(matrix), lower, upper, x0, weights)
        assert_stationary(solution, matrix, lower, upper, np.zeros(n))
        expected = least_weighted_violation(matrix, lower, upper, weights)
        assert solution.objective == pytest.approx(expected, abs=1e-6)
        rows, y, violated = matrix @ solution.x, solution.multipliers[n:], solution.violated
        assert (violated == 1 * (rows > upper[n:] + 1e-7) - (rows < lower[n:] - 1e-7)).all()
        assert (abs(y) <= weights + 1e-8).all()
        np.testing.assert_allclose(y[violated != 0], (-violated * weights)[violated != 0])


BEALE = (
    [[0.25, -8, -1, 9], [0.5, -12, -0.5, 3], [0, 0, 1, 0]],
    [0, 0, 1],
    [-0.75, 20, -0.5, 6],
    -1.25,
)
KUHN = [[-2, -9, 1, 9], [1 / 3, 1, -1 / 3, -2], [2, 3, -1, -12]], [0, 0, 2], [-2, -3, 1, 12], -2.0


@pytest.mark.parametrize(("matrix", "limits", "cost", "least"), [BEALE, KUHN])
def test_the_classic_cycling_examples_end(matrix, limits, cost, least):
    lower, upper = np.r_[np.zeros(4), np.full(3, -INF)], np.r_[np.full(4, INF), limits]
    solution = linear_program(*arrays(matrix), lower, upper, np.array(cost, float), np.zeros(4))
    assert solution.outcome is Outcome.OPTIMAL
    assert solution.objective == pytest.approx(least)
    assert solution.iterations < 10


def test_a_vertex_of_hundreds_of_rows_is_resolved():
    rng = np.random.default_rng(0)
    matrix = rng.integers(-1, 3, (400, 60)).astype(float)
    cost = matrix.T @ rng.random(400)
    lower, upper = np.r_[np.full(60, -INF), np.zeros(400)], np.full(460, INF)
    solution = linear_program(*arrays(matrix), lower, upper, cost, np.zeros(60))
    assert_stationary(solution, matrix, lower, upper, cost)
    assert solution.iterations < 1000


def test_the_units_of_rows_and_cost_do_not_matter():
    for seed in range(40):
        matrix, lower, upper, cost, x0 = random_problem(seed)
        plain = linear_program(*arrays(matrix), lower, upper, cost, x0)
        rows = 10.0 ** np.random.default_rng(seed).integers(-9, 9, len(matrix))
        units = np.r_[np.ones(x0.size), rows]
        scaled = arrays(rows[:, None] * matrix)
        solution = linear_program(*scaled, lower * units, upper * units, 1e-12 * cost, x0)
        assert solution.outcome is plain.outcome
        if plain.outcome is Outcome.OPTIMAL:
            assert 1e12 * solution.objective == pytest.approx(plain.objective, abs=1e-6)


def test_a_variable_without_cost_stays_where_it_starts():
    lower, upper = np.array([0, -INF, -INF]), np.array([1, INF, 9])
    cost, x0 = np.array([-1.0, 0.0]), np.array([0.5, 0.25])
    assert list(linear_program(*arrays([[1, 1]]), lower, upper, cost, x0).x) == [1, 0.25]


@pytest.mark.parametrize("change", [0.0, 1e-3])
def test_hot_and_warm_starts_are_right_and_save_steps(change):
    restarted = cold = 0
    for seed in range(30):
        matrix, lower, upper, cost, x0 = random_problem(seed, size=60)
        lower, upper = lower.clip(-99) - 0.1, upper.clip(None, 99) + 0.1
        first = linear_program(*arrays(matrix), lower, upper, cost, x0)
        rng = np.random.default_rng(seed)
        matrix = matrix * (1 + change * rng.normal(size=matrix.shape))
        shift, cost = 0.01 * rng.normal(size=lower.size), cost + 0.01 * rng.normal(size=cost.size)
        problem = *arrays(matrix), lower + shift, upper + shift, cost, x0
        for _ in range(2):  # the second time, the factors have been taken
            second = linear_program(*problem, start=first)
            assert_matches_linprog(second, matrix, lower + shift, upper + shift, cost)
        assert linear_program(*problem, start=second).iterations == 0
        restarted += second.iterations
        cold += linear_program(*problem).iterations
    assert restarted < cold / 4


def test_a_warm_start_survives_a_basis_that_became_singular():
    for seed in range(30):
        matrix, lower, upper, cost, x0 = random_problem(seed)
        lower, upper = lower.clip(-99), upper.clip(None, 99)
        first = linear_program(*arrays(matrix), lower, upper, cost, x0)
        matrix[:, ::2] = 0.0
        second = linear_program(*arrays(matrix), lower, upper, cost, x0, start=first)
        assert_matches_linprog(second, matrix, lower, upper, cost)


def test_least_violation_goes_on_from_an_infeasible_program():
    for seed in range(30):
        matrix, lower, upper, cost, x0 = random_problem(seed, feasible=False)
        first = linear_program(*arrays(matrix), lower, upper, cost, x0)
        second = least_violation(*arrays(matrix), lower, upper, x0, start=first)
        expected = least_weighted_violation(matrix, lower, upper, np.ones(len(matrix)))
        assert second.objective == pytest.approx(expected, abs=1e-6)


def test_a_stopped_solve_can_be_resumed():
    rng = np.random.default_rng(0)
    matrix, cost = rng.normal(size=(300, 200)), rng.normal(size=200)
    problem = *arrays(matrix), -np.ones(500), np.ones(500), cost, np.zeros(200)
    stopped = linear_program(*problem, proceed=lambda: False)
    assert stopped.outcome is Outcome.STOPPED
    assert_stationary(linear_program(*problem, start=stopped), matrix, *problem[3:6])


@pytest.mark.parametrize("seed", range(8))
def test_steps_at_the_level_of_the_tolerance_do_not_cycle(seed):
    """Linearized squares of Vandermonde equations, with the points in increasing order."""
    n = 100
    points = np.arange(n) / n + 0.01 * np.random.default_rng(seed).random(n)
    powers = np.arange(1, n + 1)[:, None]
    gaps = (((np.arange(n) + 1) / n) ** powers - points**powers).sum(axis=1)
    matrix = np.r_[2 * gaps[:, None] * powers * points ** (powers - 1), np.diff(np.eye(n), axis=0)]
    lower = np.r_[np.full(n, -0.1), gaps**2, -np.diff(points)]
    upper = np.r_[np.full(n, 0.1), gaps**2, np.full(n - 1, INF)]
    solution = least_violation(*arrays(matrix), lower, upper, np.zeros(n))
    assert solution.outcome is Outcome.OPTIMAL
    expected = least_weighted_violation(matrix, lower, upper, np.ones(2 * n - 1))
    assert solution.objective == pytest.approx(expected, abs=1e-5)
