"""The primal-dual system (3.7), and Newton steps from it with the inertia corrected (3.2.1).

    [ W + Σ + δ₁I   Aᵀ   ] [  d  ]     [ ∇φ − Aᵀy ]
    [ A            −δ₂I  ] [ −dy ] = − [ h        ]

With as many negative eigenvalues as rows, d minimizes the model of φ on the linearized rows.

The default method's `lcp.qp.face` solves a system of the same shape. Its W is definite by
construction, so it needs no pivoting and no inertia; W here is the true, indefinite Hessian.
"""

from collections.abc import Iterator

import numpy as np

from lcp.compiler.jit import Indices, Matrix, Vector
from lcp.core.evaluator import Sparse
from lcp.linalg.symmetric.indefinite import factors as indefinite
from slcp.interior.barrier import Barrier, Step
from slcp.interior.bounds import norms
from slcp.interior.curvature.sources import Curvature
from slcp.interior.form import Form
from slcp.interior.steps.centrality import Centred, centred

FIRST_SHIFT, SHIFT_RANGE = 1e-4, (1e-20, 1e30)  # for δ₁
SHIFT_DECAY, SHIFT_GROWTH, FIRST_GROWTH = 1 / 3, 8.0, 100.0  # Wächter and Biegler's, from 2006
DUAL_SHIFT = 1e-8  # δ₂ is this times μ^¼
RANK_EVIDENCE = 3  # singular systems in a row, after which δ₂ is used from the first try
GOOD_RESIDUAL = 1e-9  # a solve that refinement leaves worse than this calls for stabler pivots
USABLE_RESIDUAL = 1e-5  # and one that is still worse than this counts as singular
# After a δ₂, or a δ₁ above RUNAWAY_SHIFT, a y above RUNAWAY_MULTIPLIER ‖∇f‖ is estimated afresh.
# The estimate replaces y if it is below RUNAWAY_GAIN ‖y‖.
RUNAWAY_SHIFT, RUNAWAY_MULTIPLIER, RUNAWAY_GAIN = 1e2, 1e4, 0.1
CANCELLING = 100.0  # so is a y on dependent rows that is this many times all that it balances
LARGEST_ESTIMATE = 1e3  # least-squares multipliers above this come from nearly dependent rows


class Saddle:
    """Factors of [H + diag(diagonal), Aᵀ; A, −shift I], kept while the patterns hold."""

    def __init__(self, form: Form) -> None:
        self.size, self.m, self._poll = form.size, form.m, form.poll
        self._patterns: tuple[Indices | None, Indices | None] = None, None
        self._no_hessian = Sparse(np.zeros(1, np.int64), np.zeros(0, np.int64), np.zeros(0))
        self._diagonal = np.zeros(self.size + self.m)
        self._low_rank: tuple[Matrix, np.ndarray] | None = None
        self.dual_shift = 0.0  # of the latest factors
        self.residual = 0.0  # of the latest solve, relative

    def load(self, hessian: Sparse | None, jacobian: Sparse) -> None:
        hessian = hessian or self._no_hessian
        if hessian.columns is not self._patterns[0] or jacobian.columns is not self._patterns[1]:
            self._patterns = hessian.columns, jacobian.columns
            count = hessian.columns.size
            padding = np.full(self.size + 1 - hessian.starts.size, count)
            starts = np.concatenate((hessian.starts, padding, jacobian.starts[1:] + count))
            columns = np.concatenate((hessian.columns, jacobian.columns))
            self._factors = indefinite.analyze(starts, columns, self.size, self._poll)
        self._values = np.concatenate((hessian.values, jacobian.values))

    def factorize(self, diagonal: Vector, shift: float) -> int:
        """One of the verdicts of `indefinite.factorize`."""
        self._diagonal[: self.size], self._diagonal[self.size :] = diagonal, -shift
        self._low_rank, self.dual_shift = None, shift
        return self._refactorize()

    def _refactorize(self) -> int:
        return indefinite.factorize(self._factors, self._values, self._diagonal, self._poll)

    def factorize_definite(self, diagonal: Vector, mu: float, dependent: bool = False) -> bool:
        """For a positive definite upper block: only `dependent` rows can call for a shift."""
        shifts = (0.0, DUAL_SHIFT * mu**0.25, DUAL_SHIFT**0.5)[dependent:]
        return any(self.factorize(diagonal, shift) == indefinite.CORRECT for shift in shifts)

    def add_terms(self, terms: Matrix, signs: Vector) -> None:
        """Add Σ signs[k] uₖuₖᵀ to the upper block, by the Sherman-Morrison-Woodbury formula."""
        solved = np.zeros((signs.size, self.size + self.m))
        solved[:, : terms.shape[1]] = terms
        for row in solved:
            self._poll()
            indefinite.solve(self._factors, row)
        capacitance = np.diag(signs) + terms @ solved[:, : terms.shape[1]].T
        try:
            self._low_rank = solved, np.linalg.solve(capacitance, terms)
        except np.linalg.LinAlgError:
            self._low_rank = None  # the step is then that of the diagonal alone

    def solve(self, top: Vector, bottom: Vector) -> Step:
        """The (d, dy) with H d − Aᵀdy = −top and A d = −bottom."""
        self._poll()
        solution = np.concatenate((top, bottom))
        self.residual = indefinite.solve(self._factors, solution)
        while self.residual > GOOD_RESIDUAL and indefinite.tighten(self._factors):
            if self._refactorize() != indefinite.CORRECT:
                self.residual = np.inf
                break
            solution = np.concatenate((top, bottom))
            self.residual = indefinite.solve(self._factors, solution)
        return self._as_step(solution)

    def respond(self, top: Vector) -> Step:
        """`solve` for a bottom of zeros, without refinement."""
        solution = np.zeros(self.size + self.m)
        solution[: self.size] = top
        indefinite.glance(self._factors, solution)
        return self._as_step(solution)

    def _as_step(self, solution: Vector) -> Step:
        if self._low_rank is not None:
            solved, weights = self._low_rank
            solution -= (weights @ solution[: weights.shape[1]]) @ solved
        return Step(-solution[: self.size], solution[self.size :])


