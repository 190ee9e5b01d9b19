"""Two doubts about the rows: that they hold only by their units, and that they could be met."""

import math
from itertools import chain

import numpy as np

from lcp.compiler.jit import Vector
from lcp.core.context import Context
from lcp.core.ending import Attempt, Point
from lcp.core.evaluator import Evaluator, Sparse
from lcp.linalg.dense import TINY, largest
from lcp.linalg.sparse import add_transposed
from lcp.verdict.near.tangent import Tangent
from lcp.verdict.near.walk import evaluate_far, misses, row_changes
from lcp.verdict.probes import Doubt, Probes

LOOSE = 1e-6  # of its own terms: a row that misses by more may be tiny, and hold anywhere
SETTLED, ZERO = 1e-4, 1e-8  # a negligible correction is SETTLED (|x| + ZERO × size)
CORRECTIONS, CONTRACTION = 50, 0.9  # at most so many, while each cuts the misses to this fraction
LOWER = 1e-3  # the fraction of the squared violation by which a probe must lower it
SLIGHTEST = 1e-9  # of the violation: a row with a smaller share of it holds


def settled(tangent: Tangent, error: float, unit: float) -> Tangent:
    """Take Newton's steps on the rows until they ask no variable for much of its own value. None
    may spoil the first-order `error`."""
    context, model = tangent.context, tangent.context.model
    if model.keeps_rows:
        return tangent
    for _ in range(CORRECTIONS):
        point, jacobian = tangent.point, tangent.jacobian
        back = point.c.clip(model.cl, model.cu) - point.c
        terms = row_changes(jacobian._replace(values=abs(jacobian.values)), abs(point.x))
        if not (abs(back) > LOOSE * terms).any():
            break
        d = tangent.solve(np.zeros(point.x.size), back)
        if not (abs(d) > SETTLED * (abs(point.x) + ZERO * tangent.sizes)).any():
            break
        new = evaluate_far(context, (point.x + d).clip(model.xl, model.xu))
        most = CONTRACTION * largest(back / tangent.row_sizes)
        if new is None or not largest(misses(context, new.c) / tangent.row_sizes) < most:
            break
        if context.violation(new) > context.feas_tol:
            break
        y = Tangent(context, new, tangent.y, None).refitted()
        if not context.optimality(new, y, unit) <= max(context.tol, error):
            break
        tangent = Tangent(context, new, y, None)
    return tangent


class _Squares(Evaluator):
    """½ Σ wᵢ missᵢ², inside the bounds and on the `held` rows."""

    def __init__(self, model: Evaluator, weights: Vector, held: np.ndarray) -> None:
        lower, upper = np.where(held, model.cl, -np.inf), np.where(held, model.cu, np.inf)
        super().__init__(model.x0, model.xl, model.xu, lower, upper, model.linear)
        self._model, self._weights, self.counts = model, weights, model.counts
        self.gradient_cost, self.keep_feasible = model.gradient_cost, model.keep_feasible
        self.max_step = model.max_step

    def values(self, x: Vector) -> tuple[float, Vector]:
        f, c = self._model.values(x)
        self._back = c.clip(self._model.cl, self._model.cu) - c
        return 0.5 * float(self._weights @ self._back**2) + 0.0 * f, c

    def derivatives(self, x: Vector) -> tuple[Vector, Sparse]:
        self.values(x)
        g, jacobian = np.zeros(x.size), self._model.derivatives(x)[1]
        add_transposed(*jacobian, -1.0, self._weights * self._back, g)
        return g, jacobian


def less_violated(context: Context, point: Point, y: Vector) -> tuple[Doubt, Point] | None:
    """What the probes find at a stationary point of the violation, whose multipliers are y. A row
    that has one and yet holds, as at the least of a plain sum of misses, must go on holding."""
    missed, jacobian = misses(context, point.c), context.differentiate(point)[1]
    if not 0.0 < (total := abs(y) @ missed) < math.inf:
        return None
    shares, squared = abs(y * missed) / total, jacobian._replace(values=jacobian.values**2)
    held = (y != 0.0) & (shares <= SLIGHTEST) & (missed <= context.feas_tol)
    held |= context.model.keep_feasible > 0
    lengths, columns = row_changes(squared, np.ones(point.x.size)), np.zeros(point.x.size)
    weights = (y / total) ** 2 / (shares + SLIGHTEST) * ~held
    add_transposed(*squared, 1.0, weights, columns)
    plain = largest(weights * lengths) / (lengths + TINY) * (lengths > 0.0)
    squares = _Squares(context.model, np.where(y != 0.0, weights, plain), held)
    inner = Context(squares, context.limits._replace(tol=LOWER))
    inner.attempt, inner.origin = Attempt("", point.x, None), context.scales.inward(context.origin)
    inner.nit, inner.may_probe = context.nit, context.may_probe  # type: ignore[method-assign]
    tangent = Tangent(inner, inner.evaluate(point.x), held * y / total, None)
    probes, d = Probes(tangent, False), -tangent.slope / (columns + TINY)  # the same in any units
    scaled = Doubt.VARIABLES, probes.walk.along(d, float(tangent.slope @ d), least=1.0)
    for doubt, walked in chain([scaled], probes.walks()):
        lower = walked.gain > LOWER * tangent.point.f  # and so must the plain sum be
        if lower and abs(y) @ misses(context, walked.point.c) < (1 - LOWER / 4) * total:
            return doubt, context.evaluate(walked.point.x)
    return None
