"""The one form that barrier methods solve: minimize f(w) with h(w) = 0 and bounds on w.

`SlackForm` puts the user's model in that form, and `elastic` the problem of least violation.
In both, w starts with the user's variables that are not fixed; the rest enter h only linearly.
"""

from abc import ABC, abstractmethod

import numpy as np

from lcp.compiler import clock
from lcp.compiler.jit import Indices, Vector
from lcp.core.evaluator import Sparse
from lcp.core.scales import is_no_bound
from lcp.linalg.sparse import multiply
from slcp.core.run import Point, Run
from slcp.interior.bounds import list_bounds
from slcp.interior.moderation import Moderation
from slcp.interior.rearrange import Rearranged

ROW_SLACK = 1e-2  # inequalities widen by this fraction of feas_tol, so that they have an interior


class OutOfTime(Exception):
    """The deadline has passed in the middle of a step."""


class Form(ABC):
    def __init__(self, run: Run, scales: Moderation, lower: Vector, upper: Vector) -> None:
        self.run, self.scales = run, scales
        self.free = free = np.flatnonzero(run.model.xl < run.model.xu)
        self.slack_rows = slack_rows = np.flatnonzero(run.model.cl < run.model.cu)
        self.size, self.m = lower.size, run.model.m
        self.lower, self.upper = lower, upper
        self.bounds = list_bounds(lower, upper)
        slack = self.bounds.variable - free.size
        lone = np.flatnonzero((slack >= 0) & (slack < slack_rows.size) & (self.bounds.damping > 0))
        self.one_sided = lone, slack_rows[slack[lone]]  # one-sided slacks: their bounds and rows

    def poll(self) -> None:
        """For long computations to call now and then."""
        if clock.now() >= self.run.deadline:
            raise OutOfTime

    def locate(self, w: Vector) -> Point:
        """Evaluate the user's functions at w."""
        model = self.run.model
        x = model.x0.copy()
        x[self.free] = w[: self.free.size]
        return self.run.evaluate(np.minimum(np.maximum(x, model.xl, out=x), model.xu, out=x))

    @abstractmethod
    def values(self, w: Vector, point: Point) -> tuple[float, Vector]:
        """f(w) and h(w)."""

    @abstractmethod
    def derivatives(self, w: Vector, point: Point) -> tuple[Vector, Sparse]:
        """∇f and the Jacobian A of h."""

    @abstractmethod
    def weights(self, y: Vector) -> tuple[float, Vector]:
        """The weights of the user's objective and rows in the Lagrangian f − yᵀh."""

    def widen(self, pinched: Indices, gaps: Vector) -> Vector:
        """Move some of these bounds outward. Returns how far each bound has moved."""
        return np.zeros(gaps.size)

    def damping(self, w: Vector, mu: float) -> Vector | float:
        """A diagonal that steps add to the Hessian."""
        return 0.0


class SlackForm(Form):
    """w = (x, s), scaled. Each row equals its bound or, if it is an inequality, its slack."""

    def __init__(self, run: Run, scales: Moderation) -> None:
        model = run.model
        free, rows = model.xl < model.xu, model.cl < model.cu
        room = ROW_SLACK * run.options.feas_tol * np.minimum(1.0, scales.rows)
        lower, upper = (
            np.concatenate((x[free], (scales.rows * c + widening)[rows]))
            for x, c, widening in ((model.xl, model.cl, -room), (model.xu, model.cu, room))
        )
        lower[is_no_bound(-lower)], upper[is_no_bound(upper)] = -np.inf, np.inf
        super().__init__(run, scales, lower, upper)
        self._movable, self._widened = self.bounds.variable < self.free.size, False
        self._targets = np.where(rows, 0.0, model.cl)
        place, extra = np.full(model.n, -1), np.full(model.m, -1)
        place[free], extra[rows] = np.arange(self.free.size), np.arange(self.free.size, self.size)
        self._rearranged = Rearranged(place, extra, [-1.0], (scales.rows, np.ones(model.n)))

    def lift(self, point: Point) -> Vector:
        """The w of a point, with slacks that equal their rows."""
        slacks = (self.scales.rows * point.c)[self.slack_rows]
        return np.concatenate((point.x[self.free], slacks))

    def values(self, w: Vector, point: Point) -> tuple[float, Vector]:
        h = self.scales.rows * (point.c - self._targets)
        h[self.slack_rows] -= w[self.free.size :]
        f = self.scales.objective * point.f
        if self._widened:  # beyond the user's bounds, the functions go on along their tangents
            beyond, change = np.zeros(self.size), np.zeros(self.m)
            beyond[: self.free.size] = w[: self.free.size] - point.x[self.free]
            multiply(*self._tangents[1], beyond, change)
            f, h = f + float(np.nan_to_num(self._tangents[0] @ beyond)), h + np.nan_to_num(change)
        return f, h

    def derivatives(self, w: Vector, point: Point) -> tuple[Vector, Sparse]:
        gradient, jacobian = self.run.differentiate(point)
        g = np.zeros(self.size)
        g[: self.free.size] = self.scales.objective * gradient[self.free]
        self._tangents = g, self._rearranged(jacobian)
        return self._tangents

    def widen(self, pinched: Indices, gaps: Vector) -> Vector:
        """A variable's bound moves once, by so little that no row could notice, and only when its
        gap is smaller still. A variable that is in no row always has an interior."""
        _, jacobian = self._tangents
        if not self._movable[pinched].any():
            return np.zeros(gaps.size)
        slopes = np.ones(self.size)
        unscaled = jacobian.values / np.repeat(
            np.minimum(1.0, self.scales.rows), np.diff(jacobian.starts)
        )
        np.maximum.at(slopes, jacobian.columns, np.abs(unscaled))
        room = np.zeros(gaps.size)
        room[pinched] = (
            ROW_SLACK * self.run.options.feas_tol / slopes[self.bounds.variable[pinched]]
        )
        in_rows = np.bincount(jacobian.columns, minlength=self.size)[self.bounds.variable] > 0
        room *= self._movable & in_rows & (gaps < room)
        self._movable &= room == 0
        self._widened |= bool(room.any())
        self.bounds.level[:] -= self.bounds.sign * room
        return room

    def weights(self, y: Vector) -> tuple[float, Vector]:
        return self.scales.objective, self.scales.rows * y
