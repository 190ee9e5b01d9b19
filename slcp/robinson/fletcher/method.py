"""`slcp-ritz`: the shared outer loop, with Fletcher's two phases."""

from slcp.core.run import Ending, Run
from slcp.robinson import outer
from slcp.robinson.fletcher.optimality import Optimality


def minimize(run: Run) -> Ending:
    return outer.minimize(run, Optimality)
