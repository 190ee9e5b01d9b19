"""Which variable to move: the steepest edge (Forrest and Goldfarb, 1992).

An edge's weight is its squared length in the *reference* variables, those that were nonbasic at
the start. So every weight starts as 1, at no cost, and is then updated exactly.
"""

import numpy as np

from lcp.compiler.jit import ix, kernel
from lcp.linalg.lu.solve import solve_sparse_transposed
from lcp.linalg.lu.storage import clear
from lcp.linalg.ordering import NONE
from lcp.simplex.state import BLOCK_BITS, OPTIMALITY, Simplex

BAD_WEIGHT = 9.0  # a weight that is wrong by this factor is bad
BAD_WEIGHTS = 3  # more bad ones than this call for a new reference set
RESET_WORK = 20.0  # the least work per variable between resets, since each visits them all
LEAST_WEIGHT = 1e-4  # an edge may hardly move the reference variables
GREATEST_WEIGHT = 1e100  # a weight that overflowed must not hide a descending edge
CANCELLED = 1e-300  # stands for 0 in an entry that is already listed


@kernel
def rescore(lp: Simplex) -> None:
    """Score the variables listed in `lp.tableau` by their squared slope per edge length."""
    lower, upper, value, reduced, penalty = lp.lower, lp.upper, lp.value, lp.reduced, lp.penalty
    weight, score, block_score, listed = lp.weight, lp.score, lp.block_score, lp.tableau.index
    first_elastic = lp.starts.size - 1 if lp.elastic else value.size
    for k in range(lp.tableau.count):
        j = ix(listed[k])
        gain = abs(reduced[j])
        if value[j] <= lower[j] if reduced[j] > 0.0 else value[j] >= upper[j]:
            gain -= penalty[j] if listed[k] >= first_elastic else np.inf
        length = weight[j] if weight[j] < GREATEST_WEIGHT else GREATEST_WEIGHT
        new = gain * gain / length if gain > OPTIMALITY else 0.0
        if new != score[j]:
            score[j], block_score[ix(listed[k] >> BLOCK_BITS)] = new, -1.0
    clear(lp.tableau)


@kernel
def rescore_one(lp: Simplex, variable: int) -> None:
    lp.tableau.index[0], lp.tableau.count = variable, 1
    rescore(lp)


@kernel
def rescore_all(lp: Simplex, reset: bool) -> None:
    """With `reset`, the nonbasic variables become the reference set, so all weights are 1."""
    weight, reference, position, listed = lp.weight, lp.reference, lp.position, lp.tableau.index
    for j in range(weight.size):
        listed[j] = j
        if reset:
            weight[j], reference[j] = 1.0, position[j] == NONE
    if reset:
        lp.bad_weights, lp.reference_work = 0, lp.work
    lp.tableau.count = weight.size
    rescore(lp)


@kernel
def choose_entering(lp: Simplex) -> int:
    """The variable with the best score, or NONE if no edge descends."""
    score, block_score = lp.score, lp.block_score
    if lp.bad_weights > BAD_WEIGHTS and lp.work - lp.reference_work > RESET_WORK * score.size:
        rescore_all(lp, True)
    best, entering = 0.0, NONE
    for block in range(block_score.size):
        if block_score[block] < 0.0 or block_score[block] > best:
            largest = 0.0
            for j in range(block << BLOCK_BITS, min((block + 1) << BLOCK_BITS, score.size)):
                largest = max(largest, score[ix(j)])
                if score[ix(j)] > best:
                    best, entering = score[ix(j)], j
            block_score[block] = largest
    lp.work += block_score.size
    return entering


@kernel
def set_aside(lp: Simplex, variable: int) -> None:
    """Pass over a variable until it is next scored."""
    lp.score[variable], lp.block_score[variable >> BLOCK_BITS] = 0.0, -1.0


