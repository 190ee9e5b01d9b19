"""The first-order error."""

import numpy as np

from lcp.core.kkt import stationarity


def test_multipliers_that_swallow_the_gradient_prove_nothing():
    """Minimize x with the row x + y = 1 stated twice: no point is stationary."""
    x, free, ones = np.full(2, 0.5), np.full(2, np.inf), np.ones(2)
    rows = np.array([0, 2, 4]), np.array([0, 1, 0, 1]), np.ones(4)
    y, z = np.array([1e18, -1e18]), np.empty(2)
    g = np.array([1.0, 0.0])
    error = stationarity(x, -free, free, ones, ones, ones, 0.5, g, *rows, y, z, 1.0, 0.0, z.copy())
    assert not z.any() and error >= 0.5
