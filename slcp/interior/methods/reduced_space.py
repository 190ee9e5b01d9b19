"""`method="ipm-reduced"`: the same line search on steps d = q + Z p (3.2.2 to 3.2.5).

q restores the linearized rows through the sparse LU of a basis. p solves the small dense system
Zᵀ(W + Σ + δ₁I)Z p = −Zᵀ(∇φ + (W + Σ + δ₁I) q), with a quasi-Newton model or by conjugate
gradients. δ₁ makes the matrix definite, and keeps Z p within reach of the steps that succeeded.
"""

import math

import numpy as np

from lcp.compiler.jit import Vector
from slcp.core.run import Ending, Run
from slcp.interior.barrier import Barrier, Iterate, Step
from slcp.interior.bounds import length
from slcp.interior.curvature.choice import choose_curvature
from slcp.interior.curvature.limited_memory import LimitedMemory
from slcp.interior.curvature.reduced import Cholesky, ReducedHessian
from slcp.interior.methods.full_space import follow
from slcp.interior.monitor import drive
from slcp.interior.steps.basis import Basis

# With more degrees of freedom or entries of Z, a factorization takes seconds and Z a gigabyte.
MOST_FREEDOM, MOST_ENTRIES = 2000, 125_000_000
FORCING = 1e-3  # conjugate gradients stop at this fraction of their first residual
# A step with a smaller fraction of its length in the null space says little of ZᵀWZ. The first is
# for a step that shows negative curvature, which more often comes from its range-space part.
LEAST_TANGENTIAL = (0.9, 0.1)
# The reach bounds the null-space step. It starts at FIRST_REACH ‖x‖ and grows with whole steps. It
# falls to the length of a step that was cut or let the violation grow, but by REACH_DECAY at most.
FIRST_REACH, REACH_GROWTH, VIOLATION_GROWTH, REACH_DECAY = 10.0, 3.0, 2.0, 0.1
FIRST_SHIFT, SHIFT_GROWTH, SHIFTS = 1e-10, 5.0, 60  # δ₁ relative to B, its factor, and its trials


