"""The final check. Derivatives from differences are believed only as far as their error allows."""

import math
from dataclasses import replace

import numpy as np

from lcp.compiler.jit import Vector
from lcp.status import ACCEPTABLE_FACTOR
from slcp.core.run import Point, Run
from slcp.model.arrays import EPSILON
from slcp.model.sizes import inward_reach
from slcp.result import Status

DOUBTS = 3  # an entry within this many times its likely error cannot be told from zero
ULPS = 4  # the move that shows the rounding in an exact gradient
STRIDE = 1e-2  # of each variable's size: the move over which a gradient's variation is measured

_SETTLED = Status.OPTIMAL, Status.ACCEPTABLE, Status.STALLED


def judge(run: Run, claim: Status, point: Point, y: Vector) -> tuple[Status, float, float]:
    """The status that the point deserves, its violation and its optimality. Writes `run.z`."""
    model, options, settled = run.model, run.options, claim in _SETTLED
    violation = run.violation(point)
    if not (math.isfinite(point.f) and violation < math.inf):
        run.z.fill(np.nan)
        return Status.STALLED if settled else claim, violation, math.inf
    if settled and model.gradient_cost:  # no verdict rests on rough differences
        model.sharpen()
        point.derivatives = model.derivatives(point.x)
    feasible, loose = violation <= options.feas_tol, ACCEPTABLE_FACTOR * options.tol
    doubt = model.uncertainty(y)
    optimality = _optimality(run, point, y, doubt)
    if settled and feasible:
        if optimality <= options.tol:
            return Status.OPTIMAL, violation, optimality
        if optimality > loose and not model.keep_feasible.any():
            with np.errstate(invalid="ignore", over="ignore"):
                optimality = min(optimality, _optimality_if_steep(run, point, y, doubt))
        if optimality <= loose:
            return Status.ACCEPTABLE, violation, optimality
    refuted = settled or (claim == Status.INFEASIBLE and feasible)
    return Status.STALLED if refuted else claim, violation, optimality


def _shifted(run: Run, point: Point, y: Vector, change: Vector) -> float:
    g, jacobian = run.differentiate(point)
    with np.errstate(invalid="ignore"):
        return run.optimality(replace(point, derivatives=(g + change, jacobian)), y)


def _optimality(run: Run, point: Point, y: Vector, doubt: Vector | None) -> float:
    """No less than what the doubt in the derivatives could add to it."""
    if doubt is None:
        return run.optimality(point, y)
    worst = max(_shifted(run, point, y, doubt), _shifted(run, point, y, -doubt))
    optimality = run.optimality(point, y)
    return max(optimality, worst - optimality)


def _rounding(run: Run, point: Point, y: Vector) -> Vector:
    """How much `run.z` changes when x moves by its own rounding."""
    model = run.model
    move = ULPS * np.spacing(abs(point.x)) * np.sign(inward_reach(point.x, model))
    slopes = model.lagrangian_gradient(np.clip(point.x + move, model.xl, model.xu), 1.0, y)
    return abs(slopes - run.z)


def _optimality_if_steep(run: Run, point: Point, y: Vector, doubt: Vector | None) -> float:
    """The optimality, with entries that cannot be told from zero measured against how much ∇f
    varies nearby. The gradient of 1e12 f is never within tol of anything, yet it places the
    minimum as well as that of f does."""
    model, z, loose = run.model, run.z.copy(), ACCEPTABLE_FACTOR * run.options.tol
    (g, jacobian), reach = run.differentiate(point), inward_reach(point.x, model)
    doubt = _rounding(run, point, y) if doubt is None else doubt
    # An error in one entry moves the point, and so shows in the entries that are coupled to it.
    shared = abs(doubt * reach)[np.isfinite(doubt)].max(initial=0.0)
    hidden = (abs(z * reach) < DOUBTS * shared) & np.isfinite(doubt) & (reach != 0.0)
    rest = replace(point, derivatives=(g - np.where(hidden, z, 0.0), jacobian))
    others = _optimality(run, rest, y, np.where(hidden, 0.0, doubt))
    run.z[:] = z
    if others > loose or not hidden.any():
        return math.inf
    nearby = np.clip(point.x + STRIDE * reach, model.xl, model.xu)
    slopes = model.derivatives(nearby)[0]  # not the Lagrangian's, which huge multipliers inflate
    variation = np.maximum(1.0, np.nan_to_num(abs(slopes - g), posinf=0.0))[hidden]
    errors, reach = (abs(z) + doubt)[hidden], abs(reach)[hidden]
    # The floor of a steep valley looks the same. There, the slope could change f by a real share.
    level = (errors * reach).max() <= loose * abs(point.f)
    unresolved = ACCEPTABLE_FACTOR * STRIDE * (errors**2 * reach / variation).sum()
    vanishes = run.nit > 0 and 0.0 <= point.f <= max(unresolved, EPSILON)
    return max(others, float((errors / variation).max())) if level or vanishes else math.inf
