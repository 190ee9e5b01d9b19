"""A search along the program's step that asks for values only, never for gradients."""

import numpy as np

from lcp.compiler.jit import kernel
from lcp.core.oracle import OBJECTIVE, PAIRED, VALUES, ask
from lcp.descent.state import State, is_on, keep_values, place, recall_values
from lcp.linalg.dense import dot, largest
from lcp.qp.counters import ONE_TRIAL

EXTEND, SHARPEN = 1, 2  # optional rules, for `is_on`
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
SHARP = 1e3  # times the noise: a change from which the least value can be located
NEAR_ENOUGH = 0.1  # a step length within this fraction of the best one is not improved
NOISE_MARGIN = 2.0  # on a jump that was seen, since the next may be larger
NOISY = 0.6  # a step cut by half or more leaves less than this of a true rise
MOST_NOISE = 1e-6  # of the value, or of 1: a larger jump is taken for a feature of the function


@kernel
def subproblem_value(state: State) -> float:
    """φ at the latest trial, from the oracle's values there. NaN becomes infinity."""
    c, y, point, step = state.oracle.c, state.fixed_multipliers, state.point, state.qp.step
    value, n = state.weight * state.oracle.scalars[OBJECTIVE], state.shift.size
    for i in range(c.size):
        value -= y[i] * (c[i] - point[n + i] - state.step_length * step[n + i])
    return value if abs(value) < np.inf else np.inf


@kernel
def _try(state: State, alpha: float) -> float:
    """NaN if there is nothing to try."""
    if place(state, alpha, state.oracle.x) and ask(state.oracle, VALUES):
        return subproblem_value(state)
    return np.nan


@kernel
def _go_back(state: State, alpha: float, value: float) -> float:
    """To the kept trial. A gradient that came with its value is gone, and must be asked for."""
    if state.oracle.scalars[PAIRED]:
        return _try(state, alpha)
    place(state, alpha, state.oracle.x)
    recall_values(state)
    return value


@kernel
def _room(state: State) -> float:
    """The largest step length that keeps all constraints. Without rows only the user's `longest`
    moves limit it: the path bends along the bounds."""
    step, lower, upper, noise = state.qp.step, state.qp.lower, state.qp.upper, state.qp.noise
    room = np.inf
    for k in range(step.size if state.qp.t.size or state.moves.longest.size else 0):
        limit = upper[k] if step[k] > 0.0 else -lower[k]
        if abs(step[k]) * room > limit + noise[k]:
            room = (limit + noise[k]) / abs(step[k])
    return room


@kernel
def _least_at(alpha: float, change: float, slope: float) -> float:
    """Where the parabola with this slope at 0 and this change at `alpha` is least."""
    excess = change - alpha * slope
    return -0.5 * slope * alpha * alpha / excess if excess > 0.0 else np.inf


@kernel
def _extend(state: State, value: float, slope: float, most: float) -> float:
    """Go on along the step while φ shows little curvature: values are cheaper than gradients."""
    start, most = state.value, min(most, _room(state))
    for _ in range(MOST_EXTENSIONS):
        alpha = state.step_length
        further = min(_least_at(alpha, value - start, slope), GROWTH * alpha, most)
        if further < LEAST_EXTENSION * alpha:
            break
        keep_values(state)
        other = _try(state, further)
        if not other < value:
            good_enough = other <= start + KEPT_GAIN * (value - start)
            return other if good_enough else _go_back(state, alpha, value)
        value = other
    return value


@kernel
def _sharpen(state: State, value: float, slope: float, most: float) -> float:
    """One more value, at the parabola's least: on a quadratic, that keeps the steps conjugate."""
    alpha = state.step_length
    best = min(_least_at(alpha, value - state.value, slope), most)
    if best > (1.0 + NEAR_ENOUGH) * alpha:
        best = min(best, max(alpha, _room(state)))
    if not abs(best - alpha) > NEAR_ENOUGH * alpha:
        return value
    keep_values(state)
    other = _try(state, best)
    return other if other < value else _go_back(state, alpha, value)


@kernel
def search(state: State, most: float) -> float:
    """A lower φ, at a step length of at most `most`; NaN if there is none.

    The latest trial is the one found.
    """
    qp, start = state.qp, state.value
    slope = min(dot(qp.g, qp.step), -0.5 * dot(qp.image, qp.step))
    most = min(most, LONGEST_MOVE * state.size / largest(qp.step[: qp.g.size]))
    noise, alpha = state.noise + state.rounding, min(1.0, most)
    rise, wanted = np.inf, state.secant.metric.counters[ONE_TRIAL]
    for trial in range(MOST_TRIALS):
        value = _try(state, alpha)
        if np.isnan(value):
            break
        if wanted:
            return value if value <= start - alpha * wanted + noise else np.nan
        best = _least_at(alpha, value - start, slope)
        if value <= start + SUFFICIENT * alpha * slope + noise:
            short = trial == 0 and best > EXTEND_BEYOND * alpha and is_on(state, EXTEND)
            if short and -alpha * slope > CLEAR_OF_NOISE * noise:
                return _extend(state, value, slope, most)
            sharp = is_on(state, SHARPEN) and not state.oracle.scalars[PAIRED]
            if sharp and -alpha * slope > SHARP * noise:
                return _sharpen(state, value, slope, min(most, EXTEND_BEYOND * alpha))
            return value
        # A rise that a much shorter step does not shrink is noise. The next search allows for it.
        if max(NOISY * rise, -alpha * slope) < value - start < MOST_NOISE * max(abs(start), 1.0):
            state.noise = max(state.noise, NOISE_MARGIN * (value - start))
            break
        rise = value - start
        deepest = DEEPEST_LATER_CUT if trial else DEEPEST_CUT
        alpha = min(max(best, deepest * alpha), SHALLOWEST_CUT * alpha)
    return np.nan