class NewtonSteps:
    """Full-space directions for one barrier problem after another."""

    def __init__(self, barrier: Barrier, curvature: Curvature) -> None:
        self.barrier, self.curvature = barrier, curvature
        self.saddle = Saddle(barrier.form)
        self.shift = 0.0  # δ₁ of the latest direction
        self._last_shift, self._singular = 0.0, 0

    def direction(self, convexify: bool = True) -> Step | None:
        """None if no δ₁ gives the right inertia, or if one is needed and not allowed."""
        barrier, current = self.barrier, self.barrier.current
        if current.y.size and not current.y.any():  # restoration has reset y, and with it W
            self.shift = self._last_shift = 0.0
        if self.shift > RUNAWAY_SHIFT or self._singular:
            self._rein_in()
        self.saddle.load(self.curvature.matrix(current), current.jacobian)
        self._top = current.minus_transposed(barrier.gradient, current.y)
        diagonal = barrier.sigma + barrier.form.damping(current.w, barrier.mu)
        self.shift, dual_shifts = 0.0, self._dual_shifts()
        dual_shift = next(dual_shifts, 0.0) if self._singular >= RANK_EVIDENCE else 0.0
        while self.shift <= SHIFT_RANGE[1]:
            verdict = self.saddle.factorize(diagonal + self.shift, dual_shift)
            if verdict == indefinite.CORRECT:
                if self.curvature.terms is not None:
                    self.saddle.add_terms(self.curvature.terms, self.curvature.signs)
                step = self.towards(current.h)
                if self.saddle.residual <= USABLE_RESIDUAL:
                    barrier.restrained = self.shift > 0
                    self._last_shift = self.shift or self._last_shift
                    self._singular = self._singular + 1 if dual_shift else 0
                    return step
            if verdict != indefinite.NOT_CONVEX and (larger := next(dual_shifts, 0.0)):
                dual_shift = larger
            elif convexify:
                self.shift = self._next_shift()
            else:
                break
        return None

    def centred(self, step: Step) -> Centred | None:
        return centred(self.barrier, step, self.saddle.respond)

    def towards(self, h: Vector) -> Step:
        """The direction with another value for the rows, from the same factors."""
        return self.saddle.solve(self._top, h)

    def arrive(self) -> None:
        """The step has already set y."""

    def forget(self) -> bool:
        return self.curvature.forget()

    def estimate_multipliers(self) -> None:
        """Set y by least squares."""
        if 0 < self.saddle.m < self.saddle.size:
            y = self._least_squares()
            if norms(y)[1] <= LARGEST_ESTIMATE:
                self.barrier.set_multipliers(y, self.barrier.current.z)

    def _rein_in(self) -> None:
        """δ₂ inflates y on dependent rows. So does a large δ₁, and then W calls for more."""
        current, size = self.barrier.current, norms(self.barrier.current.y)[1]
        slope = max(1.0, norms(current.g)[1])
        if size <= RUNAWAY_MULTIPLIER * slope and not (
            self._singular
            and size > CANCELLING * max(slope, norms(current.z)[1])
            and self.barrier.form.run.rules.allow("cancelling multipliers")
        ):
            return
        y = self._least_squares()
        if norms(y)[1] < RUNAWAY_GAIN * size:
            self._last_shift *= norms(y)[1] / size
            self.barrier.set_multipliers(y, current.z)

    def _least_squares(self) -> Vector:
        barrier, current = self.barrier, self.barrier.current
        hessian = self.curvature.matrix(current)  # its pattern spares a second analysis
        self.saddle.load(hessian._replace(values=0 * hessian.values), current.jacobian)
        dependent = self._singular > 0
        if not self.saddle.factorize_definite(np.ones(current.w.size), barrier.mu, dependent):
            return current.y
        return self.saddle.solve(current.g - barrier.bound_forces(), np.zeros(current.h.size)).dy

    def _dual_shifts(self) -> Iterator[float]:
        """The δ₂ to try. The first does not swamp the Σ⁻¹ of variables near their bounds, which
        falls as 1/z². A larger one leaves the rows on them unmet, and their multipliers stuck."""
        barrier, z = self.barrier, norms(self.barrier.current.z)[1]
        if self.saddle.m:
            usual = DUAL_SHIFT * barrier.mu**0.25
            if z > 1 and barrier.form.run.rules.allow("small dual shift"):
                yield usual / z / z
            yield usual

    def _next_shift(self) -> float:
        if self.shift:
            return self.shift * (SHIFT_GROWTH if self._last_shift else FIRST_GROWTH)
        if self._last_shift:
            return max(SHIFT_RANGE[0], SHIFT_DECAY * self._last_shift)
        return FIRST_SHIFT
