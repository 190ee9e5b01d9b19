"""The one form that barrier methods solve: minimize f(w) with h(w) = 0 and bounds on w.

`SlackForm` puts the user's model in that form, and `ElasticForm` the problem of least violation.
In both, w starts with the user's variables that are not fixed; the rest enter only linearly.
"""

from abc import ABC, abstractmethod

import numpy as np

from lcp.jit import Indices, Vector, kernel
from slcp.interior.bounds import list_bounds
from slcp.model.evaluator import Sparse
from slcp.model.scaling import row_sizes
from slcp.run import Point, Run

LARGEST_SLOPE = 100.0  # functions that start out steeper are scaled down to this
SMALLEST_SCALE = 1e-8  # so that one wild starting value cannot erase a function
ROW_SLACK = 1e-2  # inequalities widen by this share of feas_tol, so that they have an interior
ELASTIC_COST = 1e3  # of a unit of violation; large beside μ, so that the barrier hardly biases it


@kernel
def _rearrange(
    starts: Indices, columns: Indices, place: Indices, extra: Indices, copies: int
) -> tuple[Indices, Indices, Indices, Indices]:
    """Rename column j to place[j], or drop it if that is negative, and give row i the `copies`
    columns from extra[i] on, unless that is negative. Returns the pattern, and for each entry its
    row and its source: an old entry, or for a new one the old count plus its copy number."""
    m, old = starts.size - 1, starts[starts.size - 1]
    new_starts, count = np.zeros(m + 1, np.int64), 0
    new_columns = np.zeros(old + copies * m, np.int64)
    rows, source = new_columns.copy(), new_columns.copy()
    for i in range(m):
        for k in range(starts[i], starts[i + 1]):
            if place[columns[k]] >= 0:
                new_columns[count], rows[count], source[count] = place[columns[k]], i, k
                count += 1
        for copy in range(copies if extra[i] >= 0 else 0):
            new_columns[count], rows[count], source[count] = extra[i] + copy, i, old + copy
            count += 1
        new_starts[i + 1] = count
    return new_starts, new_columns[:count], rows[:count], source[:count]


class Rearranged:
    """Maps matrices to ones with renamed columns, scaled rows and added constant entries."""

    def __init__(
        self, place: Indices, extra: Indices, constants: list[float], scale: Vector | None = None
    ) -> None:
        self._recipe = place, extra, len(constants)
        self._constants, self._scale = np.array(constants), scale
        self._seen: Indices | None = None

    def __call__(self, matrix: Sparse) -> Sparse:
        if matrix.columns is not self._seen:
            self._seen = matrix.columns
            self._starts, self._columns, rows, self._source = _rearrange(
                matrix.starts, matrix.columns, *self._recipe
            )
            if self._scale is not None:
                self._factors = np.where(self._source < matrix.values.size, self._scale[rows], 1.0)
        values = np.concatenate((matrix.values, self._constants))[self._source]
        if self._scale is not None:
            values *= self._factors
        return Sparse(self._starts, self._columns, values)


class Form(ABC):
    def __init__(
        self, run: Run, free: Indices, slack_rows: Indices, lower: Vector, upper: Vector
    ) -> None:
        self.run, self.free, self.slack_rows = run, free, slack_rows
        self.size, self.m = lower.size, run.model.m
        self.lower, self.upper = lower, upper
        self.bounds = list_bounds(lower, upper)
        slack = self.bounds.variable - free.size
        lone = np.flatnonzero((slack >= 0) & (slack < slack_rows.size) & (self.bounds.pull > 0))
        self.one_sided = lone, slack_rows[slack[lone]]  # slacks with one bound: it, and their row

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
    def derivatives(self, point: Point) -> tuple[Vector, Sparse]:
        """∇f and the Jacobian A of h."""

    @abstractmethod
    def weights(self, y: Vector) -> tuple[float, Vector]:
        """The weights of the user's objective and rows in the Lagrangian f − yᵀh."""

    def damping(self, w: Vector, mu: float) -> Vector | float:
        """A diagonal that steps add to the Hessian."""
        return 0.0


def _scale(slope: Vector) -> Vector:
    return np.maximum(LARGEST_SLOPE / np.maximum(slope, LARGEST_SLOPE), SMALLEST_SCALE)


