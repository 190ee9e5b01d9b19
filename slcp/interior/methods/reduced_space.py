"""`method="ipm-reduced"`: the same line search on steps d = q + Z p (3.2.2 to 3.2.5).

q restores the linearized rows through the sparse LU of a basis. p solves the small dense system
Zᵀ(W + Σ + δ₁D)Z p = −Zᵀ(∇φ + (W + Σ + δ₁D) q). δ₁ makes the matrix definite, and keeps Z p within
reach of the steps that succeeded. D is the identity on x, or in a model too large for ZᵀZ, on the
independent variables: these are modifications 4 and 3 of section 3.2.4.

The dense factors are of B + ZᵀΣ₁Z + δ₁ZᵀDZ, where Σ₁ is the part of Σ that is worth its solves.
They give p at once if that is the whole model, and otherwise precondition conjugate gradients.
"""

import functools
import math
from typing import NoReturn

import numpy as np

from lcp.compiler.jit import Vector
from slcp.core.run import Ending, Run
from slcp.interior.barrier import Barrier, Iterate, Step
from slcp.interior.bounds import length
from slcp.interior.curvature.choice import choose_curvature
from slcp.interior.curvature.limited_memory import LimitedMemory
from slcp.interior.curvature.reduced import Cholesky, ReducedHessian, summed, times
from slcp.interior.methods.full_space import follow
from slcp.interior.monitor import Monitor, drive
from slcp.interior.restoration import Restoration
from slcp.interior.steps.basis import Basis
from slcp.interior.steps.iterative import iterative_method
from slcp.interior.steps.tangent import TangentBasis

