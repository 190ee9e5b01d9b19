"""Solve the quadratic program: by the active-set method, after a crash if it needs one."""

import numpy as np

from lcp.compiler.jit import kernel
from lcp.core.oracle import CONVEXIFY, ask
from lcp.linalg.dense import TINY, copy
from lcp.linalg.sparse import multiply
from lcp.qp.counters import CONDITION, FAILED, SPARSE
from lcp.qp.crash import follow_path
from lcp.qp.face import measure_rows
from lcp.qp.path import Path
from lcp.qp.quadratic import (
    AT_LOWER,
    FREE,
    INCONSISTENT,
    INTERRUPTED,
    SOLVED,
    UNSETTLED,
    Quadratic,
    proves_empty,
)
from lcp.qp.working_set import settle

PATIENCE = 3  # rounds without improvement before the crash, which costs about a dozen
LAXITY = 0.1  # the fraction of the model's decrease that a direction may leave to the next one
SPARSE_LAXITY = 1e-6  # replaces LAXITY in a sparse metric, whose diagonal understates the gains


@kernel
def _guess(qp: Quadratic) -> None:
    """Hold the equalities. With bounds alone, release those that −g points away from."""
    side, lower, upper, g = qp.side, qp.lower, qp.upper, qp.g
    if side.size == g.size:
        for j in range(g.size):
            side[j] = FREE if g[j] * side[j] > 0.0 else side[j]
    for k in range(side.size):
        gone = (lower[k] if side[k] == AT_LOWER else -upper[k]) == -np.inf  # after a warm start
        side[k] = AT_LOWER if lower[k] == upper[k] else FREE if gone else side[k]


@kernel
def _crash(qp: Quadratic, path: Path) -> int:
    """Follow the path, then try to land exactly on its face. At a degenerate vertex that can
    fail, and the end of the path is the answer."""
    if qp.face.metric.counters[SPARSE]:
        ask(qp.oracle, CONVEXIFY)
    status = follow_path(path, qp)
    if status in (INTERRUPTED, INCONSISTENT):
        return status
    normal, side, n = qp.face.normal, qp.side, qp.g.size
    step, multipliers, image, sides = path.direction, path.stiffness, path.dual_residual, path.push
    copy(qp.step, step)
    copy(qp.multipliers, multipliers)
    copy(qp.image, image)
    for k in range(side.size):
        sides[k] = side[k]
    if status == SOLVED:
        copy(multipliers[n:], qp.estimate)
    if settle(qp, 0, LAXITY) == SOLVED:
        return SOLVED
    copy(step, qp.step)
    copy(multipliers, qp.multipliers)
    copy(image, qp.image)
    for k in range(side.size):
        side[k] = int(sides[k])
    qp.factored = False
    multiply(normal.starts, normal.columns, normal.values, step, qp.step[n:])
    return status


@kernel
def _condition(qp: Quadratic) -> float:
    """A lower bound on the rows' condition number: ‖y‖ over ‖g + B d‖, both in the metric."""
    diagonal, lengths, g, image = qp.face.metric.diagonal, qp.face.lengths, qp.g, qp.image
    y, squares, forces = qp.multipliers[g.size :], 0.0, TINY
    for i in range(y.size):
        squares += y[i] * y[i] * lengths[i]
    for j in range(g.size):
        forces += (g[j] * g[j] + image[j] * image[j]) / diagonal[j]
    return np.sqrt(squares / forces)


@kernel
def find_direction(qp: Quadratic, path: Path) -> int:
    """Solve the program for a new gradient, metric or matrix."""
    _guess(qp)
    measure_rows(qp.face)
    qp.factored = False
    counters = qp.face.metric.counters
    status = settle(qp, PATIENCE, SPARSE_LAXITY if counters[SPARSE] else LAXITY)
    if status == UNSETTLED or (status == INCONSISTENT and not proves_empty(qp)):
        status = _crash(qp, path)
    if qp.oracle.stopped:
        return INTERRUPTED
    counters[FAILED] = status == UNSETTLED
    counters[CONDITION] = _condition(qp) if qp.t.size and status != INCONSISTENT else 0.0
    if status == SOLVED:
        copy(qp.multipliers[qp.g.size :], qp.estimate)
    else:
        qp.estimate[:] = 0.0
    return status