class SlackForm(Form):
    """w = (x, s). Each scaled row equals its bound or, if it is an inequality, its slack."""

    def __init__(self, run: Run, start: Point) -> None:
        model = run.model
        free = np.flatnonzero(model.xl < model.xu)
        gradient, jacobian = run.differentiate(start)
        self.objective_scale = float(_scale(np.abs(gradient[free]).max(initial=0.0)))
        self.row_scale = scale = _scale(row_sizes(jacobian.starts, jacobian.values))
        rows = np.flatnonzero(model.cl < model.cu)
        self._targets = np.where(model.cl < model.cu, 0.0, model.cl)
        room = ROW_SLACK * run.options.feas_tol
        lower = np.concatenate((model.xl[free], (model.cl[rows] - room) * scale[rows]))
        upper = np.concatenate((model.xu[free], (model.cu[rows] + room) * scale[rows]))
        super().__init__(run, free, rows, lower, upper)
        place, extra = np.full(model.n, -1), np.full(model.m, -1)
        place[free], extra[rows] = np.arange(free.size), np.arange(free.size, self.size)
        self._widen = Rearranged(place, extra, [-1.0], scale)

    def lift(self, point: Point) -> Vector:
        """The w of a point, with slacks that equal their rows."""
        return np.concatenate((point.x[self.free], (self.row_scale * point.c)[self.slack_rows]))

    def values(self, w: Vector, point: Point) -> tuple[float, Vector]:
        h = self.row_scale * (point.c - self._targets)
        h[self.slack_rows] -= w[self.free.size :]
        return self.objective_scale * point.f, h

    def derivatives(self, point: Point) -> tuple[Vector, Sparse]:
        gradient, jacobian = self.run.differentiate(point)
        g = np.zeros(self.size)
        g[: self.free.size] = self.objective_scale * gradient[self.free]
        return g, self._widen(jacobian)

    def weights(self, y: Vector) -> tuple[float, Vector]:
        return self.objective_scale, self.row_scale * y


class ElasticForm(Form):
    """Minimize Σ (pᵢ + nᵢ) with h − p + n = 0 and p, n >= 0. w = (x, s, p₀, n₀, p₁, n₁, …)."""

    def __init__(self, base: SlackForm) -> None:
        self.base, count = base, 2 * base.m
        lower = np.concatenate((base.lower, np.zeros(count)))
        upper = np.concatenate((base.upper, np.full(count, np.inf)))
        super().__init__(base.run, base.free, base.slack_rows, lower, upper)
        self._gradient = np.concatenate((np.zeros(base.size), np.full(count, ELASTIC_COST)))
        extra = np.arange(base.size, self.size, 2)
        self._widen = Rearranged(np.arange(base.size), extra, [-1.0, 1.0])
        # Where the base's bounds lie in this form's list.
        self.inherited = np.flatnonzero(self.bounds.variable < base.size)
        self.bounds.level[self.inherited] = base.bounds.level

    def elastics(self, h: Vector, mu: float) -> Vector:
        """The p and n that minimize the barrier function, given the base's h."""
        level = mu / ELASTIC_COST
        smaller = 0.5 * level * (1.0 + level / (np.hypot(h, level) + np.abs(h)))
        return np.column_stack((smaller + np.maximum(h, 0), smaller + np.maximum(-h, 0))).ravel()

    def values(self, w: Vector, point: Point) -> tuple[float, Vector]:
        size = self.base.size
        f, h = self.base.values(w[:size], point)
        cost = ELASTIC_COST * float(w[size:].sum()) if abs(f) < np.inf else np.inf
        return cost, h - w[size::2] + w[size + 1 :: 2]

    def derivatives(self, point: Point) -> tuple[Vector, Sparse]:
        return self._gradient, self._widen(self.base.derivatives(point)[1])

    def weights(self, y: Vector) -> tuple[float, Vector]:
        return 0.0, self.base.row_scale * y

    def damping(self, w: Vector, mu: float) -> Vector:
        """Least violation is seldom unique: prefer short steps, less so as μ falls."""
        diagonal = np.zeros(self.size)
        diagonal[: self.base.size] = mu**0.5 / np.maximum(1.0, np.abs(w[: self.base.size])) ** 2
        return diagonal
