"""One quadratic program with a diagonal Hessian, on the default method's own kernels."""

import numpy as np

from lcp.compiler.jit import Vector
from lcp.core.evaluator import Sparse
from lcp.core.oracle import Channel, served
from lcp.descent import loop
from lcp.descent.solver import Solver
from lcp.qp.quadratic import SOLVED
from slcp.core.filter import Filter
from slcp.robinson.secant import kernels, search
from slcp.robinson.secant.trial import new_trial

ACCURACY = 1e-9


def solve_program(
    diagonal: Vector, g: Vector, rows: Sparse, lower: Vector, upper: Vector
) -> tuple[Vector, Vector] | None:
    """The least of gᵀd + ½ dᵀDd with lower <= [d; A d] <= upper, and the rows' multipliers."""
    n, m = g.size, rows.starts.size - 1
    channel, x, c = Channel(n, m), np.zeros(n), np.zeros(m)
    with served(channel, lambda request: True):
        solver = Solver(
            channel, *rows[:2], lower, upper, np.ones(m, np.int8), 1.0, ACCURACY, ACCURACY, x, g
        )
        solver.memory().learned.diagonal[:] = diagonal
        trial = new_trial(solver.state, c, c, True)
        kernels.arrive(trial, x, 0.0, c, g, rows.values, 0.0, 0.0, False)
        task = trial, loop.DIRECT, 0, Filter(np.inf).entries, 0.0, 0.0
        solved = solver.attend(search.advance, *task)[0] == SOLVED
    return (solver.step[:n].copy(), solver.multipliers.copy()) if solved else None
