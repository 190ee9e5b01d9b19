"""The sparse metric: a Hessian H made convex, in a way that no change of units alters.

    B = H + shift W + secant pairs

W equilibrates H, and kernels get it for their D. The shift rises whenever a face proves B not to be
definite on it, or a step has to be cut, and falls while steps are taken whole.

A crash needs B to be definite wherever the equalities hold. If it is not, the working inequalities
are stiffened first, which leaves Newton's step on their face as it is.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from lcp.compiler.jit import Flags, Indices, Matrix, Vector
from lcp.curvature.augmented import UNCHANGED, factor_system, new_system, resume_system
from lcp.curvature.pairs import learn_pair, new_pairs, solve_in_place, use_terms
from lcp.curvature.scale import equilibrate
from lcp.linalg.symmetric.indefinite import factors

LEAST_SCALE = (1e-24, 1e-4)  # floors on W over its mean, without rows and with (W scales them too)
LEAST_SHIFT = (1e-15, 1e-11)  # without rows and with, where it may be a variable's only pivot
FIRST_SHIFT, MOST_SHIFT = 1e-10, 1e8
GROWTHS = (4.0, 16.0)  # factors on a shift that is too small: the first increase, and later ones
FIRST_GROWTH = 100.0  # replaces the later factor while no earlier shift suggests a size
EASING, MOST_EASING = 5.0, 25.0  # the shift's divisor after a whole step: squared each time, capped
FADING = 0.7  # W keeps at least this fraction at a new estimate, lest steps explode if H vanishes
STIFF = 1e3  # the stiffness given to working inequalities, in multiples of W
GOOD_RESIDUAL = 1e-9  # a solve that is worse than this calls for stabler pivots
THRESHOLDS = (1e-8, 1e-5, 1e-2)  # for pivots: the first is quickest
BALANCE = 1e-9  # the scale of the upper block when the rows are ill-conditioned
ALL_SOFT = 1e-10  # softens every row, if rounding hides which are the dependent ones


class FaceView(NamedTuple):
    """Arrays of a `Quadratic`, its `Face` and their `Normal`, under the names they have there."""

    lower: Vector
    upper: Vector
    side: Flags
    starts: Indices
    columns: Indices
    values: Vector
    weight: Vector
    slack: Vector
    operands: Vector
    diagonal: Vector

    def has_inequalities(self) -> bool:
        lower, upper = self.lower, self.upper
        return bool(((np.minimum(-lower, upper) < np.inf) & (lower < upper)).any())


class SparseMetric:
    """Built for the pattern of H's lower triangle, with room for `capacity` secant pairs."""

    def __init__(self, face: FaceView, pattern: tuple[Indices, Indices], capacity: int) -> None:
        n, m, count = face.weight.size, face.slack.size, pattern[1].size
        self._face, self.pattern, self._capacity = face, pattern, capacity
        starts = np.concatenate([pattern[0], face.starts[1:] + count])
        columns = np.concatenate([pattern[1], face.columns])
        values, self.scale = np.zeros(columns.size), face.diagonal.copy()
        self.values, self._extra, self._stiffness = values[:count], np.zeros(n), np.zeros(m)
        analysis = factors.analyze(starts, columns, n)
        self._system, self.entries, self.flops = new_system(
            starts, columns, values, self.scale, self._extra, self._stiffness, analysis
        )
        self._terms, self._signs = np.empty((2 * capacity, n)), np.zeros(2 * capacity)
        self._pairs = new_pairs(self._system, self._terms, self._signs)
        self._damping: Vector | None = None
        self.pairs = self.dependent = 0
        self.shift = self.least_shift = LEAST_SHIFT[m > 0]
        self._easing, self._raised, self._care, self.balance = EASING, False, 0, 1.0
        self._softened = self._anew = self._definite = self._stiff = self.convex = False
        self.needed_shift = 0.0  # for this H to be definite
        self._loaded = False
        self._working = face.side.copy()

    def load(self, values: Vector, x: Vector) -> None:
        """A new H, at x."""
        n, work = self.scale.size, self._face.operands
        self.values[:], least = values, LEAST_SCALE[self._stiffness.size > 0]
        before = FADING * self.scale * self._loaded
        equilibrate(*self.pattern, self.values, x, least, self.scale, work[:n], work[n : 2 * n])
        np.maximum(self.scale, before, out=self.scale)
        self._loaded, self.needed_shift = True, 0.0
        self._softened, self._care = False, self._care if self.balance < 1.0 else 0
        self.set_shift(self.shift)

    @property
    def has_slack(self) -> bool:
        """Whether the shift is more than this H is known to need."""
        return self.shift > self.least_shift and not self.needed_shift

    @property
    def is_full(self) -> bool:
        return self.pairs == self._capacity

    def length(self, d: Vector) -> Any:
        """sqrt(dᵀWd), as a NumPy float, so that dividing by it raises nothing when it is zero."""
        return np.sqrt(d @ (self.scale * d))

    def mind_rows(self) -> None:
        """Factorize as ill-conditioned rows need it, from now on."""
        self.balance, self._care = BALANCE, max(self._care, 1)

    def learn(self, s: Vector, y: Vector) -> tuple[float, float]:
        """Add a secant pair. Returns the errors of H s and of B s, relative to y."""
        self.pairs, plain, whole = learn_pair(self._pairs, s, y, self.pairs)
        return plain, whole

    def set_shift(self, shift: float) -> None:
        """Also drops the pairs, which were fitted to the old shift."""
        self.shift, self.pairs = min(max(shift, self.least_shift), MOST_SHIFT), 0
        np.multiply(self.scale, self.shift, out=self._extra)
        if self._damping is not None:
            self._extra += self._damping
        if self._stiff:
            self._stiffness[:], self._stiff = 0.0, False

    def set_additions(self, damping: Vector, terms: Matrix, signs: Vector) -> None:
        """Add a diagonal to H, and in place of the pairs Σ ±uuᵀ, with a row of `terms` for each u.
        Those that would make B indefinite are left out, so the positive ones should come first."""
        self._damping, count = damping, signs.size
        self.set_shift(self.shift)
        self._terms[:count], self._signs[:count], self.pairs = terms, signs, (count + 1) // 2
        if count % 2:
            self._terms[count], self._signs[count] = 0.0, 1.0
        use_terms(self._pairs, self.pairs)

    def move(self, force: Vector) -> Vector:
        """B⁻¹ force, on the face that was last factorized."""
        n, operands = force.size, self._face.operands
        operands[:], operands[n : 2 * n] = 0.0, force
        self.solve_face()
        return operands[n : 2 * n].copy()

    def ease(self) -> None:
        self.set_shift(self.shift / self._easing)
        self._easing = min(self._easing**2, MOST_EASING)

    def shorten(self, d: Vector, energy: float, factor: float) -> None:
        """Raise the shift so far that a step like d, with dᵀBd = energy, shrinks by `factor`."""
        more = abs(energy) / self.length(d) ** 2 * (factor - 1.0)
        if 0.0 < more < math.inf:
            self.set_shift(self.shift + more)
            self._easing = EASING

    def begin(self) -> None:
        """Call before each quadratic program: hands W to the kernels, and undoes any stiffening."""
        self._face.diagonal[:], self._working[:], self.convex = self.scale, self._face.side, False
        if self._stiff:
            self.set_shift(self.shift)

    def is_convex_with(self, shift: float) -> bool:
        """Whether this shift makes B definite on the face of the working set."""
        face, n, before = self._face, self.scale.size, self.shift
        held = (face.side != 0) | (face.lower == face.upper)
        self.set_shift(shift)
        definite = self._factor(~held[:n] / self.scale, np.where(held[n:], 0.0, np.inf))
        self.set_shift(before)
        return definite

    def convexify(self) -> bool:
        """Make B definite on every face. Returns whether it was not."""
        face, n = self._face, self.scale.size
        movable, self.convex, self.pairs = face.lower < face.upper, True, 0
        loosest = movable[:n] / self.scale, np.where(movable[n:], np.inf, 0.0)
        if self._factor(*loosest):
            return False
        working = movable & (self._working != 0)
        self._make_definite(*loosest, working if working.any() else None)
        return True

    def factor_face(self) -> None:
        if not self._factor(self._face.weight, self._face.slack):
            self._make_definite(self._face.weight, self._face.slack, None)

    def solve_face(self) -> None:
        face, good = self._face, GOOD_RESIDUAL
        while not solve_in_place(self._pairs, face.operands, self.pairs, self._anew, good):
            if self._care + 1 < len(THRESHOLDS):
                self._definite, self._care = False, self._care + 1
                self.factor_face()
            else:
                good = math.inf
        self._anew = False

    def _make_definite(self, weight: Vector, slack: Vector, working: Flags | None) -> None:
        growth = GROWTHS[0] if working is None else 1.0
        while self.shift < MOST_SHIFT:
            if growth > 1.0:
                before, self.pairs, self._easing = self.shift, 0, EASING
                self.shift = max(growth * before, FIRST_SHIFT)
                self._extra += (self.shift - before) * self.scale
            elif working is not None:
                self._stiffen(working)
            if self._factor(weight, slack):
                break
            growth = GROWTHS[1] if self._raised else FIRST_GROWTH
            growth = max(GROWTHS[0], min(growth, 1.0 / self.shift))  # H is no larger than W
        self._raised = self.shift >= FIRST_SHIFT
        self.needed_shift = self.shift * self._raised

    def _stiffen(self, working: Flags) -> None:
        face, n = self._face, self.scale.size
        rows = np.repeat(np.arange(face.slack.size), np.diff(face.starts))
        lengths = np.bincount(rows, face.values**2 / self.scale[face.columns], face.slack.size)
        np.divide(STIFF, lengths, out=self._stiffness, where=(working[n:] > 0) & (lengths > 0.0))
        self._extra += STIFF * self.scale * working[:n]
        self._stiff = True

    def _factor(self, weight: Vector, slack: Vector) -> bool:
        rows, force = self._face.values, not self._definite
        verdict, self.dependent = factor_system(
            self._system, rows, weight, slack, ALL_SOFT * self._softened, self.balance,
            THRESHOLDS[self._care], force,
        )  # fmt: skip
        while verdict == factors.UNFINISHED:  # Ctrl-C is seen between the calls
            verdict, self.dependent = resume_system(self._system)
        if verdict != UNCHANGED:
            self._definite, self._anew = verdict == factors.CORRECT, True
            if verdict == factors.SINGULAR and not self._softened:
                self._softened = True
                return self._factor(weight, slack)
        return self._definite
