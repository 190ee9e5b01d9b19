import numpy as np
import pytest
from scipy import sparse

from lcp.compiler.jit import kernel
from lcp.linalg.symmetric.indefinite import factors as indefinite


def factorized(hessian, rows, shift=0.0):
    """The dense saddle-point matrix, its factors and their verdict."""
    n, m = hessian.shape[0], rows.shape[0]
    whole = sparse.block_array([[hessian, rows.T], [rows, None]], format="csr")
    lower = sparse.tril(whole, format="csr")
    matrix = indefinite.analyze(lower.indptr.astype(int), lower.indices.astype(int), n)
    added = np.r_[np.zeros(n), np.full(m, -shift)]
    verdict = indefinite.factorize(matrix, lower.data, added)
    return whole + sparse.diags_array(added), matrix, verdict


def random_blocks(rng, n, m, density):
    half = sparse.random_array((n, n), density=density, random_state=rng, data_sampler=rng.normal)
    rows = sparse.random_array((m, n), density=density, random_state=rng, data_sampler=rng.normal)
    return half + half.T, (rows + sparse.eye_array(m, n, k=n - m)).tocsr()


@pytest.mark.parametrize("seed", range(60))
def test_inertia_agrees_with_dense_eigenvalues(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 150))
    m = int(rng.integers(1, n))
    hessian, rows = random_blocks(rng, n, m, rng.choice([0.01, 0.05, 0.5]))
    null = np.linalg.svd(rows.toarray())[2][m:]
    lowest = np.linalg.eigvalsh(null @ hessian @ null.T)[0]
    for margin in (-1e-3, 1e-3):
        whole, _, verdict = factorized(hessian + (margin - lowest) * sparse.eye_array(n), rows)
        negatives = np.sum(np.linalg.eigvalsh(whole.toarray()) < 0)
        assert (negatives == m) == (margin > 0)
        assert verdict == (indefinite.CORRECT if margin > 0 else indefinite.NOT_CONVEX)


@pytest.mark.parametrize("seed", range(30))
def test_solves_are_accurate_with_zero_diagonals_and_barrier_scaling(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 300))
    m = int(rng.integers(1, n))
    _, rows = random_blocks(rng, n, m, rng.choice([0.005, 0.02, 0.3]))
    diagonal = 10.0 ** rng.uniform(-9, 9, n)
    diagonal[n - m :] *= rng.random(m) < 0.5
    whole, matrix, verdict = factorized(sparse.diags_array(diagonal), rows)
    assert verdict == indefinite.CORRECT
    rhs = whole @ rng.normal(size=n + m)
    solution = rhs.copy()
    assert indefinite.solve(matrix, solution) < 1e-9
    size = abs(whole) @ np.abs(solution) + np.abs(rhs)
    assert np.max(np.abs(whole @ solution - rhs) / size) < 1e-6


def test_dependent_rows_are_singular_until_regularized():
    rows = sparse.csr_array([[1.0, 2.0, 0.0], [0.0, 1.0, 1.0], [1.0, 3.0, 1.0]])
    _, matrix, verdict = factorized(sparse.eye_array(3), rows)
    assert verdict == indefinite.SINGULAR
    assert indefinite.solve(matrix, np.ones(6)) == np.inf
    assert factorized(sparse.eye_array(3), rows, shift=1e-8)[2] == indefinite.CORRECT


@pytest.mark.parametrize(
    ("curvature", "verdict"), [(0.0, indefinite.NOT_CONVEX), (1e-12, indefinite.CORRECT)]
)
def test_a_dense_row_does_not_gather_a_dense_front(curvature, verdict):
    n = 200_000  # a front of this size would not fit in memory
    row = sparse.csr_array(np.ones((1, n)))
    assert factorized(curvature * sparse.eye_array(n), row)[2] == verdict


def crowded(rng, n, m, density, block):
    """Blocks of variables that all meet the same few rows."""
    hessian = sparse.block_diag([np.eye(block) + 0.1] * (n // block))
    return hessian, sparse.csr_array(rng.normal(size=(m, n)) * (rng.random((m, n)) < density))


@pytest.mark.parametrize(("density", "block"), [(1.0, 1), (0.3, 1), (0.12, 1), (0.1, 4), (1.0, 50)])
def test_dense_rows_leave_few_updates_waiting(density, block):
    rng, n, m = np.random.default_rng(0), 2000, 320
    whole, matrix, verdict = factorized(*crowded(rng, n, m, density, block))
    assert verdict == indefinite.CORRECT
    assert stack_size(matrix) < 10 * (m + 64) ** 2 / 2
    rhs = rng.normal(size=n + m)
    solution = rhs.copy()
    assert indefinite.glance(matrix, solution) == 0
    assert whole @ solution == pytest.approx(rhs, abs=1e-8)


def test_a_long_factorization_pauses_and_may_be_abandoned():
    rng, n, polls = np.random.default_rng(0), 1100, []
    lower = sparse.csr_array(np.tril(rng.random((n, n))))
    matrix = indefinite.analyze(lower.indptr.astype(int), lower.indices.astype(int), n)
    entries = lower.data, np.full(n, float(n))

    def interrupt():
        polls.append(None)
        if len(polls) == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        indefinite.factorize(matrix, *entries, interrupt)
    assert indefinite.solve(matrix, np.ones(n)) == np.inf
    assert indefinite.factorize(matrix, *entries, interrupt) == indefinite.CORRECT
    assert indefinite.solve(matrix, np.ones(n)) < 1e-12


@kernel
def stack_size(matrix):
    return matrix.stack.values.size
