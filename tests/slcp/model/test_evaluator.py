"""The evaluator of Python functions, against matrices worked out by hand."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import (
    BFGS,
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    rosen,
    rosen_der,
    rosen_hess,
    rosen_hess_prod,
)
from scipy.sparse.linalg import aslinearoperator

import slcp
from slcp.model.sparsity.pattern import Pattern
from slcp.model.sparsity.recovery import Recovery

FORMATS = ["csr", "csc", "coo", "lil", "dok", "dia", "bsr", "dense"]


def dense(matrix, width):
    starts, columns, values = matrix
    return sparse.csr_array((values, columns, starts), (starts.size - 1, width)).toarray()


def chain(x):
    return x[:-1] * x[1:] ** 2


def chain_jacobian(x):
    shape = x.size - 1, x.size
    return sparse.diags_array([x[1:] ** 2, 2 * x[:-1] * x[1:]], offsets=[0, 1], shape=shape)


def chain_hessian(x, y):
    side = 2 * y * x[1:]
    return sparse.diags_array([side, np.r_[0, 2 * y * x[:-1]], side], offsets=[-1, 0, 1])


@pytest.mark.parametrize("form", FORMATS)
def test_changing_patterns_are_read_exactly_and_only_grow(form):
    random, pattern, size = np.random.default_rng(0), Pattern(12, 15, "J"), 0
    for _ in range(8):
        truth = random.normal(size=(12, 15)) * (random.random((12, 15)) < 0.05)
        for scale in (1, 2):  # the second time with the same pattern
            given = scale * truth
            found = pattern.read(
                given if form == "dense" else sparse.coo_array(given).asformat(form)
            )
            assert np.array_equal(dense(found, 15), given)
            assert (np.diff(pattern.places()) > 0).all()
            assert found.columns.size >= size
            if scale == 1:
                first, size = found, found.columns.size
        assert found.starts is first.starts and found.columns is first.columns


def test_duplicate_and_unsorted_entries_add_up():
    matrix = sparse.csr_array(([1, 2, 3, 4], [2, 0, 2, 1], [0, 3, 4]), (2, 3))
    assert dense(Pattern(2, 3, "J").read(matrix), 3).tolist() == [[2, 0, 4], [0, 4, 0]]


def test_a_pattern_changed_in_place_is_noticed():
    matrix, pattern = sparse.csr_array([[1.0, 0, 0], [0, 2, 0]]), Pattern(2, 3, "J")
    before = pattern.read(matrix)
    matrix.indices[0], matrix.data[0] = 2, 5
    assert dense(pattern.read(matrix), 3).tolist() == [[0, 0, 5], [0, 2, 0]]
    assert dense(before, 3).tolist() == [[1, 0, 0], [0, 2, 0]]


def test_an_index_outside_the_matrix_is_refused():
    matrix = sparse.csr_array(np.eye(2))
    matrix.indices[1] = 7
    with pytest.raises(ValueError, match="outside its shape"):
        Pattern(2, 2, "J").read(matrix)


def test_values_that_do_not_fit_their_indices_are_refused():
    matrix, pattern = sparse.csr_array(np.eye(2)), Pattern(2, 2, "J")
    pattern.read(matrix)
    matrix.data = np.ones(1)
    with pytest.raises(ValueError, match="1 values for 2 indices"):
        pattern.read(matrix)


def test_large_points_are_told_apart_by_their_last_entry():
    model = slcp.Problem(lambda x: x[-1], np.zeros(20_000), jac=lambda x: x)._evaluator()
    x = model.x0.copy()
    for x[-1] in 1.0, 1.0, 2.0:
        assert model.values(x)[0] == model.derivatives(x)[0][-1] == x[-1]
    assert model.counts.tolist() == [3, 2]


def test_zeros_of_a_large_dense_jacobian_are_not_stored():
    assert Pattern(50, 50, "J").read(np.eye(50)).values.size == 50


def test_recovery_takes_few_products_and_notices_new_entries():
    truth, products = chain_jacobian(np.arange(1.0, 61)).toarray(), []
    recovery = Recovery(59, 60)

    def times(v):
        products.append(v)
        return truth @ v

    recovery.matrix(times)
    products.clear()
    assert np.array_equal(dense(recovery.matrix(times), 60), truth)
    assert len(products) == 3
    truth[5, 40] = 0.01
    assert np.array_equal(dense(recovery.matrix(times), 60), truth)


def test_rows_keep_their_order_and_linear_ones_are_flagged():
    problem = slcp.Problem(
        rosen, [1, 2, 3], jac=rosen_der, bounds=[(0, None), (None, 1), (3, 3)],
        constraints=[
            NonlinearConstraint(chain, 0, [1, 2], jac=chain_jacobian),
            LinearConstraint([1, 2, 3], ub=4),
            dict(type="ineq", fun=lambda x, a: a * x[0], jac=lambda x, a: [a, 0, 0], args=[7]),
        ],
    )  # fmt: skip
    assert (problem.n, problem.m, problem.x0.tolist()) == (3, 4, [1, 1, 3])
    assert problem.bounds.lb.tolist() == [0, -np.inf, 3]
    assert problem.row_bounds.lb.tolist() == [0, 0, -np.inf, 0]
    assert problem.row_bounds.ub.tolist() == [1, 2, 4, np.inf]
    x = [1, 2, 3]
    assert problem.objective(x) == rosen(x)
    assert np.array_equal(problem.gradient(x), rosen_der(np.array(x)))
    assert problem.constraints(x).tolist() == [4, 18, 14, 7]
    assert problem.jacobian(x).toarray().tolist() == [[4, 4, 0], [0, 9, 12], [1, 2, 3], [7, 0, 0]]
    assert problem._evaluator().linear.tolist() == [0, 0, 1, 0]


def test_no_point_is_evaluated_twice_running():
    calls = []

    def noted(name, function):
        return lambda x: (calls.append(name), function(x))[1]

    rows = NonlinearConstraint(noted("c", chain), 0, 1, jac=noted("J", chain_jacobian))
    problem = slcp.Problem(noted("f", rosen), [1, 2], jac=noted("g", rosen_der), constraints=rows)
    model = problem._evaluator()
    for _ in range(2):
        model.values(model.x0.copy())
        model.derivatives(model.x0.copy())
        model.lagrangian_gradient(model.x0, 1.0, np.ones(1))
    assert calls == ["f", "c", "g", "J"] and model.counts.tolist() == [1, 1]


@pytest.mark.parametrize("n", [4, 60])
@pytest.mark.parametrize("with_jac", [False, True])
def test_a_vector_jacobian_product_replaces_the_jacobian(n, with_jac):
    formed = []
    rows = {"type": "eq", "fun": chain, "vjp": lambda x, y: chain_jacobian(x).T @ y}
    if with_jac:
        rows["jac"] = lambda x: (formed.append(x), chain_jacobian(x))[1]
    model = slcp.Problem(rosen, np.ones(n), jac=rosen_der, constraints=rows)._evaluator()
    for x in np.random.default_rng(0).normal(size=(3, n)):
        formed.clear()
        y, truth = x[1:] + 1, chain_jacobian(x).toarray()
        assert np.allclose(model.lagrangian_gradient(x, 2.0, y), 2 * rosen_der(x) - y @ truth)
        assert not formed
        assert np.allclose(dense(model.derivatives(x)[1], n), truth)
    assert model.counts.tolist() == [1, 3]


HESSIANS = {
    "dense": {"hess": rosen_hess},
    "sparse": {"hess": lambda x: sparse.csc_array(rosen_hess(x))},
    "operator": {"hess": lambda x: aslinearoperator(rosen_hess(x))},
    "product": {"hessp": rosen_hess_prod},
}


@pytest.mark.parametrize("n", [3, 400])
@pytest.mark.parametrize("form", HESSIANS)
def test_the_hessian_of_the_lagrangian_in_each_form(form, n):
    rows = NonlinearConstraint(chain, 0, 1, jac=chain_jacobian, hess=chain_hessian)
    constraints = [LinearConstraint(np.ones(n), 0), rows]
    problem = slcp.Problem(
        rosen, np.ones(n), jac=rosen_der, constraints=constraints, **HESSIANS[form]
    )
    model = problem._evaluator()
    assert model.has_hessian and model.has_hessian_product
    for weight, (x, y, v) in zip(
        [2.0, 0.0], np.random.default_rng(0).normal(size=(2, 3, n)), strict=True
    ):
        truth = weight * rosen_hess(x) - chain_hessian(x, y[1:]).toarray()
        assert np.allclose(dense(model.hessian(x, weight, y), n), np.tril(truth))
        assert np.allclose(model.hessian_product(x, weight, y, v), truth @ v)


@pytest.mark.parametrize("hess", [None, "2-point", BFGS()])
def test_update_strategies_mean_no_hessian(hess):
    model = slcp.Problem(rosen, [1, 2], jac=rosen_der, hess=hess)._evaluator()
    assert not model.has_hessian and not model.has_hessian_product


@pytest.mark.parametrize(
    "bounds",
    [
        Bounds(0, np.inf),
        Bounds([0, 0, 0]),
        Bounds([0] * 3, [None] * 3),
        [(0, None)] * 3,
        [(0, None)],
        (0, None),
        np.array([[0, np.inf]] * 3),
        np.array([[0, None]] * 3),
        [(np.zeros(1), np.inf), (0.0, None), [np.float32(0), np.inf]],
        zip([0] * 3, [None] * 3, strict=True),
    ],
)
def test_each_form_of_bounds(bounds):
    found = slcp.Problem(rosen, [1, 2, -3], bounds=bounds).bounds
    assert found.lb.tolist() == [0] * 3 and found.ub.tolist() == [np.inf] * 3
