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
    form_tableau,
    measure_edge,
    prepare_weights,
    rescore,
    rescore_one,
    set_aside,
    subtract_tableau,
    update_weights,
)
from lcp.simplex.ratio import choose_breakpoint, list_breakpoints
from lcp.simplex.refresh import refresh
from lcp.simplex.state import INACCURATE, INFEASIBLE, MOVED, OPTIMAL, PAUSED, UNBOUNDED, Simplex

SAFE_THRESHOLD = 0.9  # the LU's pivot threshold once fresh factors have proved inaccurate
EARLY_UPDATES = 10  # a refusal within so many updates is the fault of the factorization
FORGIVEN_SLOPE = 1e-7  # a steeper edge that could not be followed forbids a claim of optimality
WORK_PER_ITERATION = 300.0  # in visits to an entry
# The work between returns to Python: some milliseconds, and much more than Python then spends.
PAUSE_WORK, PAUSE_WORK_PER_VARIABLE = 5e6, 100.0


@kernel
def move_basics(lp: Simplex, values: Vector, step: float) -> None:
    column, listed, basis = lp.column.value, lp.column.index, lp.basis
    for k in range(lp.column.count):
        values[ix(basis[ix(listed[k])])] -= step * column[ix(listed[k])]


@kernel
def exchange(lp: Simplex, entering: int, position: int) -> None:
    """Follow an update of the factors. `lp.row` is the pivot row of the old inverse."""
    leaving, pivot = lp.basis[position], lp.column.value[position]
    factor = lp.reduced[entering] / pivot
    lp.basis[position], lp.position[entering], lp.reduced[entering] = entering, position, 0.0
    set_aside(lp, entering)
    form_tableau(lp)
    subtract_tableau(lp, factor)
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
    points, basis, side, penalty = lp.breakpoints, lp.basis, lp.side, lp.penalty
    column = lp.column.value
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
    form_tableau(lp)
    subtract_tableau(lp, 1.0)
    rescore(lp)


@kernel
def _own_bound(lp: Simplex, entering: int) -> tuple[int, float, float]:
    """The way that a variable moves downhill, the bound that lies there, and how far off it is."""
    direction = 1 if lp.reduced[entering] < 0.0 else -1
    end = lp.upper[entering] if direction > 0 else lp.lower[entering]
    return direction, end, direction * (end - lp.value[entering])


@kernel
def find_end(lp: Simplex, entering: int, most: float) -> tuple[int, float, bool]:
    """Where the edge in `lp.column`, which descends, ends within a step of `most`: the breakpoint
    or NONE, the step, and whether that is a step of the offsets alone."""
    points, slope = lp.breakpoints, -abs(lp.reduced[entering])
    direction, _, reach = _own_bound(lp, entering)
    if reach <= 0.0:  # a row leaves the working set to its violated side
        reach, slope = np.inf, slope + lp.penalty[entering]
    reach = min(reach, most)
    list_breakpoints(lp, direction, reach)
    chosen = choose_breakpoint(points, slope, reach)
    if chosen != NONE and is_on_bound(lp, chosen, direction):
        list_virtual_breakpoints(lp, direction)
        chosen = choose_breakpoint(points, slope, np.inf)
        if chosen != NONE:
            return chosen, points.step[chosen], True
        # The real ratio test stopped short for a better pivot, and its choice stands.
        list_breakpoints(lp, direction, reach)
        chosen = choose_breakpoint(points, slope, reach)
    return chosen, reach if chosen == NONE else points.step[chosen], False


@kernel
def update_factors(lp: Simplex, position: int) -> bool:
    """Put the column that `measure_edge` saw into the factors. `exchange` must follow a success."""
    prepare_weights(lp)
    solve_row(lp.lu, position, lp.row)
    return replace(lp.lu, position, lp.column.value[position])


@kernel
def hold(lp: Simplex, leaving: int, bound: float) -> None:
    """Put a variable on the bound that it has met. An overrun stays, for removing it would move
    the other basic variables."""
    value = lp.value[leaving]
    if abs(value - bound) > 2.0 * lp.tolerance or lp.lower[leaving] < value < lp.upper[leaving]:
        lp.value[leaving] = bound


@kernel
def follow_edge(lp: Simplex, entering: int, chosen: int, step: float, virtual: bool) -> int:
    """Take the step that `find_end` gave, or a shorter one with no breakpoint."""
    points = lp.breakpoints
    direction, end, reach = _own_bound(lp, entering)
    position = NONE if chosen == NONE else widen(points.position[chosen])
    if position != NONE and not update_factors(lp, position):
        return INACCURATE
    if virtual:
        move_basics(lp, lp.offset, direction * step)
        lp.offset[entering], lp.offset_point[entering] = direction * step, lp.point
    else:
        move_basics(lp, lp.value, direction * step)
        across = position == NONE and step >= reach
        lp.value[entering] = end if across else lp.value[entering] + direction * step
        lp.point += 1
    if position == NONE:
        rescore_one(lp, entering)
    else:
        hold(lp, lp.basis[position], points.bound[chosen])
        if reach <= 0.0:
            lp.side[entering] = direction
            lp.reduced[entering] += direction * lp.penalty[entering]
        exchange(lp, entering, position)
    if points.passed > 0:
        _pass_breakpoints(lp, direction, position)
    return MOVED


@kernel
def _step(lp: Simplex, entering: int, bounded: bool) -> int:
    work = lp.lu.work
    solve_column(lp.lu, lp.starts, lp.rows, lp.values, entering, lp.column)
    measure_edge(lp, entering)
    rescore_one(lp, entering)
    outcome = PAUSED
    if lp.score[entering] > 0.0:
        chosen, step, virtual = find_end(lp, entering, np.inf)
        outcome = follow_edge(lp, entering, chosen, step, virtual) if step < np.inf else UNBOUNDED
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
def next_pause(lp: Simplex) -> float:
    return min(lp.work + PAUSE_WORK + PAUSE_WORK_PER_VARIABLE * lp.value.size, lp.most_work)


@kernel
def iterate(lp: Simplex, restart: bool, bounded: bool) -> int:
    """Descend for a while, and return the outcome.

    `restart` says that bounds, values or costs have changed, and `bounded` that the objective
    cannot fall for ever. A verdict is given only on values and costs that were computed anew.
    """
    limit = next_pause(lp)
    refactorize, recompute = False, restart
    while True:
        if (recompute or refactorize) and not refresh(lp, refactorize):
            return INFEASIBLE
        if lp.work > limit:
            return PAUSED
        entering = choose_entering(lp)
        outcome = OPTIMAL if entering == NONE else _step(lp, entering, bounded)
        recompute = outcome in (OPTIMAL, UNBOUNDED)
        if recompute and lp.fresh:
            if outcome == OPTIMAL and lp.forgone > FORGIVEN_SLOPE:
                outcome = INACCURATE
            return outcome
        refactorize = outcome == INACCURATE or (outcome == MOVED and is_stale(lp.lu))
