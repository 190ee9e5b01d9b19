"""The quadratic program whose solution is the search direction:

    minimize gᵀd + ½ dᵀ(B + damping D) d    subject to    lower <= [d; A d + softness y] <= upper.

A row with softness δ > 0 need not hold: missing it by e costs e² / 2δ. Constraints are numbered
with the n variables first, then the m rows.
"""

import numpy as np

from lcp.face import Face
from lcp.jit import Flags, Vector, kernel, struct
from lcp.oracle import Oracle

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
    softness: Vector
    damping: float
    reach: float  # a polyhedron with no point this near counts as empty
    side: Flags  # the working set, kept from one program to the next
    estimate: Vector  # row multipliers to start from, which settle those of dependent rows
    factored: bool  # the face's factors are those of `side`
    step: Vector  # the answer: d, then the rows' values
    multipliers: Vector
    image: Vector  # B d, damping included
    base: Vector  # the rest is work space
    r: Vector
    t: Vector
    y: Vector
    pull: Vector
    stats: Vector
    knobs: Vector


@kernel
def new_quadratic(face: Face, oracle: Oracle) -> Quadratic:
    n, m = face.work.size, face.lengths.size
    return Quadratic(
        face, oracle, np.zeros(n), np.zeros(n + m), np.zeros(n + m), np.zeros(n + m), np.zeros(m),
        0.0, np.inf, np.zeros(n + m, np.int8), np.zeros(m), False, np.zeros(n + m),
        np.zeros(n + m), np.zeros(n), np.zeros(n), np.zeros(n), np.zeros(m), np.zeros(m),
        np.zeros(n), np.zeros(8), np.zeros(32),
    )  # fmt: skip
