"""Second chances: an outcome that leaves a doubt is set beside that of another attempt."""

from collections.abc import Callable

import numpy as np

from lcp.compiler.jit import Vector
from lcp.core.frame import Ending, Frame
from lcp.core.scales import UNSCALED, Scales, objective_scale, slope_in
from lcp.status import Status
from lcp.verdict.rounds import Outcome, Rounds

SHORTER = 1 / 32  # the first steps after a plateau, beside those that led onto it
NEARER = 0.5  # of the violation: a smaller difference does not decide between verdicts
FAILED = Status.STALLED, Status.INFEASIBLE


def settle(frame: Frame, minimize: Callable[[], Ending]) -> Outcome:
    """The frame has adopted its first scales. `minimize` starts from its x0 and `warm_start`."""
    first = frame.first_scales
    outcome = Rounds(frame, minimize).settle()
    if outcome.verdict.plateau:
        frame.caution = SHORTER
        outcome = retry(frame, outcome, minimize, first, frame.origin)
        frame.caution = 1.0
    if frame.floundered or not (
        frame.learns and frame.original.factors is None and frame.may_go_on()
    ):
        return outcome
    # Learned sizes that are too small hide slopes from the method and from the verdict alike.
    verdict, scales, x = outcome.verdict, frame.scales, frame.origin
    if verdict.unproven is not None:
        wider = scales._replace(variables=scales.outward(np.exp2(np.round(verdict.unproven))))
        return retry(frame, outcome, minimize, wider, scales.outward(verdict.point.x))
    if first.variables is None or verdict.status not in FAILED or verdict.fades or verdict.noise:
        return outcome
    slope = slope_in(frame.original, UNSCALED, x, frame.survey(x).derivatives)
    return retry(frame, outcome, minimize, Scales(objective_scale(slope), None), x)


def retry(
    frame: Frame, outcome: Outcome, minimize: Callable[[], Ending], scales: Scales, x: Vector,
    only_success: bool = False,
) -> Outcome:  # fmt: skip
    """The better of the outcome and of one from x, in the user's units. The frame is left in the
    scales of the one that is returned. With `only_success`, a lower point must be a solution."""
    if outcome.verdict.status == Status.STOPPED or not frame.may_go_on():
        return outcome
    earlier, frame.warm_start = frame.scales, None
    frame.adopt(scales, x)
    other = Rounds(frame, minimize).settle()
    status = other.verdict.status
    counts = not only_success or status <= Status.ACCEPTABLE or status == Status.STOPPED
    if counts and _is_better(frame, other, outcome, frame.scales.objective / earlier.objective):
        return other
    frame.adopt(earlier, frame.origin)
    return outcome


def _is_better(frame: Frame, other: Outcome, outcome: Outcome, ratio: float) -> bool:
    """`ratio` turns the outcome's f into the other's units."""
    new, old = other.verdict, outcome.verdict
    if new.status in (Status.STOPPED, Status.UNBOUNDED):
        return True
    succeeds, succeeded = (verdict.status <= Status.ACCEPTABLE for verdict in (new, old))
    if old.violation > frame.feas_tol:
        share = NEARER if old.status == Status.INFEASIBLE else 1 / NEARER
        nearer = new.status == Status.INFEASIBLE and new.violation < share * old.violation
        return nearer or new.violation <= frame.feas_tol
    gain, matter = ratio * old.point.f - new.point.f, frame.tol * abs(ratio * old.point.f)
    if succeeds and not succeeded:
        return not old.fades or gain > matter
    return new.violation <= frame.feas_tol and gain > matter
