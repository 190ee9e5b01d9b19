"""When to leave the secant metric for a sparse one.

That pays if many steps seem to remain, and if it is the metric that keeps them short. Where they
are as long as the Hessian's variation allows, an estimate would be stale at once. The secant pairs
tell the two cases apart at no cost: on a quadratic, sᵢᵀyⱼ = sⱼᵀyᵢ.

Every decision rests on counts, never on a clock, so that a solve can be repeated. Until the steps
have proved slow, nothing of the sparse metric is imported or compiled.
"""

import math
import weakref
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from lcp.compiler.forks import share_with_forks
from lcp.compiler.jit import Vector
from lcp.core.context import Context
from lcp.core.oracle import APPRAISE, REVIEW
from lcp.descent.state import State
from lcp.linalg.dense import TINY
from lcp.qp.counters import (
    AGAIN,
    CONDITION,
    DUE,
    FAILED,
    LEAST_ERROR,
    MOST_CONDITION,
    SPARSE,
    STEPS,
)

if TYPE_CHECKING:
    from lcp.descent.sparse.newton_phase import NewtonPhase
    from lcp.descent.sparse.phase import Phase

share_with_forks("lcp.descent.sparse.newton_phase", "lcp.descent.sparse.fit_phase")


class Policy(NamedTuple):
    """When to consider a Newton phase. All fields count steps."""

    first_looks: tuple[int, int]  # first review if rows are linear; if not (λ must come first)
    least_gain: float  # the fewest steps that must seem to remain
    head_start: float  # added to the steps taken, in setting the budget


CAUTIOUS = Policy((3, 10), 40, 0)  # for estimated Hessians; easy problems end before any cost
QUADRATIC = Policy((3, 10), 12, 10)  # replaces CAUTIOUS on a quadratic, where one estimate will do
READY = Policy((4, 6), 16, 15)  # a model file's Hessians are free, but so are its gradients
EAGER = Policy((0, 3), 0, 150)  # the user has written a Hessian or asked for one, or one has paid

NEXT_LOOK = 1.4  # the next review comes at this multiple of the steps so far
LONG_RUN = 100  # steps; a descent that has taken more is expected to take as many again
PATIENCE = 3.0  # a Newton phase may cost this many times the steps so far
ASYMMETRY = 0.35  # the limit on the pairs' asymmetry times the gradients that a Newton step costs
# After TRIAL_FROM steps, a Hessian is tried anyway if it costs at most TRIAL_COST of them.
TRIAL_FROM, TRIAL_COST = 500, 0.1
# A model file's secant steps are compiled, and far quicker than those of a fit. A sum of squares
# gets its own metric only once so many have been taken, and only if all its curvature is its own.
FIT_FROM = 300
DOUBTFUL = 0.02  # an asymmetry at which a Newton phase must prove faster than the secant steps were
SYMMETRIC = 1e-6  # an asymmetry that marks a quadratic
SETTLED = 14  # before this many steps, the pairs tell little unless the function is a quadratic
BACK_OFF = 2.0  # after a Newton phase ends, the next review is at this multiple of the steps so far
ILL_CONDITIONED = 3e6  # squared, this leaves the normal equations about three digits
# Nonlinear rows count as ill-conditioned once ILL_PROGRAMS programs have shown such a condition
# number. A program that failed counts only as FAILED_PROGRAM.
ILL_PROGRAMS, FAILED_PROGRAM = 4.0, 0.25


class Descent(Protocol):
    """What a review needs of its `Solver`."""

    state: State

    def value(self) -> float: ...

    def asymmetry(self) -> float: ...


