"""Searches, by values alone, for a feasible point that is lower by an amount that matters.

Every doubt of the final check comes down to a direction, and only such a point refutes a claim.
Points are compared by f − yᵀ(c − c₀), which corrects f for what little the rows have moved.
"""

import math
from typing import NamedTuple

import numpy as np

from lcp.compiler.jit import Vector
from lcp.core.context import Context
from lcp.core.ending import Point
from lcp.core.evaluator import Sparse
from lcp.linalg.sparse import multiply
from lcp.verdict.near.tangent import HELD, Tangent

ROUNDING = 100 * float(np.finfo(float).eps)  # in a value, relative to its terms
BLUR = 3.0  # times the noise: a smaller rise does not end a walk, nor a smaller gain refute a claim
CANCELLED = 1e-3  # an f below this fraction of its terms is small only by their cancelling
FIRST_MOVE = 0.1  # the longest first trial, relative to the variables' sizes
FIRST_GROWTH, MOST_GROWTH = 4.0, 256.0  # factors on the step while f falls; squared each time
SHRINK, SHRINKINGS = 0.2, 8
# The most second-order corrections of a trial, and the factor by which each must cut the violation.
CORRECTIONS, CORRECTION_GAIN = 6, 0.5
REALIZED = 0.1  # corrections end once the violation accounts for at most this fraction of the gain
KEPT = 1e-11  # how far rounding may violate a `keep_feasible` row, relative to its size
FAR = 1e12  # times the variables' sizes: a walk that gets here has met no minimum
FAR_OUT = 1e6  # a walk that ends beyond this multiple may have been stopped by rounding alone
FARTHEST = 1e30  # FAR is raised, up to this, where the slope is too small for f to change by then


class Walked(NamedTuple):
    point: Point  # the lowest
    gain: float
    endless: bool = False  # f may never rise again


def evaluate_far(context: Context, x: Vector) -> Point | None:
    """None where the functions are not finite. A model need not expect to be asked so far off."""
    try:
        point = context.evaluate(x)
    except OverflowError:
        return None
    return point if math.isfinite(point.f + np.add.reduce(point.c)) else None


def row_changes(jacobian: Sparse, move: Vector) -> Vector:
    changes = np.empty(jacobian.starts.size - 1)
    multiply(*jacobian, move, changes)
    return changes


def misses(context: Context, c: Vector) -> Vector:
    return np.maximum(np.maximum(context.model.cl - c, c - context.model.cu), 0.0)


