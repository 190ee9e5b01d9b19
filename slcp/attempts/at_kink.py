"""The policy for an ending where a slope jumps."""

from lcp.attempts.candidate import Candidate
from lcp.core.ending import Attempt, WarmStart
from slcp.core.run import Run

MOST_VARIABLES = 2000  # each of a bundle's gradients is a dense row of its programs


def by_turns(run: Run, latest: Candidate) -> Attempt | None:
    """A bundle settles a kink, but it is slow along one. So if it does not finish, the solve's own
    method has another turn, for as long as a turn of each gains something."""
    attempt = latest.attempt._replace(x=latest.x, scales=latest.scales, warm_start=None)
    if attempt.method != "bundle":
        if attempt.at_kink - latest.f <= run.tol * abs(latest.f):
            return None
        attempt = attempt._replace(at_kink=latest.f)
        if run.original.n <= MOST_VARIABLES and not run.original.keeps_rows:
            return attempt._replace(method="bundle")
    warm_start = WarmStart(latest.verdict.multipliers, None)
    return attempt._replace(method=run.method, warm_start=warm_start)
