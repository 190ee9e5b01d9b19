"""Small moves off a point where restoration has ended, in case it is only a saddle."""

import math
from typing import Any

import numpy as np

from lcp.compiler.jit import Vector
from lcp.core.ending import Reason
from lcp.linalg.dense import irregular
from slcp.core.perturbation import perturbed
from slcp.core.run import Ending, Point
from slcp.robinson.phase import ROUGHLY_STATIONARY, Phase, RestoringPhase

PERTURBATIONS, LEAST_GAIN = 5, 0.99  # another follows only if the violation fell to this fraction


def _perturbed(phase: Phase[Any], point: Point, direction: Vector) -> Point:
    """The point moved along a direction whose entries are at most 1, if that is possible."""
    run, model = phase.run, phase.run.model
    if model.keeps_rows:
        return point
    there = perturbed(point.x, direction, model.xl, model.xu)
    moved = run.evaluate(run.scales.inward(run.drawn_in(run.scales.outward(there))))
    finite = math.isfinite(moved.f) and run.violation(moved) < math.inf
    return moved if finite and phase.is_usable(moved) else point


class Traps:
    """Judges the points at which restoration has stopped short of its aim."""

    def __init__(self) -> None:
        self._count, self._least_h = 0, math.inf
        self._least: Ending | None = None

    def escape(self, phase: RestoringPhase[Any], point: Point) -> Point | Ending:
        """A point to try again from or, once that gains nothing, the least infeasible ending."""
        h, self._count = phase.main.measure(point)[0], self._count + 1
        gained = h < LEAST_GAIN * self._least_h
        if gained or self._least is None:
            slope, self._least_h = phase.slope(point), h
            reason = Reason.LEAST_VIOLATION if slope <= ROUGHLY_STATIONARY else Reason.NO_PROGRESS
            self._least = Ending(reason, point, phase.multipliers.copy(), slope=slope)
        if not gained or self._count > PERTURBATIONS or not phase.run.rules.allow("perturb"):
            return self._least
        pattern, g = irregular(point.x.size, self._count), phase.run.differentiate(point)[0]
        if self._count == 1:  # of the ways off a saddle point, prefer those that lower f
            pattern = np.where(g == 0.0, pattern, -np.copysign(pattern, g))
        return _perturbed(phase.main, point, pattern)
