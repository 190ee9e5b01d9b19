"""The noise in f, from a table of differences along a line (Moré and Wild, 2011)."""

import math

import numpy as np

from lcp.compiler.jit import Vector
from lcp.verdict.walk import Walk

POINTS, ORDER = 9, 5
# Of the variables' sizes. The first is long enough to meet the jumps of an adaptive integrator.
# The second shows whether what was seen is only the function's own fine shape.
SPACING, FINER = 1e-3, 1e-2
SMOOTH = 1e-4  # differences that fall by this factor at the finer spacing were no noise


def _deviation(walk: Walk, move: Vector) -> float:
    """The line starts beside the point, so that a kink there does not pass for noise."""
    visits = [walk.visit((k + 1) * move) for k in range(POINTS)]
    if None in visits:
        return 0.0
    differences = np.diff([visit[0] for visit in visits if visit is not None], ORDER)
    return math.sqrt(float(np.mean(differences**2)) / math.comb(2 * ORDER, ORDER))


def measure_noise(walk: Walk, d: Vector) -> float:
    """Its standard deviation, along a direction turned to keep clear of the bounds."""
    tangent, model = walk.tangent, walk.frame.model
    move = SPACING / tangent.length(d) * d
    end = walk.point.x + POINTS * move
    if (outside := (end < model.xl) | (end > model.xu)).any():
        move = -move if model.keep_feasible.any() else np.where(outside, -move, move)
        end = walk.point.x + POINTS * move
        move[(end < model.xl) | (end > model.xu)] = 0.0
    coarse = _deviation(walk, move)
    if coarse <= walk.rounding:
        return coarse
    fine = _deviation(walk, FINER * move)
    return fine if fine < SMOOTH * coarse else coarse
