"""Exchanges between the basis and the free variables, each chosen by a pivot test."""

from lcp.compiler.jit import ix, kernel
from lcp.linalg.lu.solve import solve_column, solve_row
from lcp.linalg.lu.storage import clear
from lcp.linalg.ordering import NONE, widen
from lcp.ritz.state import Subproblem
from lcp.simplex.iteration import exchange, update_factors
from lcp.simplex.pricing import form_tableau, measure_edge
from lcp.simplex.state import Simplex

CRAMPED = 0.01  # a variable at its bound counts for this share of its pivot
LARGE_RATE = 2.0  # a basic variable that moves this much faster than a free one changes places


@kernel
def best_pivot(lp: Simplex, position: int, step: float) -> tuple[int, float]:
    """The free variable that best replaces a basic one, and its pivot. Those with less room than
    `step` count for less, since they would soon block in their turn."""
    solve_row(lp.lu, position, lp.row)
    form_tableau(lp)
    entries, listed, value, lower, upper = (
        lp.tableau.value,
        lp.tableau.index,
        lp.value,
        lp.lower,
        lp.upper,
    )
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
    """Free a basic variable that the last step moved far more than any free one.

    Large entries of B⁻¹N make the reduced Hessian ill-conditioned, and the exchange multiplies
    |det B| by one of them. True if it was made.
    """
    position, rate = fastest_basic(state)
    if rate <= LARGE_RATE:
        return False
    entering, pivot = best_pivot(state.lp, position, step)
    return pivot > LARGE_RATE and swap(state.lp, entering, position)
