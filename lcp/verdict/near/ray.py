"""The test of unboundedness: from a feasible point, a ray on which f keeps falling."""

import math
from enum import Enum

import numpy as np

from lcp.compiler.jit import Vector
from lcp.core.context import Context
from lcp.core.ending import Point
from lcp.core.sizes import NO_BOUND
from lcp.verdict.near.walk import MOST_GROWTH, ROUNDING, evaluate_far, misses, row_changes

INFINITY = 1e80  # for x and for −f, in the units of `Scales`
ALONG = 1e-9  # a row that the ray misses by no more than this much of its terms still holds
UNDIMINISHED = 0.999  # f is unbounded if a stage gains this much of the last, as a logarithm does
UNMEANT = 1e8  # a bound of 1e19 or more means none if it is this many times the starting value


class Ray(Enum):
    ENDS = "f rises again, or a constraint stops the ray"
    FADES = "f falls ever more slowly, toward a value that it never takes"
    FALLS = "f falls without limit"


def _without_bounded_parts(context: Context, d: Vector) -> Vector:
    model = context.original
    ahead = np.where(d > 0, model.xu, -model.xl)
    return np.where(ahead >= np.maximum(NO_BOUND, UNMEANT * abs(context.origin)), d, 0.0)


def follow_ray(context: Context, start: Point, d: Vector) -> Ray:
    model, jacobian = context.model, context.differentiate(start)[1]
    d, sizes = _without_bounded_parts(context, d), jacobian._replace(values=abs(jacobian.values))
    changes = row_changes(jacobian, d)
    ahead = np.where(changes > 0, model.cu, -model.cl)
    headed_for_a_bound = (
        (abs(changes) > ALONG * row_changes(sizes, abs(d))) & (ahead < NO_BOUND)
    ).any()
    alpha, growth, f, falls = 1.0, 2.0, start.f, [0.0, 0.0]
    while d.any() and context.limit() is None:
        x = start.x + alpha * d
        if abs(x).max() > INFINITY or (x < model.xl).any() or (x > model.xu).any():
            if not f < start.f or len(falls) < 4:
                break
            return Ray.FALLS if falls[-1] > UNDIMINISHED * falls[-2] >= 0.0 else Ray.FADES
        if (point := evaluate_far(context, x)) is None:
            fades = f < start.f and falls[-1] <= ROUNDING * abs(f) and len(falls) > 2
            return Ray.FADES if fades else Ray.ENDS
        allowed = context.feas_tol + ALONG * row_changes(sizes, abs(x))
        if point.f > f + ROUNDING * abs(f) or (misses(context, point.c) > allowed).any():
            break
        if point.f < -INFINITY * max(1.0, math.sqrt(abs(start.f))):
            return Ray.ENDS if headed_for_a_bound else Ray.FALLS
        steep = point.f < growth * growth * min(f, -1.0)  # then a longer stage would overflow
        falls.append(f - point.f)
        growth = growth if steep else min(growth * growth, MOST_GROWTH)
        alpha, f = alpha * growth, point.f
    return Ray.ENDS
