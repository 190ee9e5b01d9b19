"""Differences along directions that keep the `keep_feasible` rows satisfied.

Each coordinate direction is projected onto the equalities, giving d. Where an active inequality
blocks d, enough of one inward direction u is added to clear it, and the slope along u is taken
off again afterwards. The part of a gradient that is normal to the equalities cannot be seen from
inside them, and is left at zero; it would change nothing but those rows' multipliers.
"""

from typing import Any

import numpy as np
import scipy

import lcp
from lcp.compiler.jit import Matrix, Vector
from slcp.model.differences.probe import Chart
from slcp.model.differences.quotients import Differences
from slcp.model.differences.stencil import Site
from slcp.model.feasible import KeptRows
from slcp.model.sparsity.groups import Groups

LARGEST = 2000  # variables; the directions are a dense matrix
# A row is active if it is this near, in units of each variable's size. The second serves when
# rows that face each other are both within the first.
NEAR = (1e-3, 1e-9)
PARALLEL = 1e-11  # a direction that approaches a row no faster than this is parallel to it
HELD = 1e-6  # at a point that misses the rows by more, steps need keep only the bounds


class ConeDifferences(Differences):
    """Works in the coordinates of a chart: one for each free variable, and the last for u."""

    def keep(self, rows: KeptRows) -> None:
        self._rows, self._dense = rows, rows.matrix.toarray()
        self._equal = rows.lower == rows.upper
        self.groups = Groups(np.arange(self.free.size + 1), self.m, self.free.size + 1, None)
        self.absolute_step = None
        if self.relative_step is not None:
            self.relative_step = float(np.max(self.relative_step))

    def _site(self, x: Vector, base: Vector) -> Site:
        sizes, count = self._sizes(x)[self.free], self.free.size
        normals, slacks = self._sides(x, sizes)
        equalities = self._dense[np.ix_(self._equal, self.free)] * sizes
        equalities = equalities[equalities.any(axis=1)]
        basis = scipy.linalg.orth(
            (equalities / abs(equalities).max(axis=1, initial=0.0)[:, None]).T
        )
        projector = np.eye(count) - basis @ basis.T
        movable = abs(normals @ projector).max(axis=1, initial=0.0) > PARALLEL
        normals, slacks = normals[movable], slacks[movable]
        for near in NEAR if self._rows.hold_at(x, HELD) else ():
            active = normals[slacks < near]
            if (inward := _inward(active @ projector)) is not None:
                break
        else:  # no way in: only the bounds can be kept
            projector, inward, active = np.eye(count), np.zeros(count), normals[:0]
            normals, slacks = self._sides(x, sizes, rows=False)
        rates = (active @ inward)[:, None]
        self._fractions = (-(active @ projector) / rates).max(axis=0, initial=0.0)
        rays = np.vstack([projector + np.outer(self._fractions, inward), inward])
        self._lengths = np.maximum(1.0, abs(rays).max(axis=1, initial=0.0))
        rays /= self._lengths[:, None]
        self._scales = sizes
        full = np.zeros((count + 1, x.size))
        full[:, self.free] = rays * sizes
        down, up = _reach(-normals @ rays.T, slacks), _reach(normals @ rays.T, slacks)
        chart = Chart(x.copy(), full, self.lower, self.upper)
        return Site(np.zeros(count + 1), -down, up, np.ones(count + 1), base, chart)

    def _sides(self, x: Vector, sizes: Vector, rows: bool = True) -> tuple[Matrix, Vector]:
        """Unit inward normals of the finite inequalities and bounds, and the distances to them."""
        chosen = ~self._equal & rows
        matrix, c = self._dense[chosen], self._dense[chosen] @ x
        normals = np.vstack([matrix[:, self.free] * sizes, np.diag(sizes)])
        above = np.r_[c - self._rows.lower[chosen], (x - self.lower)[self.free]]
        below = np.r_[self._rows.upper[chosen] - c, (self.upper - x)[self.free]]
        normals, slacks = np.vstack([normals, -normals]), np.r_[above, below]
        lengths = np.linalg.norm(normals, axis=1)
        kept = np.isfinite(slacks) & (lengths > 0)
        return normals[kept] / lengths[kept, None], np.maximum(slacks[kept] / lengths[kept], 0.0)

    def _longest(self, site: Site) -> Vector:
        return site.sizes

    def _matrix(self, parts: list[Any], errors: bool = False) -> Any:
        along = super()._matrix(parts)
        along = (along if self.groups.one_table else along.toarray()) * self._lengths
        inward = along[:, -1:] * (self._fractions if errors else -self._fractions)
        matrix = np.zeros((self.m, self.lower.size))
        matrix[:, self.free] = (along[:, :-1] + inward) / self._scales
        return matrix


def _inward(normals: Matrix) -> Vector | None:
    """The shortest direction that leaves all these sides at unit rate, if there is one."""
    sides, n = normals.shape
    if sides == 0:
        return np.zeros(n)
    lower = np.r_[np.full(n, -np.inf), np.ones(sides)]
    nearest = lcp.project(np.zeros(n), normals, lower, np.full(n + sides, np.inf))
    # The answer lies in the span of the normals; rounding must not take it off the equalities.
    inward = normals.T @ np.linalg.lstsq(normals.T, nearest.x)[0] if nearest.success else None
    return inward if inward is not None and (normals @ inward > 0.5).all() else None


def _reach(rates: Matrix, slacks: Vector) -> Vector:
    """How far each ray may go before it meets a side; `rates` has a row for each side."""
    nearing = rates < -PARALLEL
    lengths = slacks[:, None] / np.where(nearing, -rates, 1.0)
    return np.where(nearing, lengths, np.inf).min(axis=0, initial=np.inf)
