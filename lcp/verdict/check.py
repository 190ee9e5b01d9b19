"""The status that an ending deserves, recomputed at its point."""

import math
from itertools import pairwise

import numpy as np

from lcp.core.context import Context
from lcp.core.ending import Ending, Point, Reason
from lcp.linalg.dense import largest
from lcp.status import ACCEPTABLE_FACTOR, Status
from lcp.verdict.findings import Lead, Verdict, measure
from lcp.verdict.floor import WITHIN, floor_ratio
from lcp.verdict.near.kink import has_kink, mixed_point, resolution
from lcp.verdict.near.noise import SLIGHT, Noise, holds_within_noise, measure_noise
from lcp.verdict.near.ray import Ray, follow_ray, has_run_off, leading
from lcp.verdict.near.tangent import Tangent
from lcp.verdict.near.walk import BLUR, FELT, Walk, Walked, misses
from lcp.verdict.probes import Doubt, Probes
from lcp.verdict.rows import less_violated, settled

# An f that falls toward zero always has a large fraction left to gain. It has vanished once it is
# small, and the gain lies a short move away. The pairs are powers of tol: the first bounds f in its
# unit, and the second the move. The looser pair holds only once f is tiny relative to its own fall
# too.
VANISHED, NEARLY_VANISHED, FALLEN = (5 / 3, 1 / 2), (7 / 6, 1 / 4), 3 / 2

# A fall along a curve, on which no ray lies, shows as so many divergences in a row, each from fresh
# scales. In each, f must grow by the factor, and x move by so many sizes.
DIVERGENCES, GAIN, MOVE = 3, 10.0, 100.0


def check(context: Context, ending: Ending) -> Verdict:
    """What is true of an ending. It may name a lower point, but it runs no method."""
    (reason, point, y), unit = ending[:3], context.judged_unit(ending.point)
    if reason in (Reason.CONVERGED, Reason.NO_PROGRESS, Reason.IN_NOISE, Reason.MIXED):
        return _probed(context, ending, unit)
    verdict = measure(context, reason, point, y)._replace(unit=unit)
    feasible = verdict.violation <= context.feas_tol or context.has_been_feasible()
    if reason is Reason.LEAST_VIOLATION:
        verdict = _short_of_feas_tol(context, verdict.because(Reason.STALLED))
        if verdict.violation <= context.feas_tol or verdict.reason is Reason.NOISE:
            return verdict
        if (found := less_violated(context, point, y)) is not None:
            return verdict._replace(reason=Reason.LOWER_POINT, lead=Lead(*found, 1.0))
        return verdict if feasible else verdict.because(context.limit() or Reason.INFEASIBLE)
    if reason is Reason.DIVERGED:
        testable = feasible and verdict.optimality < math.inf
        way = leading(context, point.x - context.scales.inward(context.origin))
        return verdict.because(_divergence(context, point) if testable else Reason.RAN_AWAY, way)
    return verdict


def _divergence(context: Context, point: Point) -> Reason:
    move = point.x - context.model.x0
    ray = follow_ray(context, point, point.x - context.scales.inward(context.origin))
    values = (0.0, *context.attempt.divergences, point.f / context.scales.objective)
    gains = [new < GAIN * min(old, 0.0) for old, new in pairwise(values)][-DIVERGENCES:]
    if ray is Ray.FALLS or (sum(gains) == DIVERGENCES and abs(move).max() > MOVE):
        return Reason.UNBOUNDED
    return Reason.FADING if ray is Ray.FADES else Reason.RAN_AWAY


def _probed(context: Context, ending: Ending, unit: float) -> Verdict:
    """At a point that is claimed to be a solution, or where the method could go no further."""
    reason, point, y = ending[:3]
    face = None if reason is Reason.IN_NOISE else ending.face  # its metric has learned the noise
    stalled = reason in (Reason.NO_PROGRESS, Reason.IN_NOISE)
    verdict = _afresh(context, ending, unit)
    if not verdict.optimality < math.inf:
        return verdict
    if verdict.violation > context.feas_tol:
        return _short_of_feas_tol(context, verdict, reason is Reason.IN_NOISE)
    if has_run_off(context, point) and _divergence(context, point) is Reason.UNBOUNDED:
        return verdict.because(Reason.UNBOUNDED)
    tangent = Tangent(context, verdict.point, y, face)
    rows = verdict.violation > 0.0 and ending.mixed is None
    if rows and (moved := settled(tangent, verdict.optimality, unit)) is not tangent:
        tangent, face, point, y = moved, None, moved.point, moved.y
        verdict = measure(context, Reason.STALLED, point, y, unit)
    if stalled and not _holds_as_a_distance(tangent):
        return verdict
    if stalled and not context.noise and has_kink(Walk(tangent)):
        return verdict.because(Reason.KINK)
    known = None if ending.mixed is None else Noise(resolution(context, point))
    probes = Probes(tangent, stalled, known)
    if context.set_noise(probes.noise.coarse, probes.noise.rows) and ending.mixed is None:
        smoothed = _afresh(context, ending._replace(point=point, multipliers=y), unit)
        verdict = verdict if verdict.optimality <= context.tol else smoothed
        probes = Probes(tangent := Tangent(context, point, y, face), stalled, probes.noise)
    if stalled and tangent.held_rows and np.isfinite(y := tangent.refitted()).all():
        probes = Probes(Tangent(context, point, y, face), stalled, probes.noise)
        refitted = measure(context, Reason.STALLED, point, y, unit)  # a stall may leave a wild y
        verdict = refitted if refitted.optimality < verdict.optimality else verdict
    for doubt, walked in probes.walks():
        if (refuted := _refutation(verdict, probes, doubt, walked, unit)) is not None:
            return refuted
    if (limit := context.limit()) is not None:  # some probes were not made
        return verdict.because(limit)
    if ending.mixed is not None:
        near = verdict.optimality <= ACCEPTABLE_FACTOR * context.tol
        status = Status.ACCEPTABLE if near else Status.STALLED
        return verdict._replace(reason=Reason.MIXED, status=status, point=point)
    if verdict.optimality <= context.tol:
        return verdict.because(Reason.SOLVED)
    return _short_of_tol(verdict, probes)