MOST_FREEDOM = 6000  # with more, each dense matrix takes over 300 MB and its factors seconds
# The solves for a matrix ZᵀDZ, times the entries of the Jacobian, stay below this.
GRAM_WORK = 2e7
LARGE = 20_000  # with more rows, restoration and the final check too use only a basis's factors
# Conjugate gradients stop at FORCING of their first residual, and REFINING of the one that their
# first step leaves. After μ falls, most of the first lies on active bounds and goes in one step.
FORCING, REFINING, NO_RESIDUAL = 1e-3, 0.1, 1e-10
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
        curvature = choose_curvature(form, as_matrix=False)
        self._products = None if isinstance(curvature, LimitedMemory) else curvature
        self._system = form.run.options.reduced_system if self._products else "update"
        self._hessian = ReducedHessian(form.run.hessian == "sr1")
        self._solves = int(GRAM_WORK / max(1, barrier.current.jacobian.values.size))
        self._frugal = min(form.size - form.m, form.m) > self._solves  # there is no ZᵀZ
        self.basis = Basis(form.size, form.m, form.poll, form.m > LARGE)
        self._independent = self.basis.independent
        self._at: Iterate | None = None
        self._usable, self._shift, self._d = False, 0.0, np.zeros(form.size)
        self._reach = math.inf
        self.forget()

    def arrive(self) -> None:
        """At a new point: factorize the basis, estimate y, and learn from the step."""
        barrier, basis, old, current = self.barrier, self.basis, self._at, self.barrier.current
        if current is old:
            return
        self._at, metric, before = current, barrier.metric(), self._independent
        self._usable = basis.update(current.jacobian, metric)
        if not self._usable:
            self._hessian.learned = False
            return
        self._independent = basis.independent  # restoration may change the basis's own
        self._split_barrier()
        self._measured = np.zeros(metric.size)  # D
        self._measured[basis.independent if self._frugal else slice(self._count)] = 1.0
        self._gram = basis.gram(self._measured)
        self._projection = Cholesky(self._gram)
        barrier.set_multipliers(self._multipliers(), current.z)
        barrier.form.poll()
        if not (self._hessian.learned and before.size == basis.independent.size):
            self._hessian.restart(self._gram)
        elif not np.array_equal(before, basis.independent):
            self._hessian.change_basis(basis.rows(before))
        if old is not None:
            self._learn(old, current)

    estimate_multipliers = arrive

    def direction(self) -> Step | None:
        self.arrive()
        if not self._usable:
            return None
        barrier, basis, hessian = self.barrier, self.basis, self._hessian
        if self._system == "explicit":
            hessian.measure(self._curved)
            self._factorize(0.0)
        elif not self._factorize(0.0) and hessian.repair(self._barrier_part, self._gram):
            self._factorize(0.0)
        q = basis.particular(barrier.current.h)
        along, gradient = self._coordinates(q), barrier.gradient + barrier.sigma * q
        if self._products is None:  # the cross term (3.14), and what B knows of it
            slope = basis.reduce(gradient) + hessian.matrix @ along
        else:
            slope = basis.reduce(gradient + self._products.product(barrier.current, q))  # (3.13)
        shift = 0.0
        for _ in range(SHIFTS):
            if self._factors.definite:
                p = self._solve(slope + shift * times(self._gram, along), shift)
                if p is not None and self._length(p + along) <= self._reach:
                    self._d, self._shift = q + basis.expand(p), shift
                    return self._with_multipliers(self._d)
            first = self._shift / SHIFT_GROWTH**2 or FIRST_SHIFT * hessian.scale
            self._factorize(shift := SHIFT_GROWTH * shift or first)
        return None

    def towards(self, h: Vector) -> Step:
        basis = self.basis
        q = basis.particular(h - self.barrier.current.h)
        along = self._coordinates(q)
        slope = self._hessian.matrix @ along + self._shift * times(self._gram, along)
        p = self._factors.solve(slope + basis.reduce(self.barrier.sigma * q))
        return self._with_multipliers(self._d + q - basis.expand(p))

    def centred(self, step: Step) -> None:
        """A corrector would heed neither the reach nor the conjugate gradients' model."""

    def forget(self) -> bool:
        learned, self._hessian.learned = self._hessian.learned, False
        self._reach = FIRST_REACH * max(1.0, length(self.barrier.current.w[: self._count]))
        if learned:
            self._hessian.scale = 1.0
            self._hessian.restart(self._gram)
        return learned and self._products is None

    def _factorize(self, shift: float) -> bool:
        self.barrier.form.poll()
        self._factors = Cholesky(self._hessian.matrix, self._barrier_part, shift * self._gram)
        return self._factors.definite

    def _split_barrier(self) -> None:
        """Σ₁ has the independent variables, and the largest of the others that the solves allow."""
        sigma = self.barrier.sigma
        self._unformed = sigma.copy() if self._frugal or self._system == "pcg1" else 0 * sigma
        if self._frugal and self._system != "pcg1":
            self._unformed[self.basis.independent] = 0.0
            bounded = np.flatnonzero(self._unformed)
            self._unformed[bounded[np.argsort(-sigma[bounded])[: max(1, self._solves)]]] = 0.0
        self._barrier_part = self.basis.gram(sigma - self._unformed)

    def _multipliers(self) -> Vector:
        """(3.11), after removing the reduced gradient: otherwise y would depend on the basis."""
        barrier, basis = self.barrier, self.basis
        gradient = barrier.current.g - barrier.bound_forces()
        p = Cholesky(self._gram, self._barrier_part).solve(basis.reduce(gradient))
        gradient -= (self._measured + (barrier.sigma - self._unformed)) * basis.expand(p)
        return basis.multipliers(gradient)

    def _learn(self, old: Iterate, new: Iterate) -> None:
        moved = new.w - old.w
        step, size = self._coordinates(moved), length(moved[: self._count])
        change = self.basis.reduce(new.dual - old.minus_transposed(old.g, new.y))
        convex = bool(step @ change > 0)
        tangential = self._length(step) >= LEAST_TANGENTIAL[convex] * size
        if tangential and self._system in ("update", "pcg2"):
            self._hessian.learn(step, change)
        if self.barrier.backtracked or new.theta > VIOLATION_GROWTH * max(old.theta, 1.0):
            self._reach = max(size, REACH_DECAY * self._reach)
        elif SHIFT_GROWTH * size > self._reach:  # the reach may be what held the step back
            self._reach = REACH_GROWTH * max(self._reach, size)

    def _coordinates(self, v: Vector) -> Vector:
        """Of the projection on the null space that is orthogonal in D."""
        if self._frugal:
            return v[self.basis.independent]
        return self._projection.solve(self.basis.reduce(self._measured * v))

    def _length(self, p: Vector) -> float:
        return length(self.basis.expand(p)[: self._count])

    def _curved(self, p: Vector) -> Vector:
        """Zᵀ(W + Σ − Σ₁)Z p, with B in place of ZᵀWZ if there are no products."""
        self.barrier.form.poll()
        basis, v = self.basis, self.basis.expand(p)
        if self._products is None:
            return self._hessian.matrix @ p + basis.reduce(self._unformed * v)
        return basis.reduce(self._products.product(self.barrier.current, v) + self._unformed * v)

    def _solve(self, slope: Vector, shift: float) -> Vector | None:
        """p from the factors, or by conjugate gradients (3.2.5); None if the model is not convex.

        B learns from every product, for the next preconditioner. That is (3.17) in PCG2, and in
        PCG1 it is B alone, since Σ₁ = 0.
        """
        if self._system == "explicit" or not (self._products or self._unformed.any()):
            return -self._factors.solve(slope)
        known = summed(self._barrier_part, shift * self._gram)
        p, residual, direction, previous = 0 * slope, slope.copy(), 0 * slope, math.inf
        goal = FORCING * length(slope)
        for turn in range(2 * slope.size):
            if length(residual) <= goal or self.barrier.form.run.limit() is not None:
                break
            preconditioned = self._factors.solve(residual)
            size = float(residual @ preconditioned)
            direction, previous = (size / previous) * direction - preconditioned, size
            curved = self._curved(direction)
            product = curved + times(known, direction)
            curvature = float(direction @ product)
            if not curvature > 0:
                return None
            if self._products and direction @ curved > 0:
                self._hessian.learn(direction, curved, sized=False)
            p += (size / curvature) * direction
            residual += (size / curvature) * product
            if not turn:
                goal = min(goal, max(REFINING * length(residual), NO_RESIDUAL * length(slope)))
        return p

    def _with_multipliers(self, d: Vector) -> Step:
        barrier = self.barrier
        y = self.basis.multipliers(barrier.gradient + barrier.sigma * d)
        return Step(d, y - barrier.current.y)


def minimize(run: Run) -> Ending:
    model = run.model
    free, equalities = int(np.sum(model.xl < model.xu)), int(np.sum(model.cl == model.cu))
    if (freedom := free - equalities) > MOST_FREEDOM:
        raise ValueError(
            f"method='ipm-reduced' keeps dense matrices on the null space, and {free} free "
            f"variables less {equalities} equalities leave {freedom} degrees of freedom, too many "
            "for them; use method='ipm' or the default method"
        )

    def algorithm(monitor: Monitor) -> NoReturn:
        steps = ReducedSteps(monitor.barrier)
        restoration = Restoration(monitor, functools.partial(iterative_method, steps.basis))
        follow(monitor, steps, restoration if model.m > LARGE else None)

    run.tangent_basis = TangentBasis if model.m > LARGE else None
    return drive(run, algorithm, sr1=True)
