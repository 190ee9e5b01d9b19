"""The status that an ending deserves, recomputed at its point."""

import math
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from lcp.compiler.ahead import compile_ahead
from lcp.compiler.jit import Vector
from lcp.core.context import Context
from lcp.core.ending import Ending, Point, Reason
from lcp.core.kkt import stationarity
from lcp.core.scales import objective_scale
from lcp.status import ACCEPTABLE_FACTOR, Status
from lcp.verdict.floor import WITHIN, floor_ratio
from lcp.verdict.near.noise import SLIGHT
from lcp.verdict.near.ray import Ray, follow_ray
from lcp.verdict.near.tangent import LARGE_KERNELS, SMALL_KERNELS, Tangent
from lcp.verdict.near.unexplored import remove_steps, seed
from lcp.verdict.near.walk import BLUR, Walked, misses
from lcp.verdict.probes import Doubt, Probes

# An f that falls toward zero always has a large fraction left to gain. It has vanished once it is
# small, and the gain lies a short move away. The pairs are powers of tol: the first bounds f in its
# unit, and the second the move. The looser pair holds only once f is tiny relative to its own fall
# too.
VANISHED, NEARLY_VANISHED, FALLEN = (5 / 3, 1 / 2), (7 / 6, 1 / 4), 3 / 2
FADED = 10.0  # times the rounding: a fall that is real, though it does not matter

ROUNDED_AWAY = 1e-21  # f is zero to the last digits of x once it is this far below a steep start
# A fall along a curve, on which no ray lies, shows as so many divergences in a row, each from fresh
# scales. In each, f must grow by the factor, and x move by so many sizes.
DIVERGENCES, GAIN, MOVE = 3, 10.0, 100.0

_STATUSES = {
    Reason.UNDEFINED: Status.EVALUATION_ERROR,
    Reason.SOLVED: Status.OPTIMAL,
    **{Reason[status.name]: status for status in Status if status.name in Reason.__members__},
}


class Lead(NamedTuple):
    """A feasible point that is lower than the claimed one by an amount that matters."""

    doubt: Doubt
    point: Point
    excess: float  # its gain, relative to what matters


class Verdict(NamedTuple):
    """`reason` says why the attempt is over, and `status` what kind of point it holds."""

    reason: Reason
    status: Status
    point: Point
    multipliers: Vector
    violation: float
    bound_multipliers: Vector = np.zeros(0)
    optimality: float = math.inf
    unit: float = 1.0  # the objective's, in which the optimality was measured
    noise: float = 0.0  # in f, if it was measured and is more than rounding
    lead: Lead | None = None

    @classmethod
    def claimed(cls, context: Context, ending: Ending) -> "Verdict":
        """Before any check."""
        return cls(ending.reason, Status.STALLED, *ending[1:3], context.violation(ending.point))

    @property
    def succeeded(self) -> bool:
        return self.status <= Status.ACCEPTABLE

    def because(self, reason: Reason) -> "Verdict":
        return self._replace(reason=reason, status=_STATUSES.get(reason, Status.STALLED))


def prepare(large: Any, *small: Any) -> None:
    """Share out the compiling of a method's largest kernel, of those that it calls after that one,
    and of the check's."""
    ours = stationarity, seed, remove_steps
    compile_ahead((large, *LARGE_KERNELS), (*small, *ours, *SMALL_KERNELS))


def measure(
    context: Context, reason: Reason, point: Point, y: Vector, unit: float = 1.0
) -> Verdict:
    """The figures at a point. Derivatives from differences are believed only as far as their error
    allows."""
    status, violation = _STATUSES.get(reason, Status.STALLED), context.violation(point)
    if not (math.isfinite(point.f) and violation < math.inf):
        return Verdict(reason, status, point, y, violation, np.full(point.x.size, np.nan))
    (g, jacobian), worst = context.differentiate(point), 0.0
    if (doubt := context.model.uncertainty(y)) is not None:
        shifted = (replace(point, derivatives=(g + sign * doubt, jacobian)) for sign in (1, -1))
        worst = max(context.optimality(other, y, unit) for other in shifted)
    error = context.optimality(point, y, unit)
    violation, z = context.judged_violation(point), context.z.copy()
    return Verdict(reason, status, point, y, violation, z, max(error, worst - error), unit)


def judged_unit(context: Context, point: Point) -> float:
    """The objective's, in the context's scales. A steep start may have been only a wild one, so
    its unit holds no further than the value of f bears it out."""
    objective, unit = context.scales.objective, context.attempt.unit
    value = abs(point.f) / objective
    if unit > 1.0 and context.learns_objective and value > ROUNDED_AWAY * unit:
        unit = min(unit, max(1.0, 1.0 / objective_scale(value)))
    return unit * objective


def check(context: Context, ending: Ending) -> Verdict:
    """What is true of an ending. It may name a lower point, but it runs no method."""
    (reason, point, y), unit = ending[:3], judged_unit(context, ending.point)
    if reason in (Reason.CONVERGED, Reason.NO_PROGRESS, Reason.IN_NOISE):
        return _probed(context, ending, unit)
    verdict = measure(context, reason, point, y)._replace(unit=unit)
    feasible = verdict.violation <= context.feas_tol or context.has_been_feasible()
    if reason is Reason.LEAST_VIOLATION:
        return verdict.because(Reason.STALLED if feasible else Reason.INFEASIBLE)
    if reason is Reason.DIVERGED:
        testable = feasible and verdict.optimality < math.inf
        return verdict.because(_divergence(context, point) if testable else Reason.RAN_AWAY)
    return verdict


