"""The dual simplex method: a fast way to the optimal basis of a program with hard bounds.

Every nonbasic variable goes to the bound that its reduced cost points to; where there is none,
its cost is shifted instead. Each step then sends one violated basic variable to its bound, chosen
by dual steepest edge (Forrest and Goldfarb, 1992), and flips as many variables to their other
bound as pays. In a box, this spares the one step per variable that the primal method needs.

It gives no verdict: the primal method goes on from wherever it stops, with the true costs.
"""

import numpy as np

from lcp.compiler.jit import ix, kernel
from lcp.core.oracle import POLL, Oracle, ask
from lcp.linalg.lu.select import scatter_value
from lcp.linalg.lu.solve import solve_column, solve_row, solve_sparse
from lcp.linalg.lu.storage import SparseVector, clear
from lcp.linalg.lu.update import is_stale, replace
from lcp.linalg.ordering import NONE, widen
from lcp.simplex.iteration import WORK_PER_ITERATION, move_basics, next_pause
from lcp.simplex.phases import set_objective
from lcp.simplex.pricing import (
    CANCELLED,
    LEAST_WEIGHT,
    choose_entering,
    form_tableau,
    set_aside,
    subtract_tableau,
)
from lcp.simplex.ratio import choose_breakpoint
from lcp.simplex.refresh import factorize_basis, price, solve_for_basics
from lcp.simplex.state import BLOCK_BITS, INACCURATE, INFEASIBLE, MOVED, OPTIMALITY, Simplex

PERTURBATION = 1e-7  # relative to each cost, so that reduced costs do not tie at zero
SLACK = 1e-9  # by which a reduced cost may take the wrong sign, for a better pivot
SMALLEST_PIVOT = 1e-7  # a row with none larger is left to the primal method
STEPS_PER_VARIABLE = 5  # far more than a run that does not cycle


@kernel
def _score(lp: Simplex, changed: SparseVector) -> None:
    """Score the basic variables at these positions by their squared violation per edge length."""
    lower, upper, value, weight, score = lp.lower, lp.upper, lp.value, lp.weight, lp.score
    basis, listed, block_score, tolerance = lp.basis, changed.index, lp.block_score, lp.tolerance
    for k in range(changed.count):
        j = basis[ix(listed[k])]
        miss = max(lower[ix(j)] - value[ix(j)], value[ix(j)] - upper[ix(j)])
        new = miss * miss / weight[ix(j)] if miss > tolerance else 0.0
        if new != score[ix(j)]:
            score[ix(j)], block_score[ix(j >> BLOCK_BITS)] = new, -1.0


@kernel
def _restart(lp: Simplex, first: bool) -> None:
    """Compute all anew, and make every reduced cost fit its variable's place."""
    lower, upper, value, reduced, cost = lp.lower, lp.upper, lp.value, lp.reduced, lp.cost
    price(lp, 1)
    for j in range(value.size):
        lp.score[j] = 0.0
        if lp.position[j] == NONE:
            end = lower[j] if reduced[j] > 0.0 else upper[j]
            flips = first and abs(reduced[j]) > OPTIMALITY and abs(end) < np.inf
            value[j] = end if flips else min(max(value[j], lower[j]), upper[j])
            wanted = reduced[j] if value[j] == end else 0.0
            if first:
                inward = int(value[j] == lower[j]) - int(value[j] == upper[j])
                wanted += inward * PERTURBATION * (1.0 + scatter_value(j)) * abs(cost[j])
            cost[j], reduced[j] = cost[j] + wanted - reduced[j], wanted
    solve_for_basics(lp)
    clear(lp.column)
    for i in range(lp.basis.size):
        lp.column.index[i] = i
    lp.column.count = lp.basis.size
    lp.block_score[:] = -1.0
    _score(lp, lp.column)


@kernel
def _list_breakpoints(lp: Simplex, sign: float, miss: float) -> None:
    """List the variables that can bring the leaving one to its bound, now `miss` away."""
    points, entries, listed = lp.breakpoints, lp.tableau.value, lp.tableau.index
    reduced = lp.reduced
    lower, upper, value = lp.lower, lp.upper, lp.value
    position, bound, rate, bend = points.position, points.bound, points.rate, points.bend
    step, relaxed, count, reach = points.step, points.relaxed, 0, np.inf
    for k in range(lp.tableau.count):
        j = ix(listed[k])
        size, rising = abs(entries[j]), sign * entries[j] > 0.0
        gap = reduced[j] if rising else -reduced[j]
        if size >= SMALLEST_PIVOT and gap <= reach * size:
            end = upper[j] if rising else lower[j]
            if end != value[j]:
                at = ix(count)
                position[at], bound[at], rate[at] = listed[k], end, size
                bend[at] = size * abs(end - value[j])
                step[at], relaxed[at] = max(gap, 0.0) / size, max(gap + SLACK, 0.0) / size
                if bend[at] >= miss:
                    reach = min(reach, relaxed[at])
                count += 1
    points.count = count


