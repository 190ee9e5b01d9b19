"""φ and its gradient at a trial point, from the oracle."""

import numpy as np

from lcp.compiler.jit import Vector, ix, kernel
from lcp.core.oracle import GRADIENT, OBJECTIVE, VALUES, WEIGHT, ask
from lcp.linalg.dense import copy, dot, largest
from lcp.linalg.ordering import NONE
from lcp.ritz.state import Subproblem

ULPS = 4 * np.finfo(float).eps  # the relative error of a few operations


@kernel
def place(state: Subproblem, step: float, x: Vector) -> bool:
    """Write the point at `step` along the direction. False if it is the current one."""
    value, direction, origin, trial = state.lp.value, state.direction, state.origin, state.trial
    lower, upper, moved = state.lower, state.upper, False
    for j in range(x.size):
        trial[j] = d = value[j] + step * direction[j] if step else value[j]
        inside = min(max(origin[j] + d, lower[j]), upper[j])
        x[j] = lower[j] if d <= lower[j] - origin[j] else inside
        x[j] = upper[j] if d >= upper[j] - origin[j] else x[j]
        moved |= origin[j] + d != origin[j] + value[j]
    return moved


@kernel
def value_at(state: Subproblem, step: float) -> float:
    """φ at the point that was placed in the oracle. NaN and a refusal become infinity."""
    lp, oracle, n = state.lp, state.oracle, state.trial.size
    if state.projecting:
        return 0.5 * dot(state.trial, state.trial)
    if not ask(oracle, VALUES):
        return np.inf
    c, origin, fixed_multipliers = oracle.c, state.origin, state.fixed_multipliers
    row_costs = state.row_costs
    value, direction, scale = lp.value, state.direction, lp.scale
    total = state.weight * oracle.scalars[OBJECTIVE]
    for i in range(c.size):
        change = scale[n + i] * (value[n + i] + step * direction[n + i])
        total += row_costs[i] * change - fixed_multipliers[i] * (c[i] - origin[n + i] - change)
    return total if abs(total) < np.inf else np.inf


@kernel
def value_here(state: Subproblem) -> float:
    """φ at the simplex's point."""
    state.direction[:] = 0.0
    place(state, 0.0, state.oracle.x)
    known = largest(state.trial) == 0.0 and not state.projecting
    return state.first_value if known else value_at(state, 0.0)


@kernel
def rounding(state: Subproblem) -> float:
    """The rounding in φ that does not follow from its size."""
    lp, origin, n, total = state.lp, state.origin, state.trial.size, 0.0
    starts, columns, values = lp.row_starts, lp.row_columns, lp.row_values
    for i in range(state.fixed_multipliers.size):
        if state.fixed_multipliers[i] != 0.0:
            terms = 0.0
            for k in range(ix(starts[i]), ix(starts[i + 1])):
                terms += abs(values[k] * origin[ix(columns[k])])
            terms = abs(origin[n + i]) + lp.scale[n + i] * terms
            total += abs(state.fixed_multipliers[i]) * terms
    return 0.0 if state.projecting else ULPS * total


@kernel
def differentiate(state: Subproblem) -> bool:
    """Put in the oracle's g the part of ∇φ that varies, at the last value. False unless finite."""
    oracle = state.oracle
    if state.projecting:
        copy(state.trial, oracle.g)
        return True
    copy(state.fixed_multipliers, oracle.y)
    oracle.scalars[WEIGHT] = state.weight
    return ask(oracle, GRADIENT) and dot(oracle.g, oracle.g) < np.inf


@kernel
def deviation(state: Subproblem) -> float:
    """How far the true rows are from the linear ones, at the latest values. A row that has neither
    a place in the working set nor a multiplier counts only by its violation."""
    lp, c, origin, n, worst = state.lp, state.oracle.c, state.origin, state.trial.size, 0.0
    value, scale, position, lower, upper = lp.value, lp.scale, lp.position, state.lower, state.upper
    fixed_multipliers, row_costs, linear = state.fixed_multipliers, state.row_costs, state.linear
    for i in range(0 if state.projecting else c.size):
        k = n + i
        if not linear[i]:
            miss = abs((c[i] - origin[k]) / scale[k] - value[k])
            if position[k] != NONE and (fixed_multipliers[i] == 0.0 or row_costs[i] != 0.0):
                miss = min(miss, max(lower[k] - c[i], c[i] - upper[k]) / scale[k])
            worst = max(worst, miss)
    return worst
