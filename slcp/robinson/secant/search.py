"""Find a point along a subproblem's first step that the filter accepts.

The step is cut to the trust region, and cut again after each rejection. A step that the curvature
of the rows has spoiled is first given the chance of projection steps. Values cost less than
derivatives, so an acceptable point is then improved with a few more of them.
"""

import numpy as np

from lcp.compiler.jit import Vector, kernel
from lcp.descent import loop
from lcp.descent.deviation import deviation
from lcp.descent.line_search import (
    CLEAR_OF_NOISE,
    LONGEST_MOVE,
    MOST_TRIALS,
    SHALLOWEST_CUT,
    subproblem_value,
)
from lcp.descent.state import is_on, place
from slcp.robinson.secant.correction import correct, follow, is_determined, slide
from slcp.robinson.secant.trial import SUFFICIENT, Trial, aim, evaluate, keep, passes, recall

SEARCH = -1  # a task beside those of `loop`
# How a point was found; all but the first leave it in the oracle's buffers.
NOTHING, PLAIN, PROJECTED, SLID = range(4)

CORRECT, WIDEN, FOLLOW, SLIDE, STRETCH = 4, 8, 16, 32, 64  # optional rules, for `is_on`

OVERSHOOT = 1.5  # the Lagrangian must not curve up more than this, relative to the model
SHORTEST_H_STEP = 1e-3  # of the first one tried; below it, restoration does better
PROJECTED_TRIALS = 3  # later trials are too short to be spoiled by curvature alone
DEEPEST_CUT, DEEPEST_H_CUT = 0.1, 0.25  # a parabola is a poor guide to more, for h above all
# The trust region is widened at once, by a factor in this range, while the model proves this good.
WIDENING, FAITHFUL = (1.2, 4.0), 0.3
MOST_STRETCH = 16.0


@kernel
def _cut(fall: float, excess: float) -> float:
    """To the least value of a parabola that exceeds its tangent's fall by `excess`."""
    if not excess > 0.0:
        return SHALLOWEST_CUT
    return min(max(0.5 * fall / excess, DEEPEST_CUT), SHALLOWEST_CUT)


@kernel
def _judge(trial: Trial, entries: Vector) -> tuple[bool, bool, float]:
    """Whether the latest trial is acceptable; and if not, whether projections might make it so,
    and by what factor to cut the step."""
    state, step, alpha, predicted = (trial.state, trial.step, trial.step_length, trial.predicted)
    if not state.weight:
        state.bend, excess = np.inf, trial.objective - step.objective + predicted
        return passes(trial, entries), True, _cut(predicted, excess)
    value, bend = subproblem_value(state), deviation(state)
    excess = value - step.objective - alpha * step.slope  # half the Lagrangian's curvature
    overshot = excess > max(0.5 * OVERSHOOT * alpha * step.energy, CLEAR_OF_NOISE * step.noise)
    bent = trial.h - (1.0 - alpha) * step.h  # what the linearized rows did not foresee
    promising = not trial.f_type or value < step.objective - SUFFICIENT * predicted + step.noise
    cut = max(_cut(alpha * step.h, bent), DEEPEST_H_CUT)
    cut = _cut(-alpha * step.slope, excess) if trial.f_type else cut
    return not overshot and passes(trial, entries), promising and bend > 0.0 and bent > 0.0, cut


@kernel
def _widen(trial: Trial, entries: Vector) -> None:
    """After a first trial that the trust region had cut."""
    state, step, kept = trial.state, trial.step, trial.kept
    while WIDENING[0] * kept.step_length <= 1.0:
        bend, fall = state.bend, step.objective - trial.objective
        if state.weight:
            fall = step.objective - subproblem_value(state)
        if state.weight and not bend < FAITHFUL:
            break
        if trial.f_type and not fall > (1.0 - FAITHFUL) * trial.predicted:
            break
        aim(trial, min(1.0, WIDENING[1] * kept.step_length))
        place(state, trial.step_length, state.oracle.x)
        passed = evaluate(trial) and _judge(trial, entries)[0]
        if not (
            passed and (trial.objective < kept.objective if trial.f_type else trial.h < kept.h)
        ):
            aim(trial, kept.step_length)
            recall(trial)
            state.step_length, state.bend = kept.step_length, bend
            break
        keep(trial, trial.step_length)


@kernel
def _stretch(trial: Trial) -> bool:
    """Double a whole restoring step while the violation falls, since its metric errs on the stiff
    side. Returns whether it did fall."""
    state, kept = trial.state, trial.kept
    most = min(MOST_STRETCH, LONGEST_MOVE * state.size / trial.step.length)
    while 2.0 * kept.step_length <= most and place(state, 2.0 * kept.step_length, state.oracle.x):
        if not (evaluate(trial) and trial.objective < kept.objective):
            break
        keep(trial, state.step_length)
    recall(trial)
    state.step_length = kept.step_length
    return kept.step_length > 1.0


@kernel
def _improve(trial: Trial, entries: Vector, found: int) -> int:
    determined = is_determined(trial)
    if is_on(trial.state, FOLLOW) and follow(trial, entries, determined):
        found = PROJECTED
    whole = trial.f_type and trial.step_length == 1.0 and is_on(trial.state, SLIDE)
    return SLID if whole and not determined and slide(trial, entries) else found


@kernel
def _search(trial: Trial, entries: Vector, first: float, alpha: float) -> int:
    state = trial.state
    for count in range(MOST_TRIALS):
        if not place(state, alpha, state.oracle.x) or state.oracle.stopped:
            break
        aim(trial, alpha)
        passed, curable, cut = False, False, DEEPEST_CUT
        if evaluate(trial):
            passed, curable, cut = _judge(trial, entries)
        curable &= count < PROJECTED_TRIALS and is_on(state, CORRECT)
        if passed or (curable and correct(trial, entries)):
            found = PLAIN if passed else PROJECTED
            trial.kept.step_length = alpha
            if trial.frugal or (alpha == 1.0 and state.bend == 0.0):
                return found
            keep(trial, alpha)
            if passed and alpha == first and is_on(state, WIDEN):
                _widen(trial, entries)
            if not state.weight:
                whole = passed and alpha == 1.0 and is_on(state, STRETCH)
                return SLID if whole and _stretch(trial) else found
            return _improve(trial, entries, found) if state.bend else found
        alpha *= cut
        if not trial.f_type and alpha < SHORTEST_H_STEP * first:
            break
    return NOTHING


@kernel
def advance(
    trial: Trial, task: int, most_steps: int, entries: Vector, first: float, alpha: float
) -> tuple[int, int, float, float]:
    """As `loop.advance`, in whose place it is the one way into the quadratic program.

    A SEARCH begins at `alpha`, where `first` is what the trust region allows. It returns how a
    point was found, whether by an f-type step, its step length, and its deviation.
    """
    if task != SEARCH:
        return loop.advance(trial.state, task, most_steps)
    found = _search(trial, entries, first, alpha)
    return found, int(trial.f_type), trial.kept.step_length, trial.state.bend
