"""Policies that start again elsewhere, or with another method. Points are in the user's units."""

import numpy as np

from lcp.attempts.candidate import Candidate
from lcp.compiler.jit import Vector
from lcp.core.ending import Attempt
from lcp.linalg.dense import irregular, largest
from slcp.attempts.first import first_attempt
from slcp.core.perturbation import perturbed
from slcp.core.run import Run
from slcp.model.sizes import inward_reach

# A further descent may take this many iterations, or so many times those so far if that is more.
LEAST_ITERATIONS, ITERATIONS = 1500, 3
PERTURBATIONS = (1e-2, -1e-2, 1e-1)  # of each variable's size, toward its farther bound
FEW_VARIABLES = 100  # with more, so few starts would be a lottery
ONWARD = 0.75  # of a jump across a contact follows the last step; the rest breaks symmetry
RUN_OFF = 30.0  # a variable has drifted if it is this many times its size at the start
FEWEST_VARIABLES = 20  # with fewer, the user may well have chosen the start for its corner
CONCAVE, CORNERED = 0.05, 0.25  # the least fractions of concave steps, and of variables on a bound
WIDEST = 1e3  # a box that is so many times wider than x is only a stand-in for no bounds
OFF_CENTRE = 0.05  # of the widths, on average: from a nearer start, the descent would be the same


def allowance(run: Run) -> float:
    return max(LEAST_ITERATIONS, ITERATIONS * run.nit)


def start_at(run: Run, x: Vector, place: str = "another start") -> Attempt:
    return Attempt(run.method, x, run.first_scales, iterations=allowance(run), place=place)


def _sizes(run: Run) -> Vector:
    return np.maximum(abs(run.origin), run.first_scales.outward(np.ones(run.origin.size)))


def scattered(run: Run, distance: float, variant: int) -> Vector:
    """Consecutive variants lie on opposite sides of the origin."""
    model, way = run.original, (-1) ** variant * irregular(run.origin.size, 1 + variant // 2)
    return np.clip(run.origin + distance * _sizes(run) * way, model.xl, model.xu)


def off_singularity(run: Run, best: Candidate) -> list[Attempt]:
    """The start may be a singular point, as a bound of 0 is for log x."""
    if run.nit:
        return []
    model, reach = run.original, inward_reach(run.origin, run.original)
    starts = (np.clip(run.origin + size * reach, model.xl, model.xu) for size in PERTURBATIONS)
    attempts = (first_attempt(run, model.admitted(x)) for x in starts)
    return [best.attempt._replace(x=a.x, near=a.near, unit=0.0) for a in attempts]


def across_contact(run: Run, best: Candidate) -> list[Attempt]:
    """Where two constraints only touch, steps halve toward the contact and never cross it, though
    the feasible set may go on. The multipliers then grow without limit. Jump across."""
    if best.ending is None or (step := best.ending.toward) is None:
        return []
    direction = ONWARD * step / (largest(step) or 1.0) + (1 - ONWARD) * irregular(step.size, 1)
    lower, upper = map(best.scales.inward, (run.original.xl, run.original.xu))
    x = best.scales.outward(perturbed(best.verdict.point.x, direction, lower, upper))
    return [Attempt(run.method, x, best.scales, iterations=run.nit, place="across a contact")]


def resume(run: Run, best: Candidate) -> list[Attempt]:
    return [Attempt(run.method, run.best.x, best.scales, place="its best point")]


def fletcher(run: Run, best: Candidate) -> list[Attempt]:
    """His method forms no normal equations, so it gets further on ill-conditioned rows. It does
    no better without rows, with noise, or with a wrong derivative."""
    if run.noise or run.original.m == 0 or run.suspect(best) is not None:
        return []
    return [Attempt("slcp-ritz", run.best.x, best.scales, iterations=allowance(run))]


def without_drift(run: Run, best: Candidate) -> list[Attempt]:
    """The descent followed a valley that levels out at infinity, and may have taken a wrong turn.
    The first start has the variables that drifted put back."""
    starts = [np.where(abs(best.x) > RUN_OFF * _sizes(run), run.origin, best.x)]
    starts += [scattered(run, 1, k) for k in range(2 if run.original.n <= FEW_VARIABLES else 0)]
    return [start_at(run, x)._replace(iterations=ITERATIONS * run.nit) for x in starts]


def centre(run: Run, best: Candidate) -> list[Attempt]:
    """Where the Lagrangian is concave, a great many corners of the feasible set are local minima,
    and a descent ends in one near its start. From the centre, f chooses among them all."""
    if best.ending is None or best.ending.concave_steps < max(1, CONCAVE * run.nit):
        return []
    model = run.original
    free = model.xl < model.xu
    x, start, lower, upper = best.x[free], run.origin[free], model.xl[free], model.xu[free]
    size = max(largest(x), largest(start))
    if x.size < FEWEST_VARIABLES or not (upper - lower).max() <= WIDEST * size:
        return []
    cornered = np.mean((x == lower) | (x == upper)) >= CORNERED
    if not (cornered and np.mean(abs((start - lower) / (upper - lower) - 0.5)) > OFF_CENTRE):
        return []
    return [start_at(run, 0.5 * (model.xl + model.xu), "the centre of the bounds")]
