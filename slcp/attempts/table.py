"""All that may happen between a method's first ending and the result.

After each attempt the driver takes the first `Continuation` that has one for the ending's reason.
It looks twice: at the reason that the method gave, and then at what the final check made of it.
Once none applies, the descent is over. Then each `Restart` in turn gets its chance, if the best
ending so far has one of its reasons. docs/attempts.md gives the evidence for each row.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from lcp.attempts import policies
from lcp.attempts.driver import Continuation, Policy, Restart
from lcp.core.ending import Attempt
from lcp.core.ending import Reason as R
from slcp.attempts import after_trap, at_kink, openings, other_starts
from slcp.attempts.first import first_attempt
from slcp.core.run import Run


class Opening(NamedTuple):
    """The first attempt is by this method, if the model suits it. The first such row counts."""

    name: str
    suits: Callable[[Run], bool]
    method: str


BARRIER_ITERATIONS = 500  # a barrier method that needs more has lost its path
_FAILURES = {R.STALLED, R.INFEASIBLE, R.UNDEFINED, R.OUT_OF_ITERATIONS}

OPENINGS = (
    Opening("newton", openings.is_square, "newton"),
    Opening("barrier", openings.suits_barrier, "ipm"),
    Opening("look for short rows", openings.may_shrink, "presolved"),
)

POLICIES: tuple[Policy, ...] = (
    # After Newton's method on the equations, or the presolved model, the solve's own method.
    Continuation("optimize", {R.ON_EQUATIONS, R.PRESOLVED}, openings.from_here, 1),
    Continuation("blocks", {R.NOT_CONTRACTING}, openings.by_blocks, 1),
    Continuation("restore", {R.NOT_CONTRACTING, R.DENSE}, openings.from_start, 1),
    # Before the check: the method has converged, but only as far as its scales asked.
    Continuation("tighten", {R.CONVERGED}, policies.tighten, 10),
    Continuation("polish", {R.CONVERGED}, policies.polish, 10),
    # The check has found a lower point.
    Continuation("follow probe", {R.REFUTED}, policies.follow_probe, 25),
    Continuation("leave stall", {R.LOWER_POINT}, policies.follow_probe, 4),
    # A slope jumps.
    Continuation("bundle", {R.KINK}, at_kink.by_turns, 7),
    # The scales no longer fit the place.
    Continuation("rescale", {R.RAN_AWAY}, policies.rescale, 3),
    Continuation("regrow", {R.OUTGROWN}, policies.regrow, 4),
    Continuation("relearn", {R.STALLED, R.INFEASIBLE}, policies.relearn, 2),
    # The barrier method was the table's choice, and has failed.
    Restart("active set", _FAILURES, openings.after_barrier, fallback=True),
    # With every method: the start or the first scales were badly chosen, or the ending is a trap.
    Restart("move start", {R.UNDEFINED}, other_starts.off_singularity),
    Restart("cross contact", {R.SOLVED, R.STALLED, R.NOISE}, other_starts.across_contact),
    Restart("given units", {R.STALLED, R.INFEASIBLE}, policies.given_units),
    # The fallbacks, for the default method alone. First after a failure,
    Restart("few freedoms", {R.STALLED, R.INFEASIBLE}, openings.newton, fallback=True),
    Restart("fletcher", {R.STALLED}, other_starts.fletcher, fallback=True),
    Restart("scatter", {R.INFEASIBLE}, after_trap.across_ridge, fallback=True),
    # and then where the signs are that a lower minimum lies elsewhere.
    Restart("undo drift", {R.DRIFTING}, other_starts.without_drift, fallback=True),
    Restart("resume", {R.DRIFTING, R.OUT_OF_ITERATIONS}, other_starts.resume, fallback=True),
    Restart("centre", {R.SOLVED}, other_starts.centre, fallback=True),
)


def opening(run: Run) -> Attempt:
    """The first attempt."""
    suitable = (row.method for row in OPENINGS if row.suits(run) and run.rules.allow(row.name))
    attempt = first_attempt(run, run.original.x0, next(suitable, run.method))
    if not (run.automatic and attempt.method == "ipm"):
        return attempt
    run.first_method = attempt.method
    run.remark("many nonlinear inequalities; trying ipm")
    return attempt._replace(iterations=BARRIER_ITERATIONS if run.options.fallback else math.inf)


def chosen(fallback: bool, explores: bool) -> list[Policy]:
    """Unless a solve `explores`, it returns the minimum that its start leads to."""
    return [
        policy
        for policy in POLICIES
        if not (isinstance(policy, Restart) and policy.fallback)
        or (fallback and (explores or not policy.reasons & {R.SOLVED, R.DRIFTING}))
    ]