@kernel
def _flip(lp: Simplex) -> None:
    """Send the variables whose breakpoints were passed to their other bounds."""
    points, starts, rows, values = lp.breakpoints, lp.starts, lp.rows, lp.values
    n = lp.starts.size - 1
    clear(lp.column)
    total, listed, count = lp.column.value, lp.column.index, 0
    for turn in range(points.count - points.passed, points.count):
        j, bound = points.position[points.heap[turn]], points.bound[points.heap[turn]]
        change, lp.value[j] = bound - lp.value[j], bound
        for k in range(starts[j] if j < n else 0, starts[j + 1] if j < n else 1):
            i, entry = (rows[k], values[k]) if j < n else (j - n, -1.0)
            if total[i] == 0.0:
                listed[count] = i
                count += 1
            total[i] = total[i] + change * entry or CANCELLED
    lp.column.count = count
    solve_sparse(lp.lu, lp.column)
    move_basics(lp, lp.value, 1.0)
    _score(lp, lp.column)


@kernel
def _prepare_weights(lp: Simplex) -> float:
    """Set `lp.overlap` to the products of `lp.row` with each row of B⁻¹. Returns ‖row‖²."""
    clear(lp.overlap)
    row, listed, overlap, kept = lp.row.value, lp.row.index, lp.overlap.value, lp.overlap.index
    length = 0.0
    for k in range(lp.row.count):
        kept[k], overlap[ix(listed[k])] = listed[k], row[ix(listed[k])]
        length += row[ix(listed[k])] ** 2
    lp.overlap.count = lp.row.count
    solve_sparse(lp.lu, lp.overlap)
    return length


@kernel
def _update_weights(lp: Simplex, length: float, pivot: float) -> None:
    column, listed, overlap = lp.column.value, lp.column.index, lp.overlap.value
    weight, basis = lp.weight, lp.basis
    for k in range(lp.column.count):
        i = ix(listed[k])
        ratio, j = column[i] / pivot, ix(basis[i])
        weight[j] = max(weight[j] + ratio * (ratio * length - 2.0 * overlap[i]), LEAST_WEIGHT)


@kernel
def _step(lp: Simplex, leaving: int) -> int:
    points, position, value = lp.breakpoints, widen(lp.position[leaving]), lp.value
    bound = min(max(value[leaving], lp.lower[leaving]), lp.upper[leaving])
    miss = value[leaving] - bound
    solve_row(lp.lu, position, lp.row)
    form_tableau(lp)
    _list_breakpoints(lp, np.sign(miss), abs(miss))
    chosen = choose_breakpoint(points, -abs(miss), np.inf)
    if chosen == NONE:
        return INFEASIBLE
    entering, length = widen(points.position[chosen]), _prepare_weights(lp)
    if points.passed > 0:
        _flip(lp)
    solve_column(lp.lu, lp.starts, lp.rows, lp.values, entering, lp.column)
    pivot = lp.column.value[position]
    if not replace(lp.lu, position, pivot):
        return INACCURATE
    factor, step = np.sign(miss) * points.step[chosen], (value[leaving] - bound) / pivot
    subtract_tableau(lp, factor)
    lp.cost[entering] -= lp.reduced[entering]  # shift away a reduced cost of the wrong sign
    lp.reduced[entering], lp.reduced[leaving] = 0.0, -factor
    move_basics(lp, value, step)
    value[entering], value[leaving] = value[entering] + step, bound
    _update_weights(lp, length, pivot)
    lp.basis[position], lp.position[entering], lp.position[leaving] = entering, position, NONE
    lp.weight[entering] = max(length / pivot**2, LEAST_WEIGHT)
    set_aside(lp, leaving)
    _score(lp, lp.column)
    return MOVED


@kernel
def approach(lp: Simplex, oracle: Oracle) -> None:
    """Step until no basic variable is violated, or until that fails."""
    set_objective(lp, False)
    lp.weight[:] = 1.0
    lp.bad_weights, lp.reference_work = 0, -np.inf  # the primal method must begin its own weights
    _restart(lp, True)
    pause = next_pause(lp)
    for _ in range(STEPS_PER_VARIABLE * lp.value.size):
        leaving, work = choose_entering(lp), lp.lu.work
        if leaving == NONE:
            return
        outcome = _step(lp, leaving)
        clear(lp.tableau)
        lp.work += WORK_PER_ITERATION + lp.lu.work - work + 10 * lp.column.count
        lp.iterations += outcome == MOVED
        if outcome == INFEASIBLE or (outcome == INACCURATE and lp.lu.updates == 0):
            return
        if outcome == INACCURATE or is_stale(lp.lu):
            factorize_basis(lp, lp.basis)
            _restart(lp, False)
        if lp.work > pause:
            if lp.work > lp.most_work or not ask(oracle, POLL):
                return
            pause = next_pause(lp)
