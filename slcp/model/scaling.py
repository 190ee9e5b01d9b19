"""Weights that make rows comparable, whatever units they were written in."""

import numpy as np

from lcp.jit import Indices, Vector, kernel


@kernel
def row_sizes(starts: Indices, values: Vector) -> Vector:
    """The largest entry of each row of a Jacobian, in absolute value."""
    sizes = np.zeros(starts.size - 1)
    for i in range(sizes.size):
        for k in range(starts[i], starts[i + 1]):
            sizes[i] = max(sizes[i], abs(values[k]))
    return sizes
