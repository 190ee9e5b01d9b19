import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import splu

from lcp.compiler.jit import kernel
from lcp.linalg.lu import factors
from lcp.linalg.lu.select import select_basis


@kernel
def entries(vector):
    return vector.value, vector.index[: vector.count]


@kernel
def new_vectors(m):
    return factors.new_sparse_vector(m), factors.new_sparse_vector(m)


@kernel
def solve_column(lu, starts, rows, values, column, out):
    factors.solve_column(lu, starts, rows, values, column, out)


@kernel
def replace(lu, position, pivot, row):
    factors.solve_row(lu, position, row)
    return factors.replace(lu, position, pivot), factors.is_stale(lu)


def arrays(matrix):
    matrix = sparse.csc_array(matrix)
    return matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data


def with_slacks(matrix):
    return sparse.hstack([sparse.csc_array(matrix), -sparse.eye_array(matrix.shape[0])], "csc")


def factorize(matrix, candidates):
    basis = np.empty(matrix.shape[0], np.int64)
    return factors.factorize(*arrays(matrix), candidates, basis, factors.THRESHOLD), basis


def random_matrix(m, n, density, rng):
    return rng.normal(size=(m, n)) * (rng.random((m, n)) < density)


def assert_solves(lu, square):
    rhs = np.cos(np.arange(square.shape[0]))
    for solve, matrix in (factors.solve, square), (factors.solve_transposed, square.T):
        x = rhs.copy()
        solve(lu, x)
        assert abs(matrix @ x - rhs).max() <= 1e-10 * (1 + (abs(matrix) @ abs(x)).max())


@pytest.mark.parametrize("m", [1, 2, 17, 150, 400])
@pytest.mark.parametrize("density", [0.0, 0.005, 0.02, 0.2, 1.0])
def test_repair_adds_one_slack_per_missing_rank(m, density):
    matrix = random_matrix(m, m, density, np.random.default_rng(m))
    if m > 2:
        matrix[:, 2] = matrix[:, 0] - 3 * matrix[:, 1]
    lu, basis = factorize(matrix, np.arange(m))
    assert (basis >= m).sum() == m - np.linalg.matrix_rank(matrix)
    assert_solves(lu, with_slacks(matrix)[:, basis])


def test_no_rows():
    lu, basis = factorize(np.zeros((0, 3)), np.arange(3))
    factors.solve(lu, np.zeros(0))
    assert basis.size == 0


@pytest.mark.parametrize(("m", "density"), [(5, 1.0), (60, 0.3), (200, 0.015)])
def test_residuals_stay_small_over_long_pivot_sequences(m, density):
    rng = np.random.default_rng(m)
    matrix = random_matrix(m, 2 * m, density, rng)
    full, packed = with_slacks(matrix).toarray(), arrays(matrix)
    lu, basis = factorize(matrix, 2 * m + np.arange(m))
    column, row = new_vectors(m)
    updates = factorizations = 0
    for entering in rng.integers(3 * m, size=1500):
        solve_column(lu, *packed, entering, column)
        values, listed = entries(column)
        assert sorted(listed) == list(np.flatnonzero(values))
        assert abs(full[:, basis] @ values - full[:, entering]).max() < 1e-8
        if entering in basis or not listed.size:
            continue
        position = rng.choice(np.flatnonzero(abs(values) >= 0.5 * abs(values).max()))
        accepted, stale = replace(lu, position, values[position], row)
        assert abs(entries(row)[0] @ full[:, basis] - np.eye(m)[position]).max() < 1e-8
        assert accepted
        basis[position] = entering
        updates += 1
        assert_solves(lu, full[:, basis])
        if stale:
            lu, basis = factorize(matrix, basis)
            factorizations += 1
    assert 1 < factorizations < updates / 5


def test_a_refused_update_leaves_valid_factors():
    matrix = np.random.default_rng(0).normal(size=(6, 7))
    lu, basis = factorize(matrix, np.arange(6))
    column, row = new_vectors(6)
    solve_column(lu, *arrays(matrix), 6, column)
    assert not replace(lu, 2, 1.001 * entries(column)[0][2], row)[0]
    assert_solves(lu, matrix[:, basis])