@kernel
def measure_edge(lp: Simplex, entering: int) -> None:
    """Replace the entering variable's reduced cost and weight by their values from `lp.column`."""
    rates, listed, basis, reference = lp.column.value, lp.column.index, lp.basis, lp.reference
    cost, penalty, side = lp.cost, lp.penalty, lp.side
    reduced, weight = cost[entering], float(reference[entering])
    for k in range(lp.column.count):
        rate, j = rates[ix(listed[k])], ix(basis[ix(listed[k])])
        reduced -= rate * (cost[j] + side[j] * penalty[j] if side[j] else cost[j])
        weight += reference[j] * rate * rate
    lp.edge_weight, weight = weight, max(weight, LEAST_WEIGHT)
    lp.bad_weights += not 1.0 / BAD_WEIGHT < lp.weight[entering] / weight < BAD_WEIGHT
    lp.reduced[entering], lp.weight[entering] = reduced, weight


@kernel
def form_tableau(lp: Simplex) -> None:
    """`lp.tableau`, which was clear, becomes the nonbasic entries of [A  −I]ᵀ `lp.row`."""
    starts, columns, values, position = lp.row_starts, lp.row_columns, lp.row_values, lp.position
    multipliers, rows, entries = lp.row.value, lp.row.index, lp.tableau.value
    listed = lp.tableau.index
    n, count, work = lp.starts.size - 1, 0, 0
    for turn in range(lp.row.count):
        i = rows[turn]
        multiplier = multipliers[ix(i)]
        if position[ix(n + i)] == NONE:
            entries[ix(n + i)], listed[ix(count)] = -multiplier, n + i
            count += 1
        work += 1 + starts[ix(i + 1)] - starts[ix(i)]
        for k in range(ix(starts[ix(i)]), ix(starts[ix(i + 1)])):
            j = ix(columns[k])
            if position[j] == NONE:
                listed[ix(count)] = j
                count += entries[j] == 0.0
                total = entries[j] + multiplier * values[k]
                entries[j] = total if total != 0.0 else CANCELLED
    lp.tableau.count = count
    lp.work += work


@kernel
def subtract_tableau(lp: Simplex, factor: float) -> None:
    """Subtract factor · `lp.tableau` from the reduced costs."""
    reduced, entries, listed = lp.reduced, lp.tableau.value, lp.tableau.index
    for k in range(lp.tableau.count):
        reduced[ix(listed[k])] -= factor * entries[ix(listed[k])]


@kernel
def prepare_weights(lp: Simplex) -> None:
    """Before an exchange: `lp.overlap` times a column becomes that edge's product with this one."""
    clear(lp.overlap)
    rates, listed, basis, reference = lp.column.value, lp.column.index, lp.basis, lp.reference
    overlap, kept, count = lp.overlap.value, lp.overlap.index, 0
    for k in range(lp.column.count):
        i = listed[k]
        if reference[ix(basis[ix(i)])]:
            overlap[ix(i)], kept[ix(count)] = rates[ix(i)], i
            count += 1
    lp.overlap.count = count
    solve_sparse_transposed(lp.lu, lp.overlap)


@kernel
def update_weights(lp: Simplex, entering: int, pivot: float) -> float:
    """Update the weights of the edges in `lp.tableau`. Returns the leaving variable's weight."""
    starts, rows, values, overlap = lp.starts, lp.rows, lp.values, lp.overlap.value
    weight, reference, entries, listed = lp.weight, lp.reference, lp.tableau.value, lp.tableau.index
    n, length = starts.size - 1, lp.edge_weight
    for turn in range(lp.tableau.count):
        j = listed[turn]
        if lp.lower[j] == lp.upper[j] and not lp.elastic:
            continue
        ratio, product = entries[ix(j)] / pivot, 0.0
        if j >= n:
            product = -overlap[ix(j - n)]
        else:
            for k in range(ix(starts[ix(j)]), ix(starts[ix(j + 1)])):
                product += values[k] * overlap[ix(rows[k])]
        least = max(reference[ix(j)] + reference[entering] * ratio * ratio, LEAST_WEIGHT)
        weight[ix(j)] = max(weight[ix(j)] + ratio * (ratio * length - 2.0 * product), least)
    return max(length / pivot**2, LEAST_WEIGHT)
