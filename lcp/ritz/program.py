"""The linear program that sets the multipliers: minimize gᵀd over the subproblem's polyhedron."""

import numpy as np

from lcp.compiler.jit import kernel
from lcp.linalg.dense import copy, dot, largest
from lcp.ritz.objective import value_here
from lcp.ritz.pose import read_multipliers
from lcp.ritz.state import Subproblem
from lcp.simplex.dual import approach
from lcp.simplex.phases import minimize
from lcp.simplex.refresh import factorize_basis, refresh
from lcp.simplex.state import OPTIMAL

# Beyond this work the program is given up, and the multipliers of its first basis stand.
WORK, WORK_PER_ENTRY = 1e6, 200.0
NEARLY_LINEAR = 0.5  # start at the LP's vertex if φ achieves this much of the predicted decrease


@kernel
def _go_back(state: Subproblem) -> None:
    lp = state.lp
    copy(state.start, lp.value)
    factorize_basis(lp, state.start_basis)
    lp.side[:] = 0
    lp.reference_work = -np.inf
    refresh(lp, False)


@kernel
def linear_program(state: Subproblem) -> None:
    """Solve it, starting from the first feasible point."""
    lp, unit = state.lp, largest(state.gradient)
    if unit == 0.0:
        return
    copy(lp.value, state.start)
    for i in range(lp.basis.size):
        state.start_basis[i] = lp.basis[i]
    for j in range(state.gradient.size):
        lp.posed_cost[j] = state.gradient[j] / unit
    lp.most_work = lp.work + WORK + WORK_PER_ENTRY * (lp.values.size + lp.value.size)
    approach(lp, state.oracle)
    state.at_vertex = lp.work <= lp.most_work and minimize(lp, state.oracle) == OPTIMAL
    if state.at_vertex:
        read_multipliers(state, unit)
    else:
        _go_back(state)


@kernel
def choose_start(state: Subproblem) -> None:
    """Stay at the program's vertex only if φ is nearly linear that far."""
    first, last = dot(state.gradient, state.start), dot(state.gradient, state.lp.value)
    wanted, state.at_vertex = state.first_value + first + NEARLY_LINEAR * (last - first), False
    if not value_here(state) <= wanted:
        _go_back(state)