def test_a_band_with_dense_rows_and_columns():
    m, rng = 30_000, np.random.default_rng(1)
    band = sparse.diags_array([1.0, 4.0, -1.0], offsets=[-1, 0, 1], shape=(m, m))
    blocks = [[np.eye(2), rng.normal(size=(2, m))], [rng.normal(size=(m, 2)), band]]
    matrix = sparse.block_array(blocks, format="csc")
    lu, basis = factorize(matrix, np.arange(m + 2))
    assert (basis < m + 2).all()
    assert_solves(lu, matrix[:, basis])


@pytest.mark.parametrize("steps", [300, 20_000])
@pytest.mark.parametrize("growth", [0.0, 0.01, 0.5])
def test_selection_tames_an_unstable_recurrence(steps, growth):
    dynamics = np.array([[1.0, growth, 0.0], [growth, 1.0, 0.01]])
    now, then = sparse.eye_array(steps, steps + 1), sparse.eye_array(steps, steps + 1, k=1)
    matrix = (sparse.kron(then, np.eye(2, 3)) - sparse.kron(now, dynamics)).tocsc()[:, 2:]
    m, n = matrix.shape
    basis = np.empty(m, np.int64)
    select_basis(*arrays(matrix), np.ones(n), basis)
    assert basis.max() < n
    others = np.random.default_rng(0).normal(size=n)
    others[basis] = 0.0
    assert abs(splu(matrix[:, basis]).solve(matrix @ others)).max() < 1e5


def test_selection_follows_weights_and_gives_dependent_rows_their_slacks():
    matrix = np.random.default_rng(2).normal(size=(5, 12))
    matrix[4] = matrix[1] + matrix[2]
    weights = np.r_[np.full(8, 1e-4), 1, 1, 1, 0, 1, 0, 0, 0, 0]
    basis = np.empty(5, np.int64)
    select_basis(*arrays(matrix), weights, basis)
    assert sorted(basis)[:4] == [8, 9, 10, 12]
    assert max(basis) in (13, 14, 16)


def test_a_network_loses_exactly_one_row():
    path = sparse.eye_array(59, 60) - sparse.eye_array(59, 60, k=1)
    identity = sparse.eye_array(60)
    matrix = sparse.vstack([sparse.kron(path, identity), sparse.kron(identity, path)]).T
    lu, basis = factorize(matrix, np.arange(matrix.shape[1]))
    assert (basis >= matrix.shape[1]).sum() == 1
    assert_solves(lu, with_slacks(matrix)[:, basis])


@pytest.mark.parametrize("seed", range(3))
def test_selection_avoids_a_basis_whose_inverse_overflows(seed):
    m, rng = 10_000, np.random.default_rng(seed)
    rows = np.repeat(np.arange(m), 9)
    signs = np.tile([-1, 1, 1, -1, 1, 1, -1, 1, -1], m) * (-1) ** rows
    columns = (rows + np.tile(np.arange(-4, 5), m)) % m
    matrix = sparse.csc_array(
        (signs * (1 + 0.02 * signs * rng.random(m)[columns]), (rows, columns))
    )
    basis = np.empty(m, np.int64)
    select_basis(*arrays(matrix), np.ones(m), basis)
    lu, basis = factorize(matrix, basis)
    x = rng.normal(size=m)
    factors.solve(lu, x)
    assert abs(x).max() < 1e13
    assert (basis >= m).sum() < m / 50


@pytest.mark.parametrize("density", [0.1, 1.0])
def test_a_wide_matrix_that_fills_in_gives_each_dependent_row_its_slack(density):
    rng = np.random.default_rng(0)
    matrix = random_matrix(80, 130, density, rng)
    matrix[[5, 40, 79]] = rng.normal(size=(3, 4)) @ matrix[[0, 20, 50, 70]]
    lu, basis = factorize(matrix, np.arange(130))
    assert (basis >= 130).sum() == 3
    assert_solves(lu, with_slacks(matrix)[:, basis])