class ReducedSteps:
    def __init__(self, barrier: Barrier) -> None:
        form = barrier.form
        self.barrier, self._count = barrier, form.free.size
        self._basis = Basis(form.size, form.m, form.poll)
        curvature = choose_curvature(form, as_matrix=False)
        self._products = None if isinstance(curvature, LimitedMemory) else curvature
        self._hessian = ReducedHessian(form.run.hessian == "sr1")
        self._at: Iterate | None = None
        self._usable, self._shift, self._d = False, 0.0, np.zeros(form.size)
        self._reach = math.inf
        self.forget()

    def arrive(self) -> None:
        """At a new point: factorize the basis, estimate y, and learn from the step."""
        barrier, basis, old, current = self.barrier, self._basis, self._at, self.barrier.current
        if current is old:
            return
        self._at, metric, before = current, barrier.metric(), basis.independent
        self._usable = basis.update(current.jacobian, metric)
        if not self._usable:
            self._hessian.learned = False
            return
        null, bounded = basis.null, np.flatnonzero(barrier.sigma)
        self._barrier_part = basis.gram(bounded, barrier.sigma[bounded])  # ZᵀΣZ
        self._gram = basis.gram(np.arange(self._count), np.ones(self._count))
        self._projection = Cholesky(self._gram)
        # (3.11), after removing the reduced gradient: otherwise y would depend on the basis.
        gradient = current.g - barrier.bound_forces()
        gradient -= metric * (
            Cholesky(self._gram + self._barrier_part).solve(null @ gradient) @ null
        )
        barrier.set_multipliers(basis.multipliers(gradient), current.z)
        barrier.form.poll()
        if not (self._hessian.learned and np.array_equal(before, basis.independent)):
            self._hessian.change_basis(null[:, before], self._gram)
        if old is not None:
            self._learn(old, current)

    estimate_multipliers = arrive

    def direction(self) -> Step | None:
        self.arrive()
        if not self._usable:
            return None
        barrier, null = self.barrier, self._basis.null
        self._hessian.repair(self._barrier_part, self._gram)
        q = self._basis.particular(barrier.current.h)
        along = self._coordinates(q)
        slope = null @ (barrier.gradient + barrier.sigma * q)
        if self._products is None:
            slope += self._hessian.matrix @ along  # the cross term (3.14), and what B knows of it
        else:
            slope += null @ self._products.product(barrier.current, q)  # (3.13)
        shift = 0.0
        for _ in range(SHIFTS):
            barrier.form.poll()
            self._factors = Cholesky(self._hessian.matrix + self._barrier_part + shift * self._gram)
            p = (
                self._solve(slope + shift * (self._gram @ along), shift)
                if self._factors.definite
                else None
            )
            if p is not None and self._length(p + along) <= self._reach:
                self._d, self._shift = q + p @ null, shift
                return self._with_multipliers(self._d)
            first = self._shift / SHIFT_GROWTH**2 or FIRST_SHIFT * self._hessian.scale
            shift = SHIFT_GROWTH * shift or first
        return None

    def towards(self, h: Vector) -> Step:
        null, q = self._basis.null, self._basis.particular(h - self.barrier.current.h)
        slope = (self._hessian.matrix + self._shift * self._gram) @ self._coordinates(q)
        p = self._factors.solve(slope + null @ (self.barrier.sigma * q))
        return self._with_multipliers(self._d + q - p @ null)

    def centred(self, step: Step) -> None:
        """A corrector would heed neither the reach nor the conjugate gradients' model."""

    def forget(self) -> bool:
        learned, self._hessian.learned = self._hessian.learned, False
        self._reach = FIRST_REACH * max(1.0, length(self.barrier.current.w[: self._count]))
        if learned:
            self._hessian.matrix = self._gram.copy()
        return learned and self._products is None

    def _learn(self, old: Iterate, new: Iterate) -> None:
        moved = (new.w - old.w)[: self._count]
        step, size = self._coordinates(moved), length(moved)
        change = self._basis.null @ (new.dual - old.minus_transposed(old.g, new.y))
        convex = bool(step @ change > 0)
        if self._length(step) >= LEAST_TANGENTIAL[convex] * size:
            self._hessian.learn(step, change)
        if self.barrier.backtracked or new.theta > VIOLATION_GROWTH * max(old.theta, 1.0):
            self._reach = max(size, REACH_DECAY * self._reach)
        elif SHIFT_GROWTH * size > self._reach:  # the reach may be what held the step back
            self._reach = REACH_GROWTH * max(self._reach, size)

    def _coordinates(self, v: Vector) -> Vector:
        """Of the orthogonal projection on the null space, for a change in x."""
        return self._projection.solve(self._basis.null[:, : self._count] @ v[: self._count])

    def _length(self, p: Vector) -> float:
        return math.sqrt(abs(p @ self._gram @ p))

    def _solve(self, slope: Vector, shift: float) -> Vector | None:
        """p from B or, given products, by conjugate gradients (3.2.5); None if not convex.

        The preconditioner is (3.17), and its B learns from every product.
        """
        if self._products is None:
            return -self._factors.solve(slope)
        barrier, null = self.barrier, self._basis.null
        known = self._barrier_part + shift * self._gram
        p, residual, direction, previous = 0 * slope, slope.copy(), 0 * slope, math.inf
        goal = FORCING * length(slope)
        for _ in range(2 * slope.size):
            if length(residual) <= goal or barrier.form.run.limit() is not None:
                break
            preconditioned = self._factors.solve(residual)
            size = float(residual @ preconditioned)
            direction, previous = (size / previous) * direction - preconditioned, size
            curved = null @ self._products.product(barrier.current, direction @ null)
            product = curved + known @ direction
            curvature = float(direction @ product)
            if not curvature > 0:
                return None
            if direction @ curved > 0:
                self._hessian.learn(direction, curved, sized=False)
            p += (size / curvature) * direction
            residual += (size / curvature) * product
        return p

    def _with_multipliers(self, d: Vector) -> Step:
        barrier = self.barrier
        y = self._basis.multipliers(barrier.gradient + barrier.sigma * d)
        return Step(d, y - barrier.current.y)


def minimize(run: Run) -> Ending:
    model = run.model
    free, equalities = int(np.sum(model.xl < model.xu)), int(np.sum(model.cl == model.cu))
    freedom = max(0, free - equalities)
    if freedom > MOST_FREEDOM or freedom * (freedom + model.m) > MOST_ENTRIES:
        raise ValueError(
            f"method='ipm-reduced' keeps dense matrices on the null space, and {free} free "
            f"variables less {equalities} equalities leave {freedom} degrees of freedom, too many "
            "for them; use method='ipm' or the default method"
        )

    return drive(run, lambda monitor: follow(monitor, ReducedSteps(monitor.barrier)), sr1=True)
