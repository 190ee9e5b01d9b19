"""Small moves off a point where steps have ended, in case it is only a saddle or a contact."""

import math
from typing import Any

import numpy as np

from lcp.compiler.jit import Vector
from slcp.core.run import Ending, Point
from slcp.result import Status
from slcp.robinson.phase import ROUGHLY_STATIONARY, Phase, RestoringPhase

JOLT = 0.03  # of each variable's size: enough to leave a saddle point of the violation
JOLTS, JOLT_GAIN = 5, 0.99  # another follows only if the violation fell to this share


def irregular(n: int, variant: int) -> Vector:
    """Entries between −1 and 1 that break any symmetry, the same on every run."""
    return np.cos(variant * (1.0 + np.arange(n)) ** 2)


def jolted(phase: Phase[Any], point: Point, direction: Vector) -> Point:
    """The point moved along a direction whose entries are at most 1, if that is possible."""
    run, model = phase.run, phase.run.model
    if model.keeps_rows:
        return point
    move = JOLT * (abs(point.x) + 1.0) * direction
    x = point.x + move
    x = np.where((x < model.xl) | (x > model.xu), point.x - move, x)
    moved = run.evaluate(x.clip(model.xl, model.xu))
    finite = math.isfinite(moved.f) and run.violation(moved) < math.inf
    return moved if finite and phase.is_usable(moved) else point


class Traps:
    """Judges the points at which restoration has stopped short of its aim."""

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self._jolts, self._least_h = 0, math.inf
        self._least: Ending | None = None

    def escape(self, phase: RestoringPhase[Any], point: Point) -> Point | Ending:
        """A point to try again from or, once jolts gain nothing, the least infeasible ending."""
        h, self._jolts = phase.main.measure(point)[0], self._jolts + 1
        gained = h < JOLT_GAIN * self._least_h
        if gained or self._least is None:
            slope, self._least_h = phase.slope(point), h
            status = Status.INFEASIBLE if slope <= ROUGHLY_STATIONARY else Status.STALLED
            self._least = Ending(status, point, phase.multipliers.copy(), slope=slope)
        if not gained or self._jolts > JOLTS:
            return self._least
        pattern, g = irregular(point.x.size, self._jolts), phase.run.differentiate(point)[0]
        if self._jolts == 1:  # of the ways off a saddle point, prefer those that lower f
            pattern = np.where(g == 0.0, pattern, -np.copysign(pattern, g))
        return jolted(phase.main, point, pattern)
