"""A search along the program's step that asks for values only, never for gradients."""

import numpy as np

from lcp.compiler.jit import kernel
from lcp.core.oracle import OBJECTIVE, PAIRED, VALUES, ask
from lcp.descent.state import State, place
from lcp.linalg.dense import dot, largest

SUFFICIENT = 1e-4  # of the decrease that the slope promises
LONGEST_MOVE = 10.0  # times the size of x: keeps trial points from overflowing the functions
MOST_TRIALS = 40
EXTEND_BEYOND = 3.0  # a good first trial is extended if the least value seems this much further
GROWTH, MOST_EXTENSIONS = 10.0, 8
LEAST_EXTENSION = 1.5  # a smaller one is not worth an evaluation
KEPT_GAIN = 0.5  # one that went too far, but keeps this much of the gain, saves going back
# The factors that cut a step. A parabola is trusted further once the first cut has failed too.
SHALLOWEST_CUT, DEEPEST_CUT, DEEPEST_LATER_CUT = 0.5, 0.1, 0.02
STEP_BACK = 0.1  # the cut where a gradient is not finite, and nothing suggests a length
CLEAR_OF_NOISE = 100.0  # times the noise: a change whose curvature can be believed
SHARP, NEAR_ENOUGH = 1e3, 0.1  # the same for finding the least value; and of the way to that
NOISE_MARGIN = 2.0  # on a jump that was seen, since the next may be larger
NOISY = 0.6  # a step cut by half or more leaves less than this of a true rise
MOST_NOISE = 1e-6  # of the value, or of 1: a larger jump is taken for a feature of the function


@kernel
def subproblem_value(state: State) -> float:
    """φ at the latest trial, from the oracle's values there. NaN becomes infinity."""
    c, prices, point, step = state.oracle.c, state.prices, state.point, state.qp.step
    value, n, share = state.weight * state.oracle.board[OBJECTIVE], state.shift.size, state.share
    for i in range(c.size):
        value -= prices[i] * (c[i] - point[n + i] - share * step[n + i])
    return value if abs(value) < np.inf else np.inf


@kernel
def _try(state: State, share: float) -> float:
    """NaN if there is nothing to try."""
    if place(state, share, state.oracle.x) and ask(state.oracle, VALUES):
        return subproblem_value(state)
    return np.nan


@kernel
def _room(state: State) -> float:
    """The largest share of the step that keeps all constraints. Without rows there is no limit:
    the path bends along the bounds."""
    step, lower, upper, noise = state.qp.step, state.qp.lower, state.qp.upper, state.qp.noise
    room = np.inf
    for k in range(step.size if state.qp.t.size else 0):
        limit = upper[k] if step[k] > 0.0 else -lower[k]
        if abs(step[k]) * room > limit + noise[k]:
            room = (limit + noise[k]) / abs(step[k])
    return room


@kernel
def _least_at(share: float, change: float, slope: float) -> float:
    """Where the parabola with this slope at 0 and this change at `share` is least."""
    excess = change - share * slope
    return -0.5 * slope * share * share / excess if excess > 0.0 else np.inf


@kernel
def _extend(state: State, value: float, slope: float, most: float) -> float:
    """Go on along the step while φ shows little curvature: values are cheaper than gradients."""
    start, most = state.value, min(most, _room(state))
    for _ in range(MOST_EXTENSIONS):
        share = state.share
        further = min(_least_at(share, value - start, slope), GROWTH * share, most)
        if further < LEAST_EXTENSION * share:
            break
        other = _try(state, further)
        if not other < value:
            good_enough = other <= start + KEPT_GAIN * (value - start)
            return other if good_enough else _try(state, share)
        value = other
    return value


@kernel
def _sharpen(state: State, value: float, slope: float, most: float) -> float:
    """One more value, at the parabola's least: on a quadratic, that keeps the steps conjugate."""
    share = state.share
    best = min(_least_at(share, value - state.value, slope), most)
    if best > (1.0 + NEAR_ENOUGH) * share:
        best = min(best, max(share, _room(state)))
    if not abs(best - share) > NEAR_ENOUGH * share:
        return value
    other = _try(state, best)
    return other if other < value else _try(state, share)


@kernel
def search(state: State, most: float) -> float:
    """A lower φ, at a share of the step of at most `most`; NaN if there is none.

    The latest trial is the one found.
    """
    qp, start = state.qp, state.value
    slope = min(dot(qp.g, qp.step), -0.5 * dot(qp.image, qp.step))
    most = min(most, LONGEST_MOVE * state.size / largest(qp.step[: qp.g.size]))
    noise, share = state.noise + state.rounding, min(1.0, most)
    rise = np.inf
    for trial in range(MOST_TRIALS):
        value = _try(state, share)
        if np.isnan(value):
            break
        best = _least_at(share, value - start, slope)
        if value <= start + SUFFICIENT * share * slope + noise:
            if (
                trial == 0
                and best > EXTEND_BEYOND * share
                and -share * slope > CLEAR_OF_NOISE * noise
            ):
                return _extend(state, value, slope, most)
            if -share * slope > SHARP * noise and not state.oracle.board[PAIRED]:
                return _sharpen(state, value, slope, min(most, EXTEND_BEYOND * share))
            return value
        # A rise that a much shorter step does not shrink is noise. The next search allows for it.
        if max(NOISY * rise, -share * slope) < value - start < MOST_NOISE * max(abs(start), 1.0):
            state.noise = max(state.noise, NOISE_MARGIN * (value - start))
            break
        rise = value - start
        deepest = DEEPEST_LATER_CUT if trial else DEEPEST_CUT
        share = min(max(best, deepest * share), SHALLOWEST_CUT * share)
    return np.nan
