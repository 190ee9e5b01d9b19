"""The status that an ending deserves, recomputed at its point, or else a way to go on."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lcp.compiler.ahead import compile_ahead
from lcp.compiler.jit import Vector
from lcp.core.frame import Ending, Frame, Point
from lcp.core.kkt import stationarity
from lcp.status import ACCEPTABLE_FACTOR, Status
from lcp.verdict.floor import WITHIN, floor_share
from lcp.verdict.near.noise import SLIGHT
from lcp.verdict.near.ray import Ray, follow_ray
from lcp.verdict.near.tangent import LARGE_KERNELS, SMALL_KERNELS, Tangent
from lcp.verdict.near.unexplored import remove_steps, seed
from lcp.verdict.near.walk import BLUR, Walked, misses
from lcp.verdict.probes import Doubt, Probes

# An f that falls toward zero always has a large share left to gain. It has vanished once it is
# small, and the gain lies a short move away. The pairs are powers of tol: the first bounds f in its
# unit, and the second the move. The looser pair holds only once f is tiny beside its own fall too.
VANISHED, NEARLY_VANISHED, FALLEN = (5 / 3, 1 / 2), (7 / 6, 1 / 4), 3 / 2
FADED = 10.0  # times the rounding: a fall that is real, though it does not matter

SETTLED = Status.OPTIMAL, Status.ACCEPTABLE, Status.STALLED


class Lead(NamedTuple):
    """A feasible point that is lower than the claimed one by an amount that matters."""

    doubt: Doubt
    point: Point
    excess: float  # its gain, beside what matters


class Verdict(NamedTuple):
    status: Status
    point: Point
    multipliers: Vector
    bound_multipliers: Vector
    violation: float
    optimality: float
    noise: float = 0.0  # in f, if it was measured and is more than rounding
    fades: bool = False  # f goes on falling along a ray, toward a value that it never takes
    plateau: bool = False
    lead: Lead | None = None
    unproven: Vector | None = None  # as in `Probes`


def prepare(large: Any, *small: Any) -> None:
    """Share out the compiling of a method's largest kernel, of those that it calls after that one,
    and of the check's."""
    ours = stationarity, seed, remove_steps
    compile_ahead((large, *LARGE_KERNELS), (*small, *ours, *SMALL_KERNELS))


def measure(frame: Frame, status: Status, point: Point, y: Vector, unit: float = 1.0) -> Verdict:
    """The figures at a point, with the status unchanged. Derivatives from differences are believed
    only as far as their error allows."""
    if not (math.isfinite(point.f) and frame.violation(point) < math.inf):
        nothing = np.full(point.x.size, np.nan)
        return Verdict(status, point, y, nothing, frame.violation(point), math.inf)
    (g, jacobian), worst = frame.differentiate(point), 0.0
    if (doubt := frame.model.uncertainty(y)) is not None:
        shifted = (replace(point, derivatives=(g + sign * doubt, jacobian)) for sign in (1, -1))
        worst = max(frame.optimality(other, y, unit) for other in shifted)
    optimality = frame.optimality(point, y, unit)
    optimality = max(optimality, worst - optimality)
    return Verdict(status, point, y, frame.z.copy(), frame.judged_violation(point), optimality)


