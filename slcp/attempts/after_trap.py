"""Policies for an ending at a local minimum of the violation.

There the multipliers y weigh the rows so that yᵀc is stationary, and falls short of what the rows'
bounds demand by some *gap*. If yᵀc is largest there, no point is feasible. So only a point that
closes some of the gap is worth a start, and values alone find such points.
"""

import numpy as np

from lcp.attempts.candidate import Candidate
from lcp.attempts.continuations import grown
from lcp.attempts.driver import sample
from lcp.compiler.jit import Vector
from lcp.core.ending import Attempt
from lcp.linalg.sparse import add_transposed
from slcp.attempts.other_starts import FEW_VARIABLES, resume, scattered, start_at
from slcp.core.run import Run

GAIN = 0.01  # the fraction of the gap that a start must close
DISTANCES, SAMPLES = (1, 10, 100), 6  # so many points are sampled, so many sizes of x away
INVOLVED = 1e-6  # a multiplier this far below the largest plays no part in a conflict
NEARER, CAUTION = (
    0.5,
    0.1,
)  # retreat to this fraction of the violation, with steps this much shorter


def _gap(run: Run, trap: Candidate) -> float:
    c = trap.verdict.point.c
    return float(trap.multipliers @ (c.clip(run.original.cl, run.original.cu) - c))


def _gains(run: Run, trap: Candidate, x: Vector) -> bool:
    c = sample(run, x)
    gain = 0.0 if c is None else float(trap.multipliers @ (c - trap.verdict.point.c))
    return gain > GAIN * _gap(run, trap)


def along_gentle_slopes(run: Run, trap: Candidate) -> list[Attempt]:
    """A slope may be small only by its variable's units. Then a step along that axis gains, if it
    is as long as the slope says. Take all such steps together."""
    model, point, slopes = run.original, trap.verdict.point, np.zeros(run.original.n)
    if model.n > FEW_VARIABLES or model.keeps_rows or point.derivatives is None:
        return []
    add_transposed(*point.derivatives[1], 1.0, trap.multipliers, slopes)
    x, start, wanted = trap.x, trap.x.copy(), 10 * GAIN * _gap(run, trap)
    for j in np.flatnonzero(slopes := trap.scales.inward(slopes)).tolist():
        trial = x.copy()
        trial[j] = min(max(x[j] + wanted / float(slopes[j]), model.xl[j]), model.xu[j])
        if trial[j] != x[j] and _gains(run, trap, trial):
            start[j] = trial[j]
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
    points = (scattered(run, DISTANCES[k // SAMPLES], k) for k in range(SAMPLES * len(DISTANCES)))
    return [start_at(run, x) for x in points if _gains(run, trap, x)][:SAMPLES]


def retreat(run: Run, best: Candidate) -> list[Attempt]:
    """The method gave up much further from feasible than it once was. Go back, with short steps
    and with a limit on the violation that keeps out of the trap."""
    violation = best.verdict.violation
    if violation <= run.feas_tol or run.best.verdict.violation >= NEARER * violation:
        return []
    return [resume(run, best)[0]._replace(caution=CAUTION, trap=best.verdict.point.c)]
