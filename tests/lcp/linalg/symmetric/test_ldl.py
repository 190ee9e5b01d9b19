import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import splu

from lcp.compiler.jit import kernel
from lcp.core.oracle import Channel, new_oracle, new_poller, served
from lcp.linalg.polling import no_poller
from lcp.linalg.symmetric import ldl as factors
from lcp.linalg.symmetric.ldl import forward_panel, solve


def analyze(*arguments):
    return factors.analyze(*arguments, no_poller())


def factorize(*arguments):
    return factors.factorize(*arguments, no_poller())


@kernel
def set_guards(ldl, guards):
    ldl.guards = guards


@kernel
def fields(ldl):
    return ldl.pivots, ldl.order, ldl.nonzeros


def lower(matrix):
    triangle = sparse.tril(matrix, format="csr")
    return triangle.indptr.astype(np.int64), triangle.indices.astype(np.int64), triangle.data


def grid(*sides):
    matrix = sparse.csr_array([[0.1]])
    for side in sides:
        path = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
        matrix = sparse.kronsum(matrix, path, format="csr")
    return matrix


def quasi_definite(n, density, negative, seed):
    rng = np.random.default_rng(seed)
    matrix = np.tril(rng.normal(size=(n, n)) * (rng.random((n, n)) < density), -1)
    matrix += matrix.T
    signs = np.where(np.arange(n) < n - negative, 1.0, -1.0)
    return matrix + np.diag(signs * (1 + abs(matrix).sum(axis=0)))


def check_against_dense(ldl, matrix, values):
    n = len(matrix)
    assert factorize(ldl, values, np.zeros(n), np.zeros(n)) == 0
    pivots, order, _ = fields(ldl)
    assert sorted(order) == list(range(n))
    panel = np.random.default_rng(0).normal(size=(n, 8))
    expected = np.linalg.solve(matrix, panel)
    x, out = panel[:, 0].copy(), np.empty((n, 8))
    solve(ldl, x)
    np.testing.assert_allclose(x, expected[:, 0], atol=1e-11)
    forward_panel(ldl, panel.ravel(), out.ravel())
    np.testing.assert_allclose(out.T / pivots @ out, panel.T @ expected, atol=1e-9)


@pytest.mark.parametrize("n", [0, 1, 2, 5, 13, 14, 49, 97, 300])
@pytest.mark.parametrize("density", [0.0, 0.01, 0.03, 0.2, 1.0])
@pytest.mark.parametrize("last", [0, 3, 40])
def test_solves_match_dense_algebra_and_last_nodes_stay_last(n, density, last):
    last = min(last, n)
    matrix = quasi_definite(n, density, last, seed=n)
    starts, columns, values = lower(sparse.csr_array(matrix))
    ldl = analyze(starts, columns, last)
    check_against_dense(ldl, matrix, values)
    pivots, order, _ = fields(ldl)
    assert (order[n - last :] >= n - last).all()
    assert ((pivots < 0) == (order >= n - last)).all()


def test_refactorizes_with_decoupled_nodes_and_unsorted_columns():
    rng = np.random.default_rng(1)
    matrix = grid(8, 8, 8).toarray()
    starts, columns, _ = lower(sparse.csr_array(matrix))
    rows = np.repeat(np.arange(512), np.diff(starts))
    columns = columns[np.lexsort((rng.random(rows.size), rows))]
    ldl = analyze(starts, columns, 0)
    factorize(ldl, np.full(rows.size, np.nan), np.zeros(512), np.zeros(512))
    for share in (1.0, 0.7, 0.2, 0.0):
        kept = rng.random(512) < share
        masked = matrix * np.outer(kept, kept) + np.diag(~kept)
        check_against_dense(ldl, masked, masked[rows, columns])


def test_pivots_and_fill_are_those_of_dense_elimination_in_the_chosen_order():
    matrix = grid(12, 12).toarray()
    starts, columns, values = lower(sparse.csr_array(matrix))
    ldl = analyze(starts, columns, 0)
    check_against_dense(ldl, matrix, values)
    pivots, order, nonzeros = fields(ldl)
    cholesky = np.linalg.cholesky(matrix[np.ix_(order, order)])
    np.testing.assert_allclose(pivots, cholesky.diagonal() ** 2)
    assert nonzeros == np.count_nonzero(cholesky)


@pytest.mark.parametrize("n", [6, 60])
@pytest.mark.parametrize("sign", [1.0, -1.0])
def test_dependent_rows_get_their_boost(n, sign):
    rows = np.random.default_rng(3).normal(size=(n, n - 2))
    starts, columns, values = lower(sparse.csr_array(sign * rows @ rows.T))
    ldl = analyze(starts, columns, 0)
    boosts = sign * (7.0 + np.arange(n))
    assert factorize(ldl, values, np.full(n, 1e-8), boosts) == 2
    pivots, order, _ = fields(ldl)
    assert (pivots[-2:] == boosts[order[-2:]]).all()
    assert factorize(ldl, values * np.nan, np.zeros(n), boosts) == n


@pytest.mark.parametrize("sides", [(60, 60), (14, 14, 14)])
def test_fill_on_grids_is_close_to_multiple_minimum_degree(sides):
    matrix = grid(*sides)
    peer = splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0)
    assert fields(analyze(*lower(matrix)[:2], 0))[2] <= 1.15 * peer.L.nnz


def test_a_band_with_a_dense_row_has_no_fill():
    n = 50_000
    border = sparse.csr_array(np.ones((1, n)))
    matrix = sparse.block_array([[sparse.eye_array(1), border], [border.T, grid(n)]])
    starts, columns, _ = lower(matrix)
    _, order, nonzeros = fields(analyze(starts, columns, 0))
    assert nonzeros == columns.size
    assert order[-1] == 0


@pytest.mark.parametrize("n", [8, 60])
def test_guards_bound_what_a_pivot_adds_through_fill(n):
    """Row 1 is row 0 in the columns that were multiplied out, and has no entry in the others."""
    matrix = np.diag(np.r_[1.0, 1.0, -np.ones(n - 2)])
    matrix[1, 0], matrix[2:, 0] = 1.0, 1e4
    starts, columns, _ = lower(sparse.csr_array(np.ones((n, n))))
    ldl = analyze(starts, columns, n - 1)
    order = fields(ldl)[1]
    assert list(order[:2]) == [0, 1]
    set_guards(ldl, 1e-10 * (order >= 2))
    boosts = np.r_[1e-11, 1e-11, -np.ones(n - 2)]
    assert factorize(ldl, matrix[np.tril_indices(n)], np.full(n, 1e-15), boosts) == 1
    pivots = fields(ldl)[0]
    assert (pivots[2:] < 0).all() and abs(pivots).max() < 2e10


def test_each_stage_polls_and_stops_at_the_first_refusal():
    starts, columns, values = lower(grid(30, 30, 30))
    zeros, channel = np.zeros(starts.size - 1), Channel(0, 0)

    def polls(allowed):
        asked = []
        with served(channel, lambda _: asked.append(None) or len(asked) <= allowed):
            poller = new_poller(new_oracle(*channel.buffers))
            ldl = factors.analyze(starts, columns, 0, poller)
            in_analysis = len(asked)
            factors.factorize(ldl, values, zeros, zeros, poller)
        return in_analysis, len(asked), fields(ldl)[2]

    in_analysis, in_all, _ = polls(np.inf)
    assert in_analysis > 5 and in_all > in_analysis + 100
    for allowed in (0, in_analysis - 1):
        assert polls(allowed) == (allowed + 1, allowed + 1, zeros.size)
    assert polls(in_analysis + 50)[1] == in_analysis + 51
