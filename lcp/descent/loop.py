"""The main loop: from a feasible point, search along the direction, learn the curvature, and
find the next direction and working set."""

import numpy as np

from lcp.compiler.jit import ix, kernel
from lcp.core.oracle import APPRAISE, GRADIENT, REVIEW, WEIGHT, ask
from lcp.core.progress import idle_steps, runs_away
from lcp.descent.deviation import deviation
from lcp.descent.line_search import CLEAR_OF_NOISE, STEP_BACK, search, subproblem_value
from lcp.descent.moves import restrict
from lcp.descent.pose import center
from lcp.descent.rounding import ULPS
from lcp.descent.secant import learn
from lcp.descent.state import State, first_order_error, restart_metric
from lcp.linalg.dense import copy, dot, largest
from lcp.qp.counters import (
    AGAIN,
    CONDITION,
    DUE,
    FRESH,
    MOST_CONDITION,
    ONE_TRIAL,
    PROMISING,
    SPARSE,
    STEPS,
)
from lcp.qp.direction import find_direction
from lcp.qp.quadratic import SOLVED

# How a descent ends.
CONVERGED = 0  # as far as it pays with these rows
PAUSED = 1  # it has taken its steps, and can go on
DEVIATED = 2  # its last trial is a good one for φ, but too far from the true rows to move to
STALLED = 3
DIVERGED = 4  # φ or x runs away
STOPPED = 5  # by the oracle

# What Python can ask for.
DIRECT, DESCEND, ADOPT = range(3)

# Once the second-order correction is this fraction of a step, new rows pay better than more steps.
MOST_DEVIATION = 0.05
NEXT_DEVIATION = 0.1  # the same for the next step, whose length is foreseen from the error's fall
LAST_STEP = 10.0  # times tol: the foreseen error that is near enough to the end
IDLE_STEPS = 150  # without a lower value or a smaller error, before giving up
LOST_STEP = 15.0  # a step that is lost in the rounding of x counts as this many
CUT, CUT_STEP = 0.2, 30  # a step cut so short hints at a kink or noise, and hastens the next pause
REMEDIES = 3  # for failed searches in a row: allow for noise, restart, restart by variables' sizes


@kernel
def _move(state: State) -> bool:
    """Go to the latest trial, unless its gradient is not finite."""
    oracle, qp, point, n = state.oracle, state.qp, state.point, state.shift.size
    copy(state.fixed_multipliers, oracle.y)
    oracle.scalars[WEIGHT] = state.weight
    value = subproblem_value(state)
    if not (ask(oracle, GRADIENT) and dot(oracle.g, oracle.g) < np.inf):
        return False
    s, y, g, shift, x, new_g = state.secant.s, state.secant.y, qp.g, state.shift, oracle.x, oracle.g
    for j in range(n):
        s[j], y[j] = x[j] - point[j], new_g[j] + shift[j] - g[j]
    for j in range(n):
        point[j], g[j] = x[j], new_g[j] + shift[j]
    normal, c, linear = qp.face.normal, oracle.c, state.linear
    starts, columns, values = normal.starts, normal.columns, normal.values
    for i in range(starts.size - 1):
        if i < linear.size and linear[i]:
            point[n + i] = c[i]
        else:
            change = 0.0
            for k in range(ix(starts[i]), ix(starts[i + 1])):
                change += values[k] * s[ix(columns[k])]
            point[n + i] += change
    state.value = value
    learn(state.secant, qp.image, state.step_length, starts.size - 1, not state.weight)
    return True


@kernel
def _step(state: State) -> int:
    """Search and move, stepping back from gradients that are not finite."""
    most = np.inf
    while not np.isnan(search(state, most)):
        if deviation(state) > MOST_DEVIATION:
            return DEVIATED
        if _move(state):
            return PAUSED
        most = STEP_BACK * state.step_length
    return STOPPED if state.oracle.stopped else STALLED


@kernel
def _needs_new_rows(state: State, error_before: float) -> bool:
    """Whether the next step will be short relative to the deviation, or may well be the last."""
    rate = state.error / error_before
    last = state.bend > 0.0 and rate * state.error <= LAST_STEP * state.goal.tol
    return last or state.bend > NEXT_DEVIATION * rate


@kernel
def _is_solved(state: State, error: float) -> bool:
    return error <= state.goal.tol and not state.secant.metric.counters[PROMISING]


@kernel
def _is_idle(state: State, error: float) -> bool:
    steps = 1.0 if largest(state.secant.s) > ULPS * state.size else LOST_STEP
    margin = state.noise + state.rounding
    return idle_steps(state.record, state.value, margin, error, np.inf, steps) > IDLE_STEPS


@kernel
def _direct(state: State, fresh: bool) -> int:
    """Find a direction, between a review of the metric, if one is due, and any appraisal."""
    counters = state.secant.metric.counters
    counters[FRESH] = fresh
    if counters[STEPS] >= counters[DUE]:
        ask(state.oracle, REVIEW)
    restrict(state)
    while True:
        status = find_direction(state.qp, state.path)
        wanted = counters[SPARSE] or counters[CONDITION] > counters[MOST_CONDITION]
        if not (wanted and ask(state.oracle, APPRAISE) and counters[AGAIN]):
            return status


@kernel
def descend(state: State, most_steps: int, adopt: bool) -> tuple[int, int, float]:
    """Go on from the program's current step. With `adopt`, the first move is to the latest trial.

    Returns the outcome, the number of moves, and the first-order error after the last one.
    """
    qp, steps, failures, error = state.qp, 0, 0, np.inf
    if adopt and not _move(state):
        return STOPPED if state.oracle.stopped else STALLED, steps, error
    while True:
        outcome = PAUSED if adopt else _step(state)
        adopt = False
        if outcome == PAUSED:
            before = state.error
            steps, failures, error = steps + 1, 0, first_order_error(state)
            if _is_solved(state, error) or _needs_new_rows(state, before):
                return CONVERGED, steps, error
            center(state)
            if runs_away(state.value, state.size):
                return DIVERGED, steps, error
        elif outcome != STALLED or failures == REMEDIES:
            return outcome, steps, error
        elif not state.secant.metric.counters[ONE_TRIAL]:
            failures += 1
            if failures > 1:
                restart_metric(state, qp.g, state.point, failures == REMEDIES)
        if _direct(state, False) != SOLVED:
            return STOPPED if state.oracle.stopped else STALLED, steps, error
        if qp.t.size > 0:  # the new multipliers may fit better
            error = first_order_error(state)
        # A step that climbs is one back to rows that were missed, which no search would take.
        climbs = dot(qp.g, qp.step) > CLEAR_OF_NOISE * (state.noise + state.rounding)
        if _is_solved(state, error) or climbs:
            return CONVERGED, steps, error
        if _is_idle(state, error):
            return STALLED, steps, error
        most_steps -= CUT_STEP * (failures > 0 or state.step_length < CUT)
        if steps >= most_steps and not failures:  # so that the latest trial is the iterate
            return PAUSED, steps, error


@kernel
def advance(state: State, task: int, most_steps: int) -> tuple[int, int, float, float]:
    """Python's one way into the quadratic program, so that its solver is compiled only once.

    Returns a status, a number of moves, a first-order error and the length of the last move.
    """
    if task == DIRECT:
        return _direct(state, True), 0, np.nan, 0.0
    outcome, steps, error = descend(state, most_steps, task == ADOPT)
    return outcome, steps, error, largest(state.secant.s) if steps else 0.0
