"""Patterns and values from gradients, against the matrices that made the gradients."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse

from lcp.curvature.probes import Probes
from lcp.curvature.source import Source
from lcp.inputs import polyhedron
from lcp.model import LinearModel

N = 900


def band(*offsets):
    return sum(sparse.eye_array(N, k=k) for k in offsets)


def grid():
    line, same = sparse.eye_array(30, k=1), sparse.eye_array(30)
    return sparse.kron(line, same) + sparse.kron(same, line)


def with_hubs(pattern, *hubs):
    pattern = sparse.lil_array(pattern)
    pattern[list(hubs)] = 1
    return pattern


def scattered():
    rng = np.random.default_rng(0)
    return sparse.coo_array((np.ones(N), rng.integers(N, size=(2, N))), (N, N))


# Each with the most gradients that its pattern and its values may take together.
SHAPES = {
    "diagonal": (lambda: band(0), 5),
    "band": (lambda: band(1, 2), 10),
    "grid": (grid, 12),
    "blocks": (lambda: sparse.block_diag([np.ones((4, 4))] * (N // 4)), 20),
    "arrow": (lambda: with_hubs(band(1), 0, N - 1), 45),
    "ring": (lambda: band(1, N - 1), 25),
    "scattered": (scattered, 250),
}


def symmetric(pattern):
    upper = sparse.csr_array(sparse.triu(pattern + pattern.T + sparse.eye_array(pattern.shape[0])))
    upper.data = np.random.default_rng(1).uniform(0.5, 2, upper.nnz)
    return sparse.csr_array(upper + upper.T)


def estimated(H, x, A=None, lower=None, upper=None, source=None):
    """The Hessian of ½ xᵀHx + Σ exp x, less its second part; and the points that were tried."""
    points = []

    def fun(x):
        points.append(x)
        return 0.0, H @ x + np.exp(x)

    model = LinearModel(fun, polyhedron(A, lower, upper, x.size), x)
    context, rows = SimpleNamespace(model=model, limit=lambda: None), (model.rows(x), model.matrix)
    probes = Probes(context, x, 1.0, np.zeros(model.m), np.ones(x.size), False, rows)
    starts, columns, values = (source or Source(x.size)).at_any_cost(model, probes)
    triangle = sparse.csr_array((values, columns, starts), H.shape)
    return triangle + sparse.tril(triangle, -1).T - sparse.diags_array(np.exp(x)), np.array(points)


@pytest.mark.parametrize("shape", SHAPES)
def test_a_pattern_is_found_with_few_probes(shape):
    H, x = symmetric(SHAPES[shape][0]()), np.cos(np.arange(N))
    found, points = estimated(H, x)
    assert abs(found - H).max() < 1e-4 and len(points) <= SHAPES[shape][1]


@pytest.mark.parametrize("n", [1, 5, 40])
def test_a_dense_matrix_costs_a_probe_for_each_column(n):
    H = symmetric(sparse.csr_array(np.ones((n, n))))
    found, points = estimated(H, np.zeros(n))
    assert abs(found - H).max() < 1e-5 and len(points) <= n + 4


def test_a_dense_matrix_is_not_mistaken_for_the_sake_of_one_empty_column():
    pattern = np.ones((40, 40))
    pattern[20] = pattern[:, 20] = 0
    found, points = estimated(H := symmetric(sparse.csr_array(pattern)), np.zeros(40))
    assert abs(found - H).max() < 1e-5 and len(points) <= 40 + 7


def test_probes_stay_inside_the_bounds():
    H, rng = symmetric(grid()), np.random.default_rng(2)
    lower, upper = -rng.choice([0, 1e-5, 1], N), rng.choice([0, 1e-5, 1], N)
    found, points = estimated(H, np.zeros(N), None, lower, upper)
    movable = lower < upper
    assert (lower <= points).all() and (points <= upper).all()
    assert abs(found - H)[movable][:, movable].max() < 1e-4


def test_probes_keep_the_rows():
    H, x = symmetric(band(1)), np.full(N, 0.5)
    A = np.vstack([np.ones(N), np.linspace(0, 1, N)])
    lower, upper = np.r_[np.zeros(N), A @ x], np.r_[np.ones(N), A[0] @ x, np.inf]
    found, points = estimated(H, x, A, lower, upper)
    moves = (points - x) @ A.T
    assert abs(moves[:, 0]).max() < 1e-11 and moves[:, 1].min() > -1e-11
    assert np.quantile(abs(found - H).data, 0.99) < 1e-4


def test_a_given_pattern_spares_the_search_and_is_mended_if_it_is_wrong():
    H, given, x = symmetric(band(1, 7)), sparse.csr_array(band(1, 7)), np.zeros(N)
    counts = []
    for pattern in given, sparse.csr_array(band(1)):
        source = Source(N)
        source.take(pattern.indptr, pattern.indices)
        assert abs(estimated(H, x, source=source)[0] - H).max() < 1e-4
        counts.append(source.spent)
    assert counts[0] == 0 < counts[1]
