"""The policies that need no nonlinear rows: go on in other scales, or from a lower point.

A continuation runs right after the attempt that it continues, so the context has that one's scales.
"""

import math
from typing import Any

import numpy as np

from lcp.attempts.candidate import Candidate
from lcp.compiler.jit import Vector
from lcp.core.context import Context
from lcp.core.ending import Attempt, Point, Reason, WarmStart
from lcp.core.kkt import stationarity
from lcp.core.scales import UNSCALED, Scales, free_slope, objective_scale, slope_in
from lcp.linalg.dense import largest
from lcp.verdict.probes import Doubt

GROWN = 100.0  # a variable that moves out by this many times its size gets a new size
# A method that stopped too soon goes on until its gradient has fallen by a factor in this range.
LEAST_FALL, MOST_FALL = 10.0, 1e4
POLISHED = (3.0, 1e6)  # errors between these multiples of tol are worth a polish, and within reach
OTHER_MINIMUM = 1e-3  # once f has fallen by this fraction, it may be polished again
OF_VALUE = 0.03  # the polish measures the error in a unit of this fraction of |f|
LARGE, SMALL = 100.0, 0.01  # an unscaled model is polished only if x is this large, or f this small


def _onward(
    context: Context, latest: Candidate, scales: Scales, point: Point | None = None, **changes: Any
) -> Attempt:
    """From the ending's point or another. What the method has learned is kept where it can be."""
    old, verdict, warm_start = context.scales, latest.verdict, None
    if verdict.violation <= context.feas_tol and latest.reason is not Reason.RAN_AWAY:
        state = latest.state if scales.same_variables(old) else None
        warm_start = WarmStart(scales.objective * latest.multipliers, state)
    return latest.attempt._replace(
        x=old.outward((point or verdict.point).x), scales=scales,
        warm_start=warm_start, **{"divergences": (), **changes},
    )  # fmt: skip


def grown(context: Context, scales: Scales, moves: Vector) -> Scales:
    """With new sizes for the variables that have moved out by far more than theirs."""
    if not (context.learns and (far := moves > GROWN).any()):
        return scales
    growth = np.exp2(np.round(np.log2(np.where(far, moves, 1.0))))
    return scales._replace(variables=scales.outward(growth))


def tighten(context: Context, latest: Candidate) -> Attempt | None:
    """A steep start set too large a unit for f. Magnify f, so that the method goes further."""
    point, y = latest.verdict.point, latest.verdict.multipliers
    if (unit := context.judged_unit(point)) >= 1.0:
        return None
    if context.optimality(point, y, unit) <= context.tol:
        return None
    return _onward(context, latest, context.scales.magnified(min(1.0 / unit, MOST_FALL)))


def error_as_given(context: Context, point: Point, y: Vector) -> float:
    """The first-order error in the user's own units."""
    model, scales = context.original, context.scales
    g, (starts, columns, values) = context.differentiate(point)
    values = values if scales.variables is None else values / scales.variables[columns]
    return stationarity(
        scales.outward(point.x), model.xl, model.xu, point.c, model.cl, model.cu,
        point.f / scales.objective, scales.inward(g) / scales.objective, starts, columns, values,
        y / scales.objective, np.empty(g.size), 1.0, 0.0, np.empty(g.size),
    )  # fmt: skip


def polish(context: Context, latest: Candidate) -> Attempt | None:
    """Go further than the learned scales ask, once for each minimum.

    Users who recompute the first-order error do so in their own units, or relative to f.
    """
    (point, y), tol, errors = latest.verdict[2:4], context.tol, []
    steep, value = latest.attempt.unit > 1.0, abs(point.f)
    gain = latest.attempt.polished - latest.f
    if gain <= OTHER_MINIMUM * max(abs(latest.f), latest.attempt.unit):
        return None
    if latest.attempt.place and min(largest(point.x), context.last_step) > context.far_out:
        return None  # nothing interrupts a restart that drifts, and this would send it further
    scaled = context.model is not context.original or steep
    # A steep start showed nothing of the unit, so then even a very small f may be of natural size.
    vanished = value <= (tol * tol / OF_VALUE if steep else tol)
    if scaled:
        errors.append(error_as_given(context, point, y))
    if not vanished and (
        scaled or (value < SMALL and context.optimality(point, y) * SMALL > tol * value)
    ):
        unit = min(1.0, max(OF_VALUE * value, 1 / MOST_FALL))
        errors.append(context.optimality(point, y, unit, 1 / OF_VALUE))
    elif not scaled and largest(point.x) > max(LARGE, value):
        errors.append(context.optimality(point, y, 1.0, 1.0))
    if not (errors := [e for e in errors if POLISHED[0] * tol < e < POLISHED[1] * tol]):
        return None
    scales = context.scales.magnified(
        max(errors) / max(context.optimality(point, y), tol / MOST_FALL)
    )
    if scales.objective <= context.scales.objective:
        return None
    return _onward(context, latest, scales, polished=latest.f)