def _afresh(context: Context, ending: Ending, unit: float) -> Verdict:
    point, y = ending.point, ending.multipliers
    if ending.mixed is not None:  # it stands in for the gradient
        point = mixed_point(context, point, y, ending.mixed)
        verdict = Verdict.claimed(context, ending)._replace(reason=Reason.STALLED, point=point)
        error = context.optimality(point, y, unit)
        return verdict._replace(optimality=error, bound_multipliers=context.z.copy(), unit=unit)
    if context.model.gradient_cost and math.isfinite(point.f):  # none rests on rough differences
        context.model.sharpen()
        point.derivatives = context.model.derivatives(point.x)
    return measure(context, Reason.STALLED, point, y, unit)


def _short_of_feas_tol(context: Context, verdict: Verdict, measured: bool = False) -> Verdict:
    """The rows may miss only by their noise, unless that has just been `measured`."""
    if not measured:
        tangent = Tangent(context, verdict.point, verdict.multipliers, None)
        if (misses(context, verdict.point.c) <= SLIGHT * tangent.row_sizes).all():
            noise = measure_noise(Walk(tangent), None, True)
            context.set_noise(noise.coarse, noise.rows)
    noisy = verdict.violation > context.feas_tol and holds_within_noise(context, verdict.point)
    return verdict._replace(reason=Reason.NOISE, noise=(context.noise, 0.0)) if noisy else verdict


def _short_of_tol(verdict: Verdict, probes: Probes) -> Verdict:
    """No probe found a lower point that matters, but the first-order error is above tol."""
    context, error = probes.context, verdict.optimality
    noise = probes.noise.size if probes.noise.size > probes.walk.rounding else 0.0
    blur = largest(context.scales.inward(probes.blur)) * bool(largest(probes.blur) > context.tol)
    near = error <= ACCEPTABLE_FACTOR * context.tol
    ratio = floor_ratio(probes, near)
    on_floor = ratio <= (SLIGHT if noise or blur else ACCEPTABLE_FACTOR * context.tol)
    on_floor &= not context.probes_refused
    reason = Reason.NOISE if noise or blur else Reason.SOLVED if on_floor else Reason.STALLED
    if probes.lowest is not None and probes.lowest.gain > 0.0:
        verdict = measure(context, reason, probes.lowest.point, verdict.multipliers, verdict.unit)
    return verdict._replace(
        reason=reason, status=Status.ACCEPTABLE if on_floor else Status.STALLED,
        noise=(noise, blur),
        optimality=max(ratio, context.tol) if on_floor and not near else error,
    )  # fmt: skip


def _holds_as_a_distance(tangent: Tangent) -> bool:
    """A row in tiny units is within feas_tol anywhere."""
    context, missed = tangent.context, misses(tangent.context, tangent.point.c)
    allowed = math.sqrt(context.feas_tol) * ACCEPTABLE_FACTOR / 10  # a row's slope may vanish
    return bool((missed <= allowed * tangent.row_sizes).all())


def _refutation(
    verdict: Verdict, probes: Probes, doubt: Doubt, walked: Walked, unit: float
) -> Verdict | None:
    context, walk, start = probes.context, probes.walk, verdict.point
    matter = walk.dent if doubt in (Doubt.SADDLE, Doubt.VARIABLES) else walk.matter
    if walked.gain <= FELT * walk.rounding or (walked.gain <= matter and not walked.endless):
        return None
    move = walked.point.x - start.x
    if walked.endless:
        way, small = leading(context, move), walked.gain <= WITHIN * walk.matter
        ray = Ray.FADES if small and way.any() else follow_ray(context, start, move)
        if ray is Ray.FALLS:
            return verdict.because(Reason.UNBOUNDED)
        if ray is Ray.FADES and walked.gain > WITHIN * probes.noise.size:
            return verdict.because(Reason.FADING, way)
    size, length, tol = max(abs(start.f), walked.gain), probes.tangent.length(move), context.tol
    value, reach = NEARLY_VANISHED if size <= tol**FALLEN * context.fall(start) else VANISHED
    fell = context.nit or context.earlier  # or else f may be tiny by its units
    if fell and size <= tol**value * unit and length <= tol**reach:
        return None
    if walked.gain <= max(matter, BLUR * probes.noise.size):
        return None
    excess = walked.gain / walk.matter if walk.matter else math.inf
    reason = Reason.LOWER_POINT if probes.thorough else Reason.REFUTED
    return verdict._replace(reason=reason, lead=Lead(doubt, walked.point, excess))
