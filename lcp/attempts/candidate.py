"""A point that a solve could return, and the one test of which of two is better."""

import math
from typing import Any, NamedTuple

from lcp.compiler.jit import Vector
from lcp.core.context import Context
from lcp.core.ending import Attempt, Ending, Reason
from lcp.core.scales import Scales
from lcp.status import Status
from lcp.verdict.findings import Verdict

PROOF = 10.0  # a local minimum of the violation counts as this many times nearer to feasible
_FINAL = Reason.STOPPED, Reason.UNBOUNDED
_OPEN = Reason.FADING, Reason.DRIFTING  # f is still falling, so a success must be lower


class Candidate(NamedTuple):
    """`f` and the properties are in the user's units, so candidates outlast changes of scales."""

    f: float
    verdict: Verdict  # in `scales`
    scales: Scales
    attempt: Attempt
    ending: Ending | None  # None for a mere iterate

    @classmethod
    def of(cls, context: Context, verdict: Verdict, ending: Ending | None = None) -> "Candidate":
        scales = context.scales
        return cls(verdict.point.f / scales.objective, verdict, scales, context.attempt, ending)

    @property
    def x(self) -> Vector:
        return self.scales.outward(self.verdict.point.x)

    @property
    def multipliers(self) -> Vector:
        return self.verdict.multipliers / self.scales.objective

    @property
    def reason(self) -> Reason:
        return self.verdict.reason

    @property
    def state(self) -> dict[str, Any] | None:
        return None if self.ending is None else self.ending.state

    def ended(self, reason: Reason) -> "Candidate":
        """For another reason."""
        return self._replace(verdict=self.verdict.because(reason))

    def fields(self, sense: float = 1.0) -> dict[str, Any]:
        """Those of a result. `sense` is −1 for an objective that the user maximizes."""
        verdict, inward, factor = self.verdict, self.scales.inward, sense / self.scales.objective
        point, unknown = verdict.point, math.nan * verdict.point.x
        # The multipliers of an infeasible ending are the violation's, and not the objective's.
        dual = sense if verdict.status == Status.INFEASIBLE else factor
        return {
            "x": self.x, "fun": sense * float(self.f), "constr": point.c,
            "jac": factor * inward(point.derivatives[0]) if point.derivatives else unknown,
            "status": verdict.status, "success": verdict.succeeded,
            "multipliers": dual * verdict.multipliers,
            "bound_multipliers": dual * inward(verdict.bound_multipliers),
            "violation": verdict.violation, "optimality": verdict.optimality,
        }  # fmt: skip

    def stored_scales(self) -> dict[str, Any]:
        """For a warm start: those in which the verdict was reached."""
        return self.scales.magnified(1.0 / self.verdict.unit)._asdict()


def is_better(new: Candidate, old: Candidate, feas_tol: float, margin: float = 0.0) -> bool:
    """The first of these tests that tells them apart decides: a final ending, finite values,
    the violation if either is infeasible, a success, and an f lower by the relative `margin`."""
    ours, theirs = new.verdict, old.verdict
    if ours.reason in _FINAL or theirs.reason in _FINAL:
        return theirs.reason not in _FINAL
    if not (_is_defined(new) and _is_defined(old)):
        return _is_defined(new)
    if ours.violation > feas_tol or theirs.violation > feas_tol:
        return _distance(ours, feas_tol) < (1.0 - margin) * _distance(theirs, feas_tol)
    if ours.succeeded != theirs.succeeded and theirs.reason not in _OPEN:
        return ours.succeeded
    if theirs.reason is Reason.DRIFTING:  # it is unfinished, so any ending as low will do
        margin = -margin
    return new.f < old.f - margin * abs(old.f)


def _is_defined(candidate: Candidate) -> bool:
    return math.isfinite(candidate.f) and candidate.verdict.reason is not Reason.UNDEFINED


def _distance(verdict: Verdict, feas_tol: float) -> float:
    if verdict.violation <= feas_tol:
        return 0.0
    return verdict.violation / (PROOF if verdict.reason is Reason.INFEASIBLE else 1.0)