def follow_probe(context: Context, latest: Candidate) -> Attempt:
    """From the lower point that the check found. A long way there shows sizes that were too small.
    Otherwise, unless it left a saddle, the method stopped too soon, and f is magnified."""
    verdict, lead = latest.verdict, latest.verdict.lead
    assert lead is not None
    x = context.scales.outward(lead.point.x)
    if context.nit == 0 and context.learns and lead.doubt is Doubt.SADDLE:  # it showed no slopes
        return _onward(context, latest, context.learn(x, context.survey(x)), lead.point, unit=0.0)
    moves = np.minimum(abs(lead.point.x - verdict.point.x), abs(lead.point.x))
    scales = grown(context, context.scales, moves)
    too_soon = lead.doubt is Doubt.STEP or (lead.doubt is not Doubt.SADDLE and moves.max() < GROWN)
    error = context.optimality(verdict.point, verdict.multipliers)
    if too_soon and verdict.violation <= context.feas_tol and 0.0 < error <= context.tol:
        fall = min(LEAST_FALL * math.sqrt(lead.excess), MOST_FALL)
        scales = scales.magnified(min(fall * context.tol / error, 1e30))
    return _onward(context, latest, scales, lead.point)


def rescale(context: Context, latest: Candidate) -> Attempt | None:
    """x or f diverged, yet no ray shows f to be unbounded. Go on in the units of where it is."""
    point, model = latest.verdict.point, context.model
    if not latest.verdict.optimality < math.inf:
        return None
    scales = grown(context, context.scales, abs(point.x))
    g = scales.outward(context.scales.inward(context.differentiate(point)[0]))
    slope = max(free_slope(point.x, model.xl, model.xu, g), abs(point.f))
    scales = scales._replace(objective=objective_scale(slope / scales.objective))
    values = *latest.attempt.divergences, latest.f
    return _onward(context, latest, scales, unit=0.0, divergences=values)


def regrow(context: Context, latest: Candidate) -> Attempt:
    """Learn the sizes anew. None shrinks, and the objective's unit follows them."""
    old, point, x = context.scales, latest.verdict.point, latest.x
    near, ones = context.survey(x), np.ones(x.size)
    sizes = np.maximum(context.learn(x, near).outward(ones), old.outward(ones))
    sizes = np.maximum(sizes, grown(context, old, abs(point.x)).outward(ones))
    slope = slope_in(context.original, Scales(1.0, sizes), x, near.derivatives)
    scales = Scales(min(old.objective, objective_scale(slope, near.f)), sizes)
    return _onward(context, latest, scales, unit=max(latest.attempt.unit, 1.0 / scales.objective))


def relearn(context: Context, latest: Candidate) -> Attempt | None:
    """Take the sizes that suit the place where the method gave up, if they are much changed. At a
    feasible point none shrinks, since that would loosen the verdict."""
    old, x, ones = context.scales, latest.x, np.ones(context.model.n)
    if not math.isfinite(latest.f) or (
        latest.reason is Reason.INFEASIBLE and old.variables is None
    ):
        return None
    sizes = context.learn(x, context.survey(x)).outward(ones)
    if latest.verdict.violation <= context.feas_tol:
        sizes = np.maximum(sizes, old.outward(ones))
    ratios = old.inward(sizes)
    if ratios.max() < GROWN * ratios.min():
        return None
    return _onward(context, latest, Scales(old.objective, sizes))


def given_units(context: Context, best: Candidate) -> list[Attempt]:
    """The learned sizes may be the cause of the failure, so start again without them."""
    if context.first_scales.variables is None or context.original.factors is not None:
        return []
    x = context.origin
    slope = slope_in(context.original, UNSCALED, x, context.survey(x).derivatives)
    return [Attempt(context.method, x, Scales(objective_scale(slope), None))]
