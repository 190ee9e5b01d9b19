"""Python's handle on the compiled state of Fletcher's subproblem solver."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from lcp.compiler.jit import Flags, Indices, Vector, kernel
from lcp.core.oracle import Channel
from lcp.linalg.dense import largest
from lcp.ritz import loop
from lcp.ritz.pose import linearize, set_bounds
from lcp.ritz.state import SHARED_ROWS, Subproblem, new_subproblem
from lcp.ritz.sweep import MEMORY, discard

MEMORY_FORMAT = 1  # of `Solver.stored`, which users keep inside results
MOST_STEPS = 100  # in one subproblem, after which the outer loop looks at its progress
LEAST_SIZE = 1e-16  # of the largest variable: a smaller one is as good as 0
WELL_BELOW = 0.5  # a subproblem aims at this fraction of tol, so that it passes the final test


class Report(NamedTuple):
    """What `loop.advance` returns."""

    outcome: int
    steps: int
    value: float
    length: float
    error: float
    deviation: float


@kernel
def _unused(state: Subproblem) -> int:
    return state.sweep.left


@kernel
def _set_unused(state: Subproblem, count: int) -> None:
    discard(state.sweep)
    state.sweep.left = count


@kernel
def _gradient(state: Subproblem) -> Vector:
    return state.lp.cost[: state.trial.size]


def goal(tol: float, error: float, steepest: float, g: Vector) -> float:
    """The reduced gradient, now `steepest`, at which the first-order `error` should meet tol."""
    unit = min(max(steepest / max(error, tol), 1.0), max(1.0, largest(g)))
    return WELL_BELOW * min(tol * unit, steepest if error > tol else np.inf)


class Solver:
    """Its arrays are shared with the state, and have the names that they have there."""

    def __init__(
        self, channel: Channel, lower: Vector, upper: Vector, linear: Flags, weight: float,
        feas_tol: float,
    ) -> None:  # fmt: skip
        self.n, self.x, self.feas_tol = channel.x.size, channel.x, feas_tol
        m = lower.size - self.n
        table, rows = np.zeros((SHARED_ROWS, lower.size)), np.zeros((4, m))
        flags = np.zeros(2 * lower.size, np.int8)
        self.lower, self.upper = table[-3], table[-2]
        self.lower[:], self.upper[:] = lower, upper
        self.multipliers, self.fixed_multipliers, self.row_costs, self.weights = rows
        self.corner = flags[lower.size : lower.size + self.n]
        self.sides = flags[lower.size + self.n :]
        self.basis, self.values = np.arange(self.n, lower.size), np.ones(MEMORY)
        self._shape, self.own_sizes = np.ones(self.n), False
        self.cold = True  # there is no basis yet
        self._buffers, self._starts = channel.buffers, np.zeros(0, np.int64)
        self._rest = (
            table.ravel(),
            rows.ravel(),
            flags,
            self.basis,
            self.values,
            linear,
            self._shape,
            weight,
        )
        self._unused = 1
        self.state: Any = None

    def linearize(
        self, x: Vector, f: float, c: Vector, g: Vector, starts: Indices, columns: Indices,
        values: Vector,
    ) -> float:  # fmt: skip
        """Take a point, and return the size of x. `reach` must follow."""
        if starts is not self._starts:
            unused = self._count_unused()
            self.state = new_subproblem(self._buffers, starts, columns, *self._rest)
            self._starts = starts
            _set_unused(self.state, unused)
        if self.own_sizes:
            fractions = abs(x) / (largest(x) or 1.0)
            self._shape[:] = np.where(x == 0.0, 1.0, np.maximum(fractions, LEAST_SIZE)) ** 2
        return linearize(self.state, x, f, c, g, values)

    def _count_unused(self) -> int:
        return self._unused if self.state is None else _unused(self.state)

    def bound(self, radius: float, lenient: bool = False) -> None:
        """Pose the trust region, and `lower` and `upper` as they now are."""
        set_bounds(self.state, radius, self.feas_tol, lenient)

    def reach(self) -> Report:
        """A feasible point near the origin, and first-order multipliers there."""
        task, self.cold = loop.CRASH if self.cold else loop.REACH, False
        return self.advance(task)

    def advance(self, task: int, most_steps: int = 0, level: float = 0.0) -> Report:
        return Report(*loop.advance(self.state, task, most_steps, level))

    def gradient(self) -> Vector:
        """∇φ at the point, if no row has a multiplier or a cost."""
        return _gradient(self.state).copy()

    def forget(self, own_sizes: bool = False) -> None:
        """Drop the basis and the Ritz values. With `own_sizes`, later steps move each variable in
        proportion to its size: a last resort when the sizes have come to differ by many digits."""
        self._shape[:], self.own_sizes = 1.0, own_sizes
        self.cold, self.values[0], self._unused = True, 1.0, 1
        if self.state is not None:
            _set_unused(self.state, 1)

    def stored(self, objective: float) -> dict[str, Any]:
        """For a later solve: plain numbers and arrays, so that a pickle names no class.

        `objective` is the factor on f in this solve.
        """
        values = self.values[: self._count_unused()] / objective
        return {"ritz_format": MEMORY_FORMAT, "basis": self.basis.copy(), "ritz_values": values}

    def recall(self, stored: Mapping[str, Any] | None, objective: float) -> None:
        """Load `stored` before the first point. What does not fit this problem is ignored."""
        if stored is None or stored.get("ritz_format") != MEMORY_FORMAT:
            return
        basis, values = np.unique(stored["basis"]), np.sort(stored["ritz_values"])[-MEMORY:]
        if basis.size == self.basis.size and ((basis >= 0) & (basis < self.lower.size)).all():
            self.basis[:], self.cold = basis, False
        if values.size and values[0] >= 0.0 and values[-1] < np.inf:
            self.values[: values.size], self._unused = objective * values, values.size
