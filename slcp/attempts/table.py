"""All that may happen between a method's first ending and the result.

After each attempt the driver takes the first `Continuation` that has one for the ending's reason.
It looks twice: at the reason that the method gave, and then at what the final check made of it.
Once none applies, the descent is over. Then each `Restart` in turn gets its chance, if the best
ending so far has one of its reasons. docs/attempts.md gives the evidence for each row.
"""

from lcp.attempts import policies
from lcp.attempts.driver import Continuation, Policy, Restart
from lcp.core.ending import Reason as R
from slcp.attempts import after_trap, other_starts

POLICIES: tuple[Policy, ...] = (
    # Before the check: the method has converged, but only as far as its scales asked.
    Continuation("tighten", {R.CONVERGED}, policies.tighten, 10),
    Continuation("polish", {R.CONVERGED}, policies.polish, 10),
    # The check has found a lower point.
    Continuation("follow probe", {R.REFUTED}, policies.follow_probe, 25),
    Continuation("leave stall", {R.LOWER_POINT}, policies.follow_probe, 4),
    # The scales no longer fit the place.
    Continuation("rescale", {R.RAN_AWAY}, policies.rescale, 3),
    Continuation("regrow", {R.OUTGROWN}, policies.regrow, 4),
    Continuation("relearn", {R.STALLED, R.INFEASIBLE}, policies.relearn, 2),
    # With every method: the start or the first scales were badly chosen, or the ending is a trap.
    Restart("move start", {R.UNDEFINED}, other_starts.off_singularity),
    Restart("cross contact", {R.SOLVED, R.STALLED, R.NOISE}, other_starts.across_contact),
    Restart("gentle slopes", {R.INFEASIBLE}, after_trap.along_gentle_slopes),
    Restart("given units", {R.STALLED, R.INFEASIBLE}, policies.given_units),
    # The fallbacks, for the default method alone. First after a failure,
    Restart("fletcher", {R.STALLED}, other_starts.fletcher, fallback=True),
    Restart("scatter", {R.INFEASIBLE}, after_trap.across_ridge, fallback=True),
    # and then where the signs are that a lower minimum lies elsewhere.
    Restart("undo drift", {R.DRIFTING}, other_starts.without_drift, fallback=True),
    Restart("resume", {R.DRIFTING, R.OUT_OF_ITERATIONS}, other_starts.resume, fallback=True),
    Restart("centre", {R.SOLVED}, other_starts.centre, fallback=True),
)


def chosen(fallback: bool, explores: bool) -> list[Policy]:
    """Unless a solve `explores`, it returns the minimum that its start leads to."""
    return [
        policy
        for policy in POLICIES
        if not (isinstance(policy, Restart) and policy.fallback)
        or (fallback and (explores or not policy.reasons & {R.SOLVED, R.DRIFTING}))
    ]
