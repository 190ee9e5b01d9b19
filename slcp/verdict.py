"""The final check. Derivatives from differences are believed only as far as their error allows."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from lcp.jit import Vector
from lcp.status import ACCEPTABLE_FACTOR as ACCEPTABLE_FACTOR
from slcp.model.sizes import inward_reach
from slcp.result import Status

if TYPE_CHECKING:
    from slcp.run import Point, Run

DOUBTS = 3  # an entry within this many times its likely error cannot be told from zero
STRIDE = 1e-2  # of each variable's size: the move over which a gradient's variation is measured

_SETTLED = Status.OPTIMAL, Status.ACCEPTABLE, Status.STALLED


def judge(run: "Run", claim: Status, point: "Point", y: Vector) -> tuple[Status, float, float]:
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
        if optimality > loose and doubt is not None:
            optimality = min(optimality, _optimality_if_steep(run, point, y, doubt))
        if optimality <= loose:
            return Status.ACCEPTABLE, violation, optimality
    refuted = settled or (claim == Status.INFEASIBLE and feasible)
    return Status.STALLED if refuted else claim, violation, optimality


def _shifted(run: "Run", point: "Point", y: Vector, change: Vector) -> float:
    g, jacobian = run.differentiate(point)
    with np.errstate(invalid="ignore"):
        return run.optimality(replace(point, derivatives=(g + change, jacobian)), y)


def _optimality(run: "Run", point: "Point", y: Vector, doubt: Vector | None) -> float:
    """No less than what the doubt in the derivatives could add to it."""
    if doubt is None:
        return run.optimality(point, y)
    worst = max(_shifted(run, point, y, doubt), _shifted(run, point, y, -doubt))
    optimality = run.optimality(point, y)
    return max(optimality, worst - optimality)


def _optimality_if_steep(run: "Run", point: "Point", y: Vector, doubt: Vector) -> float:
    """The optimality, with entries that differences cannot tell from zero measured against how
    much ∇f varies nearby. Differences of 1e12 f are never within tol of anything, yet they place
    the minimum as well as those of f do."""
    model, z = run.model, run.z.copy()
    hidden = (abs(z) <= DOUBTS * doubt) & np.isfinite(doubt)
    g, jacobian = run.differentiate(point)
    rest = replace(point, derivatives=(g - np.where(hidden, z, 0.0), jacobian))
    others = _optimality(run, rest, y, np.where(hidden, 0.0, doubt))
    run.z[:] = z
    if others > ACCEPTABLE_FACTOR * run.options.tol or model.keep_feasible.any():
        return math.inf
    nearby = np.clip(point.x + STRIDE * inward_reach(point.x, model), model.xl, model.xu)
    slopes = model.derivatives(nearby)[0]  # not the Lagrangian's, which huge multipliers inflate
    with np.errstate(invalid="ignore"):
        variation = np.nan_to_num(abs(slopes - g), posinf=0.0)
    errors = (abs(z) + doubt) / np.maximum(1.0, variation)
    return max(others, float(errors[hidden].max(initial=0.0)))


def lost_in_noise(run: "Run", point: "Point", y: Vector, optimality: float) -> bool:
    """Whether what is left of the gradient is no more than the error of its differences."""
    if point.derivatives is None or (doubt := run.model.uncertainty(y)) is None:
        return False
    level = doubt.max() / max(1.0, abs(point.derivatives[0]).max())
    return level > run.options.tol and optimality <= level and not run.model.sharpen()
