"""The first-order error as users recompute it: in their own units, not in the learned ones."""

import numpy as np

from lcp.compiler.jit import Vector
from lcp.core.frame import Frame, Point
from lcp.core.kkt import stationarity
from lcp.verdict.near.tangent import Tangent

GLARING = 100.0  # times tol


def error_as_given(frame: Frame, point: Point, y: Vector) -> float:
    model, scales = frame.original, frame.scales
    g, (starts, columns, values) = frame.differentiate(point)
    values = values if scales.variables is None else values / scales.variables[columns]
    return stationarity(
        scales.outward(point.x), model.xl, model.xu, point.c, model.cl, model.cu,
        point.f / scales.objective, scales.inward(g) / scales.objective, starts, columns, values,
        y / scales.objective, np.empty(g.size), 1.0, 0.0, np.empty(g.size),
    )  # fmt: skip


def fitted_as_given(frame: Frame, point: Point, y: Vector) -> Vector | None:
    """Multipliers that leave less of a glaring error, if there are any.

    Those of a method leave their residual on the smallest variables, where it matters least to f
    but is largest in the user's units.
    """
    if (sizes := frame.scales.variables) is None or not y.size:
        return None
    if (error := error_as_given(frame, point, y)) < GLARING * frame.tol:
        return None
    tangent = Tangent(frame, point, y, None)
    if not tangent.held_rows:
        return None
    tangent.sizes = 1.0 / sizes
    fitted = tangent.refitted()
    return fitted if error_as_given(frame, point, fitted) < error else None
