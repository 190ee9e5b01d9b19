"""Run a method, have its ending checked, and go on as a table of policies says.

A *descent* is an attempt and those that continue it, each from where the last ended. Its last
ending stands for it. A *restart* begins another descent, and the better of the two is kept.

The driver alone sets each attempt's budget, keeps further attempts to the user's `keep_feasible`
rows, logs them, and decides what becomes of an exception.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from lcp.attempts.candidate import Candidate, is_better
from lcp.compiler.jit import Vector
from lcp.core.context import Context
from lcp.core.ending import Attempt, Ending, Reason
from lcp.verdict.check import check
from lcp.verdict.findings import Verdict

T = TypeVar("T")
# The user's functions need not be defined at a start that the driver chose. There, and only
# there, these drop the attempt. Any other exception, and any of the callback's, ends the solve.
OUT_OF_DOMAIN = ArithmeticError, ValueError
# A descent that ends for one of these was cut off, since a policy would have gone on with it.
_CUT_OFF = (
    Reason.RAN_AWAY, Reason.OUTGROWN, Reason.REFUTED, Reason.LOWER_POINT, Reason.ON_EQUATIONS,
    Reason.NOT_CONTRACTING, Reason.DENSE, Reason.PRESOLVED,
)  # fmt: skip
_INTERRUPTED = Reason.DRIFTING, Reason.OUT_OF_ITERATIONS


class Continuation(NamedTuple):
    """A policy for the latest ending. It applies at most so many `times` in a descent."""

    name: str
    reasons: set[Reason]
    propose: Callable[[Any, Candidate], Attempt | None]
    times: int


class Restart(NamedTuple):
    """A policy for the best ending. Its attempts run until that has another reason."""

    name: str
    reasons: set[Reason]
    propose: Callable[[Any, Candidate], Sequence[Attempt]]
    fallback: bool = False  # the option of that name governs it, and the result reports it


Policy = Continuation | Restart


class CallbackError(BaseException):
    """Carries the callback's exception, its one argument, past the driver's own handling."""


class Driver:
    """`minimize` runs the method of a name on the context."""

    def __init__(
        self, context: Context, minimize: Callable[[str], Ending], policies: Sequence[Policy]
    ) -> None:
        self._context, self._minimize = context, minimize
        policies = [policy for policy in policies if policy.name not in context.rules.off]
        self._continuations = [policy for policy in policies if isinstance(policy, Continuation)]
        self._restarts = [policy for policy in policies if isinstance(policy, Restart)]
        self.fallbacks: list[tuple[Attempt, Verdict]] = []  # each, with the best ending before it

    def solve(self, first: Attempt, conclude: Callable[[Candidate], T]) -> T:
        """Conclude from the best ending. The user's exceptions come out as they were raised."""
        try:
            return conclude(self._search(first))
        except CallbackError as carrier:
            error = carrier.args[0]
        except RuntimeError as wrapper:
            if (error := _stop_iteration_in(wrapper)) is None:
                raise
        raise error

    def _search(self, first: Attempt) -> Candidate:
        context = self._context
        best = self._descend(first, self._restarts)
        for policy in self._restarts:
            if best.reason not in policy.reasons or context.exhausted():
                continue
            for attempt in policy.propose(context, best):
                if best.reason in policy.reasons and not context.exhausted():
                    other = self._restart(policy, attempt, best)
                    if other and is_better(other, best, context.feas_tol, context.tol):
                        best = other
        if best.reason in _INTERRUPTED:
            return best.ended(context.exhausted() or Reason.STALLED)
        return best

    def _restart(self, policy: Restart, attempt: Attempt, best: Candidate) -> Candidate | None:
        """None if the attempt is dropped."""
        context, foreign = self._context, attempt.method != self._context.method
        if foreign and context.original.keeps_rows:  # only the default method promises to keep them
            return None
        context.rules.used.add(policy.name)
        where = f" from {attempt.place}" if attempt.place else ""
        context.remark(f"{best.verdict.status.name} so far; trying {attempt.method}{where}")
        try:
            other = self._descend(attempt._replace(x=context.original.admitted(attempt.x)), ())
        except OUT_OF_DOMAIN:
            other = None
        finally:
            context.allow_iterations(math.inf)
        if policy.fallback:
            self.fallbacks.append((attempt, best.verdict))
        return other

    def _descend(self, attempt: Attempt | None, waiting: Sequence[Restart]) -> Candidate:
        """The method is interrupted only for reasons that a policy is `waiting` for."""
        context, left = self._context, {policy.name: policy.times for policy in self._continuations}
        assert attempt is not None
        context.allow_iterations(attempt.iterations)
        awaited = frozenset[Reason]().union(*[policy.reasons for policy in waiting])
        while attempt is not None:
            usable = [policy for policy in self._continuations if left[policy.name]]
            context.interruptions = awaited.union(*[policy.reasons for policy in usable])
            context.start(attempt)
            latest = ending = None  # the last one's face is as large as the next
            ending = self._minimize(attempt.method)
            with np.errstate(all="ignore"):
                latest = Candidate.of(context, Verdict.claimed(context, ending), ending)
                if (attempt := self._continuation(latest, usable, left)) is None:
                    latest = Candidate.of(context, check(context, ending), ending)
                    attempt = self._continuation(latest, usable, left)
        assert latest is not None
        if latest.reason in _CUT_OFF or (latest.reason is Reason.KINK and context.exhausted()):
            return latest.ended(context.exhausted() or Reason.STALLED)
        return latest

    def _continuation(
        self, latest: Candidate, usable: list[Continuation], left: dict[str, int]
    ) -> Attempt | None:
        """By the first policy that has one."""
        context = self._context
        for policy in () if context.exhausted() else usable:
            if latest.reason in policy.reasons and (attempt := policy.propose(context, latest)):
                left[policy.name] -= 1
                context.rules.used.add(policy.name)
                return attempt
        return None


def sample(context: Context, x: Vector) -> Vector | None:
    """For a policy that looks for a start: the rows at the admitted point, if they are defined."""
    if context.limit() is not None or not np.isfinite(x).all():
        return None
    try:
        f, c = context.original.values(context.original.admitted(x))
    except OUT_OF_DOMAIN:
        return None
    return c if math.isfinite(f) and np.isfinite(c).all() else None


def _stop_iteration_in(error: RuntimeError) -> BaseException | None:
    """The user's StopIteration, if Python made this error of it in one of our generators."""
    cause = error.__cause__
    if not isinstance(cause, StopIteration) or cause.__traceback__ is None:
        return None
    module = cause.__traceback__.tb_frame.f_globals.get("__name__", "")
    return cause if module.partition(".")[0] in ("lcp", "slcp") else None
