"""One step of either kind: the ratio test, the line search, and the change of the working set."""

import numpy as np

from lcp.compiler.jit import kernel
from lcp.linalg.lu.solve import solve_column
from lcp.linalg.ordering import NONE, widen
from lcp.ritz.direction import LONGEST_MOVE, aim, longest_step, spread_edge
from lcp.ritz.exchange import best_pivot, fastest_basic, improve_basis, swap
from lcp.ritz.line_search import search
from lcp.ritz.state import Subproblem
from lcp.ritz.sweep import Sweep, compute_values, remeasure
from lcp.simplex.degeneracy import is_on_bound
from lcp.simplex.iteration import find_end, follow_edge, hold
from lcp.simplex.pricing import measure_edge
from lcp.simplex.ratio import choose_breakpoint, list_breakpoints
from lcp.simplex.refresh import price
from lcp.simplex.state import MOVED as FOLLOWED
from lcp.simplex.state import Simplex

# What came of a step. PIVOTED: only the working set changed. REFUSED: the factors are inaccurate.
MOVED, PIVOTED, REFUSED, FAILED = range(4)

NEGLIGIBLE = 1e-12  # of the size of x: a step to a bound this near is taken with no evaluation
LANDING = 4 * np.finfo(float).eps  # a variable this near a bound, relative to its move, lands on it
SPREAD = 100.0  # a Ritz value this far below the largest gives a long step


@kernel
def end_sweep(state: Subproblem, sweep: Sweep) -> None:
    compute_values(sweep, state.lp.position, state.shape)
    state.reference = state.value


@kernel
def _curvature(sweep: Sweep) -> float:
    """The next Ritz value, or 0 if there is none."""
    return sweep.values[sweep.left - 1] if sweep.left > 0 else 0.0


@kernel
def _after_search(state: Subproblem, sweep: Sweep, cut: bool, exchanged: bool) -> None:
    """Use up a Ritz value. The rest survive a basis exchange, but not a step that was cut."""
    sweep.left = max(sweep.left - 1, 0)
    if exchanged:
        remeasure(sweep)
        state.reference = state.value
    if cut or sweep.left == 0:
        end_sweep(state, sweep)
    state.jammed = False
    price(state.lp, 1)


@kernel
def _move(state: Subproblem, step: float) -> None:
    lp, direction = state.lp, state.direction
    value, lower, upper = lp.value, lp.lower, lp.upper
    for j in range(value.size):
        move = step * direction[j]
        new, near = value[j] + move, LANDING * (abs(move) + abs(value[j]))
        end = upper[j] if move > 0.0 else lower[j]
        value[j] = end if abs(new - end) <= near and move != 0.0 else new
    lp.point += 1


@kernel
def _search_in_sweep(state: Subproblem, sweep: Sweep, most: float, slope: float) -> float:
    """A long step often fails only for a trace of the stiff components in the gradient, and a cut
    would bring those back in full. So every second failure is followed by a short step instead."""
    may_repeat = not sweep.repeated and sweep.largest > SPREAD * _curvature(sweep)
    short = state.speed / sweep.largest if may_repeat else np.inf
    step = search(state, sweep, most, slope, short)
    if step < most or sweep.left <= 1:
        sweep.repeated = may_repeat and step < most
    return step


@kernel
def _admit(lp: Simplex, chosen: int, step: float) -> bool:
    """The constraint that was met joins the working set, and a free variable becomes basic."""
    position, bound = widen(lp.breakpoints.position[chosen]), lp.breakpoints.bound[chosen]
    entering, leaving = best_pivot(lp, position, step)[0], widen(lp.basis[position])
    if entering == NONE or not swap(lp, entering, position):
        return False
    hold(lp, leaving, bound)
    return True


@kernel
def steepest_descent_step(state: Subproblem, sweep: Sweep, release: bool) -> int:
    lp, points, curvature = state.lp, state.lp.breakpoints, _curvature(sweep)
    length = 1.0 / curvature if curvature > 0.0 else longest_step(state, release)
    whole, slope = aim(state, length, release)
    if whole == 0.0:
        return FAILED
    list_breakpoints(lp, 1, whole)
    chosen = choose_breakpoint(points, slope, whole)
    most = whole if chosen == NONE else points.step[chosen]
    tiny = most <= NEGLIGIBLE * state.size
    if chosen != NONE and (tiny or is_on_bound(lp, chosen, 1)):
        if release:  # a degenerate point, which Wolfe's method resolves along edges
            state.jammed = True
            return PIVOTED
        _move(state, most)
        remeasure(sweep)
        return PIVOTED if _admit(lp, chosen, whole) else REFUSED
    if tiny and whole < 0.5 * length * state.speed:  # free variables were all but on their bounds
        _move(state, most)
        return PIVOTED
    step = _search_in_sweep(state, sweep, most, slope)
    if step == 0.0:
        return FAILED
    _move(state, step)
    blocked, cut = chosen != NONE and step == most, step < most
    if blocked:
        exchanged = _admit(lp, chosen, whole)
    else:
        exchanged = (cut or sweep.left <= 1) and improve_basis(state, step)
    _after_search(state, sweep, cut, exchanged)
    return REFUSED if blocked and not exchanged else MOVED


@kernel
def edge_step(state: Subproblem, sweep: Sweep, entering: int) -> int:
    lp, curvature, claimed = state.lp, _curvature(sweep), state.lp.reduced[entering]
    solve_column(lp.lu, lp.starts, lp.rows, lp.values, entering, lp.column)
    measure_edge(lp, entering)
    if not claimed * lp.reduced[entering] > 0.0:  # the multiplier was rounding error
        lp.reduced[entering] = 0.0
        return PIVOTED
    slope, rate = -abs(lp.reduced[entering]), spread_edge(state, entering)
    whole = min(-slope / (curvature * rate * rate), LONGEST_MOVE * state.size / rate)
    if not whole < np.inf:
        return FAILED
    chosen, most, virtual = find_end(lp, entering, whole)
    if virtual or (most < whole and most * rate <= NEGLIGIBLE * state.size):
        remeasure(sweep)
        return PIVOTED if follow_edge(lp, entering, chosen, most, virtual) == FOLLOWED else REFUSED
    state.reference = state.value
    step = search(state, sweep, most, slope, np.inf)
    if step == 0.0:
        return FAILED
    blocked = chosen != NONE and step == most
    refused = blocked and follow_edge(lp, entering, chosen, step, False) != FOLLOWED
    if refused or not blocked:
        follow_edge(lp, entering, NONE, step, False)
    inside = lp.lower[entering] < lp.value[entering] < lp.upper[entering]
    if not blocked and inside and entering >= state.trial.size:  # a variable is freed in its place
        refused = not swap(lp, entering, fastest_basic(state)[0])
    _after_search(state, sweep, step < most, blocked or entering >= state.trial.size)
    return REFUSED if refused else MOVED
