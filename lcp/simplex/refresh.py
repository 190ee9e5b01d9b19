"""Computing the factors, the basic values and the reduced costs anew, free of drift."""

import numpy as np

from lcp.compiler.jit import Indices, ix, kernel
from lcp.linalg.lu.factors import factorize
from lcp.linalg.lu.solve import solve, solve_transposed
from lcp.linalg.ordering import NONE
from lcp.linalg.sparse import add_transposed, multiply
from lcp.simplex.pricing import rescore_all
from lcp.simplex.state import Simplex

ROUNDING = 1e-12  # a basic value is uncertain by this fraction of its size, beyond the tolerance
WORK_PER_ENTRY, WORK_PER_VARIABLE = 4.0, 20.0  # the cost of a refresh, in visits to an entry


@kernel
def solve_for_basics(lp: Simplex) -> None:
    value, basis, residual, n = lp.value, lp.basis, lp.lu.scratch, lp.starts.size - 1
    for _ in range(2):  # the second pass is iterative refinement
        multiply(lp.row_starts, lp.row_columns, lp.row_values, value, residual)
        for i in range(basis.size):
            residual[i] -= value[n + i]
        solve(lp.lu, residual)
        for i in range(basis.size):
            value[ix(basis[i])] -= residual[i]
            residual[i] = 0.0


@kernel
def _find_sides(lp: Simplex) -> bool:
    """A variable keeps its side while it is near that piece. False if a hard bound is violated."""
    lower, upper, value, side, penalty = lp.lower, lp.upper, lp.value, lp.side, lp.penalty
    feasible = True
    for j in lp.basis:
        margin = 2.0 * lp.tolerance + ROUNDING * abs(value[j])
        lowest = -1 if value[j] <= lower[j] + margin else int(value[j] > upper[j] + margin)
        highest = 1 if value[j] >= upper[j] - margin else -int(value[j] < lower[j] - margin)
        side[j] = min(max(side[j], lowest), highest)
        if not abs(value[j]) < np.inf or (side[j] != 0 and penalty[j] == np.inf):
            feasible = False
    return feasible


@kernel
def price(lp: Simplex, passes: int) -> None:
    """The reduced costs. A second pass is iterative refinement."""
    cost, penalty, side, reduced, basis = lp.cost, lp.penalty, lp.side, lp.reduced, lp.basis
    duals, n = lp.lu.scratch, lp.starts.size - 1
    for j in range(cost.size):
        reduced[j] = cost[j] + side[j] * penalty[j] if side[j] else cost[j]
    for _ in range(passes):
        for i in range(basis.size):
            duals[i] = reduced[ix(basis[i])]
        solve_transposed(lp.lu, duals)
        add_transposed(lp.row_starts, lp.row_columns, lp.row_values, -1.0, duals, reduced)
        for i in range(basis.size):
            reduced[n + i] += duals[i]
    for i in range(basis.size):
        duals[i] = reduced[ix(basis[i])] = 0.0


@kernel
def _refresh_work(lp: Simplex) -> float:
    return WORK_PER_ENTRY * lp.values.size + WORK_PER_VARIABLE * lp.value.size


@kernel
def factorize_basis(lp: Simplex, candidates: Indices) -> None:
    """The basis becomes m independent columns among the candidates."""
    position, basis = lp.position, lp.basis
    lp.lu = factorize(lp.starts, lp.rows, lp.values, candidates, basis, lp.threshold)
    lp.work += lp.lu.build_work
    lp.lu.build_work += _refresh_work(lp)
    for j in range(position.size):
        position[j] = NONE
    for i in range(basis.size):
        position[ix(basis[i])] = i


@kernel
def refresh(lp: Simplex, refactorize: bool) -> bool:
    """False if the basic values violate a hard bound, or are not finite."""
    if refactorize:
        factorize_basis(lp, lp.basis)
    position, value, side, lower, upper = lp.position, lp.value, lp.side, lp.lower, lp.upper
    lp.work += _refresh_work(lp)
    for j in range(position.size):
        # A repair of the basis can drop a variable that is out of bounds.
        overrun = max(lower[j] - value[j], value[j] - upper[j])
        if position[j] == NONE and (side[j] != 0 or overrun > 2.0 * lp.tolerance):
            value[j], side[j] = min(max(value[j], lower[j]), upper[j]), 0
    solve_for_basics(lp)
    if not _find_sides(lp):
        return False
    price(lp, 2)
    rescore_all(lp, lp.reference_work < 0.0)
    lp.fresh, lp.forgone = True, 0.0
    return True
