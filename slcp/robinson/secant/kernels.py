"""The vector work of one outer iteration, fused into a few calls.

Each row has a `hard` weight in the filter's violation h, and a `soft` one in the sum of squares
that restoration minimizes. One of the two is zero.
"""

import numpy as np

from lcp.compiler.jit import Vector, kernel
from lcp.core.oracle import OBJECTIVE
from lcp.descent.line_search import subproblem_value
from lcp.descent.pose import set_prices
from lcp.descent.projection import deviation
from lcp.descent.state import State, first_order_error, place
from lcp.linalg.dense import copy, dot, largest


@kernel
def misses(
    state: State, c: Vector, share: float, hard: Vector, soft: Vector
) -> tuple[float, float, float]:
    """Σ hard e, ½ Σ soft e² and the part of the first that is rounding, where e is by how much
    each row would miss its bounds after `share` of the step from c."""
    lower, upper, step, noise = state.lower, state.upper, state.qp.step, state.qp.noise
    n, total, squares, rounding = state.shift.size, 0.0, 0.0, 0.0
    for i in range(c.size):
        value = c[i] + share * step[n + i] if share else c[i]
        if not abs(value) < np.inf:
            return np.inf, np.inf, 0.0
        miss = max(0.0, lower[n + i] - value, value - upper[n + i])
        total += hard[i] * miss
        squares += soft[i] * miss * miss
        rounding += hard[i] * min(miss, noise[n + i])
    return total, 0.5 * squares, rounding


@kernel
def first_step(
    state: State, hard: Vector, most: float
) -> tuple[float, float, float, float, float, float, float, float]:
    """After a subproblem's first program: fix λ, and describe the step d.

    Returns gᵀd, dᵀBd, ‖d‖∞, the violations priced at the multipliers y, the rounding in the
    objective, ‖y‖∞, the first-order error,
    and h as it would be if no row weighed more than one over its size.
    """
    set_prices(state, most)
    qp, n, price, reweighed = state.qp, state.shift.size, 0.0, 0.0
    lower, upper, y, sizes = qp.lower, qp.upper, qp.estimate, state.row_sizes
    for i in range(y.size):
        miss = max(0.0, lower[n + i], -upper[n + i])
        price += abs(y[i]) * miss
        reweighed += miss * min(hard[i], 1.0 / sizes[i])
    slope, energy, length = dot(qp.g, qp.step), dot(qp.image, qp.step), largest(qp.step[:n])
    return (
        slope,
        energy,
        length,
        price,
        state.rounding + state.noise,
        largest(y),
        first_order_error(state),
        reweighed,
    )


@kernel
def soften(state: State, share: float) -> None:
    """Give each row that much of its length for softness."""
    softness, lengths = state.qp.softness, state.qp.face.lengths
    for i in range(softness.size):
        softness[i] = share * lengths[i]


@kernel
def relax(state: State) -> None:
    """Make the rows hard again, with bounds that the latest step meets."""
    qp, n = state.qp, state.shift.size
    lower, upper, step = qp.lower, qp.upper, qp.step
    for k in range(n, step.size):
        equal = lower[k] == upper[k]
        lower[k] = step[k] if equal else min(lower[k], step[k])
        upper[k] = step[k] if equal else max(upper[k], step[k])
    qp.softness[:] = 0.0
    qp.estimate[:] = 0.0


@kernel
def trial(state: State, share: float) -> bool:
    """Put the trial point in the channel's x. False if it is no move."""
    return place(state, share, state.oracle.x)


@kernel
def judge_trial(state: State, x: Vector, f: float, c: Vector) -> tuple[float, float]:
    """Put a trial point's values in the channel. Returns φ there, and its deviation."""
    copy(x, state.oracle.x)
    copy(c, state.oracle.c)
    state.oracle.board[OBJECTIVE] = f
    return subproblem_value(state), deviation(state)


@kernel
def latest_share(state: State) -> float:
    return state.share
