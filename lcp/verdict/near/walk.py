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
DENT = 1e-3  # a straight line from a saddle may show only this fraction of what there is to gain
FIRST_MOVE = 0.1  # the longest first trial, relative to the variables' sizes
FIRST_FACTOR, MOST_FACTOR = 4.0, 256.0  # by which a step grows or shrinks; squared each time
TRIALS, NARROW = 40, 2.0  # a walk ends once the place where f rises is known within this factor
FELT = 10.0  # times the blur: a fall that is real, though it may not matter
# The most second-order corrections of a trial, and the factor by which each must cut the violation.
CORRECTIONS, CORRECTION_GAIN = 30, 0.5
REALIZED = 0.1  # corrections end once the violation accounts for at most this fraction of the gain
KEPT = 1e-11  # how far rounding may violate a `keep_feasible` row, relative to its size
# In the variables' sizes. A walk passes the first only for a reason, and never passes the second.
NEARBY, FAR = 16.0, 1e30
FAR_OUT = 1e6  # beyond this, f may rise by rounding alone
UNRESOLVED = 1e12  # differences may have missed the slope of a variable that is this much larger
PACE = 0.25  # of the earlier slope: with less, f is levelling out


class Walked(NamedTuple):
    point: Point  # the lowest
    gain: float
    endless: bool = False  # f may never rise again


class _Promise(NamedTuple):
    """The fall slope α + bend α² / 2."""

    slope: float
    bend: float

    def at(self, alpha: float) -> float:
        return alpha * (self.slope + 0.5 * self.bend * alpha)

    def reached(self, fall: float) -> float:
        root = self.slope + math.sqrt(self.slope * self.slope + 2 * self.bend * fall)
        return 2 * fall / root if root else 0.0 if self.bend else math.inf


def evaluate_far(context: Context, x: Vector) -> Point | None:
    """None where the functions are not finite. A model need not expect to be asked so far off."""
    try:
        point = context.evaluate(x) if context.may_probe() else None
    except OverflowError:
        return None
    return point if point and math.isfinite(point.f + np.add.reduce(point.c)) else None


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
        fall = abs(self.context.fall(self.point))  # a distant origin swells the terms, but not this
        terms = min(tangent.level, max(fall, CANCELLED * tangent.level))
        level = max(abs(self.point.f), CANCELLED * terms if tangent.held_rows else 0.0)
        self.blur = self.rounding + BLUR * noise
        self.matter = self.context.tol * level + self.blur  # a smaller gain refutes nothing,
        self.dent = DENT * self.context.tol * level + self.blur  # unless f curves down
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
        if (x := self.admitted(move)) is None:
            return None
        if (point := evaluate_far(self.context, x)) is None:
            self.undefined += 1
            return None
        weighted = float(self.tangent.y.dot(point.c - self.point.c)) if point.c.size else 0.0
        blur = ROUNDING * float(self.tangent.terms.dot(abs(move)))  # terms grow with x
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
            more = np.maximum(misses(context, point.c) - self._missed, 0.0)
            miss = float((more / tangent.row_sizes).max())
            if miss <= context.feas_tol and context.violation(point) <= context.feas_tol:
                # Count no gain from violating a row, nor from the multiplier of one now inactive.
                real = max(rise, point.f - start.f - self._credit) + tangent.level * miss
                best = (real, point) if real <= most else best
                if real - rise <= REALIZED * abs(rise) + self.blur:
                    break
            back = np.where(tangent.places[point.x.size :] == HELD, start.c - point.c, 0.0)
            distance = float(abs(back / tangent.row_sizes).max())
            if not 0.0 < distance < CORRECTION_GAIN * before:
                break
            move, before = point.x - start.x + tangent.solve(np.zeros(move.size), back), distance
        return best

    def gradient(self, move: Vector) -> Vector | None:
        """The Lagrangian's, at the moved point."""
        x = self.admitted(move)
        if x is None or not self.context.may_probe(1 + self.context.model.gradient_cost):
            return None
        return self.context.model.lagrangian_gradient(x, 1.0, self.tangent.y)

    def along(self, d: Vector, slope: float, curvature: float = 0.0, least: float = 0.0) -> Walked:
        """Along d, where f is expected to change by slope α + curvature α² / 2, from α >= least.

        It trusts no size: the step grows while f does not rise, and then closes in on the rise.
        It ends where f has risen before the expected fall matters, since none would be faster.
        """
        length, best = self.tangent.length(d), Walked(self.point, 0.0)
        if not 0.0 < length < math.inf:
            return best
        promise = _Promise(max(0.0, -slope), max(0.0, -curvature))
        wanted = 2 * (self.matter if least == 1.0 else self.dent)
        enough = max(promise.reached(wanted), 1 / (FAR * length))
        alpha = min(max(enough, least) or math.inf, FIRST_MOVE / length)
        low, high, factor, latest = 0.0, math.inf, FIRST_FACTOR, self.point
        rough = self.context.model.gradient_cost > 0
        for _ in range(TRIALS):
            gained, before, reached = 0.0, latest, low
            if (found := self.trial(alpha * d, self.blur - best.gain)) is None:
                high = alpha
            else:
                low, latest, gained = alpha, found[1], -found[0] - best.gain
                best = Walked(latest, -found[0]) if gained > self.blur else best
            if high < math.inf:
                if high <= max(enough, NARROW * low) or (best.gain and not promise.bend):
                    break
                alpha = math.sqrt(low * high) if low else max(enough, high / factor)
            elif self._is_held_back(before, latest):
                return best
            elif alpha * length < NEARBY:
                alpha = min(alpha * factor, max(NARROW * alpha, 1.001 * NEARBY / length))
            elif alpha * length < FAR and self._pays(d, promise, reached, alpha, best.gain, gained):
                felt = 0.0 if rough else promise.reached(2 * FELT * self.blur)
                factor = FIRST_FACTOR if self.matter < gained < FELT * self.matter else factor
                alpha = max(alpha * factor, felt if felt < math.inf else 0.0)
            else:
                break
            careful = best.gain > self.matter and alpha * length < 1.0
            factor = FIRST_FACTOR if careful else min(factor * factor, MOST_FACTOR)
        return best._replace(endless=low * length > (NEARBY if high == math.inf else FAR_OUT))

    def _is_held_back(self, before: Point, latest: Point) -> bool:
        """By the bounds."""
        length = self.tangent.length
        return length(latest.x - before.x) < FIRST_MOVE * length(before.x - self.point.x)

    def _pays(
        self, d: Vector, promise: _Promise, before: float, alpha: float, gain: float, last: float
    ) -> bool:
        """Whether to go far out: if the `last` stage's gain matters, or keeps the pace of those
        before. Where values cannot tell that yet, the gradient must keep the promise."""
        if max(gain, promise.at(alpha)) > FELT * self.blur:
            return last > min(
                self.matter, PACE * (gain - last) * (alpha - before) / before + self.blur
            )
        length = self.tangent.length(d)
        if self.context.model.gradient_cost:
            return alpha * length < UNRESOLVED
        if promise.reached(self.matter) * length > FAR or (g := self.gradient(alpha * d)) is None:
            return False
        return -float(g @ d) > PACE * (promise.slope + promise.bend * alpha)
