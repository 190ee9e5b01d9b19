"""The quadratic program whose solution is the search direction:

    minimize gᵀd + ½ dᵀ(B + damping D) d    subject to    lower <= [d; A d + softness y] <= upper.

A row with softness δ > 0 need not hold: missing it by e costs e² / 2δ. Constraints are numbered
with the n variables first, then the m rows.
"""

import numpy as np

from lcp.compiler.jit import Flags, Vector, kernel, struct
from lcp.core.oracle import Oracle
from lcp.linalg.sparse import add_transposed
from lcp.qp.face import Face

FREE, AT_LOWER, AT_UPPER = 0, -1, 1  # a constraint's place in the working set
SOLVED, INCONSISTENT, UNSETTLED, INTERRUPTED = range(4)


@struct
class Quadratic:
    face: Face
    oracle: Oracle
    g: Vector
    lower: Vector
    upper: Vector
    noise: Vector  # by how much each constraint may be missed
    leeway: Vector  # by how much each row may be missed if the rows cannot all hold
    softness: Vector
    damping: float
    reach: float  # a polyhedron with no point this near counts as empty
    negligible: float  # a decrease that the objective could not show
    side: Flags  # the working set, kept from one program to the next
    estimate: Vector  # row multipliers to start from; they decide those of dependent rows
    factored: bool  # the face's factors are those of `side`
    step: Vector  # the answer: d, then A d
    multipliers: Vector
    image: Vector  # B d, damping included
    base: Vector  # the rest is work space
    r: Vector
    t: Vector
    y: Vector
    low_rank: Vector


@kernel
def new_quadratic(face: Face, oracle: Oracle) -> Quadratic:
    n, m = face.normal.weight.size, face.lengths.size
    return Quadratic(
        face, oracle, np.zeros(n), np.empty(n + m), np.empty(n + m), np.empty(n + m), np.empty(m),
        np.zeros(m), 0.0, np.inf, 0.0, np.zeros(n + m, np.int8), np.zeros(m), False,
        np.zeros(n + m), np.zeros(n + m), np.zeros(n), np.empty(n), np.empty(n), np.empty(m),
        np.empty(m), np.empty(n),
    )  # fmt: skip


@kernel
def proves_empty(qp: Quadratic) -> bool:
    """Whether the rows' multipliers y show that no step within reach is feasible (Farkas).

    The rows need yᵀA d to attain some value, and the bounds may keep it short of that.
    """
    normal, n, lower, upper, aty = qp.face.normal, qp.g.size, qp.lower, qp.upper, qp.low_rank
    y, softness, leeway, reach, needed = qp.multipliers[n:], qp.softness, qp.leeway, qp.reach, 0.0
    for i in range(y.size):
        if y[i] != 0.0:
            bound = lower[n + i] - leeway[i] if y[i] > 0.0 else upper[n + i] + leeway[i]
            needed += y[i] * bound if softness[i] == 0.0 else -np.inf
    aty[:] = 0.0
    add_transposed(normal.starts, normal.columns, normal.values, 1.0, y, aty)
    for j in range(n):
        needed -= aty[j] * (min(upper[j], reach) if aty[j] > 0.0 else max(lower[j], -reach))
    return needed > 0.0
