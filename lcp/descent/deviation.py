"""How far a trial point is from the linearized rows, which tells a subproblem when to end."""

import numpy as np

from lcp.compiler.jit import Vector, kernel
from lcp.descent.state import State
from lcp.linalg.dense import TINY, dot
from lcp.linalg.normal.equations import project
from lcp.qp.counters import SPARSE
from lcp.qp.face import solve_face
from lcp.qp.quadratic import FREE, Quadratic


@kernel
def _diagonal_energy(diagonal: Vector, d: Vector) -> float:
    total = 0.0
    for j in range(diagonal.size):
        total += diagonal[j] * d[j] * d[j]
    return total


@kernel
def solve_rows(qp: Quadratic) -> None:
    """Write to `qp.r` a short move that changes the working rows by `qp.t`."""
    face = qp.face
    if face.metric.counters[SPARSE]:
        solve_face(face, face.zeros, face.zeros, qp.t, qp.r, qp.y, qp.low_rank)
    else:
        project(face.normal, face.zeros, face.zeros, qp.t, qp.r, qp.y)


@kernel
def deviation(state: State) -> float:
    """The norm of the second-order correction at the oracle's point, over that of the step."""
    qp, c, n, point = state.qp, state.oracle.c, state.shift.size, state.point
    alpha = state.step_length
    t, side, step, lengths, noise = qp.t, qp.side, qp.step, qp.face.lengths, qp.noise
    lower, upper, linear, distance, bent = state.lower, state.upper, state.linear, 0.0, False
    fixed_multipliers = state.fixed_multipliers
    for i in range(c.size):
        k, t[i] = n + i, 0.0
        if linear[i]:
            continue
        miss = c[i] - point[k] - alpha * step[k]
        if side[k] == FREE:
            # Such a row matters if it is now violated, or if its bending still counts in φ.
            outside = np.inf if fixed_multipliers[i] else max(lower[k] - c[i], c[i] - upper[k])
            distance += max(0.0, min(abs(miss), outside) - noise[k]) ** 2 / lengths[i]
        elif abs(miss) > noise[k]:
            t[i], bent = miss, True
    metric, plain = qp.face.metric, 0.0
    if bent:
        solve_rows(qp)
    if bent and metric.counters[SPARSE]:  # which need not be definite across the rows
        diagonal = metric.diagonal
        plain = _diagonal_energy(diagonal, qp.r) / (_diagonal_energy(diagonal, step) + TINY)
    distance += abs(dot(t, qp.y)) if bent else 0.0
    energy = abs(dot(qp.image, qp.step)) if distance else 1.0
    state.bend = np.sqrt(max(distance / (energy + TINY), plain)) / alpha
    return state.bend
