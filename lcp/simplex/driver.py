"""Linear programs and L1 problems over lower ≤ [x; A x] ≤ upper, by pivoting.

This interface is internal and checks nothing. A is (starts, columns, values) in compressed rows,
with int64 indices, finite values and no duplicates. `lower` and `upper` have n + m entries, which
may be infinite, with lower ≤ upper. `x0` is finite; it need be neither feasible nor a vertex, and
a variable that no step moves stays there. No argument is changed.

`start`, an earlier solution with the same n and m, replaces `x0` and supplies its working set.
If A is unchanged the start is *hot* and also takes over the factors and the edge weights, which
one later solve can do. Otherwise it is *warm*. `proceed()` is called every few milliseconds, and
False ends the solve as STOPPED. Ctrl-C is seen as often.
"""

import enum
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from lcp.compiler.jit import Flags, Indices, Vector
from lcp.linalg.sparse import multiply
from lcp.simplex import state
from lcp.simplex.state import Compressed
from lcp.simplex.workspace import WARM, Workspace

__all__ = ["Outcome", "Solution", "least_violation", "linear_program"]


class Outcome(enum.Enum):
    """STOPPED: `proceed` said so. STALLED: rounding errors allowed no verdict."""

    OPTIMAL, INFEASIBLE, UNBOUNDED = state.OPTIMAL, state.INFEASIBLE, state.UNBOUNDED
    STOPPED, STALLED = state.STOPPED, state.INACCURATE


@dataclass(eq=False)
class Solution:
    """Arrays of n + m entries have the variables first, and then the rows.

    At an OPTIMAL solution, cost = Aᵀy + z with `multipliers` = [z; y], which are positive on a
    lower bound and negative on an upper bound. For the L1 problem the cost is 0, |y| ≤ weights,
    and y = −violated · weights in the violated rows. After any other outcome they are 0.
    """

    outcome: Outcome
    x: Vector  # always within its bounds
    rows: Vector  # A x
    objective: float  # cost · x, or the weighted sum of violations
    multipliers: Vector
    working: Flags  # n + m: −1 held on its lower bound or an equality, 1 on its upper bound, else 0
    violated: Flags  # m, the set J: −1 for a row below its bounds, 1 above, else 0
    iterations: int
    basis: Indices = field(repr=False)
    workspace: list[Workspace] = field(repr=False)  # emptied by the hot start that takes it


def linear_program(
    starts: Indices,
    columns: Indices,
    values: Vector,
    lower: Vector,
    upper: Vector,
    cost: Vector,
    x0: Vector,
    *,
    start: Solution | None = None,
    proceed: Callable[[], bool] | None = None,
) -> Solution:
    """Minimize cost · x.

    UNBOUNDED comes with a feasible x. INFEASIBLE comes with the point where phase 1 ended: pass
    the solution as `start` to `least_violation` to go on from there.
    """
    space = _prepare((starts, columns, values), lower, upper, x0, start)
    scaled = np.zeros(lower.size)
    scaled[: x0.size] = cost * space.scale[: x0.size]
    unit = abs(scaled).max(initial=0.0) or 1.0
    outcome = space.minimize(scaled / unit, np.inf, False, proceed)
    solution = _solution(space, Outcome(outcome), lower, upper, unit)
    solution.objective = float(cost @ solution.x)
    return solution


def least_violation(
    starts: Indices,
    columns: Indices,
    values: Vector,
    lower: Vector,
    upper: Vector,
    x0: Vector,
    weights: Vector | None = None,
    *,
    start: Solution | None = None,
    proceed: Callable[[], bool] | None = None,
) -> Solution:
    """Minimize Σ weights · (distance of each row from its bounds), with x inside its bounds.

    The weights are positive, and 1 by default. OPTIMAL means that the minimum was found: the rows
    are feasible if `violated` is all zero. A row that lies on its bound is never in `violated`,
    though its multiplier may be at the limit.
    """
    space, n = _prepare((starts, columns, values), lower, upper, x0, start), x0.size
    weights = np.ones(lower.size - n) if weights is None else weights
    scaled = weights * space.scale[n:]
    unit = scaled.max(initial=0.0) or 1.0
    penalty = np.concatenate([np.full(n, np.inf), scaled / unit])
    outcome = space.minimize(0.0, penalty, True, proceed)
    solution = _solution(space, Outcome(outcome), lower, upper, unit)
    solution.objective = float(
        weights @ abs(solution.rows - solution.rows.clip(lower[n:], upper[n:]))
    )
    return solution


def _prepare(
    matrix: Compressed, lower: Vector, upper: Vector, x0: Vector, start: Solution | None
) -> Workspace:
    if start is None:
        space = Workspace(matrix, x0.size)
        space.pose(lower, upper, x0, None)
    else:
        taken = _take_workspace(start, matrix)
        space = taken or Workspace(matrix, x0.size)
        space.pose(lower, upper, start.x, start.working)
        if taken is None:
            space.basis[:], space.start = start.basis, WARM
    return space


def _take_workspace(start: Solution, matrix: Compressed) -> Workspace | None:
    try:
        space = start.workspace.pop()  # atomic, so two threads never share one
    except IndexError:
        return None
    return space if all(map(np.array_equal, space.matrix, matrix)) else None


def _solution(
    space: Workspace, outcome: Outcome, lower: Vector, upper: Vector, unit: float
) -> Solution:
    n = space.n
    x = np.nan_to_num(space.value[:n] * space.scale[:n]).clip(lower[:n], upper[:n])
    rows = np.empty(lower.size - n)
    multiply(*space.matrix, x, rows)
    working = np.where(space.value <= space.lower, -1, space.value >= space.upper).astype(np.int8)
    working[space.basis] = 0
    multipliers = np.zeros(lower.size)
    if outcome is Outcome.OPTIMAL:
        slopes = space.side * np.where(space.side != 0, space.penalty, 0.0)
        multipliers = (space.reduced - slopes) * (unit / space.scale)
    margin = space.margin()[n:] * space.scale[n:]
    violated = (rows > upper[n:] + margin).astype(np.int8) - (rows < lower[n:] - margin)
    steps, basis = space.iterations, space.basis.copy()
    return Solution(outcome, x, rows, 0.0, multipliers, working, violated, steps, basis, [space])
