"""Notices when a method struggles with noise or with a kink, so that it stops soon."""

import math

import numpy as np

from lcp.compiler.jit import Vector
from lcp.core.context import Context
from lcp.core.ending import Point, Reason
from lcp.core.progress import idle_steps, new_record
from lcp.linalg.dense import largest
from lcp.status import ACCEPTABLE_FACTOR
from lcp.verdict.near.kink import has_kink
from lcp.verdict.near.noise import holds_within_noise, last_digits, measure_noise
from lcp.verdict.near.tangent import Tangent
from lcp.verdict.near.walk import BLUR, ROUNDING, Walk

LEVEL = 1e-3  # f is level while it falls by less than this fraction
LEVEL_STEPS = 6  # so many of them in a row, with no smaller error either, are a struggle
FROZEN_STEPS = 40  # after so many, an f that only rounding moves is on its floor
ROOT = 0.08  # so that only a fourfold fall of either counts as smaller: noise gives less by chance
VALUES_PER_STEP = 3.0  # a step that takes more values counts as several
LATER = 2.0  # each look comes after this many times the work before the last, or before the attempt
FAINT = 1e-2  # of the least gain that matters: less noise hides no kink


class Roughness:
    """For one attempt. Its clock is the *work*: steps, with costly ones counted as several."""

    def __init__(self, context: Context) -> None:
        self._gains, self._counts = new_record(), context.model.counts.tolist()
        self._work, self._due = float(context.nit), LATER * context.nit
        self._least = math.inf  # of the errors at feasible points
        self._trail: list[tuple[float, float, float]] = []  # each iterate's work, f and violation

    def alarm(
        self, context: Context, point: Point, y: Vector, error: float, violation: float, steps: int
    ) -> Reason | None:
        before, self._counts = self._counts, context.model.counts.tolist()
        values, gradients = self._counts[0] - before[0], self._counts[1] - before[1]
        values -= 2 * gradients * context.model.gradient_cost
        self._work += (work := max(float(steps), values / VALUES_PER_STEP))
        self._trail.append((self._work, point.f, violation))
        margin = max(LEVEL * min(abs(point.f), abs(context.fall(point))), context.noise)
        missed = math.inf if violation <= context.feas_tol else violation
        self._least = min(self._least, error) if missed == math.inf else self._least
        idle = idle_steps(self._gains, point.f, margin, error**ROOT, missed**ROOT, work)
        if idle == work or idle < LEVEL_STEPS or (missed == math.inf and error <= context.tol):
            return None
        if self._work >= self._due and (reason := self._look(context, point, y)) is not None:
            return reason
        frozen = idle > FROZEN_STEPS and self._is_level(context, point, ROUNDING)
        return Reason.IN_NOISE if frozen or self._is_in_noise(context, point) else None

    @np.errstate(all="ignore")
    def _look(self, context: Context, point: Point, y: Vector) -> Reason | None:
        """Measure the noise in values, if it is not known. If there is none, look for a kink, and
        once f has stopped falling, for noise in the gradient."""
        self._due, tangent = LATER * self._work, Tangent(context, point, y, None)
        walk, reason = Walk(tangent), None
        tangent.y[:] = y  # a row may be in the way, yet not held
        if not context.noise:
            noise = measure_noise(walk, None, True)
            context.set_noise(noise.coarse, noise.rows)
        if context.noise <= FAINT * context.tol * abs(point.f):
            level = self._is_level(context, point, context.tol) and not context.model.gradient_cost
            level &= self._least > ACCEPTABLE_FACTOR * context.tol  # or the method will end itself
            if Reason.KINK in context.interruptions and has_kink(walk):
                reason = Reason.KINK
            elif level and _is_blurred(Walk(Tangent(context, point, y, None))):
                reason = Reason.IN_NOISE
        self._counts = context.model.counts.tolist()
        return reason

    def _is_level(self, context: Context, point: Point, fraction: float) -> bool:
        feasible = self._trail[-1][2] <= context.feas_tol
        return feasible and self._gain(context, point) <= fraction * abs(point.f)

    def _gain(self, context: Context, point: Point) -> float:
        """Of the last steps, or by how much the point is above the best. Only iterates count that
        are feasible within the noise."""
        works, values, violations = np.array(self._trail).T
        values[violations > context.feas_tol + BLUR * np.max(context.row_noise, initial=0)] = np.inf
        before = values[works <= self._work - LEVEL_STEPS].min(initial=np.inf)
        return max(float(before), point.f) - float(values.min())

    def _is_in_noise(self, context: Context, point: Point) -> bool:
        if not (context.noise or np.any(context.row_noise)):
            return False
        level = self._gain(context, point) <= BLUR * context.noise
        return level and holds_within_noise(context, point)


def _is_blurred(walk: Walk) -> bool:
    """Whether the last digits of x change the gradient by about as much as is left of it."""
    tangent, other = walk.tangent, walk.gradient(last_digits(walk))
    blur = 0.0 if other is None else largest((other - tangent.z) * tangent.sizes)
    return 0.0 < largest(tangent.slope * tangent.sizes) <= BLUR * blur
