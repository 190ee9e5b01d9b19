"""The main loop of the subproblem solver, and Python's one way into it."""

import numpy as np

from lcp.compiler.jit import kernel
from lcp.core.oracle import may_continue
from lcp.core.progress import runs_away
from lcp.linalg.dense import copy, largest
from lcp.linalg.lu.update import is_stale
from lcp.linalg.ordering import NONE
from lcp.ritz.direction import choose
from lcp.ritz.exchange import renew_basis
from lcp.ritz.objective import deviation, differentiate, place, rounding, value_here
from lcp.ritz.pose import (
    estimate_multipliers,
    factorize_at_origin,
    go_to_corner,
    reach_rows,
    read_multipliers,
    set_first_gradient,
)
from lcp.ritz.program import choose_start, linear_program
from lcp.ritz.state import Subproblem
from lcp.ritz.steps import FAILED, MOVED, REFUSED, edge_step, end_sweep, steepest_descent_step
from lcp.ritz.sweep import discard
from lcp.simplex.refresh import price, refresh
from lcp.simplex.state import INACCURATE, OPTIMAL, PAUSED, STOPPED, UNBOUNDED

# What Python can ask for.
CRASH, REACH, LEAST_VIOLATION, PROGRAM, BEGIN, PROJECT, DESCEND = range(7)
UNDEFINED = -1  # an outcome besides the simplex's: φ is not finite where the descent must begin

OVERRUN = 0.01  # of the tolerance: x is clipped to its bounds, so a larger overrun is noise in φ
MOST_FORCING = 0.3  # the largest fraction of its first error left by a subproblem on curved rows
# A subproblem ends at once when the true rows deviate from the linear ones by STRAYED of the step,
# unless that is below SLIGHT relative to x, or below twice the first deviation. Further steps would
# only have to be taken back.
STRAYED, SLIGHT = 0.1, 1e-6
WORK_PER_ENTRY = 10.0  # the work counted for one step, per matrix entry and variable
REFUSALS = 3  # the most LU updates that may be refused between two moves
PIVOTS, PIVOTS_PER_VARIABLE = 200, 1  # the limit between two moves: more than degeneracy needs
PROJECTION_GAIN = 0.01  # a projection ends once its reduced gradient has fallen by this factor


@kernel
def _begin(state: Subproblem) -> bool:
    """φ and its gradient at the feasible point. False unless they are finite."""
    lp = state.lp
    if state.at_vertex:
        choose_start(state)
    set_first_gradient(state)
    if state.projecting:
        discard(state.distance_sweep)
        state.distance_sweep.values[0], state.distance_sweep.left = 1.0, 1
        lp.cost[:] = 0.0
    state.reference = state.value = value_here(state)
    state.deviation, state.rounding = 0.0, rounding(state)
    if largest(state.trial) > 0.0:
        if not (state.value < np.inf and differentiate(state)):
            return False
        copy(state.oracle.g, lp.cost)
        state.deviation = deviation(state)
    price(lp, 1)
    lp.overrun, state.jammed, state.slope = OVERRUN * lp.tolerance, False, np.inf
    choose(state)
    state.first_error, state.first_deviation = state.error, state.deviation
    return True


@kernel
def _is_solved(state: Subproblem, level: float) -> bool:
    """Whether new rows would pay better than more steps. The fraction of the first error that may
    be left falls with the step, which keeps Robinson's order of convergence."""
    fraction = PROJECTION_GAIN if state.projecting else 0.0
    if state.deviation > 0.0:
        length = largest(state.lp.value[: state.trial.size])
        allowed = max(STRAYED * length, 2.0 * state.first_deviation, SLIGHT * state.size)
        if state.deviation > allowed:
            return True
        fraction = min(MOST_FORCING, state.deviation / length)
    return state.error <= max(level, fraction * state.first_error)


@kernel
def descend(state: Subproblem, most_steps: int, level: float) -> tuple[int, int]:
    """Until no reduced gradient or wrong multiplier exceeds `level`. Returns the outcome and the
    number of moves."""
    lp, sweep = state.lp, state.distance_sweep if state.projecting else state.sweep
    steps, pivots, refusals, failed = 0, 0, 0, False
    while True:
        edge, release, slope = choose(state)
        if _is_solved(state, level):
            return OPTIMAL, steps
        if steps >= most_steps:
            return PAUSED, steps
        if not may_continue(state.oracle, WORK_PER_ENTRY * (lp.values.size + lp.value.size)):
            return STOPPED, steps
        if slope > state.slope and edge == NONE:
            end_sweep(state, sweep)
        state.slope = np.inf
        if edge == NONE:
            outcome = steepest_descent_step(state, sweep, release)
        else:
            outcome = edge_step(state, sweep, edge)
        if outcome == FAILED:
            if state.oracle.stopped or sweep.left == 0 or failed:
                return STOPPED if state.oracle.stopped else INACCURATE, steps
            discard(sweep)  # the Ritz values may describe another function
            failed = True
        pivots, refusals = pivots + 1, refusals + (outcome == REFUSED)
        if outcome == MOVED:
            steps, pivots, refusals, state.deviation = steps + 1, 0, 0, deviation(state)
            state.slope = slope if edge == NONE and sweep.count > 1 else np.inf
            if runs_away(state.value, largest(state.trial)):
                return UNBOUNDED, steps
        if refusals > REFUSALS or pivots > PIVOTS + PIVOTS_PER_VARIABLE * lp.value.size:
            return INACCURATE, steps
        if (outcome == REFUSED or is_stale(lp.lu)) and lp.basis.size and not refresh(lp, True):
            return INACCURATE, steps


@kernel
def advance(
    state: Subproblem, task: int, most_steps: int, level: float
) -> tuple[int, int, float, float, float, float]:
    """One entry for all tasks, so that the simplex is compiled only once.

    Returns the outcome, the number of moves, φ, ‖d‖∞, the error and the deviation. The oracle's x
    is then the point.
    """
    outcome, steps = OPTIMAL, 0
    if task <= LEAST_VIOLATION:
        factorize_at_origin(state, task == CRASH)
        if task == LEAST_VIOLATION:
            go_to_corner(state)
        else:
            renew_basis(state)
        outcome, state.at_vertex = reach_rows(state, task == LEAST_VIOLATION), False
        if outcome == OPTIMAL and task != LEAST_VIOLATION:
            estimate_multipliers(state)
            choose(state)
    elif task == PROGRAM:
        linear_program(state)
    else:
        if task != DESCEND:
            state.projecting = task == PROJECT
            outcome = OPTIMAL if _begin(state) else UNDEFINED
        if outcome == OPTIMAL:
            outcome, steps = descend(state, most_steps, level)
            read_multipliers(state, 1.0)
    place(state, 0.0, state.oracle.x)
    return outcome, steps, state.value, largest(state.trial), state.error, state.deviation
