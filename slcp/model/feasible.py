"""The linear rows that must hold at every call of the user's functions."""

from typing import Any, NamedTuple

import numpy as np
import scipy

import lcp
from lcp.compiler.jit import Vector
from slcp.model.statement import Linear, Statement

SLACK = 1e-10  # a start that misses a row by less, relatively, is not worth moving
ROUNDING = 1e-8  # a start that misses by less after its projection is as near as it can be


class KeptRows(NamedTuple):
    """lower <= matrix x <= upper"""

    matrix: "scipy.sparse.csr_array"
    lower: Vector
    upper: Vector

    def hold_at(self, x: Vector, slack: float = SLACK) -> bool:
        c = self.matrix @ x
        return bool((abs(c - np.clip(c, self.lower, self.upper)) <= slack * (1 + abs(c))).all())


def kept_rows(statement: Statement) -> KeptRows | None:
    parts: list[Any] = []
    for block in statement.blocks:
        if isinstance(block, Linear) and block.keep_feasible.any():
            kept = np.flatnonzero(block.keep_feasible)
            matrix = scipy.sparse.csr_array(
                block.matrix[::-1], (block.lower.size, statement.x0.size)
            )
            parts.append((matrix[kept], block.lower[kept], block.upper[kept]))
    if not parts:
        return None
    matrices, lower, upper = zip(*parts, strict=True)
    return KeptRows(
        scipy.sparse.vstack(matrices, "csr"), np.concatenate(lower), np.concatenate(upper)
    )


def admitted(start: Vector, statement: Statement) -> Vector:
    """The nearest point at which the user's functions may be called."""
    start = np.minimum(np.maximum(start, statement.xl), statement.xu)
    rows = kept_rows(statement)
    if rows is None or rows.hold_at(start):
        return start
    lower, upper = np.r_[statement.xl, rows.lower], np.r_[statement.xu, rows.upper]
    nearest = lcp.project(start, rows.matrix, lower, upper, feas_tol=SLACK)
    if not (nearest.success or rows.hold_at(nearest.x, ROUNDING)):
        raise ValueError(
            "constraints: no point within the bounds satisfies the keep_feasible rows, so the "
            "functions cannot be called anywhere; drop keep_feasible to see which rows conflict"
        )
    return np.clip(nearest.x, statement.xl, statement.xu)
