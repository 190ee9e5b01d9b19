"""Teach a small sparse metric to the secant one, in which the final check measures.

A fit that has reached the floor of its rounding is often too ill-conditioned for the check to see
that in a diagonal metric. Pairs (s, H s) along conjugate directions make the BFGS matrix equal H.
"""

import numpy as np

from lcp.compiler.jit import Matrix, Vector, kernel
from lcp.curvature.metric import SparseMetric
from lcp.descent.state import State
from lcp.linalg.dense import copy, dot
from lcp.qp.metric import add_pair

MOST_VARIABLES = 200  # for a dense eigendecomposition
SINGULAR = 1e-14  # an eigenvalue this far below the largest is rounding, and a valley may hide


@kernel
def _teach(state: State, diagonal: Vector, steps: Matrix, changes: Matrix) -> None:
    """The last pairs are kept, if there is no room for all."""
    metric = state.secant.metric
    copy(diagonal, metric.diagonal)
    metric.count = 0
    for k in range(max(0, steps.shape[0] - metric.capacity), steps.shape[0]):
        add_pair(metric, steps[k], changes[k], dot(steps[k], changes[k]))


def hand_over(metric: SparseMetric, state: State) -> None:
    """The softest directions come last."""
    n, (starts, columns) = metric.scale.size, metric.pattern
    if n > MOST_VARIABLES or not np.isfinite(metric.values.sum()):
        return
    lower, roots = np.zeros((n, n)), np.sqrt(metric.scale)
    lower[np.repeat(np.arange(n), np.diff(starts)), columns] = metric.values
    values, vectors = np.linalg.eigh(lower / np.outer(roots, roots))
    if values[0] > SINGULAR * values[-1]:
        axes = np.ascontiguousarray(vectors.T[::-1])
        _teach(state, metric.scale, axes / roots, values[::-1, None] * axes * roots)
