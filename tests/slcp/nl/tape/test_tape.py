"""Values and derivatives from the tape, against plain Python and differences."""

import functools
import itertools
import math
import pickle
import random
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import slcp
from lcp.core.oracle import GRADIENT, OBJECTIVE, VALUES, WEIGHT, ask, new_oracle, served
from tests.slcp.nl.files import dense, differences, fingerprint, nl, rich, value

X = np.array([0.3712, 0.8123, 1.6347])
A, B, C = (2, "v0", "v1"), (0, "v1", (2, 0.1, "v2")), "v2"
TRUE = (22, A, B)
UNARY = [13, 14, 15, 16, 34, 37, 38, 39, 40, 41, 42, 43, 44, 45, 46, 47, 49, 50, 51, 53, 77, 79]
BINARY = [0, 1, 2, 3, 4, 5, 6, 20, 21, 22, 23, 24, 28, 29, 30, 48, 55, 62, 63, 66, 67, 68, 69, 73]
CASES = [
    *((code, a) for code in UNARY for a in (A, 0.4)),
    *((code, *pair) for code in BINARY for pair in [(A, B), (C, A), (2.5, A), (C, 0.7), (3, 3)]),
    *((5, (16, C), power) for power in (-13, -3, -2, -1, 0, 1, 2, 3, 4, 7, 12, 13)),
    *((5, C, power) for power in (0.5, -0.5, 2.5, (3, 1, 3), (39, 2.0))),
    *((code, *items) for code in (11, 12, 54, 59, 70, 71) for items in [(TRUE,), (C, 0, A, B)]),
    *((code, (2, -123.0, C), places) for code in (57, 58) for places in (1, 0, -1)),
    *((35, (code, A, B), (44, A), (2, B, C)) for code in (22, 29)),
    *((64, -1.0, -0.5, 2.0, 1.0, 3.0, x) for x in (A, C, (16, C), 0.2)),
    (52, C), (54,), (56, C, 2), (60, 1, (14, A), (14, C), 1), (72, 0, A, B), (76, C, 3), (78, 2, C),
    (80, (16, C), 2.5), (80, (16, C), B), (79, (16, C)), (15, (16, C)),
    (2, (2, 3e5, "v0"), "v0"), (5, (2, 3e5, "v0"), 2), (3, (2, 3e5, "v0"), "v1"),
]  # fmt: skip


def check(problem, objective, rows, x, defined=()):
    def everything(x):
        x = list(x)
        for terms, expression in defined:
            x.append(value(expression, x) + sum(x[j] * factor for j, factor in terms.items()))
        return np.array([value(expression, x) for expression in (objective, *rows)])

    model, n, y = problem._evaluator(), len(x), np.linspace(-1.0, 2.0, len(rows))
    assert_allclose(np.r_[model.values(x)], everything(x), rtol=1e-12, atol=1e-12)
    gradient, jacobian = model.derivatives(x)
    both = np.vstack([gradient, dense(jacobian, n)])
    close = functools.partial(assert_allclose, rtol=1e-6, atol=1e-7 * max(1, abs(both).max()))
    close(both, differences(everything, x))
    close(model.lagrangian_gradient(x, 1.5, y), np.r_[1.5, -y] @ both)
    hessian = differences(lambda x: model.lagrangian_gradient(x, 1.5, y), x)
    close(dense(model.hessian(x, 1.5, y), n), np.tril(hessian))
    close(model.hessian_product(x, 1.5, y, x), hessian @ x)


@pytest.mark.parametrize("expression", CASES, ids=str)
def test_every_operator_has_the_right_value_and_derivatives(read, expression):
    rows = [expression, (2, expression, "v0")]
    check(read(nl(3, [expression], rows)), expression, rows, X)


def random_expression(rng, leaves, depth):
    if depth == 0:
        return rng.choice([*leaves, *leaves, 0.0, 1.0, -1.0, 2.0, 0.3])
    code = rng.choice([0, 1, 2, 2, 3, 5, 16, 37, 41, 54])
    count = {16: 1, 37: 1, 41: 1, 54: rng.choice([3, 20])}.get(code, 2)
    parts = [random_expression(rng, leaves, rng.randrange(depth)) for _ in range(count)]
    if code in (3, 5):
        parts[1] = (0, 2.0, (41, parts[1])) if code == 3 else rng.choice([2, 3])
    return code, *parts


