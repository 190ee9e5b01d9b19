"""Trial points along a subproblem's first step d, and the test that they must pass.

Each row has a `hard` weight in the filter's violation h, and a `soft` one in the sum of squares
that restoration minimizes. One of the two is zero. The latest trial is in the oracle's buffers.
"""

import numpy as np

from lcp.compiler.jit import Vector, kernel, struct
from lcp.core.oracle import OBJECTIVE, VALUES, ask
from lcp.descent.state import State, keep_values, recall_values
from lcp.linalg.dense import copy
from slcp.core.filter import accepts

SUFFICIENT = 1e-3  # of the predicted fall, in an f-type step
H_MARGIN = 1e-2  # of the predicted fall of h, or of its penalty in f, in an h-type step


@struct
class Step:
    """d, and the point that it starts from."""

    h: float  # the weighted violation, or 0 if it is all rounding
    objective: float
    slope: float  # gᵀd
    energy: float  # dᵀBd
    length: float  # ‖d‖∞
    penalty: float  # what the multipliers say that removing the violation will cost
    noise: float  # in the objective


@struct
class Kept:
    """The best acceptable trial so far. The state keeps its values."""

    x: Vector
    h: float
    objective: float
    step_length: float


@struct
class Trial:
    state: State
    hard: Vector
    soft: Vector
    frugal: bool  # no value is spent on improving a point that is acceptable
    step: Step
    step_length: float  # of d, for the test
    predicted: float  # fall of the objective
    f_type: bool  # the step is mainly for the objective, so the objective must fall
    h: float  # this and the next are the latest trial's pair
    objective: float
    kept: Kept
    last_move: Vector  # this and the next are for `correction`
    last_target: Vector


@kernel
def new_trial(state: State, hard: Vector, soft: Vector, frugal: bool) -> Trial:
    n = state.shift.size
    step = Step(0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    kept = Kept(np.empty(n), 0.0, 0.0, 0.0)
    return Trial(
        state, hard, soft, frugal, step, 0.0, 0.0, False, 0.0, 0.0, kept, np.empty(n), np.empty(n)
    )


@kernel
def misses(trial: Trial, c: Vector, alpha: float) -> tuple[float, float, float]:
    """Σ hard e, ½ Σ soft e² and the part of the first that is rounding, where e is by how much
    each row would miss its bounds after a step of length `alpha` from c."""
    state, hard, soft = trial.state, trial.hard, trial.soft
    lower, upper, step, noise = state.lower, state.upper, state.qp.step, state.qp.noise
    n, total, squares, rounding = state.shift.size, 0.0, 0.0, 0.0
    for i in range(c.size):
        value = c[i] + alpha * step[n + i] if alpha else c[i]
        if not abs(value) < np.inf:
            return np.inf, np.inf, 0.0
        miss = max(0.0, lower[n + i] - value, value - upper[n + i])
        total += hard[i] * miss
        squares += soft[i] * miss * miss
        rounding += hard[i] * min(miss, noise[n + i])
    return total, 0.5 * squares, rounding


@kernel
def measure(trial: Trial, f: float, c: Vector) -> tuple[float, float]:
    """The pair (h, objective) for the filter."""
    h, squares, rounding = misses(trial, c, 0.0)
    if trial.state.weight:
        return h - rounding, f
    return 0.0, squares if abs(f) < np.inf else np.inf


@kernel
def aim(trial: Trial, alpha: float) -> None:
    """Set the test for this step length."""
    state, step, trial.step_length = trial.state, trial.step, alpha
    trial.predicted = -alpha * (step.slope + 0.5 * alpha * step.energy)
    if not state.weight:
        trial.predicted += step.objective - misses(trial, state.point[state.shift.size :], alpha)[1]
    trial.f_type = step.h == 0.0 or trial.predicted > alpha * step.penalty


@kernel
def evaluate(trial: Trial) -> bool:
    """At the oracle's x. False if that is refused, or the values are not finite."""
    oracle = trial.state.oracle
    if not ask(oracle, VALUES):
        return False
    trial.h, trial.objective = measure(trial, oracle.scalars[OBJECTIVE], oracle.c)
    return abs(trial.h + trial.objective) < np.inf


@kernel
def passes(trial: Trial, entries: Vector) -> bool:
    step, h, objective = trial.step, trial.h, trial.objective - trial.step.noise
    if trial.f_type:
        enough = step.objective - objective >= SUFFICIENT * trial.predicted
        return enough and (h == 0.0 or accepts(entries, h, objective))
    margin = H_MARGIN * trial.step_length
    better = h < (1.0 - margin) * step.h or objective < step.objective - margin * step.penalty
    return better and accepts(entries, h, objective)


@kernel
def keep(trial: Trial, alpha: float) -> None:
    kept = trial.kept
    copy(trial.state.oracle.x, kept.x)
    keep_values(trial.state)
    kept.h, kept.objective, kept.step_length = trial.h, trial.objective, alpha


@kernel
def recall(trial: Trial) -> None:
    """Make the kept point the latest trial again."""
    copy(trial.kept.x, trial.state.oracle.x)
    recall_values(trial.state)
    trial.h, trial.objective = trial.kept.h, trial.kept.objective
