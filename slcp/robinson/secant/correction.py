"""Correct a step toward the true rows, with values alone and on the step's own factors.

Projections with an old Jacobian converge linearly. Each is therefore mixed with the one before
(Anderson's acceleration, which on one row is the secant method).
"""

import numpy as np

from lcp.compiler.jit import Vector, kernel
from lcp.descent.line_search import LONGEST_MOVE, SHARP
from lcp.linalg.dense import TINY, largest
from lcp.qp.quadratic import FREE
from slcp.core.filter import accepts
from slcp.robinson.secant.projection import correct_by_program, correction_on_face
from slcp.robinson.secant.trial import H_MARGIN, Trial, evaluate, keep, passes, recall

CORRECTIONS, MOST_PROJECTIONS = 3, 10  # in a row, after a rejected trial and an accepted one
GAIN = 0.8  # each must cut the violation to this fraction
HELD = 0.1  # of feas_tol: rows that are this near need no more
NEGLIGIBLE = 1e-3  # of the step: a projection that the next step may as well make
SLIDES, FURTHEST, NEAR_ENOUGH = 3, 4.0, 0.2  # trials, their growth, and their tolerance
ADRIFT = 1e-2  # the h that a slide may leave, relative to its move


@kernel
def correct(trial: Trial, entries: Vector) -> bool:
    """Project a rejected trial until it passes, for as long as that works."""
    state, longest = trial.state, trial.step_length * trial.step.length
    for _ in range(CORRECTIONS):
        before, length = trial.h if state.weight else trial.objective, correct_by_program(state)
        if not (0.0 < length < longest and evaluate(trial)):
            break
        if passes(trial, entries):
            return True
        if not (trial.h if state.weight else trial.objective) < GAIN * before:
            break
        longest = length
    return False


@kernel
def is_determined(trial: Trial) -> bool:
    """Whether the rows alone fix the step, so that projections can finish the solve."""
    qp, held = trial.state.qp, 0
    for k in range(qp.side.size):
        held += qp.side[k] != FREE
    return held >= qp.g.size or largest(qp.g) == 0.0


@kernel
def _project(trial: Trial, mixed: bool, shortest: float, longest: float) -> bool:
    """Move the oracle's x, unless the projection's length is out of this range."""
    state, last_move, last_target = trial.state, trial.last_move, trial.last_target
    x, move, diagonal = state.oracle.x, state.qp.r, state.qp.face.metric.diagonal
    if trial.h == 0.0 or not correction_on_face(state) > HELD * state.goal.feas_tol:
        return False
    if not shortest < largest(move) < longest:
        return False
    overlap, size = 0.0, TINY
    for j in range(x.size if mixed else 0):
        change = move[j] - last_move[j]
        overlap, size = overlap + diagonal[j] * change * move[j], size + diagonal[j] * change**2
    mix, lower, upper = overlap / size, state.lower, state.upper
    if not abs(mix) < np.inf:
        return False
    for j in range(x.size):
        target = x[j] + move[j]
        there = target - mix * (target - last_target[j]) if mixed else target
        x[j], last_move[j], last_target[j] = min(max(there, lower[j]), upper[j]), move[j], target
    return True


@kernel
def follow(trial: Trial, entries: Vector, determined: bool) -> int:
    """Project the kept point while that pays. Returns how many better ones were kept."""
    kept, step, count = trial.kept, trial.step, 0
    longest = kept.step_length * step.length
    shortest = 0.0 if determined else NEGLIGIBLE * longest
    while count < MOST_PROJECTIONS and _project(trial, count > 0, shortest, longest):
        if not (evaluate(trial) and trial.h < kept.h):
            break
        nearer = trial.h < (1.0 - H_MARGIN) * step.h and accepts(entries, trial.h, trial.objective)
        if not (nearer or passes(trial, entries)):
            break
        before, count = kept.h, count + 1
        keep(trial, kept.step_length)
        if trial.h > GAIN * before:
            break
    recall(trial)
    return count


@kernel
def _rise(trial: Trial) -> float:
    """Of the Lagrangian, from the start to the latest trial."""
    state, rise = trial.state, trial.objective - trial.step.objective
    y, c, start = state.qp.estimate, state.oracle.c, state.point[state.shift.size :]
    for i in range(c.size):
        rise -= y[i] * (c[i] - start[i])
    return rise


@kernel
def _extrapolate(trial: Trial, alpha: float) -> None:
    """Go to this fraction of the parabola that leaves along d and passes through the kept point."""
    state, kept = trial.state, trial.kept
    x, start, d, lower, upper = state.oracle.x, state.point, state.qp.step, state.lower, state.upper
    growth = (alpha / kept.step_length) ** 2
    for j in range(x.size):
        there = start[j] + alpha * d[j] + growth * (kept.x[j] - start[j] - kept.step_length * d[j])
        x[j] = min(max(there, lower[j]), upper[j])


@kernel
def slide(trial: Trial, entries: Vector) -> bool:
    """After a whole step along the rows, seek the Lagrangian's least value on their curve."""
    state, step, kept, slid = trial.state, trial.step, trial.kept, False
    if step.penalty > step.energy or step.energy < SHARP * step.noise:
        return False
    y, changes, slope = state.qp.estimate, state.qp.step[state.shift.size :], step.slope
    for i in range(y.size):
        slope -= y[i] * changes[i]
    for _ in range(SLIDES):
        alpha, rise = kept.step_length, _rise(trial)
        excess = rise - alpha * slope
        best = -0.5 * slope * alpha * alpha / excess if excess > 0.0 else np.inf
        best = min(best, FURTHEST * alpha, LONGEST_MOVE * state.size / step.length)
        if not (best > 0.0 and abs(best - alpha) > NEAR_ENOUGH * alpha):
            break
        _extrapolate(trial, best)
        if not (evaluate(trial) and _rise(trial) < rise):
            break
        allowed, better = max(kept.h, ADRIFT * best * step.length), False
        for count in range(CORRECTIONS + 1):
            better, before = trial.h <= allowed and passes(trial, entries), trial.h
            if (
                better
                or count == CORRECTIONS
                or not _project(trial, count > 0, 0.0, best * step.length)
            ):
                break
            if not (evaluate(trial) and trial.h < GAIN * before):
                break
        if not (better and _rise(trial) < rise):
            break
        keep(trial, best)
        follow(trial, entries, False)
        slid = True
    recall(trial)
    return slid
