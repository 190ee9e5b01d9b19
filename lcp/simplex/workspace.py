"""Python's side of the active-set method: the scaled problem, its starts, and its phases."""

import enum
from collections.abc import Callable

import numpy as np

from lcp.compiler.jit import Flags, Indices, Vector
from lcp.linalg.lu.factors import THRESHOLD, factorize
from lcp.linalg.lu.select import select_basis
from lcp.linalg.sparse import multiply, transpose
from lcp.simplex.iteration import INACCURATE, LOST, OPTIMAL, PAUSED, UNBOUNDED, iterate
from lcp.simplex.refresh import ROUNDING
from lcp.simplex.state import Compressed, Simplex, new_simplex

FEASIBILITY = 1e-9  # of a variable or row, once the matrix is scaled to entries near 1
# When rounding breaks feasibility, the tolerance grows tenfold. It gets so many attempts.
ATTEMPTS = 4
LARGEST_COLUMN_SCALE = 2.0**10  # more would let one cost drown the others
ON_BOUND_WEIGHT = 1e-2  # a crash basis prefers variables with room to move both ways
OVERRUN_CUT = 0.01  # after a spell of steps that gained nothing
STEPS, STEPS_PER_VARIABLE = 10_000, 50  # far more than any solve that makes progress


class Outcome(enum.Enum):
    """STOPPED: `proceed` said so. STALLED: rounding errors allowed no verdict."""

    OPTIMAL, INFEASIBLE, UNBOUNDED, STOPPED, STALLED = range(5)


_VERDICTS = {
    OPTIMAL: Outcome.OPTIMAL,
    UNBOUNDED: Outcome.UNBOUNDED,
    LOST: Outcome.INFEASIBLE,
    INACCURATE: Outcome.STALLED,
}


def _power_of_two(largest: Vector) -> Vector:
    """Factors that bring `largest` to [1, 2), and cause no rounding."""
    return np.where(largest > 1e-150, np.ldexp(2.0, -np.frexp(largest.clip(1e-150))[1]), 1.0)


