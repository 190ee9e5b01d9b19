"""The Lagrangian's Hessian at the point of a descent, what it costs, and the step that it gives."""

import math
from typing import Any, NamedTuple

import numpy as np

from lcp.compiler.jit import Vector, kernel
from lcp.core.context import Context
from lcp.core.evaluator import Sparse
from lcp.curvature.metric import FaceView
from lcp.curvature.probes import Probes, Refused
from lcp.curvature.source import Pattern, Source
from lcp.descent.rounding import EPSILON
from lcp.descent.state import State
from lcp.linalg.dense import dot, largest
from lcp.qp.counters import FRESH

SEARCH_FRACTION = 1 / 3  # of a Newton phase's budget, for finding the pattern
# An incomplete pattern may always take MENDING more probes to complete. It is given up if that
# makes an estimate more than MOST_GROWTH times as costly.
MENDING, MOST_GROWTH = 6, 2
LEAST_COLOURS = 3  # a pattern is sought only if an estimate this costly would be affordable
# For probe steps, a variable's size has a floor. In the units that equilibrate H, it is the larger
# of OF_OTHERS times the r.m.s. of x, and OF_ONE times the geometric mean of √W.
OF_OTHERS, OF_ONE = 0.1, 0.01


class View(NamedTuple):
    """Arrays of a `State` and its parts, under the names they have there."""

    face: FaceView
    point: Vector
    fixed_multipliers: Vector
    s: Vector
    y: Vector
    estimate: Vector
    step: Vector
    image: Vector
    g: Vector
    work: float


@kernel
def _arrays(state: State) -> Any:
    qp, face, normal, secant = state.qp, state.qp.face, state.qp.face.normal, state.secant
    return (
        qp.lower, qp.upper, qp.side, normal.starts, normal.columns, normal.values, normal.weight,
        normal.slack, face.operands, secant.metric.diagonal, state.point, state.fixed_multipliers,
        secant.s, secant.y, qp.estimate, qp.step, qp.image, qp.g, normal.work,
    )  # fmt: skip


class Step(NamedTuple):
    """The program's step d."""

    slope: float  # gᵀd
    energy: float  # dᵀBd
    length: float  # measured by W
    relative_norm: float  # ‖d‖∞ over the size of x
    from_inside: bool  # the point is on the polyhedron
    rounding: float  # in φ, as the line search will allow for it
    error: float  # the first-order error at the point
    value: float  # φ at the point


@kernel
def _measure(state: State, scale: Vector, blur: bool, rounding: float) -> Any:
    qp, x, n, length, squares = state.qp, state.point, scale.size, 0.0, 0.0
    d, lower, upper, noise, inside = qp.step, qp.lower, qp.upper, qp.noise, True
    for j in range(n):
        length += scale[j] * d[j] * d[j]
        squares += (scale[j] * x[j] * x[j]) ** 2
    for k in range(n, d.size):
        inside &= max(lower[k], -upper[k]) <= noise[k]
    if blur and squares < np.inf:
        state.rounding += EPSILON * np.sqrt(squares)
    state.rounding = max(state.rounding, rounding)
    return (
        dot(qp.g, d), dot(qp.image, d), np.sqrt(length), largest(d[:n]) / state.size, inside,
        state.rounding + state.noise, state.error, state.value,
    )  # fmt: skip


class Supply:
    """Hessians from the model's own second derivatives if `exact`, or else from its gradients."""

    def __init__(self, context: Context, state: State, counters: Vector, exact: bool) -> None:
        self._context, self._counters, self.exact = context, counters, exact
        self._state = state
        self._direct = exact and not context.original.hessian_by_products  # it gives the matrix
        self.source: Source = context.curvature or Source(context.model.n)
        context.curvature = self.source
        arrays, count = _arrays(state), len(FaceView._fields)
        self.view = View(FaceView(*arrays[:count]), *arrays[count:])
        self.x = self.view.point[: context.model.n]

    @property
    def cost(self) -> int:
        """The gradients or products that one matrix costs, once the pattern is known."""
        return 0 if self._direct else self.source.estimator.cost

    def pattern(
        self, budget: float, estimates: int, dearest: float, work: float
    ) -> tuple[Pattern | None, float]:
        """Find the pattern within a `budget` of gradients and `work` operations; None if a matrix
        would cost more than `dearest`. Also returns the budget left after `estimates` matrices."""
        source, model = self.source, self._context.original
        if not source.ask_model(model, work):
            if self._direct:
                self.values(None, 0.0)
            elif self.exact:
                source.discover(self._probes(None), budget)
            elif dearest >= LEAST_COLOURS:
                source.discover(self._probes(None), SEARCH_FRACTION * budget)
        if source.pattern is None or self._direct:
            return source.pattern, budget
        dearest = min(dearest, budget / estimates)
        if source.estimator.least_cost > dearest or self.cost > dearest:
            return None, budget
        return source.pattern, budget - estimates * self.cost

    def values(self, scale: Vector | None, budget: float) -> Vector:
        """H on the source's pattern, which may grow within the budget. `scale` is the latest W."""
        source = self.source
        if self._direct:
            return source.exact(self._context.model, self.x, 1.0, self._multipliers())
        probes, dearest = self._probes(scale), MOST_GROWTH * (self.cost + 1)
        while (values := source.estimate(probes)) is None:
            source.discover(probes, max(source.spent + MENDING, SEARCH_FRACTION * budget))
            if source.pattern is None or source.estimator.least_cost > dearest:
                raise Refused
        return values

    def measure(self, scale: Vector, blur: bool, rounding: float = 0.0) -> Step:
        """With `blur`, the next search also allows for the rounding of the terms of xᵀHx. They
        may well cancel, and are as large as those of xᵀWx. It allows for `rounding` at least."""
        return Step(*_measure(self._state, scale, blur, rounding))

    def is_for_objective(self, step: Step) -> bool:
        """A stiffer metric does not shorten a step that the rows demand."""
        return self.view.fixed_multipliers.size == 0 or -step.slope >= 0.5 * step.energy

    def _multipliers(self) -> Vector:
        """The subproblem's λ, or the program's estimate if λ has been reset or is not yet fixed."""
        view = self.view
        if self._counters[FRESH] and not (view.fixed_multipliers.any() and view.estimate.any()):
            return view.estimate * (self._context.model.linear == 0)
        return view.fixed_multipliers.copy()

    def _probes(self, scale: Vector | None) -> Probes:
        context, x = self._context, self.x.copy()
        sizes = np.maximum(abs(x), 1.0)
        if scale is not None:
            roots = np.sqrt(scale)
            typical = max(
                OF_OTHERS * math.sqrt(np.mean((roots * x) ** 2)),
                OF_ONE * math.exp(np.log(roots).mean()),
            )
            sizes = np.maximum(abs(x), np.minimum(typical / roots, sizes.max()))
        face = self.view.face
        rows = self.view.point[x.size :], Sparse(face.starts, face.columns, face.values)
        return Probes(context, x, 1.0, self._multipliers(), sizes, self.exact, rows)