def check(frame: Frame, ending: Ending, unit: float) -> Verdict:
    """For a claim in `SETTLED`. `unit` is the objective's."""
    point, stalled = ending.point, ending.status != Status.OPTIMAL
    verdict = _afresh(frame, point, ending.multipliers, unit)
    if verdict.violation > frame.feas_tol or not verdict.optimality < math.inf:
        return verdict
    tangent = Tangent(frame, point, ending.multipliers, ending.face)
    if stalled and not _holds_as_a_distance(tangent):
        return verdict
    origin, noise = frame.scales.inward(frame.origin), None
    # Differences may have seen only a ripple.
    if stalled or frame.noise or frame.original.objective_differenced:
        noise = Probes(tangent, origin, stalled).noise
        if frame.hear(noise.size if noise.is_coarse else 0.0):
            smoothed = _afresh(frame, point, ending.multipliers, unit)
            verdict = verdict if verdict.optimality <= frame.tol else smoothed
            tangent = Tangent(frame, point, ending.multipliers, ending.face)
    if stalled and tangent.held_rows and np.isfinite(y := tangent.refitted()).all():
        tangent = Tangent(frame, point, y, ending.face)  # a stall may leave wild multipliers
        refitted = measure(frame, Status.STALLED, point, y, unit)
        verdict = refitted if refitted.optimality < verdict.optimality else verdict
    probes = Probes(tangent, origin, stalled, noise)
    for doubt, walked in probes.walks():
        if (refuted := _refutation(verdict, probes, doubt, walked, unit)) is not None:
            return refuted
    verdict = verdict._replace(plateau=probes.plateau, unproven=probes.unproven)
    if (limit := frame.limit()) is not None:  # some probes were not made
        return verdict._replace(status=limit)
    if verdict.optimality <= frame.tol:
        return verdict._replace(status=Status.OPTIMAL)
    verdict = _short_of_tol(verdict, probes)
    if probes.lowest is None or not probes.lowest.gain > 0.0:
        return verdict
    lower = measure(frame, verdict.status, probes.lowest.point, verdict.multipliers, unit)
    return lower._replace(optimality=verdict.optimality, noise=verdict.noise)


def _afresh(frame: Frame, point: Point, y: Vector, unit: float) -> Verdict:
    if frame.model.gradient_cost and math.isfinite(point.f):  # none rests on rough differences
        frame.model.sharpen()
        point.derivatives = frame.model.derivatives(point.x)
    return measure(frame, Status.STALLED, point, y, unit)


def _short_of_tol(verdict: Verdict, probes: Probes) -> Verdict:
    """No probe found a lower point, but the first-order error is above tol."""
    tol, noisy = probes.frame.tol, probes.noise.size > probes.walk.rounding
    verdict = verdict._replace(noise=probes.noise.size if noisy else 0.0)
    if verdict.optimality <= ACCEPTABLE_FACTOR * tol:
        return verdict._replace(status=Status.ACCEPTABLE)
    if (share := floor_share(probes)) <= (SLIGHT if noisy else ACCEPTABLE_FACTOR * tol):
        return verdict._replace(status=Status.ACCEPTABLE, optimality=max(share, tol))
    return verdict


def _holds_as_a_distance(tangent: Tangent) -> bool:
    """A row in tiny units is within feas_tol anywhere."""
    frame, missed = tangent.frame, misses(tangent.frame, tangent.point.c)
    allowed = math.sqrt(frame.feas_tol) * ACCEPTABLE_FACTOR / 10  # a row's slope may vanish
    return bool((missed <= allowed * tangent.row_sizes).all())


def _refutation(
    verdict: Verdict, probes: Probes, doubt: Doubt, walked: Walked, unit: float
) -> Verdict | None:
    frame, walk, start = probes.frame, probes.walk, verdict.point
    if walked.gain <= FADED * walk.rounding or (walked.gain <= walk.matter and not walked.endless):
        return None
    move = walked.point.x - start.x
    if walked.endless:
        ray = follow_ray(frame, start, move)
        if ray is Ray.FALLS:
            return verdict._replace(status=Status.UNBOUNDED)
        if ray is Ray.FADES and walked.gain > WITHIN * probes.noise.size:
            return verdict._replace(fades=True, plateau=True)
    size, length, tol = max(abs(start.f), walked.gain), probes.tangent.length(move), frame.tol
    value, reach = NEARLY_VANISHED if size <= tol**FALLEN * frame.fall(start) else VANISHED
    if size <= tol**value * unit and length <= tol**reach:
        return None
    rough = probes.thorough or frame.model.gradient_cost
    if walked.gain <= walk.matter or (rough and walked.gain <= BLUR * probes.noise.size):
        return None
    excess = walked.gain / walk.matter if walk.matter else math.inf
    return verdict._replace(lead=Lead(doubt, walked.point, excess))
