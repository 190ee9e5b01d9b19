"""Solves on a face in the sparse metric, against dense algebra."""

import numpy as np
import pytest
from scipy import linalg, sparse

from lcp.curvature.metric import FaceView, SparseMetric


class Face:
    """All variables are free and all rows are present, until a test says otherwise."""

    def __init__(self, H, A):
        (m, n), rows, lower = A.shape, sparse.csr_array(A), sparse.csr_array(np.tril(H))
        self.H, self.A, self.n = H, A, n
        self.view = FaceView(
            np.full(n + m, -1.0), np.ones(n + m), np.zeros(n + m, np.int8),
            rows.indptr.astype(np.int64), rows.indices.astype(np.int64), rows.data,
            np.ones(n), np.zeros(m), np.zeros(2 * n + m), np.ones(n),
        )  # fmt: skip
        pattern = lower.indptr.astype(np.int64), lower.indices.astype(np.int64)
        self.metric = SparseMetric(self.view, pattern, 8)
        self.metric.load(lower.data, np.ones(n))
        self.metric.begin()
        self.view.weight[:] = 1 / self.metric.scale

    def solve(self, base, r, t):
        """d, y and B d."""
        operands, n = self.view.operands, self.n
        self.metric.factor_face()
        operands[:] = np.r_[base, r, t]
        self.metric.solve_face()
        d = operands[n : 2 * n].copy()
        return d, operands[2 * n :].copy(), self.metric.scale * d - operands[:n]


def scattered(rng, rows, columns):
    return rng.normal(size=(rows, columns)) * (rng.random((rows, columns)) < 0.3)


def bfgs(B, s, y):
    return B + np.outer(y, y) / (s @ y) - np.outer(B @ s, B @ s) / (s @ B @ s)


@pytest.mark.parametrize("pairs", [0, 3])
@pytest.mark.parametrize("seed", range(6))
def test_held_variables_absent_and_soft_rows_and_pairs(seed, pairs):
    rng, n, m = np.random.default_rng(seed), 20, 7
    root = scattered(rng, n, n)
    face = Face(B := root @ root.T + np.eye(n), A := scattered(rng, m, n) + np.eye(m, n))
    for s in rng.normal(size=(pairs, n)):
        y = (face.H + np.diag(rng.random(n))) @ s
        face.metric.learn(s, y)
        B = bfgs(B, s, y)
    free, slack = np.arange(n) < n - 4, np.array([0, 0, 0, 0.3, 2, np.inf, np.inf])
    barrier, present = rng.random(n), slack < np.inf
    face.view.weight[:], face.view.slack[:] = free / (face.metric.scale + barrier), slack
    base, r, t = rng.normal(size=n) * ~free, rng.normal(size=n), rng.normal(size=m)
    d, y, image = face.solve(base, r, t)
    assert image == pytest.approx(B @ d, abs=1e-7)
    assert (B @ d + barrier * d - A.T @ y)[free] == pytest.approx(r[free], abs=1e-7)
    assert A[present] @ d + slack[present] * y[present] == pytest.approx(t[present], abs=1e-9)
    assert (d[~free] == base[~free]).all() and not y[~present].any()


@pytest.mark.parametrize("seed", range(6))
def test_the_shift_makes_the_face_convex_and_is_not_far_more_than_that(seed):
    rng, n = np.random.default_rng(seed), 15
    H, A = (half := scattered(rng, n, n)) + half.T, scattered(rng, 4, n) + np.eye(4, n)
    face, null = Face(H, A), linalg.null_space(A)
    face.solve(np.zeros(n), np.ones(n), np.zeros(4))
    needed = -linalg.eigvalsh(null.T @ H @ null, null.T @ (face.metric.scale[:, None] * null))[0]
    assert needed < face.metric.shift <= 100 * needed


def test_curvature_across_the_rows_needs_no_shift():
    face = Face(np.diag([1.0, -5.0]), np.array([[0.0, 1.0]]))
    d, y, _ = face.solve(np.zeros(2), np.array([2.0, 0.0]), np.array([1.0]))
    assert [*d, *y] == pytest.approx([2, 1, -5])


def test_stiffening_leaves_the_step_on_the_working_set_as_it_is():
    H, A = np.array([[2.0, 1, 0], [1, -3, 1], [0, 1, -1]]), np.array([[0.0, 1, 1]])
    face = Face(H, A)
    face.view.side[2:] = 1
    face.metric.begin()
    assert face.metric.convexify()
    face.view.weight[2] = 0.0
    d, _, _ = face.solve(np.zeros(3), np.array([4.0, 1, 1]), np.zeros(1))
    assert d == pytest.approx([2, 0, 0], abs=1e-9)


def test_dependent_rows_share_their_multiplier():
    A = np.array([[1.0, 1, 0], [2, 2, 0], [0, 1, 1]])
    d, y, image = Face(np.eye(3), A).solve(np.zeros(3), np.zeros(3), np.array([1.0, 2, 0]))
    assert d == pytest.approx(np.linalg.pinv(A) @ [1, 2, 0]) and A.T @ y == pytest.approx(image)


def test_the_scale_follows_the_units():
    H, units = 2 * np.eye(30) - np.eye(30, k=1) - np.eye(30, k=-1), 10 ** (4 * np.cos(range(30)))
    none = np.zeros((0, 30))
    plain, scrambled = Face(H, none), Face(units[:, None] * H * units, none)
    ratios = scrambled.metric.scale / units**2 / plain.metric.scale
    assert ratios.min() > 0.3 and ratios.max() < 3
