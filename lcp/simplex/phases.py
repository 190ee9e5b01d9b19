"""Phases 1 and 2: reach the hard bounds, then minimize the posed objective."""

import numpy as np

from lcp.compiler.jit import kernel
from lcp.core.oracle import POLL, Oracle, ask
from lcp.linalg.ordering import NONE, widen
from lcp.simplex.iteration import iterate
from lcp.simplex.refresh import ROUNDING
from lcp.simplex.state import INACCURATE, INFEASIBLE, OPTIMAL, PAUSED, STOPPED, Simplex

# When rounding breaks feasibility, the tolerance grows tenfold. It gets so many attempts.
ATTEMPTS = 4
OVERRUN_CUT = 0.01  # the factor on the allowed overrun, after a run of steps that gained nothing
STEPS, STEPS_PER_VARIABLE = 10_000, 50  # far more than any solve that makes progress


@kernel
def set_objective(lp: Simplex, first_phase: bool) -> bool:
    """Set the posed objective, or the violation of the hard bounds. True if bounded below."""
    cost, penalty, side, bounded = lp.cost, lp.penalty, lp.side, True
    posed_cost, posed_penalty, lower, upper = lp.posed_cost, lp.posed_penalty, lp.lower, lp.upper
    for j in range(cost.size):
        cost[j], side[j] = 0.0 if first_phase else posed_cost[j], 0
        penalty[j] = 1.0 * (posed_penalty[j] == np.inf) if first_phase else posed_penalty[j]
        if cost[j] != 0.0 and abs(lower[j] if cost[j] > 0.0 else upper[j]) == np.inf:
            bounded = False
    return bounded


@kernel
def outside(lp: Simplex, j: int) -> int:
    """−1 or 1 for a variable that is below or above its bounds by more than rounding, else 0."""
    value = lp.value[j]
    margin = 2.0 * lp.tolerance + ROUNDING * abs(value)
    return int(value > lp.upper[j] + margin) - int(value < lp.lower[j] - margin)


@kernel
def _objective(lp: Simplex) -> float:
    total, value = 0.0, lp.value
    for j in range(value.size):
        total += lp.cost[j] * value[j]
        if lp.side[j]:
            total += lp.penalty[j] * max(0.0, lp.lower[j] - value[j], value[j] - lp.upper[j])
    return total


@kernel
def _descend(lp: Simplex, oracle: Oracle, first_phase: bool) -> int:
    """Minimize one piecewise linear objective."""
    bounded, lp.overrun = set_objective(lp, first_phase), lp.tolerance
    last_step = lp.iterations + STEPS + STEPS_PER_VARIABLE * lp.value.size
    restart, lowest, moves = True, np.inf, -1
    while True:
        outcome = iterate(lp, restart, bounded)
        if outcome != PAUSED:
            return outcome
        if not ask(oracle, POLL):
            return STOPPED
        if lp.iterations > last_step or lp.work > lp.most_work:
            return INACCURATE
        # Overruns can undo the gains of tiny steps, and so cycle. Without them, none can.
        objective = _objective(lp)
        restart = lp.point != moves and not objective < lowest
        lowest, moves = min(lowest, objective), lp.point
        if restart:
            lp.side[:] = 0
            lp.overrun *= OVERRUN_CUT


@kernel
def _settle(lp: Simplex) -> bool:
    """Put the nonbasic variables that overran their bounds back. True if there were any."""
    value, lower, upper, position, moved = lp.value, lp.lower, lp.upper, lp.position, False
    for j in range(value.size):
        if position[j] == NONE and not lower[j] <= value[j] <= upper[j]:
            value[j], moved = min(max(value[j], lower[j]), upper[j]), True
    return moved


@kernel
def _breaks_hard_bound(lp: Simplex) -> bool:
    broken = False
    for j in lp.basis:
        broken |= lp.posed_penalty[j] == np.inf and outside(lp, widen(j)) != 0
    return broken


@kernel
def minimize(lp: Simplex, oracle: Oracle) -> int:
    """Run both phases from the current values and factors. The oracle is only polled."""
    for _ in range(ATTEMPTS):
        _settle(lp)
        outcome = _descend(lp, oracle, False)
        if outcome == INFEASIBLE:
            outcome = _descend(lp, oracle, True)
            if outcome != OPTIMAL:
                return INACCURATE if outcome == INFEASIBLE else outcome
            if not _breaks_hard_bound(lp):
                outcome = _descend(lp, oracle, False)
            elif lp.elastic:  # x alone can always be feasible, so this is rounding
                outcome = INFEASIBLE
            else:
                return INFEASIBLE
        if outcome == OPTIMAL and _settle(lp):
            outcome = _descend(lp, oracle, False)
        if outcome != INFEASIBLE:
            return outcome
        lp.tolerance *= 10.0
    return INACCURATE
