"""The best step on one face of the polyhedron, in the full metric B:

    ((B + Θ) d − Aᵀy)ⱼ = rⱼ  for variables that are not held,     (A d)ᵢ + δᵢ yᵢ = tᵢ.

The diagonal part of B + Θ goes into the normal equations, and the secant pairs enter through
`woodbury`. B is definite, so unlike the barrier methods' system this one needs no pivoting.
In a sparse metric, both the factors and the solves are asked of `lcp.curvature.metric`.
"""

import numpy as np

from lcp.compiler.jit import Matrix, Vector, ix, kernel, struct
from lcp.core.oracle import FACTOR_FACE, SOLVE_FACE, Oracle, ask, new_oracle
from lcp.linalg.dense import copy
from lcp.linalg.normal.equations import Normal, begin_projection, end_projection, factor
from lcp.qp.counters import SPARSE
from lcp.qp.metric import Metric
from lcp.qp.woodbury import Woodbury, add_low_rank, factor_pairs, new_woodbury

KEPT_MOVES = 4  # how many earlier directions refinement orthogonalizes against
EMPTY_ROW = 1e-200  # a row of smaller squared length is given length 1


@struct
class Face:
    normal: Normal
    metric: Metric
    woodbury: Woodbury
    lengths: Vector  # aᵢᵀ D⁻¹ aᵢ: each row's squared length in the metric
    zeros: Vector
    residual: Vector  # this and the rest are for refinement
    units: Vector  # one over each present row's length
    unscaled: Vector
    moves: Matrix
    oracle: Oracle  # this and the next are for a sparse metric
    operands: Vector  # holds base, r and t for a SOLVE_FACE, and low_rank, d and y after it


@kernel
def new_face(normal: Normal, metric: Metric) -> Face:
    n, m, none = normal.weight.size, normal.slack.size, normal.slack[:0]
    refined = n if m else 0
    return Face(
        normal, metric, new_woodbury(normal, metric), np.zeros(m), np.zeros(refined), np.zeros(m),
        np.zeros(m), np.zeros(m), np.empty((KEPT_MOVES, 2 * (m + refined))),
        new_oracle(none, none, none, none, none, normal.starts), np.empty(2 * n + m),
    )  # fmt: skip


@kernel
def measure_rows(face: Face) -> None:
    """Bring `lengths` up to date with the rows and the diagonal."""
    starts, columns, values = face.normal.starts, face.normal.columns, face.normal.values
    diagonal, lengths = face.metric.diagonal, face.lengths
    for i in range(lengths.size):
        length = 0.0
        for k in range(ix(starts[i]), ix(starts[i + 1])):
            length += values[k] * values[k] / diagonal[ix(columns[k])]
        lengths[i] = length if length > EMPTY_ROW else 1.0


@kernel
def factor_face(face: Face) -> bool:
    """Factorize, once the caller has set the normal equations' weights 1 / (D + Θ) and slacks.

    False means that the solve must stop, and that the factors are void.
    """
    units, lengths, slack = face.units, face.lengths, face.normal.slack
    for i in range(units.size):
        units[i] = 1.0 / np.sqrt(lengths[i] + slack[i])
    if face.metric.counters[SPARSE]:
        return ask(face.oracle, FACTOR_FACE)
    if units.size:
        factor(face.normal, lengths)
    if face.normal.poller.stopped:
        face.oracle.stopped = True
        return False
    factor_pairs(face.woodbury, face.metric, face.normal)
    return True


@kernel
def solve_face(
    face: Face, base: Vector, r: Vector, t: Vector, d: Vector, y: Vector, low_rank: Vector
) -> None:
    """Solve the system, with held variables at `base`. Also writes low_rank = (D − B) d."""
    if face.metric.counters[SPARSE]:
        operands, n = face.operands, low_rank.size
        copy(base[:n], operands)
        copy(r[:n], operands[n:])
        copy(t, operands[2 * n :])
        ask(face.oracle, SOLVE_FACE)
        copy(operands, low_rank)
        copy(operands[n : 2 * n], d)
        copy(operands[2 * n :], y)
        return
    begin_projection(face.normal, base, r, t, d)
    low_rank[:] = 0.0
    if face.woodbury.pairs:
        add_low_rank(face.woodbury, face.metric, face.normal, d, low_rank)
    end_projection(face.normal, d, y)
