"""A phase in the metric of a sum of squares: B = JᵀJ + S + λD, the method of Levenberg and
Marquardt within the ordinary descent.

JᵀJ costs no evaluation, so each point gets a new one. The secant part S is used where it has just
proved right, and always with nonlinear rows. The damping keeps the step in a trust region, and a
rejected trial comes back here for a new step, in place of a search along the old one.

In a curved valley, r(x + d) misses r + J d by a term of second order. Where that is known, the
program is solved again with the miss added to r. It is known exactly after a rejected trial, and
nearly so, from the change in J, for a step that goes on in the direction of the last.
"""

import math

import numpy as np

from lcp.compiler.jit import Vector
from lcp.core.context import Context
from lcp.curvature.gram import Gram
from lcp.curvature.linearization import Linearization
from lcp.curvature.metric import SparseMetric
from lcp.curvature.remainder import RANK, Remainder
from lcp.descent.line_search import CLEAR_OF_NOISE
from lcp.descent.sparse.handover import hand_over
from lcp.descent.sparse.phase import Phase
from lcp.descent.sparse.regularization import IDLE_FALL, turn_positive
from lcp.descent.sparse.supply import Step
from lcp.descent.sparse.trust_region import EXACT, LEAST_RATIO, TrustRegion
from lcp.descent.state import State
from lcp.linalg.dense import dot
from lcp.qp.counters import FAILED, FRESH, ONE_TRIAL, PROMISING, SPARSE, STEP_LENGTH

STEPS_EXPECTED = 15  # in a phase, for judging its cost
MOST_LONG_ROWS = 64  # each costs one more solve after every factorization
TRIES = 12  # the most times that a program is solved in the search for λ
# An amplitude that lands on its bound of zero takes other parameters' slopes with it, for good. So
# while the cost falls fast, so many first steps go at most this fraction of the way to any bound.
CAREFUL_STEPS, TO_BOUND = 5, 0.5
EASING = 10.0  # divides, at each new point, a shift that only made B definite
FAST_FALL = 0.2  # of φ in one step: residuals that vanish so fast leave no remainder (Fletcher, Xu)
PROVEN = 0.5  # S is used if it predicted the last step's remainder to this relative error
ALIGNED = 0.7  # the least cosine at which the last step tells how the residuals bend along this one
MOST_CORRECTION = 0.75  # relative to the step; beyond it, terms of third order matter too
MOST_UPHILL = 0.9  # of the step's slope, which a correction may cancel
REJECTIONS = 5  # in a row, before a line search takes over: it can tell noise from curvature
# The phase ends after more setbacks. One is a step along which S was both wrong and the larger part
# of the curvature: nonlinear rows and large residuals may bend in more directions than S can hold.
# Another is a step that had to be damped until it was too short to judge, as with a wrong J.
MOST_SETBACKS = 8
VANISHED = 4  # the power of tol below which no fall matters: residuals are then near tol²
IDLE_STEPS = 2  # that are futile and lower no error, before there is no step
LONG = 0.1  # of the size of x: such a step is no part of a final convergence