class Review:
    """Answers the requests of one `Solver`, whose objective has this `weight`."""

    def __init__(self, context: Context, solver: Descent, counters: Vector, weight: float) -> None:
        self._context, self._counters, self._weight = context, counters, weight
        self._solver = weakref.proxy(solver)  # a cycle would keep its arrays alive
        self._newton: NewtonPhase | None = None
        self._fit: Phase | None = None  # while it lasts, it stands in for the Newton phase
        self._looks: list[tuple[float, float]] = []  # the steps and least error at each review
        self._next = math.inf  # the step count at which a Newton phase is next considered
        self._ill_programs = 0.0
        self._fall = -math.inf, 0.0  # the steps and the objective at the last review
        model, wanted = context.original, context.hessian
        given = model.hessian_given or (context.automatic and model.has_hessian)
        offered = wanted == "exact" or (wanted == "auto" and given)
        self._exact = offered and model.has_hessian_product
        context.uses_hessian |= self._exact
        self._paid = context.curvature is not None and context.curvature.paid
        eager = (
            self._paid or wanted == "differences" or (self._exact and not model.hessian_is_cheap)
        )
        self._policy = EAGER if eager else READY if self._exact else CAUTIOUS
        rough = model.gradient_cost and not (self._exact or eager)  # its differences would be noise
        self._seeks_hessian = bool(weight) and wanted != "bfgs" and not rough
        if self._seeks_hessian:
            self._next = self._policy.first_looks[int(np.count_nonzero(model.linear)) < model.m]
        self._may_fit = bool(weight) and wanted == "auto" and not (self._exact or self._paid)
        fitted = context.curvature is not None and context.curvature.fitted
        self._fits_at_once = self._may_fit and (model.fit_given or fitted)
        if self._fits_at_once:
            self._next = 0
        counters[DUE] = self._next
        # Differenced rows that seem ill-conditioned are dependent.
        self._most_condition = math.inf if model.gradient_cost else ILL_CONDITIONED
        counters[MOST_CONDITION] = self._most_condition

    def answer(self, request: int) -> bool:
        """The channel's `helper`."""
        counters = self._counters
        counters[AGAIN] = False
        ill = request == APPRAISE and counters[CONDITION] > counters[MOST_CONDITION]
        phase = self._fit or self._newton
        if ill and self._is_ill():
            (self._fit or self._begun()).mind_rows()
            counters[MOST_CONDITION], counters[AGAIN] = math.inf, counters[SPARSE]
        elif phase is not None and counters[SPARSE]:
            paying = phase.pays
            phase.serve(request)
            if paying and not phase.pays:
                self._next = BACK_OFF * (counters[STEPS] + 1)
                if phase is self._fit:
                    self._fit, counters[MOST_CONDITION] = None, self._most_condition
        if request == REVIEW and not (phase and phase.pays):
            self._look()
        counters[DUE] = 0.0 if counters[SPARSE] else self._next
        return self._context.limit() is None

    def forget_rows(self) -> None:
        """Call when the Jacobian has a new pattern."""
        if (phase := self._fit or self._newton) is not None:
            phase.look_again()

    def close(self) -> None:
        """Return the face to the secant metric, and record whether a Hessian was still in use."""
        if (source := self._context.curvature) is not None and self._weight:
            source.fitted = self._fit is not None
            if self._newton is not None:
                source.paid = self._newton.pays
        self._counters[SPARSE], self._newton, self._fit = 0.0, None, None

    def _begun(self) -> "NewtonPhase":
        if self._newton is None:
            from lcp.descent.sparse.newton_phase import NewtonPhase

            self._newton = NewtonPhase(
                self._context, self._solver.state, self._counters, self._exact
            )
        return self._newton

    def _is_ill(self) -> bool:
        """After a program with a high condition estimate. Nonlinear rows may only be passing a
        degenerate point, or be inconsistent, and there the normal equations' softening helps."""
        self._ill_programs += FAILED_PROGRAM if self._counters[FAILED] else 1.0
        return self._ill_programs >= ILL_PROGRAMS or bool(self._context.model.linear.all())

    def _look(self) -> None:
        steps = self._counters[STEPS]
        if steps < self._next:
            return
        self._next = NEXT_LOOK * steps + 1
        policy, remaining, pace = self._policy, self._remaining(), self._pace(steps)
        if self._may_fit and not self._counters[SPARSE] and self._begins_fit(steps, remaining):
            return
        if not self._seeks_hessian or remaining < min(policy.least_gain, QUADRATIC.least_gain):
            return
        gap = self._solver.asymmetry()
        quadratic = gap < SYMMETRIC
        if policy is CAUTIOUS and quadratic:
            policy = QUADRATIC
        if remaining < policy.least_gain or (policy is CAUTIOUS and steps < SETTLED):
            return
        budget = PATIENCE * (steps + policy.head_start)
        budget = budget if policy is EAGER else min(budget, remaining + policy.head_start)
        dearest = ASYMMETRY / (gap + TINY) - 1.0
        tentative = self._exact and dearest < 0.0 and not self._paid
        if self._exact or policy is EAGER:
            dearest = math.inf
        if dearest >= 1.0:
            self._begun().consider(budget, dearest, tentative, quadratic)
        if steps >= TRIAL_FROM and dearest < TRIAL_COST * steps and not self._begun().pays:
            self._begun().consider(budget, TRIAL_COST * steps, False, False)
        if gap > DOUBTFUL and policy is CAUTIOUS and self._newton is not None:
            self._newton.must_beat(pace)

    def _begins_fit(self, steps: float, remaining: float) -> bool:
        """A descent has one such phase at most."""
        model = self._context.original
        budget = PATIENCE * (steps + EAGER.head_start)
        if not self._fits_at_once:
            if steps < FIT_FROM or remaining < CAUTIOUS.least_gain or not model.linear.all():
                return False
            budget = min(PATIENCE * steps, remaining)
        if model.has_residuals:
            from lcp.descent.sparse.fit_phase import FitPhase

            phase = FitPhase(self._context, self._solver.state, self._counters)
            phase.consider(budget)
            if phase.pays:
                self._fit, self._newton, self._may_fit = phase, None, False
                self._counters[MOST_CONDITION] = self._most_condition
        return self._fit is not None

    def _remaining(self) -> float:
        """How many steps the error would still take, at its rate over the last two looks."""
        counters, tol = self._counters, self._context.tol
        steps, error = counters[STEPS], max(counters[LEAST_ERROR], tol)
        counters[LEAST_ERROR] = math.inf
        self._looks.append((steps, error))
        then, before = self._looks[max(0, len(self._looks) - 3)]
        if steps == then or error == tol:
            return 0.0
        if not error < before:
            return math.inf
        foreseen = (steps - then) * math.log(error / tol) / math.log(before / error)
        return max(foreseen, steps if steps > LONG_RUN else 0.0)

    def _pace(self, steps: float) -> float:
        """The objective's fall for each step since the last look."""
        (then, before), self._fall = self._fall, (steps, self._solver.value())
        return (before - self._fall[1]) / (steps - then)
