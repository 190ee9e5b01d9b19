"""Exchanges of basic and free variables, which keep the null space well conditioned."""

from lcp.compiler.jit import ix, kernel
from lcp.linalg.lu.select import scatter_value, select_basis
from lcp.linalg.lu.solve import solve, solve_column, solve_row
from lcp.linalg.lu.storage import clear, zeros
from lcp.linalg.ordering import NONE, widen
from lcp.ritz.state import Subproblem
from lcp.ritz.sweep import remeasure
from lcp.simplex.iteration import exchange, update_factors
from lcp.simplex.pricing import form_tableau, measure_edge
from lcp.simplex.refresh import factorize_basis
from lcp.simplex.state import Simplex

CRAMPED = 0.01  # in choosing a basis, the weight on the pivot of a variable at its bound
LARGE_RATE = 2.0  # a basic variable that moves this much faster than a free one changes places
NEARLY_FASTEST = 0.25  # of the largest rate: slower ones stay, as one bad pivot may explain all
WORK_PER_ENTRY = 10.0  # the work allowed for exchanges after a step: about what the step cost
SPOILED = 3.0  # the growth of B⁻¹N, from one linearization to another, that calls for a new basis
NEWCOMER = 0.5  # in a new basis, the weight on a nonbasic variable's pivot, so that few change


@kernel
def best_pivot(lp: Simplex, position: int, step: float) -> tuple[int, float]:
    """The free variable that best replaces a basic one, and its pivot. Those with less room than
    `step` count for less, since they would soon block in their turn."""
    solve_row(lp.lu, position, lp.row)
    form_tableau(lp)
    entries, listed, value, lower = lp.tableau.value, lp.tableau.index, lp.value, lp.lower
    upper = lp.upper
    entering, best = NONE, 0.0
    for k in range(lp.tableau.count):
        j = widen(listed[k])
        room = min(value[j] - lower[j], upper[j] - value[j])
        merit = abs(entries[j]) * (1.0 if room >= step else max(room / step, CRAMPED))
        if room > 0.0 and merit > best and j < lp.starts.size - 1:
            entering, best = j, merit
    clear(lp.tableau)
    return entering, best


@kernel
def swap(lp: Simplex, entering: int, position: int) -> bool:
    """An exchange that moves nothing. False if the factors refuse it."""
    solve_column(lp.lu, lp.starts, lp.rows, lp.values, entering, lp.column)
    measure_edge(lp, entering)
    if not update_factors(lp, position):
        return False
    exchange(lp, entering, position)
    return True


@kernel
def fastest_basic(state: Subproblem) -> tuple[int, float]:
    """The position and the rate of the basic variable, not a row, that the direction moves most."""
    direction, basis, n = state.direction, state.lp.basis, state.trial.size
    position, fastest = NONE, 0.0
    for i in range(basis.size):
        if basis[i] < n and abs(direction[ix(basis[i])]) > fastest:
            position, fastest = i, abs(direction[ix(basis[i])])
    return position, fastest


@kernel
def improve_basis(state: Subproblem, step: float) -> bool:
    """Free the basic variables that the last step moved far more than any free one.

    Large entries of B⁻¹N make the reduced Hessian ill-conditioned, and each exchange multiplies
    |det B| by one of them. True if any was made.
    """
    lp, direction, n = state.lp, state.direction, state.trial.size
    first, rate = fastest_basic(state)
    if rate <= LARGE_RATE:
        return False
    least, exchanged = max(LARGE_RATE, NEARLY_FASTEST * rate), False
    most_work = lp.lu.work + WORK_PER_ENTRY * (lp.values.size + lp.value.size)
    for turn in range(lp.basis.size):
        i = (first + turn) % lp.basis.size
        if lp.basis[i] < n and abs(direction[lp.basis[i]]) >= least and lp.lu.work < most_work:
            entering, pivot = best_pivot(lp, i, step)
            if not (pivot > LARGE_RATE and swap(lp, entering, i)):
                break
            exchanged = True
    return exchanged


@kernel
def _growth(lp: Simplex) -> float:
    """How much faster than the free variables a basic one moves, in a random direction."""
    starts, rows, values, n = lp.starts, lp.rows, lp.values, lp.starts.size - 1
    probe = lp.lu.scratch
    for j in range(n):
        if lp.position[j] == NONE and lp.lower[j] < lp.value[j] < lp.upper[j]:
            rate = 2.0 * scatter_value(j) - 1.0
            for k in range(ix(starts[j]), ix(starts[j + 1])):
                probe[ix(rows[k])] += rate * values[k]
    solve(lp.lu, probe)
    fastest = 1.0
    for i in range(probe.size):
        fastest, probe[i] = max(fastest, abs(probe[i]) if lp.basis[i] < n else 0.0), 0.0
    return fastest


@kernel
def renew_basis(state: Subproblem) -> None:
    """Choose the basic variables afresh if new rows have spoiled them. The working set stays."""
    lp, n, growth = state.lp, state.trial.size, _growth(state.lp)
    if growth > SPOILED * state.growth:
        weights = zeros(lp.value.size)
        for j in range(weights.size):
            inside = lp.lower[j] < lp.value[j] < lp.upper[j]
            if lp.position[j] != NONE:
                weights[j] = 1.0 if inside or j >= n else CRAMPED
            elif inside and j < n:
                weights[j] = NEWCOMER
        select_basis(lp.starts, lp.rows, lp.values, weights, lp.basis)
        factorize_basis(lp, lp.basis)
        state.growth = growth = _growth(lp)
        remeasure(state.sweep)
    state.growth = min(state.growth, growth)
