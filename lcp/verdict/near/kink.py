"""Whether a slope jumps near a point, as it does at abs, max, min or a norm.

Over three equally spaced values, the second difference is about the spacing times the change of
slope between them. Halve the spacing, and keep the triple where it is largest. It then falls to a
quarter if the function is smooth, to a half at a kink, and not at all in noise.
"""

import math
from dataclasses import replace

import numpy as np

from lcp.compiler.jit import Vector
from lcp.core.context import Context
from lcp.core.ending import Point
from lcp.linalg.sparse import add_transposed
from lcp.verdict.near.noise import irregular_move
from lcp.verdict.near.walk import FELT, Walk

# The first spacings, relative to the sizes: one reaches far, and in one curvature hides little.
WIDTHS = (1e-2, 1e-4)
FEWEST_HALVINGS, MOST_HALVINGS = 8, 40
KEPT = 5.0  # over three halvings, a kink's jump changes by less than this factor; others by 8
LEAST_VALUE = 0.1  # of the objective's unit


def resolution(context: Context, point: Point) -> float:
    """At a kink, f is as inexact as x. So a gain may count as none although f is near zero."""
    return context.tol * max(abs(point.f), LEAST_VALUE * context.judged_unit(point))


def mixed_point(context: Context, point: Point, y: Vector, mixed: Vector) -> Point:
    """The point, with the ∇f that gives its Lagrangian the `mixed` gradient."""
    g, jacobian = mixed.copy(), context.differentiate(point)[1]
    add_transposed(*jacobian, 1.0, y, g)
    return replace(point, derivatives=(g, jacobian))


def has_kink(walk: Walk) -> bool:
    """In the Lagrangian, along an irregular line. A bend too narrow to matter is one too."""
    moves = (irregular_move(walk, width * walk.tangent.sizes, 1.0) for width in WIDTHS)
    model, x = walk.context.model, walk.point.x
    room = np.minimum(x - model.xl, model.xu - x) / 2  # a slope may be singular on a bound
    return any(_bends(walk, d.clip(-room, room)) for d in moves)


def _bends(walk: Walk, move: Vector) -> bool:
    rises = {0.0: 0.0}

    def jump(centre: float, spacing: float) -> float:
        for t in {centre - spacing, centre, centre + spacing} - rises.keys():
            rises[t] = (walk.visit(t * move) or (math.nan,))[0]
        return abs(rises[centre - spacing] - 2 * rises[centre] + rises[centre + spacing]) / spacing

    centre, spacing, jumps = 0.0, 1.0, [jump(0.0, 1.0) if move.any() else 0.0]
    while jumps[-1] * spacing > FELT * walk.rounding and len(jumps) <= MOST_HALVINGS:
        spacing /= 2
        found, centre = max(
            (jump(t, spacing), t) for t in (centre - spacing, centre, centre + spacing)
        )
        jumps.append(found)
        if not (earlier := jumps[-4:][0]) / KEPT < found < KEPT * earlier:
            return False
        if len(jumps) > FEWEST_HALVINGS and found * spacing <= walk.context.tol * abs(walk.point.f):
            break
    return len(jumps) > FEWEST_HALVINGS
