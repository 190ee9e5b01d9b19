"""The test of unboundedness: from a feasible point, a ray on which f keeps falling."""

import math
from enum import Enum

import numpy as np

from lcp.compiler.jit import Vector
from lcp.core.context import Context
from lcp.core.ending import Point
from lcp.core.sizes import NO_BOUND
from lcp.linalg.dense import irregular, largest
from lcp.verdict.near.walk import MOST_FACTOR, ROUNDING, evaluate_far, misses, row_changes

INFINITY = 1e80  # for x and for −f, in the units of `Scales`
ALONG = 1e-9  # a row that the ray misses by no more than this much of its terms still holds
UNDIMINISHED = 0.999  # f is unbounded if a stage gains this much of the last, as a logarithm does
UNMEANT = 1e8  # a bound of 1e19 or more means none if it is this many times the starting value
BLURRED = 1e-7  # of x. Its square is a ratio of curvatures that rounding cannot tell from zero
LEADING = 1e-2  # a variable that moves less, relative to the first, may only be dragged along
RUN_OFF = 1e6  # times a variable's size at the start
EARLY = 1e-3  # the fraction of the way at which a steady fall is tested


class Ray(Enum):
    ENDS = "f rises again, or a constraint stops the ray"
    FADES = "f falls ever more slowly, toward a value that it never takes"
    FALLS = "f falls without limit"


def _without_bounded_parts(context: Context, d: Vector) -> Vector:
    model = context.original
    ahead = np.where(d > 0, model.xu, -model.xl)
    return np.where(ahead >= np.maximum(NO_BOUND, UNMEANT * abs(context.origin)), d, 0.0)


def has_run_off(context: Context, point: Point) -> bool:
    """So far, and so low, that the rounding of a runaway could pass for a floor."""
    if not context.fall(point) > -point.f / 2 > 0.0:
        return False
    start, x = map(context.first_scales.inward, (context.origin, context.scales.outward(point.x)))
    return bool((abs(x) > RUN_OFF * np.maximum(1.0, abs(start))).any())


def _is_lost_in_rounding(context: Context, last: Point, d: Vector) -> bool:
    """No ray of doubles stays in an oblique valley. It has left one that never ends if f has
    fallen in proportion all the way, and if the walls now undo that within x's last digits."""
    if context.model.keeps_rows or not has_run_off(context, last):
        return False
    start = np.where(d, context.scales.inward(context.origin), last.x)
    way, fall, bounds = last.x - start, context.fall(last), (context.model.xl, context.model.xu)
    wall = evaluate_far(context, (last.x + BLURRED * irregular(d.size, 1) * way).clip(*bounds))
    if wall is None or context.fall(wall) > 0.0:
        return False
    early = evaluate_far(context, (start + EARLY * way).clip(*bounds))
    return early is not None and 0.5 < context.fall(early) / (EARLY * fall) < 10.0


def leading(context: Context, d: Vector) -> Vector:
    """The largest of the parts of d that meet no bound."""
    d = _without_bounded_parts(context, d)
    moves = abs(context.first_scales.inward(context.scales.outward(d)))
    return np.where(moves >= LEADING * moves.max(), d, 0.0)


def follow_ray(context: Context, start: Point, d: Vector) -> Ray:
    """Along the parts of d that meet no bound, or else along the leading ones alone."""
    d, lead = _without_bounded_parts(context, d), leading(context, d)
    ray = _follow(context, start, d)
    again = ray is Ray.ENDS and (lead != d).any()
    return Ray.FALLS if again and _follow(context, start, lead) is Ray.FALLS else ray


def _follow(context: Context, start: Point, d: Vector) -> Ray:
    """For as long as each stage's fall matters."""
    model, jacobian = context.model, context.differentiate(start)[1]
    sizes = jacobian._replace(values=abs(jacobian.values))
    changes = row_changes(jacobian, d)
    ahead = np.where(changes > 0, model.cu, -model.cl)
    blocked = ((abs(changes) > ALONG * row_changes(sizes, abs(d))) & (ahead < NO_BOUND)).any()
    falls = Ray.ENDS if blocked else Ray.FALLS
    alpha, growth, last, gain, steady = 1.0, 2.0, start, 0.0, False
    while d.any():
        x = start.x + alpha * d
        if largest(x) > INFINITY or (x < model.xl).any() or (x > model.xu).any():
            steady &= gain > context.tol  # or f has never amounted to anything
            return Ray.ENDS if growth < MOST_FACTOR else Ray.FALLS if steady else Ray.FADES
        point = evaluate_far(context, x)
        allowed = context.feas_tol + ALONG * row_changes(sizes, abs(x))
        if point is None or (misses(context, point.c) > allowed).any():
            break
        if point.f > last.f + ROUNDING * abs(last.f):
            return falls if _is_lost_in_rounding(context, last, d) else Ray.ENDS
        if point.f < -INFINITY * max(1.0, math.sqrt(abs(start.f))):
            return falls
        gain, steady = last.f - point.f, last.f - point.f > UNDIMINISHED * gain
        slight = gain <= context.tol * max(abs(point.f), start.f - point.f)
        if slight and not steady and last is not start:
            return Ray.FADES
        steep = point.f < growth * growth * min(last.f, -1.0)  # then a longer stage would overflow
        growth = growth if steep else min(growth * growth, MOST_FACTOR)
        alpha, last = alpha * growth, point
    return Ray.ENDS
