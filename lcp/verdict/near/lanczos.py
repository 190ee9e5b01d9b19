"""The Lagrangian's Hessian H on the free directions, from a few Lanczos steps.

The directions V are orthonormal in the metric B, so T = VᵀHV is the identity wherever B is right.
Products are exact where the method uses second derivatives, and else differences of gradients.
"""

import math

import numpy as np

from lcp.compiler.jit import Vector
from lcp.linalg.dense import largest
from lcp.verdict.near.tangent import HELD
from lcp.verdict.near.walk import Walk

BREAKDOWN = 1e-10  # a direction that keeps less of its squared length is dependent on the others
SHRINK, PARABOLIC = 1e-2, 1e-2  # of a difference step, and the misfit that f may have over it
SHORTEST = 1e-11  # of x: a shorter step would be lost in its rounding
INSIDE = 4.0  # gradients are differenced this many steps inside the weakly active constraints


class Lanczos:
    """`step` is a difference's length relative to the variables' sizes; 0 for exact products."""

    def __init__(self, walk: Walk, step: float) -> None:
        self.walk, self.tangent, self.step = walk, walk.tangent, step
        self.directions: list[Vector] = []
        self.forces: list[Vector] = []  # B V
        self.products: list[Vector] = []  # H V
        self.rayleigh = np.zeros((0, 0))  # T
        self.exhausted = False  # V spans all that its seeds can reach
        self.converged = False  # or the residual is as small as was asked for
        self._base: tuple[Vector, Vector] | None = None

    def _differenced_from(self) -> tuple[Vector, Vector]:
        """A move that leaves room on both sides of the weak constraints, and the gradient there."""
        tangent, n = self.tangent, self.tangent.z.size
        if not tangent.weak:
            return np.zeros(n), tangent.z
        inward = np.where(tangent.places == HELD, 0.0, INSIDE * self.step * tangent.places)
        move = inward[:n] * tangent.sizes
        if tangent.context.model.keeps_rows:
            old = tangent.replace(np.where(tangent.places == 0, 0, HELD).astype(np.int8))
            move = tangent.solve(np.zeros(n), inward[n:] * tangent.row_sizes, move)
            tangent.replace(old)
        gradient = self.walk.gradient(move) if move.any() else None
        return (np.zeros(n), tangent.z) if gradient is None else (move, gradient)

    def _product(self, v: Vector) -> Vector | None:
        tangent = self.tangent
        if not self.step:
            return tangent.context.model.hessian_product(tangent.point.x, 1.0, tangent.y, v)
        base, gradient = self._base = self._base or self._differenced_from()
        t = self.step / tangent.length(v)
        ahead = self.walk.gradient(base + t * v)
        return None if ahead is None else (ahead - gradient) / t

    def _first_product(self, v: Vector) -> Vector | None:
        """The sizes may be far too large. So the step shrinks while f changes over it by an amount
        that matters, and not as a parabola does. Noise does not shrink with it."""
        walk, kept, before = self.walk, None, math.inf
        while (product := self._product(v)) is not None and self._base is not None:
            (base, gradient), move = self._base, self.step / self.tangent.length(v) * v
            energy = 0.5 * self.step / self.tangent.length(v) * float(move @ product)
            shortest = largest(move) < SHORTEST * largest(walk.point.x * (move != 0.0))
            if abs(energy) <= walk.dent or shortest or (there := walk.visit(base + move)) is None:
                break
            here = walk.visit(base) if base.any() else None
            misfit = abs(there[0] - (here[0] if here else 0.0) - float(gradient @ move) - energy)
            if misfit <= PARABOLIC * abs(energy) + walk.blur:
                break
            if kept is not None and not misfit < SHRINK * before:
                self.step, self._base, product = kept
                break
            kept, before = (self.step, self._base, product), misfit
            self.step, self._base = SHRINK * self.step, None
        return product

    def direction(self, force: Vector) -> tuple[Vector, Vector] | None:
        """The next direction v and B v, from a right-hand side `force`, which it may overwrite."""
        v = self.tangent.solve(force)
        before = float(v @ force)
        for earlier, its_force in zip(self.directions, self.forces, strict=True):
            overlap = float(earlier @ force)
            v -= overlap * earlier
            force -= overlap * its_force
        after = float(v @ force)
        if not BREAKDOWN * abs(before) < after < math.inf:
            return None
        self.reach = math.sqrt(after)  # the norm of the latest product's part outside V
        return v / self.reach, force / self.reach

    def extend(self, v: Vector, force: Vector) -> bool:
        product = self._product(v) if self.directions else self._first_product(v)
        if product is None:
            return False
        product[self.tangent.places[: v.size] == HELD] = 0.0
        column = [float(u @ product) for u in (*self.directions, v)]
        if not math.isfinite(sum(column)):
            return False
        self.directions.append(v)
        self.forces.append(force)
        self.products.append(product)
        old, self.rayleigh = self.rayleigh, np.empty((len(column), len(column)))
        self.rayleigh[:-1, :-1], self.rayleigh[-1], self.rayleigh[:, -1] = old, column, column
        return True

    def run(self, force: Vector, most: int, unseen: float, least: float = math.inf) -> None:
        """Take at most `most` steps from the seed `force`. Stop at negative curvature, or once the
        seed's component along any direction of negative curvature must be below `unseen`. After
        `least` steps, also stop if the least Ritz value is larger than its own residual."""
        residual, pivot, self.exhausted, self.converged = 1.0, math.inf, False, False
        for count in range(most):
            if (found := self.direction(force)) is None:
                self.exhausted = True
                return
            coupling = self.reach if count else 0.0
            residual *= coupling / pivot if count else 1.0  # of conjugate gradients on the seed
            self.converged = residual <= unseen
            if count >= least and not self.converged:
                curvatures, axes = self.ritz()
                if curvatures[0] > coupling * abs(axes[-1, 0]):
                    return
            if self.converged or not self.extend(*found):
                return
            pivot = self.rayleigh[-1, -1] - coupling**2 / pivot
            if pivot <= 0.0:
                return
            force = self.products[-1].copy()

    def ritz(self) -> tuple[Vector, np.ndarray]:
        """The curvatures in ascending order, and as columns their combinations of V."""
        if len(self.directions) == 1:
            return self.rayleigh[0], np.ones((1, 1))
        return np.linalg.eigh(self.rayleigh)

    def combined(self, weights: Vector) -> Vector:
        d = weights[0] * self.directions[0]
        for weight, v in zip(weights[1:], self.directions[1:], strict=True):
            d += weight * v
        return d

    def newton(self, slope: Vector) -> Vector:
        """The step for this gradient, by H on V where it is positive, and by B elsewhere."""
        d = self.tangent.solve(-slope)
        if self.directions:
            curvatures, axes = self.ritz()
            along = np.array([v @ slope for v in self.directions]) @ axes
            d += self.combined(axes @ np.where(curvatures > 0, along - along / curvatures, 0.0))
        return d
