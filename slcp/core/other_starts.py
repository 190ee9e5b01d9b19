"""Where further attempts may begin. All points are in the user's units."""

import numpy as np

from lcp.compiler.jit import Vector
from slcp.core.run import Run

SCATTERINGS = (1, 1, 1, 1, 1, 1, 10, 10, 100, 100)  # how far off each scattered start lies
FEW_VARIABLES = 100  # with more, so few starts would be a lottery
RUN_OFF = 30.0  # times a variable's size at the start


def scattered(run: Run, count: int = len(SCATTERINGS)) -> list[Vector]:
    """Off the origin by a multiple of its own distance from zero."""
    model, x = run.original, run.origin
    if model.keeps_rows:
        return [x]
    sizes, starts = np.maximum(abs(x), run.scales.outward(np.ones(x.size))), []
    for variant, reach in enumerate(SCATTERINGS[:count]):
        ways = np.cos((1 + variant // 2) * (2.0 + np.arange(x.size)) ** 2)
        starts.append(np.clip(x + (-1) ** variant * reach * sizes * ways, model.xl, model.xu))
    return starts


def after_drift(run: Run, x: Vector) -> list[Vector]:
    """For a descent that has run off to x. The first has those variables put back."""
    if run.original.keeps_rows:
        return []
    sizes = np.maximum(abs(run.origin), run.first_scales.outward(np.ones(x.size)))
    recalled = np.where(abs(x) > RUN_OFF * sizes, run.origin, x)
    return [recalled, *scattered(run, 2 if x.size <= FEW_VARIABLES else 0)]
