"""A proximal bundle method, for the last steps to a minimum at which slopes jump.

    minimize r + ½ μ ‖d‖²   subject to   planes of f <= r,   planes of the rows <= 0,

inside the bounds and on the linear rows. A step that lowers an exact penalty function moves the
centre, and any other only adds its planes. The program's multipliers mix nearby gradients convexly,
and the method ends once that mixture is stationary, as gradient sampling does.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, hstack, vstack

from lcp.compiler.jit import Vector
from lcp.core.evaluator import Sparse
from lcp.linalg.dense import TINY, irregular_signs, largest
from lcp.status import ACCEPTABLE_FACTOR
from lcp.verdict.near.kink import mixed_point, resolution
from lcp.verdict.near.walk import ROUNDING, misses
from slcp.core.run import Ending, Point, Reason, Run
from slcp.kinks.cuts import Cuts, derivative_rows
from slcp.model.differences.probe import Output, Probe
from slcp.model.differences.quotients import Differences
from slcp.robinson.secant.program import solve_program

LEAST_STEPS, STEPS_PER_VARIABLE, MOST_STEPS = 100, 15, 600
SPARE_CUTS = 40  # planes without a multiplier are kept for this many steps
FIRST_STEP, LONGEST_STEP = 1e-2, 0.3  # relative to the size of x
SERIOUS, GOOD = 0.1, 0.5  # fractions of the promised fall: to move the centre, and to lower μ
SOFTER, STIFFER, WIDER = 0.5, 1.2, 0.2  # on μ: after a good step, a null one, and no promise
CANCELLED, STRETCH, MOST_STRETCH = 1e-2, 10.0, 1e12  # of a variable's slopes; factors on its size
PENALTY = 2.0  # times a row's largest multiplier
SOFT = 1e-3  # the curvature of r in the scaled program, which must have some
# Of x. A sample lies this far aside if its point has no gradient, or differences would straddle a
# kink there. Their steps are far shorter.
ASIDE, DIFFERENCE = 1e-7, 3e-9
TRIES, FURTHER = 5, 20.0  # at a sample, each so much further aside
STRADDLED = 1e-3  # the relative misfit of differences that shows a kink among them


class Step(NamedTuple):
    d: Vector
    fall: float  # of f, by the planes
    y: Vector
    mixed: Vector
    used: Vector  # each plane's multiplier
    unbalanced: np.ndarray  # variables whose slopes have not cancelled, and are small by units


def _differenced(run: Run, point: Point) -> tuple[Vector, Sparse] | None:
    """The run's own differences have adapted to the kink, and blur it. None if these straddle one,
    which a step the other way shows."""
    model, m = run.model, point.c.size

    def outputs(x: Vector) -> Vector:
        f, c = model.values(x)
        return np.r_[c, f]

    probe = Probe([Output(outputs, (), slice(0, m + 1), "")], np.zeros(2, int), 1)
    differences = Differences(probe, point.x, model.xl, model.xu, "2-point", run.tol)
    steps = differences.absolute_step = DIFFERENCE * np.maximum(1.0, abs(point.x))
    matrix = csr_array(differences.at(point.x, base := np.r_[point.c, point.f]))
    model.counts[1] += 1
    back = (point.x - steps * abs(irregular_signs(model.n))).clip(model.xl, model.xu)
    misfit = abs(outputs(back) - base - matrix @ (back - point.x))
    if (misfit > STRADDLED * (abs(matrix) @ steps) + ROUNDING * (abs(base) + 1.0)).any():
        return None
    return matrix[[m]].toarray()[0], _flat(matrix[:m])


def _flat(matrix: csr_array) -> Sparse:
    return Sparse(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data)


def _sample(run: Run, point: Point) -> Point | None:
    """The point or one just beside it, with finite derivatives."""
    model = run.model
    for variant in range(bool(model.gradient_cost), TRIES):
        aside = ASIDE * FURTHER ** (variant - 1)
        move = aside * np.maximum(1.0, abs(point.x)) * irregular_signs(model.n, run.nit + variant)
        near = run.evaluate((point.x + move).clip(model.xl, model.xu)) if variant else point
        if math.isfinite(near.f + near.c.sum()) and run.limit() is None:
            found = _differenced(run, near) if model.gradient_cost else run.differentiate(near)
            if found is not None and math.isfinite(found[0].sum() + found[1].values.sum()):
                return replace(near, derivatives=found)
    return None


def _step(run: Run, centre: Point, cuts: Cuts, mu: float, length: float) -> Step | None:
    """The program is posed in units of the `length` that its step is expected to have, times each
    variable's stretch."""
    stretch = cuts.stretch
    model, m, of_f = run.model, centre.c.size, cuts.owners == centre.c.size
    slope = largest(cuts.lengths()[of_f]) or 1.0
    straight = np.flatnonzero(model.linear)
    rows = vstack([cuts.slopes, derivative_rows(centre)[straight]], format="csr")
    matrix = hstack([rows, csr_array(np.r_[-slope * of_f, 0.0 * straight][:, None])], format="csr")
    reach = LONGEST_STEP * max(1.0, largest(centre.x)) * stretch
    free = np.full(of_f.size + 1, -np.inf)
    lower = np.r_[np.maximum(model.xl - centre.x, -reach), free, (model.cl - centre.c)[straight]]
    upper = np.r_[np.minimum(model.xu - centre.x, reach), np.inf, -cuts.levels(centre)]
    upper = np.r_[upper, (model.cu - centre.c)[straight]]
    matrix = csr_array(matrix * np.r_[stretch, 1.0])
    units = length * np.r_[stretch, np.ones(lower.size - model.n)]
    unit = mu * length  # of the objective's slope, so that d has curvature 1
    diagonal = np.r_[np.ones(model.n), SOFT * slope / unit * min(1.0, slope / unit)]
    g = np.r_[np.zeros(model.n), slope / unit]
    if (found := solve_program(diagonal, g, _flat(matrix), lower / units, upper / units)) is None:
        return None
    d, multipliers = length * stretch * found[0][:-1], found[1]
    used = np.maximum(0.0, -multipliers[: of_f.size])
    if not (total := used[of_f].sum()) > 0.0:
        return None
    weights = np.r_[used, -multipliers[of_f.size :]] / total
    owners, signs = np.r_[cuts.owners, straight], np.r_[cuts.signs, np.ones(straight.size)]
    y = -np.bincount(owners, weights * signs, m + 1)[:m].astype(float)
    fall = -(cuts.slopes @ d + cuts.levels(centre))[of_f].max()
    mixed, terms = rows.T @ weights, abs(rows).T @ abs(weights)
    terms = np.maximum(terms, abs(cuts.slopes[np.flatnonzero(of_f)]).max(axis=0).toarray().ravel())
    free = np.where(mixed > 0.0, model.xl < centre.x + d, centre.x + d < model.xu)
    return Step(d, fall, y, mixed, used, free & (abs(mixed) > CANCELLED * terms))


