"""What `ipm-reduced` does for large models, tried on small ones."""

import functools

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import NonlinearConstraint, minimize

import slcp
from benchmarks.distillation import CASES, X1, Column
from lcp.core.evaluator import Sparse
from lcp.linalg.lu.elemental import find_elements, structural_basis
from slcp.interior.curvature.reduced import ReducedHessian
from slcp.interior.methods import reduced_space
from slcp.interior.steps.basis import Basis


@pytest.fixture
def as_if_large(monkeypatch):
    monkeypatch.setattr(reduced_space, "LARGE", 0)
    monkeypatch.setattr(reduced_space, "GRAM_WORK", 0)


def compressed(matrix):
    return matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data


def shuffled_jacobian(column):
    """The whole Jacobian in a random order, and which of its columns are controls."""
    rng = np.random.default_rng(0)
    x = column.x0 * rng.uniform(1, 1.01, column.n)
    matrix = sparse.vstack((column.jacobian(x), column.linear_rows().A), format="csr")
    order = rng.permutation(column.n)
    matrix = matrix[rng.permutation(matrix.shape[0])][:, order]
    return matrix.sorted_indices(), order % column.width == column.width - 1


def test_the_finite_elements_are_found_in_any_order():
    matrix, controls = shuffled_jacobian(Column(6))
    columns = compressed(matrix.tocsc())
    basis = structural_basis(columns, matrix.shape[0], np.where(controls, 0.1, 1.0))
    starts, rows, dependent = find_elements(columns, basis)
    assert not controls[basis].any() and starts.size > 6
    assert np.diff(starts).max() <= 1.5 * matrix.shape[0] / 6
    entries = matrix[rows][:, dependent].tocoo()
    of_row, of_column = starts.searchsorted(entries.coords, "right")
    assert (of_row >= of_column).all()


@pytest.mark.parametrize("large", [False, True])
def test_solves_along_a_chain_of_stages_are_accurate(large):
    matrix, controls = shuffled_jacobian(Column(8))
    (m, n), rng = matrix.shape, np.random.default_rng(1)
    basis, v, h = Basis(n, m, lambda: None, large), rng.normal(size=n), rng.normal(size=m)
    assert basis.update(Sparse(*compressed(matrix)), np.where(controls, 100.0, 1.0))
    null = np.array([basis.expand(p) for p in np.eye(n - m)]).T
    assert (null[basis.independent] == np.eye(n - m)).all()
    assert abs(matrix @ null).max() < 1e-12 * abs(null).max()
    assert basis.reduce(v) == pytest.approx(v @ null)
    assert matrix @ basis.particular(h) == pytest.approx(-h, abs=1e-8)
    assert abs(np.delete(v - basis.multipliers(v) @ matrix, basis.independent)).max() < 1e-8
    some = np.r_[basis.independent[:2], np.setdiff1d(np.arange(30), basis.independent)]
    assert basis.rows(some) == pytest.approx(null[some])
    for weights in abs(v), np.isin(np.arange(n), some) * abs(v):  # by columns, and by rows
        assert basis.gram(weights) == pytest.approx(null.T * weights @ null)


def test_a_repeated_row_is_left_out_of_the_elements():
    matrix, controls = shuffled_jacobian(Column(4, stages=9))
    matrix = sparse.vstack((matrix, matrix[[5]]), format="csr")
    basis = Basis(*matrix.shape[::-1], lambda: None, True)
    assert basis.update(Sparse(*compressed(matrix)), np.where(controls, 100.0, 1.0))
    assert basis.independent.size == 12
    assert matrix @ basis.expand(np.ones(12)) == pytest.approx(0, abs=1e-9)


def small_column(purest=np.inf):
    column = Column(2, stages=4)
    arguments = column.arguments()
    column.split(arguments["bounds"].ub)[0][X1, :, 0] = purest
    return arguments


@functools.cache
def optimum(purest):
    arguments = small_column(purest)
    f, g, rows = arguments["fun"], arguments["jac"], arguments["constraints"][0]
    arguments["constraints"][0] = NonlinearConstraint(
        rows.fun, 0, 0, jac=lambda x: rows.jac(x).toarray()
    )
    arguments |= {"fun": lambda x: f(x) / 1e3, "jac": lambda x: g(x) / 1e3}
    result = minimize(**arguments, method="SLSQP", tol=1e-10)
    assert result.success
    return 1e3 * result.fun


@pytest.mark.parametrize("case", ["bfgs", "sr1", "explicit", "pcg1", "pcg2"])
@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize("purest", [np.inf, 0.66])
def test_each_option_finds_the_best_reflux(purest, large, case, request):
    if large:
        request.getfixturevalue("as_if_large")
    result = slcp.solve(**small_column(purest), **CASES[case])
    assert result.success and result.fun == pytest.approx(optimum(purest), rel=1e-5)


@pytest.mark.usefixtures("as_if_large")
def test_restoration_in_a_basis_finds_a_purity_unreachable():
    arguments = small_column()
    Column(2, stages=4).split(arguments["bounds"].lb)[0][X1, -1, 0] = 0.9
    assert slcp.solve(**arguments, method="ipm-reduced").status == slcp.Status.INFEASIBLE


@pytest.mark.usefixtures("as_if_large")
def test_the_check_in_a_basis_leaves_a_maximum():
    sphere = NonlinearConstraint(lambda x: x @ x, 1, 1, jac=lambda x: 2 * x)
    result = slcp.solve(
        lambda x: x[0], [1.0, 0, 0], jac=lambda x: [1, 0, 0], constraints=sphere,
        method="ipm-reduced",
    )  # fmt: skip
    assert result.success and result.fun == pytest.approx(-1)


@pytest.mark.parametrize("sr1", [False, True])
def test_a_first_pair_of_negative_curvature_sets_the_scale(sr1):
    hessian = ReducedHessian(sr1)
    hessian.restart(np.ones(2))
    hessian.learn(np.array([1.0, 0.0]), np.array([-1e-4, 0.0]))
    assert 1e-5 < hessian.matrix[1, 1] < 1e-3


@pytest.mark.usefixtures("as_if_large")
def test_rows_without_free_variables_need_no_basis():
    row = NonlinearConstraint(np.sum, 3, 3, jac=np.ones_like)
    result = slcp.solve(
        np.sum, [1.0], jac=np.ones_like, bounds=(1, 1), constraints=row, method="ipm-reduced"
    )
    assert result.status == slcp.Status.INFEASIBLE


def test_states_that_near_their_bounds_call_for_no_elimination_of_the_whole(monkeypatch):
    """That would fill in. These nine states make poor coordinates in place of the controls."""
    monkeypatch.delattr("slcp.interior.steps.basis.select_basis")
    column = Column(3)
    matrix = sparse.vstack((column.jacobian(column.x0), column.linear_rows().A), format="csr")
    basis, metric = Basis(*matrix.shape[::-1], lambda: None, True), np.ones(column.n)
    states, controls = column.split(metric)
    controls[:] = 100.0
    assert basis.update(jacobian := Sparse(*compressed(matrix)), metric)
    states[X1, 0, :9] = 1e12
    assert basis.update(jacobian, metric) and abs(basis.expand(np.ones(9))).max() < 1e3
