"""Posing a subproblem and reaching its polyhedron, or else the least violation of its rows."""

import numpy as np

from lcp.compiler.jit import Vector, kernel
from lcp.linalg.dense import copy, largest
from lcp.linalg.ordering import NONE
from lcp.linalg.sparse import add_transposed
from lcp.ritz.state import Subproblem
from lcp.simplex.phases import minimize, outside
from lcp.simplex.refresh import factorize_basis, price
from lcp.simplex.start import crash, load
from lcp.simplex.state import FEASIBILITY, OPTIMALITY

LEEWAY = 0.01  # of feas_tol: by how much the linearized rows may be missed
LEAST_TOLERANCE = 1e-14  # of the size of x: the rows' values are no more accurate
ROW_ROUNDING = 4 * np.finfo(float).eps
NEAR = 0.5  # of the radius: a row that is further inside its bounds leaves the working set


@kernel
def linearize(
    state: Subproblem, x: Vector, f: float, c: Vector, g: Vector, values: Vector
) -> float:
    """Take the point, and return the size of x."""
    load(state.lp, values, 1.0)
    copy(x, state.origin)
    copy(c, state.origin[x.size :])
    for j in range(x.size):
        state.gradient[j] = state.weight * g[j]
    state.first_value, state.size = state.weight * f, max(1.0, largest(x))
    return state.size


@kernel
def set_bounds(state: Subproblem, radius: float, feas_tol: float, lenient: bool) -> None:
    """With `lenient`, a row that is violated need only get no worse."""
    lp, origin, n = state.lp, state.origin, state.trial.size
    lower, upper, scale, widest = lp.lower, lp.upper, lp.scale, 1.0
    for k in range(origin.size):
        down, up = (state.lower[k] - origin[k]) / scale[k], (state.upper[k] - origin[k]) / scale[k]
        if k < n:
            down, up = max(down, -radius), min(up, radius)
        elif lenient or max(down, -up) * scale[k] <= ROW_ROUNDING * abs(origin[k]):
            down, up = (0.0, 0.0) if down == up else (min(down, 0.0), max(up, 0.0))
        lower[k], upper[k], widest = down, up, max(widest, scale[k])
    wanted = min(FEASIBILITY * min(radius, state.size), LEEWAY * feas_tol / widest)
    lp.tolerance = max(wanted, LEAST_TOLERANCE * state.size)
    state.radius = radius


@kernel
def factorize_at_origin(state: Subproblem, cold: bool) -> None:
    """Go to d = 0, with the basis of the last subproblem and its working rows on their bounds."""
    lp, n = state.lp, state.trial.size
    value, lower, upper, basis, position = lp.value, lp.lower, lp.upper, lp.basis, lp.position
    value[:] = 0.0
    if cold:
        crash(lp)
    candidates, count = np.empty(2 * basis.size, np.int64), basis.size
    position[:] = NONE
    for i in range(basis.size):
        candidates[i], position[basis[i]] = basis[i], i
    for k in range(n, value.size):
        if position[k] == NONE:
            value[k] = lower[k] if abs(lower[k]) < abs(upper[k]) else upper[k]
            if min(-lower[k], upper[k]) > NEAR * min(state.radius, state.size):
                candidates[count], value[k], count = k, 0.0, count + 1
    factorize_basis(lp, candidates[:count])
    lp.reference_work = -np.inf


@kernel
def go_to_corner(state: Subproblem) -> None:
    """The last L1 solution, in the new box, is usually a few pivots from the next."""
    lp, corner = state.lp, state.corner
    for j in range(corner.size):
        if corner[j] and lp.position[j] == NONE:
            lp.value[j] = lp.lower[j] if corner[j] < 0 else lp.upper[j]


@kernel
def _read_sets(state: Subproblem, unit: float) -> None:
    """Set `sides` and the multipliers. If any row is violated, the violated set also has the rows
    that lie on a bound but are priced as violated."""
    lp, n, violated = state.lp, state.trial.size, False
    for k in range(n, lp.value.size):
        violated |= outside(lp, k) != 0
    for k in range(n, lp.value.size):
        multiplier = lp.side[k] * lp.penalty[k] if lp.side[k] else 0.0
        state.sides[k - n] = lp.side[k] if violated else 0
        state.multipliers[k - n] = (lp.reduced[k] - multiplier) * unit / lp.scale[k]


@kernel
def reach_rows(state: Subproblem, elastic: bool) -> int:
    """Phase 1 or, if `elastic`, the least weighted violation, which sets `sides`."""
    lp, n = state.lp, state.trial.size
    penalty, weights, unit = lp.posed_penalty, state.weights, 0.0
    lp.posed_cost[:] = 0.0
    penalty[:] = np.inf
    for i in range(weights.size if elastic else 0):
        penalty[n + i] = weights[i] * lp.scale[n + i]
        unit = max(unit, penalty[n + i] if weights[i] < np.inf else 0.0)
    for i in range(weights.size if unit > 0.0 else 0):
        penalty[n + i] /= unit
    lp.elastic, lp.most_work = elastic, np.inf
    outcome = minimize(lp, state.oracle)
    for j in range(n):
        pressed = abs(lp.reduced[j]) > OPTIMALITY and abs(lp.value[j]) >= state.radius
        state.corner[j] = np.sign(lp.value[j]) if pressed else 0
    if elastic:
        _read_sets(state, unit)
    return outcome


@kernel
def read_multipliers(state: Subproblem, unit: float) -> None:
    """Set the rows' multipliers from the reduced costs. One of the wrong sign counts as 0."""
    lp, n = state.lp, state.trial.size
    reduced, value, lower, upper = lp.reduced, lp.value, lp.lower, lp.upper
    for k in range(n, value.size):
        fits = value[k] <= lower[k] if reduced[k] > 0.0 else value[k] >= upper[k]
        y = unit * reduced[k] / lp.scale[k] if fits or lower[k] == upper[k] else 0.0
        state.multipliers[k - n] = y - state.row_costs[k - n]


@kernel
def set_first_gradient(state: Subproblem) -> None:
    """The cost becomes ∇φ(0), split between x and the rows as the oracle's gradients will be."""
    lp, n, scaled = state.lp, state.trial.size, state.lp.lu.scratch
    cost, scale = lp.cost, lp.scale
    copy(state.gradient, cost)
    for i in range(scaled.size):
        scaled[i] = state.fixed_multipliers[i] * scale[n + i]
        cost[n + i] = scaled[i] + state.row_costs[i] * scale[n + i]
    add_transposed(lp.row_starts, lp.row_columns, lp.row_values, -1.0, scaled, cost)
    scaled[:] = 0.0
    lp.side[:] = 0
    lp.penalty[:] = np.inf
    lp.elastic = False


@kernel
def estimate_multipliers(state: Subproblem) -> None:
    """First-order estimates, from the current basis."""
    set_first_gradient(state)
    price(state.lp, 1)
    read_multipliers(state, 1.0)