@pytest.mark.parametrize("seed", range(60))
def test_random_models_with_shared_expressions(read, seed):
    rng, leaves, defined = random.Random(seed), ["v0", "v1", "v2"], []
    for k in range(3):
        defined.append(({rng.randrange(3 + k): -0.5}, (37, random_expression(rng, leaves, 2))))
        leaves.append(f"v{3 + k}")
    objective, *rows = (random_expression(rng, leaves, 3) for _ in range(5))
    check(read(nl(3, [objective], rows, defined=defined)), objective, rows, X, defined)


@pytest.mark.parametrize(
    ("expression", "slope"),
    [
        ((35, (29, "v0", 0), (39, "v0"), (2, 3, "v0")), 3),
        ((35, (21, (29, "v0", 0), (29, (43, "v0"), 1)), (43, "v0"), (2, 3, "v0")), 3),
        ((11, (39, (0, "v0", 1)), "v0"), 1),
    ],
)
def test_a_branch_that_is_not_taken_may_be_undefined(read, expression, slope):
    model, x, y = read(nl(1, [expression], [expression]))._evaluator(), -np.ones(1), np.ones(1)
    gradient, jacobian = model.derivatives(x)
    assert (model.values(x)[0], *gradient, *jacobian.values) == (-slope, slope, slope)
    assert not model.hessian(x, 2.0, y).values.any()
    assert not model.hessian_product(x, 2.0, y, y).any()


@pytest.mark.parametrize(
    "expression",
    [(43, "v0"), (39, "v0"), (5, "v0", 1.5), (3, 1, (0, "v0", 1)), (12, 0, (43, "v0")),
     (35, (22, (39, "v0"), 1), 1, 2), (44, (43, (0, "v0", 1)))],
    ids=str,
)  # fmt: skip
def test_a_domain_error_is_not_finite(read, expression):
    assert not math.isfinite(read(nl(1, [expression])).objective([-1.0]))


def test_an_infinite_slope_is_not_hidden_by_a_zero(read):
    assert np.isnan(read(nl(2, [(2, (39, "v0"), (39, "v1"))])).gradient([0.0, 0.0])).all()


def test_squares_are_not_expanded(read):
    problem = read(nl(1, [(2, (2, 3.0, (0, "v0", -1e8)), (0, "v0", -1e8))]))
    assert problem.objective([1e8 + 0.5]) == 0.75


def test_a_product_with_a_large_factor_rounds_as_written(read):
    expression = (46, (2, (2, 2.5860330122e10, "v0"), "v0"))
    problem = read(nl(1, [expression]))
    for x in np.linspace(0.1, 1, 20):
        assert problem.objective([x]) == pytest.approx(value(expression, [x]), abs=1e-14)


def test_the_rounding_error_of_a_long_sum_stays_small(read):
    n = 100_000
    problem = read(nl(n, [(54, *(f"v{j}" for j in range(n)))]))
    assert problem.objective(np.full(n, 0.1)) == pytest.approx(math.fsum([0.1] * n), rel=1e-15)


def test_linear_rows_are_recognized_however_they_are_written(read):
    rows = [0.0, (2, 3, (0, "v0", (3, "v2", 4))), (2, "v0", "v1"), (15, "v0")]
    model = read(nl(2, [], rows, defined=[({0: 1, 1: 2}, 5)], linear={0: {1: 2}}))._evaluator()
    assert_array_equal(model.linear, [1, 1, 0, 0])


def test_nesting_is_limited_only_by_the_file(read):
    depth, expression = 200_000, "v0"
    for _ in range(depth):
        expression = (41, expression)
    x, slope = 1.0, 1.0
    for _ in range(depth):
        x, slope = math.sin(x), slope * math.cos(x)
    problem = read(nl(1, [], [expression]))
    assert_allclose([*problem.constraints([1.0]), *problem.jacobian([1.0]).data], [x, slope])


