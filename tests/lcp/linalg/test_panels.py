"""Passes over panels against dense algebra."""

import numpy as np
import pytest

from lcp.linalg import panels


@pytest.mark.parametrize("n", [11, 1000])
def test_every_pass_agrees_with_dense_algebra_and_repeats_exactly(n):
    rng = np.random.default_rng(0)
    (U, V), (v, w), weights = rng.normal(size=(2, n, 8)), rng.normal(size=(2, n)), rng.random(24)
    panels.fill_lanes(U.ravel(), V.ravel(), 5, 2.0, v, w)
    assert np.array_equal(U[:, 5], 2 * v) and np.array_equal(V[:, 5], 2 * w)

    def passes():
        dots, gram, sums = np.ones(16), np.ones((16, 16)), np.ones(n)
        panels.panel_dots(U.ravel(), v, dots, 8)
        panels.add_gram(U.ravel(), w, V.ravel(), gram.ravel(), 8 * 16 + 8, 16)
        panels.add_combination(U.ravel(), w, V.ravel(), weights, 8, sums)
        return dots, gram, sums

    dots, gram, sums = passes()
    assert np.allclose(dots, np.r_[np.ones(8), v @ U])
    assert np.allclose(gram - 1, np.pad(U.T @ (w[:, None] * V), (8, 0)))
    assert np.allclose(sums, 1 + w * (U @ weights[8:16]) + V @ weights[16:])
    assert all(map(np.array_equal, (dots, gram, sums), passes()))
