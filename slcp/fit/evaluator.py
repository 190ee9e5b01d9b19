"""The evaluator of a fit.

Its inner model has the residuals as its first rows, so they get all that rows do: any format of
Jacobian, differences by groups, and autodiff. Here those rows are folded into the objective.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np

from lcp.compiler.jit import Indices, Vector
from lcp.core.evaluator import Evaluator, Sparse
from lcp.core.oracle import PAIRED
from lcp.linalg.sparse import add_transposed
from slcp.fit.functions import Jacobians
from slcp.fit.losses import Loss, Terms
from slcp.model.arrays import vector
from slcp.model.callbacks import CallbackEvaluator

REMEMBERED = 2  # iterates, so that the result finds its Jacobian though a trial has followed it
JACOBIAN_WORK = 10.0  # the arithmetic that each entry is taken to cost


@dataclass(slots=True, eq=False)
class Sample:
    """All that is known at one point. The derivatives come later, if at all."""

    key: bytes
    residuals: Vector
    terms: Terms
    c: Vector
    derivatives: tuple[Vector, Sparse] | None = None
    jacobian: Sparse | None = None  # of the residuals


class FitEvaluator(Evaluator):
    """Unless it `counts_differences`, it counts evaluations as SciPy's least_squares does."""

    fit_given = True

    def __init__(
        self, model: CallbackEvaluator, loss: Loss, jac_given: bool, counts_differences: bool
    ) -> None:
        block = model.callers[1]
        self.size = size = block.size  # the number of residuals
        self.jacobians = Jacobians(block.jac, block.args)
        if jac_given:
            block.jac = self.jacobians
        rows = model.cl[size:], model.cu[size:], model.linear[size:]
        super().__init__(model.x0, model.xl, model.xu, *rows)
        self.inner, self.loss, self.counts_differences = model, loss, counts_differences
        self.keep_feasible, self.gradient_cost = model.keep_feasible[size:], model.gradient_cost
        self.objective_differenced = isinstance(block.jac, str)
        self.hand_written = model.hand_written
        self.channel.scalars[PAIRED] = model.channel.scalars[PAIRED]
        if counts_differences:
            self.counts = model.counts
        self.own_counts = np.zeros(2, np.int64) if counts_differences else self.counts
        self._iterates: deque[Sample] = deque(maxlen=REMEMBERED)
        self._patterns: list[tuple[Indices, Indices]] = []  # of the whole, and of its two parts
        self._entries = 0
        self.own_counts[:] = model.counts
        self._latest = self._evaluate(model.x0)
        self._slopes = self._latest.terms.slopes  # at the latest Jacobian

    def _evaluate(self, x: Vector) -> Sample:
        before, rows = self.inner.counts.copy(), self.inner.values(x)[1]
        self.own_counts += self.inner.counts - before
        r = rows[: self.size]
        return Sample(x.tobytes(), r, self.loss.terms(r), rows[self.size :])

    def sample(self, x: Vector, derivatives: bool = False) -> Sample:
        key = x.tobytes()
        for known in self._iterates:
            if known.key == key:
                return known
        if key != self._latest.key:
            self._latest = self._evaluate(x)
        if derivatives and self._latest.derivatives is None:
            self._differentiate(x, self._latest)
        return self._latest

    def _iterate(self, x: Vector) -> Sample:
        if (sample := self.sample(x, True)) not in self._iterates:
            self._iterates.appendleft(sample)
        return sample

    def _differentiate(self, x: Vector, sample: Sample) -> None:
        before, (starts, columns, values) = self.inner.counts[1], self.inner.derivatives(x)[1]
        self.own_counts[1] += self.inner.counts[1] - before
        self._entries = cut = int(starts[self.size])
        if not self._patterns or self._patterns[0][1] is not columns:
            upper, lower = starts[: self.size + 1], starts[self.size :] - cut
            rows = lower, columns[cut:].copy()
            if self._patterns and self._patterns[2][1].size == rows[1].size:
                rows = self._patterns[2]
            self._patterns = [(starts, columns), (upper, columns[:cut]), rows]
        sample.jacobian, g = Sparse(*self._patterns[1], values[:cut]), np.zeros(self.n)
        add_transposed(*sample.jacobian, 1.0, sample.terms.slopes, g)
        if not self.has_residuals and np.isfinite(g).all():
            product = self.jacobians.operator(x).rmatvec(sample.terms.slopes.copy())
            g = vector(product, self.n, "the product from jac's rmatvec")
        sample.derivatives = g, Sparse(*self._patterns[2], values[cut:].copy())
        self._slopes = sample.terms.slopes

    def values(self, x: Vector) -> tuple[float, Vector]:
        sample = self.sample(x)
        return sample.terms.cost, sample.c

    def derivatives(self, x: Vector) -> tuple[Vector, Sparse]:
        derivatives = self._iterate(x).derivatives
        assert derivatives is not None
        return derivatives

    def lagrangian_gradient(self, x: Vector, weight: float, y: Vector) -> Vector:
        derivatives = self.sample(x, True).derivatives
        assert derivatives is not None
        result = weight * derivatives[0]
        add_transposed(*derivatives[1], -1.0, y, result)
        return result

    @property
    def has_residuals(self) -> bool:  # type: ignore[override]
        return self.jacobians.form != "large operator"

    def residuals(self, x: Vector) -> Vector:
        return self.sample(x).residuals

    def residual_slopes(self, x: Vector) -> tuple[Sparse, Vector, Vector]:
        sample = self._iterate(x)
        assert sample.jacobian is not None
        return sample.jacobian, sample.terms.slopes, abs(sample.terms.secants)

    def curvature_roots(self, x: Vector) -> Vector | None:
        if not (np.isfinite((terms := self.sample(x).terms).cost) and self.has_residuals):
            return None
        (starts, columns, values), squares = self.residual_slopes(x)[0], np.zeros(self.n)
        with np.errstate(over="ignore"):
            add_transposed(starts, columns, values * values, 1.0, terms.secants, squares)
        return np.sqrt(abs(squares))

    @property
    def gradient_work(self) -> float:
        return self.inner.gradient_work + JACOBIAN_WORK * self._entries

    def admitted(self, x: Vector) -> Vector:
        return self.inner.admitted(x)

    def sharpen(self) -> bool:
        if sharper := self.inner.sharpen():
            self._iterates.clear()
            self._latest.derivatives = None
        return sharper

    def adopt(self, sizes: Vector, level: float) -> None:
        self.inner.adopt(sizes, level)

    def uncertainty(self, y: Vector) -> Vector | None:
        return self.inner.uncertainty(np.concatenate((self._slopes, y)))

    def latest_failure(self) -> str:
        return self.inner.latest_failure()

    def row_name(self, i: int) -> str:
        return self.inner.row_name(self.size + i)

    def close(self) -> None:
        self.inner.close()