def _error(run: Run, centre: Point, step: Step) -> float:
    mixed = mixed_point(run, centre, step.y, step.mixed)
    return run.optimality(mixed, step.y, run.judged_unit(centre), 1.0)


def minimize(run: Run) -> Ending:
    model, centre = run.model, run.evaluate(run.model.x0)
    y, penalties, ages = np.zeros(model.m), np.zeros(model.m), np.zeros(0)
    if not math.isfinite(centre.f) or (sample := _sample(run, centre)) is None:
        return Ending(Reason.KINK, centre, y)
    curved = model.linear == 0
    centre.derivatives, cuts = sample.derivatives, Cuts(model)
    cuts.add(sample, centre, curved)
    length, stretch = FIRST_STEP * max(1.0, largest(centre.x)), cuts.stretch
    mu = (largest(run.differentiate(sample)[0]) or 1.0) / length
    for _ in range(min(LEAST_STEPS + STEPS_PER_VARIABLE * model.n, MOST_STEPS)):
        if (step := _step(run, centre, cuts, mu, length)) is None:
            break
        y, penalties = step.y, np.maximum(penalties, PENALTY * abs(step.y))
        missed, error = float(penalties @ misses(run, centre.c)), _error(run, centre, step)
        promise, length = step.fall + missed, max(largest(step.d / stretch), SOFT * length, TINY)
        if promise <= resolution(run, centre) and run.violation(centre) <= run.feas_tol:
            if error > ACCEPTABLE_FACTOR * run.tol:
                mu *= WIDER
            elif (doubtful := step.unbalanced & (stretch < MOST_STRETCH)).any():
                stretch[doubtful] *= STRETCH
            else:
                return Ending(Reason.MIXED, centre, y, mixed=step.mixed)
            continue
        trial = run.evaluate((centre.x + step.d).clip(model.xl, model.xu))
        fall = centre.f + missed - trial.f - float(penalties @ misses(run, trial.c))
        ages = np.where(step.used > 0.0, 0.0, np.r_[ages, np.zeros(step.used.size - ages.size)] + 1)
        cuts.keep(ages < SPARE_CUTS)
        ages, sample = ages[ages < SPARE_CUTS], _sample(run, trial)
        if moves := sample is not None and fall >= SERIOUS * promise:
            cuts.move(trial.x - centre.x)
            centre, trial.derivatives = trial, sample.derivatives
        if sample is not None:
            cuts.add(sample, centre, curved & ((y != 0.0) | (misses(run, trial.c) > 0.0)))
        mu *= SOFTER if fall >= GOOD * promise else 1.0 if moves else STIFFER if sample else 10.0
        if stop := run.record(centre, y, error, largest(step.d) * moves, "bundle"):
            return Ending(stop, centre, y)
    return Ending(Reason.KINK, centre, y)