def test_a_long_recurrence_shared_by_two_rows_takes_linear_memory(read):
    n = 5000
    defined = [({0: 1}, 0.0)] + [({n + j - 1: 1, j: 1}, 0.0) for j in range(1, n)]
    rows = [(54, *((code, f"v{n + j}") for j in range(n))) for code in (41, 46)]
    problem, x = read(nl(n, [], rows, defined=defined)), np.full(n, 1e-3)
    assert problem._jacobian_plan.constants.size < 20 * n
    assert_allclose(problem.jacobian(x).toarray()[0], np.cos(x.cumsum())[::-1].cumsum()[::-1])


def test_a_dense_separable_row_has_a_diagonal_hessian(read):
    n = 50_000
    model = read(nl(n, [], [(2, 2, (54, *((5, f"v{j}", 3) for j in range(n))))]))._evaluator()
    hessian = model.hessian(np.ones(n), 1.0, np.ones(1))
    assert_array_equal(hessian.columns, np.arange(n))
    assert_array_equal(hessian.values, -12.0)


@pytest.mark.skipif(numba.config.DISABLE_JIT, reason="there is no compiled door")
def test_kernels_get_the_same_answers_without_python_and_points_count_once(read):
    model = read(rich())._evaluator()
    channel, y = model.channel, np.array([1.0, -2.0, 0.5])
    with served(channel, lambda request: False, model.native()):
        oracle = new_oracle(*channel.buffers)
        channel.x[:], channel.y[:], channel.scalars[WEIGHT] = X, y, 2.0
        assert ask(oracle, VALUES)
        assert model.counts.tolist() == [1, 0]
        assert ask(oracle, GRADIENT)
    assert_array_equal(np.r_[model.values(X)], np.r_[channel.scalars[OBJECTIVE], channel.c])
    gradient, jacobian = model.derivatives(X)
    assert_allclose(channel.g, 2 * gradient - y @ dense(jacobian, 3))
    assert model.counts.tolist() == [1, 1]


def test_returned_arrays_are_never_written_to_again(read):
    model, y = read(rich())._evaluator(), np.ones(3)

    def arrays(x):
        gradient, jacobian = model.derivatives(x)
        second = model.hessian(x, 1.0, y).values, model.hessian_product(x, 1.0, y, x)
        return model.values(x)[1], gradient, jacobian.values, *second

    first = arrays(X)
    kept = np.concatenate(first)
    assert not np.array_equal(np.concatenate(arrays(2 * X)), kept)
    assert_array_equal(np.concatenate(first), kept)


def test_a_problem_pickles_and_serves_many_threads(read):
    problem = read(rich())
    assert_array_equal(fingerprint(pickle.loads(pickle.dumps(problem))), fingerprint(problem))
    points = [X + k / 1000 for k in range(400)]
    with ThreadPoolExecutor(4) as pool:
        assert_array_equal(
            list(pool.map(problem.gradient, points)), [problem.gradient(x) for x in points]
        )


@pytest.mark.parametrize(("hessian", "most"), [("auto", 45), ("exact", 15)])
def test_the_graph_gives_a_solve_its_pattern_or_its_hessian(read, hessian, most):
    """A loaded string, whose shape is a parabola."""
    n, ends = 300, [0.0, *(f"v{j}" for j in range(300)), 0.0]
    terms = [(77, (1, b, a)) for a, b in itertools.pairwise(ends)]
    problem = read(nl(n, [(54, *terms, *((2, -4e-4, v) for v in ends[1:-1]))]))
    result, places = slcp.solve(problem, hessian=hessian), np.arange(1, n + 1)
    assert result.success and result.njev <= most
    assert_allclose(result.x, 1e-4 * places * (n + 1 - places), atol=1e-5)


@pytest.mark.parametrize("most", range(2, 9))
def test_a_compiled_search_keeps_to_the_limit_on_evaluations(read, most):
    circle = 0, (2, "v0", "v0"), (2, "v1", "v1")
    data = nl(2, ["v1"], [circle], linear={0: {0: 0, 1: 0}}, row_bounds=[(1, 1)], start=[0.5, 0.8])
    result = slcp.solve(read(data), maxfev=most)
    assert result.status == slcp.Status.EVALUATION_LIMIT and result.nfev <= most + 1
