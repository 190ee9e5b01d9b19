"""Products of the Lagrangian's Hessian with short steps, where the model may be called."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from lcp.compiler.jit import Indices, Vector
from lcp.core.context import Context
from lcp.core.evaluator import Evaluator, Sparse
from lcp.linalg.dense import irregular

# Step lengths relative to a variable's size, for exact gradients and for differenced ones. Rounding
# and third derivatives then do about equal harm.
STEPS = (1e-7, 1e-4)
LONGER = 500.0  # a factor on steps that only find the pattern, so that rounding hides no entry
MOST_TIGHT = 50  # the most `keep_feasible` rows that a step is projected onto
LEAST_KEPT = 0.1  # the fraction of each variable's step that must survive that projection
ROW_NOISE = 1e-14  # by how much a probe may miss a row, relative to its terms


class Refused(Exception):
    """A probe cannot be made here, or its answer is not finite."""


def _kept_rows(model: Evaluator, c: Vector, jacobian: Sparse) -> tuple[Any, Vector, Vector] | None:
    """The Jacobian of the `keep_feasible` rows, and their distances to both bounds."""
    if (rows := np.flatnonzero(model.keep_feasible)).size == 0:
        return None
    matrix = sparse.csr_array(jacobian[::-1], (model.m, model.n))[rows].tocsc()
    return matrix, np.maximum(c - model.cl, 0.0)[rows], np.maximum(model.cu - c, 0.0)[rows]


class Probes:
    """Hessian products of weight f − yᵀc at x: the model's own if `exact`, or else differences.

    Probes keep the bounds, and the rows that must always hold: `rows` are c and its Jacobian.
    """

    def __init__(
        self, context: Context, x: Vector, weight: float, y: Vector, sizes: Vector, exact: bool,
        rows: tuple[Vector, Sparse],
    ) -> None:  # fmt: skip
        self._context, self._x, self._terms, self.exact = context, x, (weight, y), exact
        self.rough = context.model.gradient_cost > 0 and not exact
        self._wanted = sizes * STEPS[self.rough]
        self._kept = None if exact else _kept_rows(context.model, *rows)
        self.steps = self._fitted(self._wanted)  # signed; 0 for a variable that is fixed
        self.count = 0

    def change(self, members: Indices, fractions: Any = 1.0) -> tuple[Vector, Vector] | None:
        """Move these variables by about those fractions of their steps. Returns their moves and
        the change in the gradient; None if the rows do not allow it."""
        return self._probe(members, fractions * self.steps[members])

    def touched(self, members: Indices) -> Indices | None:
        """The entries of the gradient that depend on these variables. Any other stays the same
        to the last bit."""
        found = self._probe(members, self._long_steps[members])
        return None if found is None else np.flatnonzero((found[1] != 0.0) & (self.steps != 0.0))

    @cached_property
    def _long_steps(self) -> Vector:
        return self._fitted(self._wanted * (LONGER * (1.5 + 0.5 * irregular(self._x.size))))

    @cached_property
    def _base(self) -> Vector:
        return self._gradient(self._x)

    def _fitted(self, wanted: Vector) -> Vector:
        x, lower, upper = self._x, self._context.model.xl, self._context.model.xu
        up = (x + 2.0 * wanted <= upper) | (upper - x >= x - lower)
        if self._kept is not None:  # mixed signs nearly keep a row already
            up &= (irregular(x.size) > 0.0) | (x - 2.0 * wanted < lower)
        room = 0.5 * np.where(up, upper - x, lower - x)  # a function may be singular on its bound
        return x + np.copysign(np.minimum(wanted, abs(room)), room) - x

    def _probe(self, members: Indices, moves: Vector) -> tuple[Vector, Vector] | None:
        model, x = self._context.model, self._x
        if self._kept is not None and (moves := self._bent(members, moves)).size < members.size:
            return None
        self.count += 1
        if self.exact:
            step = np.zeros(x.size)
            step[members] = moves
            change = model.hessian_product(x, *self._terms, step)
        else:
            base, there, here = self._base, x.copy(), x[members]
            moved = np.minimum(np.maximum(here + moves, model.xl[members]), model.xu[members])
            there[members], moves = moved, moved - here
            change = self._gradient(there) - base
        if not np.isfinite(change.sum()):
            raise Refused
        return moves, change

    def _gradient(self, x: Vector) -> Vector:
        if self._context.limit() is not None:
            raise Refused
        return self._context.model.lagrangian_gradient(x, *self._terms)

    def _bent(self, members: Indices, moves: Vector) -> Vector:
        """The nearest moves that keep the rows; none if there are none."""
        assert self._kept is not None
        (matrix, below, above), model, x = self._kept, self._context.model, self._x[members]
        part, lower, upper = sparse.csr_array(matrix[:, members]), model.xl, model.xu
        noise = ROW_NOISE * (abs(matrix) @ abs(self._x) + abs(part) @ abs(moves))
        room = np.minimum(x - lower[members], upper[members] - x)
        yielding = abs(moves) * (room > 2.0 * abs(moves))
        tight = np.zeros(below.size, bool)
        for tried in moves, -moves, moves, moves:
            if tight.any() and tried is moves:
                if tight.sum() > MOST_TIGHT:
                    break
                rows = part[tight].toarray()
                tried = moves - yielding * np.linalg.lstsq(rows * yielding, rows @ moves)[0]
            effect = part @ tried
            broken = (effect < -below - noise) | (effect > above + noise)
            inside = (lower[members] <= x + tried) & (x + tried <= upper[members])
            if not broken.any() and (inside & (abs(tried) >= LEAST_KEPT * abs(moves))).all():
                return tried
            tight |= broken
        return moves[:0]
