"""The Lagrangian's Hessian at the point of a descent, what it costs, and the step that it gives."""

import math
from typing import Any, NamedTuple

import numpy as np

from lcp.compiler.jit import Vector, kernel
from lcp.core.evaluator import Sparse
from lcp.core.frame import Frame
from lcp.curvature.metric import FaceView
from lcp.curvature.probes import Probes, Refused
from lcp.curvature.source import Pattern, Source
from lcp.descent.rounding import EPSILON
from lcp.descent.state import State
from lcp.linalg.dense import dot, largest
from lcp.qp.agenda import FRESH

SEARCH_SHARE = 1 / 3  # of a stint's budget, for finding the pattern
MENDING, MOST_GROWTH = 6, 2  # probes that a pattern's gap is always worth; and of its cost by that
LEAST_COLOURS = 3  # what a search should expect to find
# A variable counts as no smaller than its curvature suggests, by these shares of the others' sizes
# and of 1.
BESIDE_OTHERS, BESIDE_ONE = 0.1, 0.01


class View(NamedTuple):
    """Arrays of a `State` and its parts, under the names they have there."""

    face: FaceView
    point: Vector
    prices: Vector
    s: Vector
    y: Vector
    estimate: Vector
    step: Vector
    image: Vector
    work: float


@kernel
def _arrays(state: State) -> Any:
    qp, face, normal, secant = state.qp, state.qp.face, state.qp.face.normal, state.secant
    return (
        qp.lower, qp.upper, qp.side, normal.starts, normal.columns, normal.values, normal.weight,
        normal.slack, face.parcel, secant.metric.diagonal, state.point, state.prices, secant.s,
        secant.y, qp.estimate, qp.step, qp.image, normal.work,
    )  # fmt: skip


class Step(NamedTuple):
    """The program's step d."""

    slope: float  # gᵀd
    energy: float  # dᵀBd
    length: float  # measured by W
    beside_x: float  # ‖d‖∞ over the size of x
    from_inside: bool  # the point is on the polyhedron
    rounding: float  # that the search will allow for
    error: float  # of first order, at the point
    value: float  # φ there


@kernel
def _measure(state: State, scale: Vector, blur: bool) -> Any:
    qp, x, n, length, squares = state.qp, state.point, scale.size, 0.0, 0.0
    d, lower, upper, noise, inside = qp.step, qp.lower, qp.upper, qp.noise, True
    for j in range(n):
        length += scale[j] * d[j] * d[j]
        squares += (scale[j] * x[j] * x[j]) ** 2
    for k in range(n, d.size):
        inside &= max(lower[k], -upper[k]) <= noise[k]
    if blur and squares < np.inf:
        state.rounding += EPSILON * np.sqrt(squares)
    return (
        dot(qp.g, d), dot(qp.image, d), np.sqrt(length), largest(d[:n]) / state.size, inside,
        state.rounding + state.noise, state.error, state.value,
    )  # fmt: skip


class Supply:
    """From the model's own second derivatives if they are `exact`, or else from its gradients."""

    def __init__(self, frame: Frame, state: State, agenda: Vector, exact: bool) -> None:
        self._frame, self._agenda, self.exact = frame, agenda, exact
        self._state = state
        self._direct = exact and not frame.original.hessian_by_products  # it gives the matrix
        self.source: Source = frame.curvature or Source(frame.model.n)
        frame.curvature = self.source
        arrays, count = _arrays(state), len(FaceView._fields)
        self.view = View(FaceView(*arrays[:count]), *arrays[count:])
        self.x = self.view.point[: frame.model.n]

    @property
    def cost(self) -> int:
        """Of a matrix, in gradients or products, once the pattern is known."""
        return 0 if self._direct else self.source.estimator.cost

    def pattern(
        self, budget: float, estimates: int, dearest: float, work: float
    ) -> tuple[Pattern | None, float]:
        """Find it, within a budget of gradients and so much work. None unless a matrix then costs
        no more than `dearest`. Also returns what so many `estimates` would leave of the budget."""
        source, model = self.source, self._frame.original
        if not source.ask_model(model, work):
            if self._direct:
                self.values(None, 0.0)
            elif self.exact:
                source.discover(self._probes(None), budget)
            elif dearest >= LEAST_COLOURS:
                source.discover(self._probes(None), SEARCH_SHARE * budget)
        if source.pattern is None or self._direct:
            return source.pattern, budget
        dearest = min(dearest, budget / estimates)
        if source.estimator.least_cost > dearest or self.cost > dearest:
            return None, budget
        return source.pattern, budget - estimates * self.cost

    def values(self, scale: Vector | None, budget: float) -> Vector:
        """For the source's pattern, which may grow within the budget. `scale` is the latest W."""
        source = self.source
        if self._direct:
            return source.exact(self._frame.model, self.x, 1.0, self._multipliers())
        probes, dearest = self._probes(scale), MOST_GROWTH * (self.cost + 1)
        while (values := source.estimate(probes)) is None:
            source.discover(probes, max(source.spent + MENDING, SEARCH_SHARE * budget))
            if source.pattern is None or source.estimator.least_cost > dearest:
                raise Refused
        return values

    def measure(self, scale: Vector, blur: bool) -> Step:
        """With `blur`, the next search also allows for the rounding of the terms of xᵀHx. They
        may well cancel, and are as large as those of xᵀWx."""
        return Step(*_measure(self._state, scale, blur))

    def _multipliers(self) -> Vector:
        """Those of the subproblem, unless they have been forgotten or not yet fixed."""
        view = self.view
        if self._agenda[FRESH] and not (view.prices.any() and view.estimate.any()):
            return view.estimate * (self._frame.model.linear == 0)
        return view.prices.copy()

    def _probes(self, scale: Vector | None) -> Probes:
        frame, x = self._frame, self.x.copy()
        sizes = np.maximum(abs(x), 1.0)
        if scale is not None:
            roots = np.sqrt(scale)
            typical = max(
                BESIDE_OTHERS * math.sqrt(np.mean((roots * x) ** 2)),
                BESIDE_ONE * math.exp(np.log(roots).mean()),
            )
            sizes = np.maximum(abs(x), np.minimum(typical / roots, sizes.max()))
        face = self.view.face
        rows = self.view.point[x.size :], Sparse(face.starts, face.columns, face.values)
        return Probes(frame, x, 1.0, self._multipliers(), sizes, self.exact, rows)