class Workspace:
    """The kernels work on z = [x; A x] divided by `scale`, in arrays that this object shares."""

    simplex: Simplex

    def __init__(self, matrix: Compressed, n: int) -> None:
        starts, columns, values = self.matrix = matrix[0].copy(), matrix[1].copy(), matrix[2].copy()
        self.n, m = n, starts.size - 1
        rows = np.repeat(np.arange(m), np.diff(starts))
        largest = np.zeros(n + m)
        np.maximum.at(largest[n:], rows, abs(values))
        row_factors = _power_of_two(largest[n:])
        values = values * row_factors[rows]
        np.maximum.at(largest, columns, abs(values))
        column_factors = np.minimum(_power_of_two(largest[:n]), LARGEST_COLUMN_SCALE)
        values *= column_factors[columns]
        self.scale = np.concatenate([column_factors, 1 / row_factors])
        column_starts, column_rows, source = transpose(starts, columns, n)
        self.by_rows = starts, columns, values
        self.by_columns = column_starts, column_rows, values[source]
        self.table = np.zeros((6, n + m))
        self.lower, self.upper, self.cost, self.penalty, self.value, self.reduced = self.table
        self.side = np.zeros(n + m, np.int8)
        self.basis = np.arange(n, n + m)
        self.iterations = self.last_step = 0
        self.tolerance = FEASIBILITY
        self.proceed: Callable[[], bool] | None = None

    def pose(self, lower: Vector, upper: Vector, x: Vector, working: Flags | None) -> None:
        """Set the bounds. Start from x, with the `working` variables and rows on their bounds."""
        n = self.n
        self.lower[:], self.upper[:] = lower / self.scale, upper / self.scale
        self.value[:n] = np.clip(x / self.scale[:n], self.lower[:n], self.upper[:n])
        multiply(*self.by_rows, self.value, self.value[n:])
        if working is not None:
            bound = np.where(working < 0, self.lower, self.upper)
            np.copyto(self.value, bound, where=(working != 0) & np.isfinite(bound))
        self.tolerance = FEASIBILITY
        self.last_step = self.iterations + STEPS + STEPS_PER_VARIABLE * self.value.size

    def crash(self) -> Indices:
        """Phase 0: a well-conditioned basis that has the equality rows in the working set."""
        n, weights = self.n, (self.lower < self.upper).astype(float)
        if not weights[n:].all():
            inside = (self.lower[:n] < self.value[:n]) & (self.value[:n] < self.upper[:n])
            weights[:n] *= np.where(inside, 1.0, ON_BOUND_WEIGHT)
            select_basis(*self.by_columns, weights, self.basis)
        return self.basis

    def factorize(self, basis: Indices) -> None:
        lu = factorize(*self.by_columns, basis, self.basis, THRESHOLD)
        self.simplex = new_simplex(
            self.by_rows, self.by_columns, self.table.reshape(-1), self.side, self.basis, lu
        )

    def descend(self, cost: Vector | None, penalty: Vector | float, elastic: bool) -> Outcome:
        """Minimize one piecewise linear objective. INFEASIBLE means that a hard bound broke."""
        self.cost[:], self.penalty[:], self.side[:] = 0.0 if cost is None else cost, penalty, 0
        downhill = np.where(self.cost > 0, self.lower, self.upper)
        bounded = bool(np.isfinite(downhill[self.cost != 0]).all())
        restart, overrun, lowest, moves_before = True, self.tolerance, np.inf, -1
        while True:
            outcome, self.iterations, moves = iterate(
                self.simplex, restart, elastic, bounded, self.tolerance, overrun
            )
            if outcome != PAUSED:
                break
            if self.proceed is not None and not self.proceed():
                return Outcome.STOPPED
            if self.iterations > self.last_step:
                return Outcome.STALLED
            # Overruns can undo the gains of tiny steps, and so cycle. Without them, none can.
            objective = self._objective()
            restart = moves != moves_before and not objective < lowest
            lowest, moves_before = min(lowest, objective), moves
            if restart:
                self.side[:], overrun = 0, overrun * OVERRUN_CUT
        return _VERDICTS[outcome]

    def _objective(self) -> float:
        bent = np.flatnonzero(self.side)
        distance = abs(self.value[bent] - self.value[bent].clip(self.lower[bent], self.upper[bent]))
        return float((self.cost * self.value).sum() + (self.penalty[bent] * distance).sum())

    def settle(self) -> bool:
        """Put the nonbasic variables that overran their bounds back. True if there were any."""
        nearest = np.clip(self.value, self.lower, self.upper)
        nearest[self.basis] = self.value[self.basis]
        moved = bool((nearest != self.value).any())
        self.value[:] = nearest
        return moved

    def minimize(self, cost: Vector | None, penalty: Vector, elastic: bool) -> Outcome:
        """Phase 1 until the hard bounds hold, then phase 2."""
        hard = np.isinf(penalty)
        for _ in range(ATTEMPTS):
            self.settle()
            outcome = self.descend(cost, penalty, elastic)
            if outcome is Outcome.INFEASIBLE:
                outcome = self.descend(None, hard.astype(float), elastic)
                if outcome is not Outcome.OPTIMAL:
                    return Outcome.STALLED if outcome is Outcome.INFEASIBLE else outcome
                overrun = np.maximum(self.lower - self.value, self.value - self.upper)
                if (hard & (overrun > self.margin())).any():
                    if not elastic:
                        return Outcome.INFEASIBLE
                    outcome = Outcome.INFEASIBLE  # x alone can always be feasible: this is rounding
                else:
                    outcome = self.descend(cost, penalty, elastic)
            if outcome is Outcome.OPTIMAL and self.settle():
                outcome = self.descend(cost, penalty, elastic)
            if outcome is not Outcome.INFEASIBLE:
                return outcome
            self.tolerance *= 10
        return Outcome.STALLED

    def margin(self) -> Vector:
        """By how much each variable may be outside its bounds and still count as inside."""
        return 2 * self.tolerance + ROUNDING * abs(self.value)
