"""Factors on the functions, so that the barrier's absolute constants, such as μ = 0.1, make sense.

The run's scales have settled the units. What remains is Wächter and Biegler's rule (2006) for steep
functions, and its mirror for rows that are tiny throughout.
"""

from typing import NamedTuple

import numpy as np

from lcp.compiler.jit import Vector
from lcp.linalg.dense import irregular
from slcp.core.run import Point, Run
from slcp.core.weights import row_weights

LARGEST_SLOPE = 100.0  # functions that start out steeper are scaled down to this
TINY_ROW = 1e-4  # one whose values and slope are all below this is scaled up to 1
PROBE = 0.2  # of each variable's size: how far off its second value is taken


class Moderation(NamedTuple):
    """The method sees objective × f and rows × c."""

    objective: float
    rows: Vector


def _probed_sizes(run: Run, x: Vector) -> Vector:
    """|c| some way off, which tells a row in tiny units from one that starts flat."""
    model = run.model
    toward = np.where(model.xu - x >= x - model.xl, 1.0, -1.0)
    uneven = PROBE * (1 + irregular(x.size) ** 2)  # a symmetric step might cancel
    return np.abs(run.evaluate(np.clip(x + toward * uneven, model.xl, model.xu)).c)


def moderate(run: Run, start: Point) -> Moderation:
    model, (gradient, jacobian) = run.model, run.differentiate(start)
    free = model.xl < model.xu
    jacobian = jacobian._replace(values=np.where(free[jacobian.columns], jacobian.values, 0.0))
    weights = row_weights(model, jacobian, start.c, np.inf)
    rows = np.minimum(1.0, LARGEST_SLOPE * weights)
    values = np.maximum(np.abs(start.c), np.abs(np.clip(start.c, model.cl, model.cu)))
    sizes = np.maximum(1 / weights, values)
    if (sizes < TINY_ROW).any():
        sizes = np.maximum(sizes, _probed_sizes(run, start.x))
        rows = np.where(sizes < TINY_ROW, 1 / sizes, rows)
    if model.factors is not None:
        rows = np.where(np.isnan(model.factors.rows), rows, model.factors.rows)
    slope = np.abs(gradient).max(initial=LARGEST_SLOPE, where=free)
    return Moderation(LARGEST_SLOPE / float(slope), rows)
