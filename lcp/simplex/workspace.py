"""Python's side of the active-set method: the scaled problem, and its one way into the kernels."""

from collections.abc import Callable

import numpy as np

from lcp.compiler.jit import Flags, Vector, kernel
from lcp.core.oracle import Channel, Oracle, new_oracle, served
from lcp.linalg.sparse import multiply
from lcp.simplex.dual import approach
from lcp.simplex.phases import minimize
from lcp.simplex.refresh import ROUNDING, factorize_basis
from lcp.simplex.start import crash, load
from lcp.simplex.state import FEASIBILITY, STOPPED, TABLE_ROWS, Compressed, Simplex, new_simplex

COLD, WARM, HOT = range(3)  # a solve starts with nothing, with a basis, or with its factors too
LARGEST_COLUMN_SCALE = 2.0**10  # more would let one cost drown the others


@kernel
def _solve(lp: Simplex, oracle: Oracle, start: int, elastic: bool) -> tuple[int, int, float]:
    """Returns the outcome, the number of steps, and the tolerance that was kept."""
    lp.elastic, lp.tolerance, before = elastic, FEASIBILITY, lp.iterations
    if start == COLD and elastic:  # dual steps do best from the slacks, whose weights are exact
        crash(lp)
    if start != HOT:
        factorize_basis(lp, lp.basis)
    if not elastic:
        approach(lp, oracle)
    outcome = STOPPED if oracle.stopped else minimize(lp, oracle)
    return outcome, lp.iterations - before, lp.tolerance


class Workspace:
    """The kernels work on z = [x; A x] divided by `scale`, in arrays that this object shares."""

    def __init__(self, matrix: Compressed, n: int) -> None:
        starts, columns, values = self.matrix = matrix[0].copy(), matrix[1].copy(), matrix[2].copy()
        self.n, m = n, starts.size - 1
        table = np.zeros((TABLE_ROWS, n + m))
        self.scale, self.lower, self.upper, self.cost, self.penalty = table[:5]
        self.value, self.reduced = table[5:]
        self.side = np.zeros(n + m, np.int8)
        self.basis = np.arange(n, n + m)
        self.simplex = new_simplex(starts, columns, table.reshape(-1), self.side, self.basis)
        load(self.simplex, values, LARGEST_COLUMN_SCALE)
        self.start, self.iterations, self.tolerance = COLD, 0, FEASIBILITY

    def pose(self, lower: Vector, upper: Vector, x: Vector, working: Flags | None) -> None:
        """Set the bounds. Start from x, with the `working` variables and rows on their bounds."""
        n = self.n
        self.lower[:], self.upper[:] = lower / self.scale, upper / self.scale
        self.value[:n] = x.clip(lower[:n], upper[:n])
        multiply(*self.matrix, self.value, self.value[n:])
        self.value /= self.scale
        if working is not None:
            bound = np.where(working < 0, self.lower, self.upper)
            np.copyto(self.value, bound, where=(working != 0) & np.isfinite(bound))

    def minimize(
        self, cost: Vector | float, penalty: Vector | float, elastic: bool,
        proceed: Callable[[], bool] | None,
    ) -> int:  # fmt: skip
        self.cost[:], self.penalty[:], channel = cost, penalty, Channel(0, 0)
        with served(channel, lambda _: proceed is None or proceed()):
            oracle = new_oracle(*channel.buffers)
            outcome, self.iterations, self.tolerance = _solve(
                self.simplex, oracle, self.start, elastic
            )
        self.start = HOT
        return outcome

    def margin(self) -> Vector:
        """By how much each variable may be outside its bounds and still count as inside."""
        return 2 * self.tolerance + ROUNDING * abs(self.value)