def _divergence(context: Context, point: Point) -> Reason:
    move = point.x - context.model.x0
    ray = follow_ray(context, point, move)
    values = (0.0, *context.attempt.divergences, point.f / context.scales.objective)
    gains = [new < GAIN * min(old, 0.0) for old, new in pairwise(values)][-DIVERGENCES:]
    if ray is Ray.FALLS or (sum(gains) == DIVERGENCES and abs(move).max() > MOVE):
        return Reason.UNBOUNDED
    return Reason.FADING if ray is Ray.FADES else Reason.RAN_AWAY


def _probed(context: Context, ending: Ending, unit: float) -> Verdict:
    """At a point that is claimed to be a solution, or where the method could go no further."""
    point, stalled = ending.point, ending.reason is not Reason.CONVERGED
    verdict = _afresh(context, point, ending.multipliers, unit)
    if verdict.violation > context.feas_tol or not verdict.optimality < math.inf:
        return verdict
    tangent = Tangent(context, point, ending.multipliers, ending.face)
    if stalled and not _holds_as_a_distance(tangent):
        return verdict
    origin, noise = context.scales.inward(context.origin), None
    # Differences may have seen only a ripple.
    if stalled or context.noise or context.original.objective_differenced:
        noise = Probes(tangent, origin, stalled).noise
        if context.set_noise(noise.size if noise.is_coarse else 0.0):
            smoothed = _afresh(context, point, ending.multipliers, unit)
            verdict = verdict if verdict.optimality <= context.tol else smoothed
            tangent = Tangent(context, point, ending.multipliers, ending.face)
    if stalled and tangent.held_rows and np.isfinite(y := tangent.refitted()).all():
        tangent = Tangent(context, point, y, ending.face)  # a stall may leave wild multipliers
        refitted = measure(context, Reason.STALLED, point, y, unit)
        verdict = refitted if refitted.optimality < verdict.optimality else verdict
    probes = Probes(tangent, origin, stalled, noise)
    for doubt, walked in probes.walks():
        if (refuted := _refutation(verdict, probes, doubt, walked, unit)) is not None:
            return refuted
    if (limit := context.limit()) is not None:  # some probes were not made
        return verdict.because(limit)
    if verdict.optimality <= context.tol:
        return verdict.because(Reason.SOLVED)
    return _short_of_tol(verdict, probes)


def _afresh(context: Context, point: Point, y: Vector, unit: float) -> Verdict:
    if context.model.gradient_cost and math.isfinite(point.f):  # none rests on rough differences
        context.model.sharpen()
        point.derivatives = context.model.derivatives(point.x)
    return measure(context, Reason.STALLED, point, y, unit)


def _short_of_tol(verdict: Verdict, probes: Probes) -> Verdict:
    """No probe found a lower point that matters, but the first-order error is above tol."""
    context, status, error = probes.context, Status.ACCEPTABLE, verdict.optimality
    noise = probes.noise.size if probes.noise.size > probes.walk.rounding else 0.0
    if error > ACCEPTABLE_FACTOR * context.tol:
        ratio = floor_ratio(probes)
        on_floor = ratio <= (SLIGHT if noise else ACCEPTABLE_FACTOR * context.tol)
        status, error = (status, max(ratio, context.tol)) if on_floor else (Status.STALLED, error)
    reason = Reason.STALLED if status == Status.STALLED else Reason.SOLVED
    reason = Reason.NOISE if noise else reason
    if probes.lowest is not None and probes.lowest.gain > 0.0:
        verdict = measure(context, reason, probes.lowest.point, verdict.multipliers, verdict.unit)
    return verdict._replace(reason=reason, status=status, optimality=error, noise=noise)


def _holds_as_a_distance(tangent: Tangent) -> bool:
    """A row in tiny units is within feas_tol anywhere."""
    context, missed = tangent.context, misses(tangent.context, tangent.point.c)
    allowed = math.sqrt(context.feas_tol) * ACCEPTABLE_FACTOR / 10  # a row's slope may vanish
    return bool((missed <= allowed * tangent.row_sizes).all())


def _refutation(
    verdict: Verdict, probes: Probes, doubt: Doubt, walked: Walked, unit: float
) -> Verdict | None:
    context, walk, start = probes.context, probes.walk, verdict.point
    if walked.gain <= FADED * walk.rounding or (walked.gain <= walk.matter and not walked.endless):
        return None
    move = walked.point.x - start.x
    if walked.endless:
        ray = follow_ray(context, start, move)
        if ray is Ray.FALLS:
            return verdict.because(Reason.UNBOUNDED)
        if ray is Ray.FADES and walked.gain > WITHIN * probes.noise.size:
            return verdict.because(Reason.FADING)
    size, length, tol = max(abs(start.f), walked.gain), probes.tangent.length(move), context.tol
    value, reach = NEARLY_VANISHED if size <= tol**FALLEN * context.fall(start) else VANISHED
    if size <= tol**value * unit and length <= tol**reach:
        return None
    rough = probes.thorough or context.model.gradient_cost
    if walked.gain <= walk.matter or (rough and walked.gain <= BLUR * probes.noise.size):
        return None
    excess = walked.gain / walk.matter if walk.matter else math.inf
    reason = Reason.LOWER_POINT if probes.thorough else Reason.REFUTED
    return verdict._replace(reason=reason, lead=Lead(doubt, walked.point, excess))
