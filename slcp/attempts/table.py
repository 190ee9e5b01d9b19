"""All that may happen between a method's first ending and the result.

After each attempt the driver takes the first `Continuation` that has one for the ending's reason.
It looks twice: at the reason that the method gave, and then at what the final check made of it.
Once none applies, the descent is over. Then each `Restart` in turn gets its chance, if the best
ending so far has one of its reasons. docs/attempts.md gives the evidence for each row.
"""

from lcp.attempts import continuations, restarts
from lcp.attempts.driver import Continuation, Policy, Restart
from lcp.core.ending import Reason as R
from slcp.attempts import after_trap, other_starts

POLICIES: tuple[Policy, ...] = (
    # Before the check: the method has converged, but only as far as its scales asked.
    Continuation("tighten", {R.CONVERGED}, continuations.tighten, 10),
    Continuation("polish", {R.CONVERGED}, continuations.polish, 10),
    # The check has found a lower point.
    Continuation("follow probe", {R.REFUTED}, continuations.follow_probe, 25),
    Continuation("leave stall", {R.LOWER_POINT}, continuations.follow_probe, 4),
    # The scales no longer fit the place.
    Continuation("rescale", {R.RAN_AWAY}, continuations.rescale, 3),
    Continuation("regrow", {R.OUTGROWN}, continuations.regrow, 4),
    Continuation("relearn", {R.STALLED, R.INFEASIBLE}, continuations.relearn, 2),
    # With every method: the start or the first scales were badly chosen, or the ending is a trap.
    Restart("move start", {R.UNDEFINED}, other_starts.off_singularity),
    Restart("shorter steps", {R.PLATEAU, R.FADING}, restarts.shorter_steps),
    Restart("larger sizes", {R.HIDDEN_SLOPE}, restarts.larger_sizes),
    Restart("cross contact", {R.SOLVED, R.STALLED, R.NOISE}, other_starts.across_contact),
    Restart("gentle slopes", {R.INFEASIBLE}, after_trap.along_gentle_slopes),
    Restart("retreat", {R.STALLED, R.INFEASIBLE}, after_trap.retreat),
    Restart("given units", {R.STALLED, R.INFEASIBLE}, restarts.given_units),
    # The fallbacks, for the default method alone. First after a failure,
    Restart("fletcher", {R.STALLED}, other_starts.fletcher, fallback=True),
    Restart("scatter", {R.INFEASIBLE}, after_trap.across_ridge, fallback=True),
    # and then where the signs are that a lower minimum lies elsewhere.
    Restart("undo drift", {R.DRIFTING}, other_starts.without_drift, fallback=True),
    Restart("resume drift", {R.DRIFTING}, other_starts.resume, fallback=True),
    Restart("centre", {R.SOLVED}, other_starts.centre, fallback=True),
)


def policies(fallback: bool, explores: bool) -> list[Policy]:
    """Unless a solve `explores`, it returns the minimum that its start leads to."""
    return [
        policy
        for policy in POLICIES
        if not (isinstance(policy, Restart) and policy.fallback)
        or (fallback and (explores or not policy.reasons & {R.SOLVED, R.DRIFTING}))
    ]
