"""Policies for an ending at a local minimum of the violation.

There the multipliers y weigh the rows so that yᵀc is stationary, and falls short of what the rows'
bounds demand by some *gap*. If yᵀc is largest there, no point is feasible. So only a point that
closes some of the gap is worth a start, and values alone find such points.
"""

import numpy as np

from lcp.attempts.candidate import Candidate
from lcp.attempts.driver import sample
from lcp.attempts.policies import grown
from lcp.compiler.jit import Vector
from lcp.core.ending import Attempt
from lcp.linalg.dense import largest
from lcp.linalg.sparse import add_transposed
from slcp.attempts.other_starts import FEW_VARIABLES, scattered, start_at
from slcp.core.run import Run

GAIN = 0.01  # the fraction of the gap that a start must close
PROMISED = 0.1  # the fraction that a step along one axis is sized to close
DISTANCES, SAMPLES = (1, 10, 100), 6  # so many points are sampled, so many sizes of x away
INVOLVED = 1e-6  # a multiplier this far below the largest plays no part in a conflict


def _misses(run: Run, c: Vector) -> Vector:
    return c.clip(run.original.cl, run.original.cu) - c


def along_gentle_slopes(run: Run, trap: Candidate) -> list[Attempt]:
    """A slope may be small only by its variable's units. Then a long step along that axis lowers
    the violation. Take all such steps together."""
    model, point, slopes = run.original, trap.verdict.point, np.zeros(run.original.n)
    if model.n > FEW_VARIABLES or model.keeps_rows or point.derivatives is None:
        return []
    add_transposed(*point.derivatives[1], 1.0, trap.multipliers, slopes)
    x, start, y, misses = trap.x, trap.x.copy(), trap.multipliers, _misses(run, point.c)
    for j in np.flatnonzero(slopes := trap.scales.inward(slopes)).tolist():
        trial, move = x.copy(), PROMISED * float(y @ misses) / float(slopes[j])
        trial[j] = min(max(x[j] + move, model.xl[j]), model.xu[j])
        if trial[j] != x[j] and (c := sample(run, trial)) is not None:
            left = _misses(run, c)
            nearer = abs(y) @ abs(left) < (1 - GAIN) * (y @ misses)
            start[j] = trial[j] if nearer and largest(left) <= largest(misses) else x[j]
    scales = grown(run, trap.scales, trap.scales.inward(abs(start - x)))
    return [] if (start == x).all() else [start_at(run, start)._replace(scales=scales)]


def across_ridge(run: Run, trap: Candidate) -> list[Attempt]:
    """Nonlinear equations are trapped where their Jacobian loses rank, which proves nothing about
    other places. It is otherwise with linear rows, and with more equations than variables."""
    model, sizes = run.original, abs(trap.multipliers)
    involved = sizes > INVOLVED * sizes.max(initial=0.0)
    equations = (model.cl == model.cu)[involved].all() and not model.linear[involved].all()
    if not (equations and involved.sum() <= model.n <= FEW_VARIABLES):
        return []
    y, c = trap.multipliers, trap.verdict.point.c
    points = (scattered(run, DISTANCES[k // SAMPLES], k) for k in range(SAMPLES * len(DISTANCES)))
    samples, wanted = ((x, sample(run, x)) for x in points), y @ (c + GAIN * _misses(run, c))
    return [start_at(run, x) for x, c in samples if c is not None and y @ c > wanted][:SAMPLES]
