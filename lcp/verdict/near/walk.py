"""Searches, by values alone, for a feasible point that is lower by an amount that matters.

Every doubt of the final check comes down to a direction, and only such a point refutes a claim.
Points are compared by f − yᵀ(c − c₀), which prices what little the rows have moved.
"""

import math
from typing import NamedTuple

import numpy as np

from lcp.compiler.jit import Vector
from lcp.core.evaluator import Sparse
from lcp.core.frame import Frame, Point
from lcp.linalg.sparse import multiply
from lcp.verdict.near.tangent import HELD, Tangent

ROUNDING = 100 * float(np.finfo(float).eps)  # in a value, beside its terms
BLUR = 3.0  # times the noise: a rise that ends no walk, and a gain that refutes nothing
CANCELLED = 1e-3  # an f below this share of its terms is small only by their cancelling
FIRST_MOVE = 0.1  # of the variables' sizes, at most
FIRST_GROWTH, MOST_GROWTH = 4.0, 256.0  # of a walk that goes well; it is squared at each step
SHRINK, SHRINKINGS = 0.2, 8
CORRECTIONS, CORRECTION_GAIN = 6, 0.5  # steps back to the rows, each cutting the miss to this share
REALIZED = 0.1  # of a priced gain may still be owed by the rows
KEPT = 1e-11  # of its size: how far rounding may take a row that must always hold
FAR = 1e12  # times the variables' sizes: a walk that gets here has met no minimum
FAR_OUT = 1e6  # and one that ends beyond this may have met none
FARTHEST = 1e30  # where one ends on which f has not even begun to change


class Walked(NamedTuple):
    point: Point  # the lowest
    gain: float
    endless: bool = False  # f may never rise again


def evaluate_far(frame: Frame, x: Vector) -> Point | None:
    """None where the functions are not finite. A model need not expect to be asked so far off."""
    try:
        point = frame.evaluate(x)
    except OverflowError:
        return None
    return point if math.isfinite(point.f + np.add.reduce(point.c)) else None


def row_changes(jacobian: Sparse, move: Vector) -> Vector:
    changes = np.empty(jacobian.starts.size - 1)
    multiply(*jacobian, move, changes)
    return changes


def misses(frame: Frame, c: Vector) -> Vector:
    return np.maximum(np.maximum(frame.model.cl - c, c - frame.model.cu), 0.0)


class Walk:
    def __init__(self, tangent: Tangent, noise: float = 0.0) -> None:
        self.tangent, self.frame, self.point = tangent, tangent.frame, tangent.point
        self.rounding = ROUNDING * (abs(self.point.f) + tangent.level)
        level = max(abs(self.point.f), CANCELLED * tangent.level)
        self.matter = self.frame.tol * level + self.rounding  # a smaller gain refutes nothing
        self._blur = self.rounding + BLUR * noise
        self.matter += BLUR * noise
        self._missed, self._credit = self.point.c, 0.0  # the last is what f gains by missing rows
        if self.point.c.size:
            self._missed = misses(self.frame, self.point.c)
            self._credit = float(abs(tangent.y).dot(self._missed))
        self._kept = self.frame.model.keeps_rows
        self.undefined = 0  # visits at which the functions had no value

    def admitted(self, move: Vector) -> Vector | None:
        """The point so moved and cut to the bounds, if the functions may be called there."""
        model, start = self.frame.model, self.point
        x = np.minimum(np.maximum(start.x + move, model.xl), model.xu)
        if self._kept:
            c = start.c + row_changes(self.tangent.jacobian, x - start.x)
            room = KEPT * self.tangent.row_sizes * max(1.0, self.tangent.length(move))
            if (model.keep_feasible * (misses(self.frame, c) - self._missed) > room).any():
                return None
        return x if math.isfinite(np.add.reduce(x)) else None

    def visit(self, move: Vector) -> tuple[float, Point] | None:
        """The rise at the moved point, feasible or not."""
        x = self.admitted(move)
        if x is None or self.frame.limit() is not None:
            return None
        if (point := evaluate_far(self.frame, x)) is None:
            self.undefined += 1
            return None
        priced = float(self.tangent.y.dot(point.c - self.point.c)) if point.c.size else 0.0
        blur = ROUNDING * self.tangent.level * self.tangent.length(move)  # terms grow with x
        return point.f - self.point.f - priced + blur, point

    def trial(self, move: Vector, most: float) -> tuple[float, Point] | None:
        """The same, brought back to the rows. None if that fails, or the rise is over `most`."""
        tangent, frame, start, before = self.tangent, self.frame, self.point, math.inf
        best = None
        for _ in range(CORRECTIONS):
            if (found := self.visit(move)) is None or found[0] > most:
                break
            rise, point = found
            if not point.c.size:
                return found
            miss = float(((misses(frame, point.c) - self._missed) / tangent.row_sizes).max())
            if miss <= frame.feas_tol and frame.violation(point) <= frame.feas_tol:
                # Nothing is gained by missing a row, nor by the price on one that was left behind.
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
