"""Rows of the form a xⱼ + b, as bounds on xⱼ. `Opti` has no other way to write a bound.

Bounds hold at every evaluation, and cost less than rows. The rows stay in the model, but free.
"""

import numpy as np

from lcp.compiler.jit import Vector
from slcp.compat.casadi.buffers import Model
from slcp.compat.compiled import Ends

AGREEMENT = 1e-9  # relative, between a row's value and its line


class SimpleBounds:
    """`bounds` and `rows` are those to solve with."""

    def __init__(self, model: Model, bounds: Ends, rows: Ends) -> None:
        model.x[:] = 0.0
        (slopes, offsets), (starts, columns) = model.singles(), model.jacobian_pattern
        usable = np.isfinite(slopes + offsets) & (slopes != 0)
        self._rows, self._slopes, self._offsets = (
            model.single_rows[usable],
            slopes[usable],
            offsets[usable],
        )
        self._columns = columns[starts[self._rows]]
        ends = [(end[self._rows] - self._offsets) / self._slopes for end in rows]
        self._lower, self._upper = np.minimum(*ends), np.maximum(*ends)
        self.bounds, self.rows = (
            (bounds[0].copy(), bounds[1].copy()),
            (rows[0].copy(), rows[1].copy()),
        )
        np.maximum.at(self.bounds[0], self._columns, self._lower)
        np.minimum.at(self.bounds[1], self._columns, self._upper)
        self.rows[0][self._rows], self.rows[1][self._rows] = -np.inf, np.inf
        self.are_crossed = bool((self.bounds[0] > self.bounds[1]).any())

    def without(self, y: Vector) -> Vector:
        """Starting multipliers, with none on the rows that are now free."""
        y = y.copy()
        y[self._rows] = 0.0
        return y

    def held(self, x: Vector, c: Vector) -> bool:
        """CasADi takes a row with jumps, such as x + floor(x), for a linear one."""
        term = self._slopes * x[self._columns]
        error = abs(term + self._offsets - c[self._rows])
        return not (error > AGREEMENT * (abs(term) + abs(self._offsets))).any()

    def hand_back(self, y: Vector, z: Vector) -> None:
        """Move each bound's multiplier to the first row that made the bound."""
        j, own = self._columns, z[self._columns]
        makes = np.where(
            own > 0, self._lower == self.bounds[0][j], self._upper == self.bounds[1][j]
        )
        chosen = np.flatnonzero(makes)[np.unique(j[makes], return_index=True)[1]]
        y[self._rows[chosen]], z[j[chosen]] = own[chosen] / self._slopes[chosen], 0.0
