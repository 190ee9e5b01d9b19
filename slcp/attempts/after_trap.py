"""The policy for an ending at a local minimum of the violation.

There the multipliers y weigh the rows so that yᵀc is stationary, and falls short of what the rows'
bounds demand by some *gap*. If yᵀc is largest there, no point is feasible. So only a point that
closes some of the gap is worth a start, and values alone find such points.
"""

from lcp.attempts.candidate import Candidate
from lcp.attempts.driver import sample
from lcp.compiler.jit import Vector
from lcp.core.ending import Attempt
from slcp.attempts.other_starts import FEW_VARIABLES, scattered, start_at
from slcp.core.run import Run

GAIN = 0.01  # the fraction of the gap that a start must close
DISTANCES, SAMPLES = (1, 10, 100), 6  # so many points are sampled, so many sizes of x away
INVOLVED = 1e-6  # a multiplier this far below the largest plays no part in a conflict


def _misses(run: Run, c: Vector) -> Vector:
    return c.clip(run.original.cl, run.original.cu) - c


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