class FitPhase(Phase):
    def __init__(self, context: Context, state: State, counters: Vector) -> None:
        super().__init__(context, state, counters, False)
        self._here = self._before = Linearization(context, self._supply.x)
        self._gram = Gram(self._here.jacobian, self._here.x.size)
        cold = context.attempt.warm_start is None
        self._region = TrustRegion(self._here.x, self._here.diagonal(), cold)
        self._remainder = Remainder(self._here.x.size)
        self._curved = self._uses_remainder = not self._model.linear.all()
        self._careful = CAREFUL_STEPS if cold and self._model.m == 0 else 0  # how many are left
        self._rounding = 0.0
        self._step: Step | None = None  # the latest, before any correction
        self._plain = self._here.x  # its vector
        self._miss: Vector | None = None  # of the residuals, at the trial that was just rejected
        self._gradient: Vector | None = None  # the true one, while the program has a corrected one
        self._rejections = self._idle = self._setbacks = 0
        self._retried = False  # the latest trial was the correction of a rejected one
        self._least_error = math.inf

    @property
    def pays(self) -> bool:
        return bool(self._counters[SPARSE])

    @np.errstate(all="ignore")
    def consider(self, budget: float) -> None:
        """Begin, if that costs no more than `budget` secant steps."""
        spare = self._spare_work(budget, STEPS_EXPECTED) - self._gram.work
        if spare <= 0.0 or not self._suits():
            return
        if self._is_affordable(self._load(), spare):
            self._counters[SPARSE] = True
            self._events()
            self._pose()

    def look_again(self) -> None:
        self._renew_views()
        if self.pays:
            self._load()
            self._pose()

    def mind_rows(self) -> None:
        self._ill = True
        self._loaded().mind_rows()

    def _suits(self) -> bool:
        """Whether the latest Jacobian gives a sparse metric."""
        jacobian = self._here.jacobian
        if self._gram.columns is not jacobian.columns:
            self._gram = Gram(jacobian, self._here.x.size)
        return self._gram.long_rows.size <= MOST_LONG_ROWS and not self._gram.is_empty

    def _load(self) -> SparseMetric:
        here = self._here
        self._long_rows = self._gram.terms(here.jacobian.values, here.weights)
        metric = self._built(self._gram.pattern, (RANK + len(self._long_rows) + 1) // 2)
        metric.shift /= EASING
        metric.load(self._gram.values(here.jacobian.values, here.weights), here.x)
        self._rounding = here.rounding()
        return metric

    def _pose(self) -> None:
        self._tries = 0
        self._region.forget_bracket()
        if self._careful > 0:
            model, face, x = self._context.model, self._supply.view.face, self._here.x
            face.lower[:], face.upper[:] = TO_BOUND * (model.xl - x), TO_BOUND * (model.xu - x)
        self._loaded().begin()
        self._add_terms()

    def _add_terms(self) -> None:
        region, remainder, count = self._region, self._remainder, RANK * self._uses_remainder
        terms, signs = remainder.terms[:count], remainder.signs[:count]
        if long := len(self._long_rows):
            terms, signs = np.vstack((self._long_rows, terms)), np.append(np.ones(long), signs)
        self._loaded().set_additions(region.damping * region.shape, terms, signs)

    def _measure(self) -> Step:
        return self._supply.measure(self._region.shape, False, self._rounding)

    def _leave(self) -> None:
        self._counters[[SPARSE, ONE_TRIAL, PROMISING]] = False

    def _review(self, metric: SparseMetric) -> None:
        (restarted, moved), counters = self._events(), self._counters
        if (restarted and self._idle < IDLE_STEPS) or self._setbacks > MOST_SETBACKS:
            return self._leave()
        if not np.array_equal(self._here.x, self._supply.x):
            self._before, self._here = self._here, Linearization(self._context, self._supply.x)
            if not self._suits():
                return self._leave()
            self._region.reshape(self._here.diagonal())
            self._load()
            self._rejections, self._miss, self._retried = 0, None, False
            if moved and self._step is not None:
                self._follow(self._step, counters[STEP_LENGTH])
        elif counters[ONE_TRIAL] and not counters[FRESH]:
            self._reject()
        if self._idle >= IDLE_STEPS:  # at the floor, where the descent is ending
            hand_over(metric, self._state)
        return self._pose()

    def _follow(self, step: Step, alpha: float) -> None:
        """Judge the move that the step led to, and learn from it."""
        before, here, region = self._before, self._here, self._region
        s, now = here.x - before.x, self._measure()
        y = self._supply.view.y  # it has the rows' part too, but the secant metric may damp it
        if not self._curved:
            y = here.gradient() - before.gradient()
        part = min(alpha, 1.0)
        bend = part**2 * region.curvature(step)
        predicted = part * (step.energy if self._curved else -step.slope) - 0.5 * bend
        fall = step.value - now.value
        if self._curved or predicted < CLEAR_OF_NOISE * step.rounding:  # gradients still tell
            fall = predicted - 0.5 * (dot(s, y) - bend)
        region.follow(s, alpha, ratio := fall / np.float64(predicted))
        z = y - before.force(here.residuals - before.residuals)
        proven = abs(dot(s, z - self._remainder.times(s))) < PROVEN * abs(dot(s, z))
        slow = fall < FAST_FALL * abs(step.value)
        self._careful = 0 if slow or abs(ratio - 1.0) < EXACT else self._careful - 1
        self._uses_remainder = self._curved or (proven and slow)
        if self._curved or (slow and region.is_stiff and s.size > RANK):
            self._setbacks += not proven and abs(dot(s, z)) > PROVEN * abs(dot(s, y))
        self._setbacks += region.is_stiff and not (self._curved or self._counters[ONE_TRIAL])
        self._remainder.learn(s, z, y, region.shape)
        nearer = now.error < IDLE_FALL * self._least_error and step.relative_norm < LONG
        self._idle = self._idle + 1 if self._is_futile(step) and not nearer else 0
        self._least_error = min(self._least_error, now.error)

    def _is_futile(self, step: Step) -> bool:
        """Whether it promises less than rounding, or goes far for a gain that does not matter."""
        matter = self._context.tol * abs(step.value) if step.relative_norm >= LONG else 0.0
        return step.from_inside and -step.slope <= max(step.rounding, matter)

    def _reject(self) -> None:
        """The first rejection of a step keeps it for a correction, and a second shortens it."""
        context, here, trial = self._context, self._here, self._context.model.channel.x
        self._rejections += not self._retried
        if self._retried or np.array_equal(trial, here.x) or context.limit() is not None:
            self._region.reject(self._plain)
            self._retried = False
        else:
            found = context.original.residuals(context.scales.outward(trial))
            self._miss = found - here.residuals - here.change(trial - here.x)

    def _appraise(self, metric: SparseMetric) -> bool:
        counters, view = self._counters, self._supply.view
        self._tries += 1
        corrected, self._gradient = self._gradient, None
        if corrected is not None:
            view.g[:] = corrected
        if counters[FAILED]:
            return self._retry_failed(metric)
        d, step = view.step[: view.g.size], self._measure()
        if corrected is None:
            if self._seeks_damping(metric, d, step):
                return True
            self._step, self._plain = step, d.copy()
            if self._corrects(metric, d, step):
                return True
        if step.energy < 0.0:
            turn_positive(view.image, step.energy, metric.scale * d, d)
        self._set_terms_of_trial()
        if self._idle >= IDLE_STEPS and self._is_futile(step):
            view.step[:] = view.image[:] = counters[[ONE_TRIAL, PROMISING]] = 0.0
        return False

    def _set_terms_of_trial(self) -> None:
        """Tell the descent what fall to ask for, and whether a small gradient may end it."""
        step, tol, counters = self._step, self._context.tol, self._counters
        assert step is not None
        predicted = -step.slope - 0.5 * self._region.curvature(step)
        clear = predicted > CLEAR_OF_NOISE * step.rounding and self._rejections < REJECTIONS
        counters[ONE_TRIAL] = LEAST_RATIO * predicted if clear else 0.0
        counters[PROMISING] = clear and predicted > max(tol * abs(step.value), tol**VANISHED)

    def _seeks_damping(self, metric: SparseMetric, d: Vector, step: Step) -> bool:
        region = self._region
        long = region.is_too_long(step.length) and self._supply.is_for_objective(step)
        if self._tries >= TRIES or not (long or region.is_too_short(step.length)):
            return False
        force = region.shape * d
        if changed := region.adjust(step.length, dot(force, metric.move(force)), step.energy):
            self._add_terms()
        return changed

    def _corrects(self, metric: SparseMetric, d: Vector, step: Step) -> bool:
        """Whether the program must be solved again: with a miss, or in a smaller region."""
        here, measured, self._miss = self._here, self._miss, None
        if (miss := self._foreseen_miss(d) if measured is None else measured) is None:
            return False
        force = here.force(miss)
        move = metric.move(force)
        safe = self._region.length(move) < MOST_CORRECTION * step.length
        safe = safe and dot(d, force) < -MOST_UPHILL * step.slope
        if measured is not None:
            self._retried = safe and here.rise(here.change(d - move) + miss) < 0.0
            if not self._retried:
                self._region.reject(d)
                self._pose()
                return True
        if safe:
            g = self._supply.view.g
            self._gradient = g.copy()
            g += force
        return bool(safe)

    def _foreseen_miss(self, d: Vector) -> Vector | None:
        region, s = self._region, self._here.x - self._before.x
        along, length = dot(d, region.shape * s), region.length(s)
        if self._uses_remainder or not abs(along) > ALIGNED * length * region.length(d):
            return None
        return self._here.bend(self._before, d, along / np.float64(length) ** 2)