class Walk:
    def __init__(self, tangent: Tangent, noise: float = 0.0) -> None:
        self.tangent, self.context, self.point = tangent, tangent.context, tangent.point
        self.rounding = ROUNDING * (abs(self.point.f) + tangent.level)
        level = max(abs(self.point.f), CANCELLED * tangent.level)
        self.matter = self.context.tol * level + self.rounding  # a smaller gain refutes nothing
        self._blur = self.rounding + BLUR * noise
        self.matter += BLUR * noise
        self._missed, self._credit = self.point.c, 0.0  # the last is what f gains by missing rows
        if self.point.c.size:
            self._missed = misses(self.context, self.point.c)
            self._credit = float(abs(tangent.y).dot(self._missed))
        self._kept = self.context.model.keeps_rows
        self.undefined = 0  # visits at which the functions had no value

    def admitted(self, move: Vector) -> Vector | None:
        """The point so moved and cut to the bounds, if the functions may be called there."""
        model, start = self.context.model, self.point
        if model.max_step is not None:
            move = move / max(1.0, float((abs(move) / model.max_step).max()))
        x = np.minimum(np.maximum(start.x + move, model.xl), model.xu)
        if self._kept:
            c = start.c + row_changes(self.tangent.jacobian, x - start.x)
            room = KEPT * self.tangent.row_sizes * max(1.0, self.tangent.length(move))
            if (model.keep_feasible * (misses(self.context, c) - self._missed) > room).any():
                return None
        return x if math.isfinite(np.add.reduce(x)) else None

    def visit(self, move: Vector) -> tuple[float, Point] | None:
        """The rise in the Lagrangian at the moved point, feasible or not, and that point."""
        x = self.admitted(move)
        if x is None or self.context.limit() is not None:
            return None
        if (point := evaluate_far(self.context, x)) is None:
            self.undefined += 1
            return None
        weighted = float(self.tangent.y.dot(point.c - self.point.c)) if point.c.size else 0.0
        blur = ROUNDING * self.tangent.level * self.tangent.length(move)  # terms grow with x
        return point.f - self.point.f - weighted + blur, point

    def trial(self, move: Vector, most: float) -> tuple[float, Point] | None:
        """`visit`, corrected onto the rows. None if that fails, or the rise is over `most`."""
        tangent, context, start, before = self.tangent, self.context, self.point, math.inf
        best = None
        for _ in range(CORRECTIONS):
            if (found := self.visit(move)) is None or found[0] > most:
                break
            rise, point = found
            if not point.c.size:
                return found
            miss = float(((misses(context, point.c) - self._missed) / tangent.row_sizes).max())
            if miss <= context.feas_tol and context.violation(point) <= context.feas_tol:
                # Count no gain from violating a row, nor from the multiplier of one now inactive.
                real = max(rise, point.f - start.f - self._credit) + tangent.level * max(0.0, miss)
                best = (real, point) if real <= most else best
                if real - rise <= REALIZED * abs(rise) + self._blur:
                    break
            back = np.where(tangent.places[point.x.size :] == HELD, start.c - point.c, 0.0)
            distance = float(abs(back / tangent.row_sizes).max())
            if not 0.0 < distance < CORRECTION_GAIN * before:
                break
            move, before = point.x - start.x + tangent.solve(np.zeros(move.size), back), distance
        return best

    def along(self, d: Vector, slope: float, curvature: float = 0.0, least: float = 0.0) -> Walked:
        """Along d, where f is expected to change by slope α + curvature α² / 2, from α >= least.

        The first trial is where that change is twice what matters. If f is convex and has risen
        there, then no step gains enough.
        """
        length, best = self.tangent.length(d), Walked(self.point, 0.0)
        if not 0.0 < length < math.inf:
            return best
        fall, bend = max(0.0, -slope), max(0.0, -curvature)
        root = fall + math.sqrt(fall * fall + 4 * bend * self.matter)
        enough = 4 * self.matter / root if root else math.inf
        alpha = min(max(enough, least) or math.inf, FIRST_MOVE / length)
        for _ in range(SHRINKINGS):
            if (found := self.trial(alpha * d, self._blur)) is not None:
                far = min(max(FAR, FAR**0.5 * enough * length), FARTHEST)
                return self._onward(alpha * d, found, far / (alpha * length))
            if alpha <= enough:
                break
            alpha = max(enough, SHRINK * alpha)
        return best

    def _onward(self, move: Vector, found: tuple[float, Point], far: float) -> Walked:
        (rise, latest), factor, growth = found, 1.0, FIRST_GROWTH
        best = Walked(latest, -rise)
        while factor < far:
            factor *= growth
            further = self.trial(factor * move, self._blur - best.gain)
            if further is None:  # so far out, that may be rounding alone
                return best._replace(endless=factor * self.tangent.length(move) > FAR_OUT)
            rise, before, latest = further[0], latest, further[1]
            if -rise > best.gain + self._blur:
                best = Walked(latest, -rise)
            if self.tangent.length(latest.x - before.x) < FIRST_MOVE * self.tangent.length(
                before.x - self.point.x
            ):
                return best  # the bounds have stopped it
            growth = (
                min(growth * growth, MOST_GROWTH)
                if factor * self.tangent.length(move) > 1 or best.gain <= self.matter
                else FIRST_GROWTH
            )
        return best._replace(endless=True)
