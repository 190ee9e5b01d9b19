"""Solve the quadratic program: by the active-set method, after a crash if it needs one."""

import numpy as np

from lcp.crash import Path, follow_path
from lcp.face import measure_rows
from lcp.jit import kernel
from lcp.linalg.dense import copy
from lcp.linalg.sparse import multiply
from lcp.quadratic import AT_LOWER, FREE, INCONSISTENT, INTERRUPTED, SOLVED, UNSETTLED, Quadratic, proves_empty
from lcp.working_set import settle


@kernel
def _keep_path_end(path: Path, qp: Quadratic) -> None:
    normal, n = qp.face.normal, qp.g.size
    copy(path.kept_step, qp.step)
    copy(path.kept_multipliers, qp.multipliers)
    copy(path.kept_image, qp.image)
    for k in range(qp.side.size):
        qp.side[k] = np.int8(path.push[k])
    qp.factored = False
    multiply(normal.starts, normal.columns, normal.values, qp.step, qp.step[n:])


@kernel
def find_direction(qp: Quadratic, path: Path, fresh: bool) -> int:
    """Solve the program for a new gradient, metric or matrix."""
    if not fresh:
        return settle(qp, 1, 1.0)
    side, lower, upper, n = qp.side, qp.lower, qp.upper, qp.g.size
    for k in range(side.size):
        if lower[k] == upper[k]:
            side[k] = AT_LOWER
    if side.size == n:  # with bounds alone, the gradient is a good guess of the multipliers
        g = qp.g
        for j in range(n):
            if g[j] * side[j] > 0.0 and lower[j] < upper[j]:
                side[j] = FREE
    measure_rows(qp.face)
    qp.factored = False
    qp.stats[3] += 1
    status = settle(qp, int(qp.knobs[0]), qp.knobs[1])
    if status == INCONSISTENT and not proves_empty(qp):
        status = UNSETTLED
    if status == UNSETTLED:
        status = follow_path(path, qp)
        if status == INTERRUPTED or status == INCONSISTENT:
            return status
        for k in range(side.size):
            path.push[k] = side[k]
        copy(path.kept_multipliers[n:], qp.estimate)
        polished = settle(qp, 0, qp.knobs[1])
        if polished == SOLVED or status != SOLVED:
            status = polished
        else:
            qp.stats[4] += 1
            _keep_path_end(path, qp)
    if status == SOLVED:
        copy(qp.multipliers[n:], qp.estimate)
    else:
        qp.estimate[:] = 0.0
    return status
