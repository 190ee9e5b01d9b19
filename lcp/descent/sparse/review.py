"""When to leave the secant metric for a sparse one.

That pays if many steps seem to remain, and if it is the metric that keeps them short. Where they
are as long as the function's own bending allows, a Hessian would be stale at once. The secant pairs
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
from lcp.core.frame import Frame
from lcp.core.oracle import APPRAISE, REVIEW
from lcp.descent.state import State
from lcp.linalg.dense import TINY
from lcp.qp.agenda import AGAIN, DUE, FAILED, LEAST_ERROR, MOST_STRAIN, SPARSE, STEPS, STRAIN

if TYPE_CHECKING:
    from lcp.descent.sparse.stint import Stint

share_with_forks("lcp.descent.sparse.stint")


class Policy(NamedTuple):
    """All in steps."""

    first_looks: tuple[int, int]  # with linear rows and with others, whose multipliers come first
    least_gain: float  # that must seem to remain
    head_start: float  # that count as taken already


CAUTIOUS = Policy((3, 10), 40, 0)  # from gradients; easy problems end before it costs anything
QUADRATIC = Policy((3, 10), 12, 10)  # the same, where one estimate will do
READY = Policy((4, 6), 16, 15)  # a model file's Hessians are free, but so are its gradients
EAGER = Policy((0, 3), 0, 150)  # the user has written a Hessian or asked for one, or one has paid

NEXT_LOOK = 1.4  # times the steps so far
LONG_RUN = 100  # steps; a descent that has taken more is expected to take as many again
PATIENCE = 3.0  # a stint may cost this many times the steps so far
ASYMMETRY = 0.35  # the most that the pairs may show, times the gradients in a Newton step
TRIAL_FROM, TRIAL_COST = 500, 0.1  # steps, after which a Hessian of that share gets a trial anyway
DOUBTFUL = 0.02  # an asymmetry at which a stint must prove faster than the secant steps were
SYMMETRIC = 1e-6  # an asymmetry that marks a quadratic
SETTLED = 14  # steps, before which the pairs of any other function tell little
BACK_OFF = 2.0  # times the steps so far, after a stint has ended
ILL_CONDITIONED = 3e6  # squared, this leaves the normal equations about three digits
STRAINED, FAILED_STRAIN = 4.0, 0.25  # programs that must show as much; and what a failed one counts


class Descent(Protocol):
    """What a review needs of its `Solver`."""

    state: State

    def value(self) -> float: ...

    def asymmetry(self) -> float: ...


class Review:
    """Answers the requests of one `Solver`, whose objective has this `weight`."""

    def __init__(self, frame: Frame, solver: Descent, agenda: Vector, weight: float) -> None:
        self._frame, self._agenda, self._weight = frame, agenda, weight
        self._solver = weakref.proxy(solver)  # a cycle would keep its arrays alive
        self._stint: Stint | None = None
        self._looks: list[tuple[float, float]] = []  # steps, and the least error since the last
        self._next = math.inf  # look
        self._strained = 0.0
        self._fall = -math.inf, 0.0  # steps, and the objective then
        model, wanted = frame.original, frame.hessian
        offered = wanted == "exact" or (wanted == "auto" and model.hessian_given)
        self._exact = offered and model.has_hessian_product
        frame.uses_hessian |= self._exact
        self._paid = frame.curvature is not None and frame.curvature.paid
        eager = (
            self._paid or wanted == "differences" or (self._exact and not model.hessian_is_cheap)
        )
        self._policy = EAGER if eager else READY if self._exact else CAUTIOUS
        rough = model.gradient_cost and not (self._exact or eager)  # its differences would be noise
        if weight and wanted != "bfgs" and not rough:
            self._next = self._policy.first_looks[int(np.count_nonzero(model.linear)) < model.m]
        agenda[DUE] = self._next
        if not model.gradient_cost:  # differenced rows that seem ill-conditioned are dependent
            agenda[MOST_STRAIN] = ILL_CONDITIONED

    def answer(self, request: int) -> bool:
        """The channel's `helper`."""
        agenda = self._agenda
        agenda[AGAIN] = False
        if request == APPRAISE and agenda[STRAIN] > agenda[MOST_STRAIN] and self._is_ill():
            self._begun().mind_rows(agenda[STRAIN] > ILL_CONDITIONED)
            agenda[MOST_STRAIN], agenda[AGAIN] = math.inf, agenda[SPARSE]
        elif self._stint is not None and agenda[SPARSE]:
            paying = self._stint.pays
            self._stint.serve(request)
            if paying and not self._stint.pays:
                self._next = BACK_OFF * (agenda[STEPS] + 1)
        if request == REVIEW and not (self._stint and self._stint.pays):
            self._look()
        agenda[DUE] = 0.0 if agenda[SPARSE] else self._next
        return self._frame.limit() is None

    def suspect_rows(self) -> None:
        """After a stall: their ill-conditioning may have hidden itself from the multipliers."""
        if self._weight and self._frame.model.m and self._agenda[MOST_STRAIN] < math.inf:
            self._agenda[MOST_STRAIN] = -1.0

    def forget_rows(self) -> None:
        """The matrix has a new pattern."""
        if self._stint is not None:
            self._stint.look_again()

    def close(self) -> None:
        """Leave the face a plain one."""
        if self._stint is not None:
            self._frame.curvature.paid = self._stint.pays
        self._agenda[SPARSE], self._stint = 0.0, None

    def _begun(self) -> "Stint":
        if self._stint is None:
            from lcp.descent.sparse.stint import Stint

            self._stint = Stint(self._frame, self._solver.state, self._agenda, self._exact)
        return self._stint

    def _is_ill(self) -> bool:
        """After a strained program. Rows that bend may only be passing a degenerate point, or be
        inconsistent, and there the softening of the normal equations does good."""
        self._strained += FAILED_STRAIN if self._agenda[FAILED] else 1.0
        suspected = self._agenda[MOST_STRAIN] < 0.0
        return suspected or self._strained >= STRAINED or bool(self._frame.model.linear.all())

    def _look(self) -> None:
        steps = self._agenda[STEPS]
        if steps < self._next:
            return
        self._next = NEXT_LOOK * steps + 1
        policy, remaining, pace = self._policy, self._remaining(), self._pace(steps)
        if remaining < min(policy.least_gain, QUADRATIC.least_gain):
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
        if gap > DOUBTFUL and policy is CAUTIOUS and self._stint is not None:
            self._stint.must_beat(pace)

    def _remaining(self) -> float:
        """How many steps the error would still take, at its rate over the last two looks."""
        agenda, tol = self._agenda, self._frame.tol
        steps, error, agenda[LEAST_ERROR] = agenda[STEPS], max(agenda[LEAST_ERROR], tol), math.inf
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
