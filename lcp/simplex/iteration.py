"""The main loop: choose an edge, find where it ends, move, and exchange."""

import numpy as np

from lcp.compiler.jit import Vector, ix, kernel
from lcp.linalg.lu.solve import solve_column, solve_row, solve_sparse_transposed
from lcp.linalg.lu.storage import clear
from lcp.linalg.lu.update import is_stale, replace
from lcp.linalg.ordering import NONE, widen
from lcp.simplex.degeneracy import is_on_bound, list_virtual_breakpoints
from lcp.simplex.pricing import (
    CANCELLED,
    choose_entering,
    measure_edge,
    prepare_weights,
    rescore,
    rescore_one,
    set_aside,
    subtract_row,
    update_weights,
)
from lcp.simplex.ratio import choose_breakpoint, list_breakpoints
from lcp.simplex.refresh import refresh
from lcp.simplex.state import Simplex

# Outcomes. LOST: recomputed values violate a hard bound. INACCURATE: the factors refused a pivot.
OPTIMAL, UNBOUNDED, PAUSED, LOST, INACCURATE, MOVED = range(6)

SAFE_THRESHOLD = 0.9  # of the LU, once fresh factors have proved inaccurate
EARLY_UPDATES = 10  # a refusal within so many updates is the fault of the factorization
FORGIVEN_SLOPE = 1e-7  # a steeper edge that could not be followed forbids a claim of optimality
WORK_PER_ITERATION = 300.0  # in visits to an entry
# Between returns to Python: some milliseconds, and much more than Python then spends.
PAUSE_WORK, PAUSE_WORK_PER_VARIABLE = 5e6, 100.0


@kernel
def _move(lp: Simplex, values: Vector, step: float) -> None:
    column, listed, basis = lp.column.value, lp.column.index, lp.basis
    for k in range(lp.column.count):
        values[ix(basis[ix(listed[k])])] -= step * column[ix(listed[k])]


@kernel
def _exchange(lp: Simplex, entering: int, position: int) -> None:
    """Follow an update of the factors. `lp.row` is the pivot row of the old inverse."""
    leaving, pivot = lp.basis[position], lp.column.value[position]
    factor = lp.reduced[entering] / pivot
    lp.basis[position], lp.position[entering], lp.reduced[entering] = entering, position, 0.0
    set_aside(lp, entering)
    subtract_row(lp, factor)
    weight = update_weights(lp, entering, pivot)
    rescore(lp)
    lp.position[leaving], lp.weight[leaving], lp.reduced[leaving] = NONE, weight, -factor
    if lp.side[leaving]:
        lp.reduced[leaving] -= lp.side[leaving] * lp.penalty[leaving]
        lp.side[leaving] = 0
    rescore_one(lp, leaving)


@kernel
def _pass_breakpoints(lp: Simplex, direction: int, exchanged: int) -> None:
    """Move the variables that passed a bound to their next piece, and reprice."""
    points, basis, side, penalty, column = (
        lp.breakpoints,
        lp.basis,
        lp.side,
        lp.penalty,
        lp.column.value,
    )
    clear(lp.row)
    changes, listed, count = lp.row.value, lp.row.index, 0
    for k in range(points.count - points.passed, points.count):
        i = points.position[points.heap[k]]
        if i != exchanged:
            if changes[i] == 0.0:
                listed[count] = i
                count += 1
            sign = 1 if direction * column[i] < 0.0 else -1
            side[basis[i]] += sign
            changes[i] += sign * max(penalty[basis[i]], CANCELLED)
    lp.row.count = count
    solve_sparse_transposed(lp.lu, lp.row)
    subtract_row(lp, 1.0)
    rescore(lp)


