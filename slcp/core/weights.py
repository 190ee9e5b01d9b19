"""Weights that make the violations of different rows comparable."""

import numpy as np

from lcp.compiler.jit import Indices, Vector, ix, kernel
from lcp.core.evaluator import Evaluator, Sparse
from lcp.core.scales import NO_SIZE

FARTHEST = 10.0  # no row counts as further from its bounds than this many sizes of x


@kernel
def row_sizes(starts: Indices, values: Vector) -> Vector:
    """The largest entry of each row of a Jacobian, in absolute value."""
    sizes = np.zeros(starts.size - 1)
    for i in range(sizes.size):
        for k in range(ix(starts[i]), ix(starts[i + 1])):
            sizes[i] = max(sizes[i], abs(values[k]))
    return sizes


@kernel
def _invert(sizes: Vector, c: Vector, lower: Vector, upper: Vector, farthest: float) -> Vector:
    for i in range(sizes.size):
        size = max(sizes[i], max(lower[i] - c[i], c[i] - upper[i]) / farthest)
        sizes[i] = 1.0 / size if NO_SIZE < size < np.inf else 1.0
    return sizes


def row_weights(model: Evaluator, jacobian: Sparse, c: Vector, size: float) -> Vector:
    """Weights that turn each row's violation into roughly a distance, for x of this size."""
    sizes = row_sizes(jacobian.starts, jacobian.values)
    weights = _invert(sizes, c, model.cl, model.cu, FARTHEST * size)
    if model.factors is None:
        return weights
    return np.where(np.isnan(model.factors.rows), weights, model.factors.rows)
