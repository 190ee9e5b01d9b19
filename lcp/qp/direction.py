"""Solve the quadratic program: by the active-set method, after a crash if it needs one."""

import numpy as np

from lcp.compiler.jit import kernel
from lcp.linalg.dense import copy
from lcp.linalg.sparse import multiply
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

PATIENCE = 3  # rounds without improvement before the crash, which costs about fifteen
LAXITY = 0.1  # the share of the model's decrease that a direction may leave to the next one


@kernel
def _guess(qp: Quadratic) -> None:
    """Hold the equalities. With bounds alone, release those that the gradient pulls away from."""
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
def find_direction(qp: Quadratic, path: Path) -> int:
    """Solve the program for a new gradient, metric or matrix."""
    _guess(qp)
    measure_rows(qp.face)
    qp.factored = False
    status = settle(qp, PATIENCE, LAXITY)
    if status == UNSETTLED or (status == INCONSISTENT and not proves_empty(qp)):
        status = _crash(qp, path)
    if status == SOLVED:
        copy(qp.multipliers[qp.g.size :], qp.estimate)
    else:
        qp.estimate[:] = 0.0
    return status