@kernel
def _follow_edge(lp: Simplex, entering: int) -> int:
    """Take one step on the edge in `lp.column`, which descends."""
    points, value, reduced = lp.breakpoints, lp.value[entering], lp.reduced[entering]
    direction, end = (1, lp.upper[entering]) if reduced < 0.0 else (-1, lp.lower[entering])
    reach, surcharge = direction * (end - value), 0.0
    if reach <= 0.0:  # a row leaves the working set to its violated side
        reach, surcharge = np.inf, lp.penalty[entering]
    slope = surcharge - abs(reduced)
    list_breakpoints(lp, direction, reach)
    chosen = choose_breakpoint(lp, slope, reach)
    virtual = chosen != NONE and is_on_bound(lp, chosen, direction)
    if virtual:
        list_virtual_breakpoints(lp, direction)
        chosen = choose_breakpoint(lp, slope, np.inf)
        if chosen == NONE:  # the real test stopped short for a better pivot, and its choice stands
            list_breakpoints(lp, direction, reach)
            chosen, virtual = choose_breakpoint(lp, slope, reach), False
    position, step = (
        (NONE, reach) if chosen == NONE else (widen(points.position[chosen]), points.step[chosen])
    )
    if step == np.inf:
        return UNBOUNDED
    if position != NONE:
        prepare_weights(lp)
        solve_row(lp.lu, position, lp.row)
        if not replace(lp.lu, position, lp.column.value[position]):
            return INACCURATE
    if virtual:
        _move(lp, lp.offset, direction * step)
        lp.offset[entering], lp.offset_point[entering] = direction * step, lp.point
    else:
        _move(lp, lp.value, direction * step)
        lp.value[entering] = end if position == NONE else value + direction * step
        lp.point += 1
    if position == NONE:
        rescore_one(lp, entering)
    else:
        leaving, bound = lp.basis[position], points.bound[chosen]
        # An overrun stays, for removing it would move the other basic variables.
        if (
            abs(lp.value[leaving] - bound) > 2.0 * lp.tolerance
            or lp.lower[leaving] < lp.value[leaving] < lp.upper[leaving]
        ):
            lp.value[leaving] = bound
        if direction * (end - value) <= 0.0:
            lp.side[entering] = direction
            lp.reduced[entering] += direction * surcharge
        _exchange(lp, entering, position)
    if points.passed > 0:
        _pass_breakpoints(lp, direction, position)
    return MOVED


@kernel
def _step(lp: Simplex, entering: int, bounded: bool) -> int:
    work = lp.lu.work
    solve_column(lp.lu, lp.starts, lp.rows, lp.values, entering, lp.column)
    measure_edge(lp, entering)
    rescore_one(lp, entering)
    outcome = _follow_edge(lp, entering) if lp.score[entering] > 0.0 else PAUSED
    lp.work += WORK_PER_ITERATION + lp.lu.work - work + 10 * lp.column.count
    if outcome == MOVED:
        lp.iterations, lp.fresh = lp.iterations + 1, False
    elif outcome == INACCURATE and lp.lu.updates < EARLY_UPDATES and lp.threshold < SAFE_THRESHOLD:
        lp.threshold = SAFE_THRESHOLD
    elif (outcome == UNBOUNDED and bounded) or (outcome == INACCURATE and lp.lu.updates == 0):
        lp.forgone = max(lp.forgone, (lp.score[entering] * lp.weight[entering]) ** 0.5)
        set_aside(lp, entering)
        return PAUSED
    return outcome


@kernel
def iterate(
    lp: Simplex, restart: bool, elastic: bool, bounded: bool, tolerance: float, overrun: float
) -> tuple[int, int, int]:
    """Descend for a while. Returns the outcome, and counts of all steps and of those that moved.

    `restart` says that the shared arrays have changed, and `bounded` that the objective cannot
    fall for ever. A verdict is given only on values and reduced costs that were computed anew.
    """
    lp.elastic, lp.tolerance, lp.overrun = elastic, tolerance, overrun
    limit = lp.work + PAUSE_WORK + PAUSE_WORK_PER_VARIABLE * lp.value.size
    refactorize, recompute = False, restart
    while True:
        if (recompute or refactorize) and not refresh(lp, refactorize):
            return LOST, lp.iterations, lp.point
        if lp.work > limit:
            return PAUSED, lp.iterations, lp.point
        entering = choose_entering(lp)
        outcome = OPTIMAL if entering == NONE else _step(lp, entering, bounded)
        recompute = outcome in (OPTIMAL, UNBOUNDED)
        if recompute and lp.fresh:
            if outcome == OPTIMAL and lp.forgone > FORGIVEN_SLOPE:
                outcome = INACCURATE
            return outcome, lp.iterations, lp.point
        refactorize = outcome == INACCURATE or (outcome == MOVED and is_stale(lp.lu))
