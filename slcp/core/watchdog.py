"""Signs that a method should be interrupted, although it still takes steps."""

import math

import numpy as np

from lcp.compiler.jit import Vector
from lcp.core.context import FAR_OUT, Context
from lcp.core.ending import Point, Reason
from lcp.core.progress import idle_steps, new_record
from lcp.linalg.dense import largest
from lcp.verdict.near.ray import Ray, follow_ray, has_run_off
from slcp.core.roughness import LEVEL, Roughness

DRIFTING, FURTHER = 100, 2.0  # iterations at a level f, in which x has grown by this factor
FEWEST_STEPS = 20  # a shorter descent may simply have jumped to a distant minimum


class Watchdog:
    """For one attempt. Every test of "no progress" is `idle_steps`, as in the methods."""

    def __init__(self, context: Context) -> None:
        self._values, self._size = new_record(), math.inf  # the last is ‖x‖ at f's last real fall
        plain = context.original.smooth or context.attempt.method == "bundle"
        self._roughness = None if plain else Roughness(context)
        self._due, self._fall = context.nit + FEWEST_STEPS, 0.0
        self._passed: tuple[Vector, float] | None = None  # x and f, when a ray was last due

    def alarm(
        self, context: Context, point: Point, y: Vector, error: float, violation: float, steps: int
    ) -> Reason | None:
        """After so many steps, which ended with this first-order error."""
        if Reason.OUTGROWN in context.interruptions and _has_outgrown(context, point):
            return Reason.OUTGROWN
        drift = Reason.DRIFTING in context.interruptions and context.nit >= FEWEST_STEPS
        if drift and context.has_been_feasible() and self._drifts(context, point, error, steps):
            return Reason.DRIFTING
        feasible = violation <= context.feas_tol
        if feasible and context.nit >= self._due and self._falls_for_ever(context, point):
            return Reason.UNBOUNDED
        if self._roughness is None:
            return None
        return self._roughness.alarm(context, point, y, error, violation, steps)

    @np.errstate(all="ignore")
    def _falls_for_ever(self, context: Context, point: Point) -> bool:
        """A method may crawl where f is unbounded. So each time that the iterations have doubled,
        and the fall of f has not slowed, the check's ray is tried."""
        passed, self._passed, self._due = self._passed, (point.x, point.f), 2 * context.nit
        before, self._fall = self._fall, 0.0 if passed is None else passed[1] - point.f
        if has_run_off(context, point):
            start = context.scales.inward(context.origin)
        elif passed is not None and 0.0 < before < self._fall:
            start = passed[0]
        else:
            return False
        return follow_ray(context, point, point.x - start) is Ray.FALLS

    def _drifts(self, context: Context, point: Point, error: float, steps: int) -> bool:
        """Whether x is far out and still growing, though f has long been level or is stationary."""
        idle = idle_steps(self._values, point.f, LEVEL * abs(point.f), np.inf, np.inf, float(steps))
        far, size = context.far_out, largest(point.x)
        if idle == steps:
            self._size = size
        if error <= context.tol:
            return min(size, context.last_step) > far
        return idle - steps >= DRIFTING and size > max(FURTHER * self._size, far)


def _has_outgrown(context: Context, point: Point) -> bool:
    """Whether a variable is far beyond a size that was learned to be below the user's unit."""
    sizes = context.scales.variables
    if sizes is None or context.original.factors is not None or largest(point.x) <= FAR_OUT:
        return False
    far = abs(point.x) > FAR_OUT * np.maximum(1.0, abs(context.model.x0))
    return bool((far & (sizes < 1)).any())
