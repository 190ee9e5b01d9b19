"""`method="ipm"`: Wächter's line-search barrier method (chapter 3 of his thesis, 2002)."""

from typing import NoReturn

from slcp.interior.acceptance import RULES
from slcp.interior.barrier import Barrier
from slcp.interior.curvature import choose_curvature
from slcp.interior.line_search import Directions, LineSearch
from slcp.interior.monitor import Monitor, drive
from slcp.interior.restoration import Restoration, newton_method
from slcp.interior.system import NewtonSteps
from slcp.run import Ending, Run


def follow(barrier: Barrier, monitor: Monitor, directions: Directions) -> NoReturn:
    """Algorithm Filter inside the outer loop, for directions from either space."""
    rule = RULES[monitor.run.options.line_search](barrier)
    search = LineSearch(barrier, directions, rule)
    restoration = Restoration(monitor, newton_method)
    if monitor.run.warm_start is None:
        directions.estimate_multipliers()
    while True:
        note = search.iterate()
        if note is None and directions.forget():
            continue
        if note is None:
            rule.shun_current()
            mu = barrier.mu
            restoration.rescue(rule.admits)
            if barrier.mu != mu or not rule.admits(barrier.current):
                rule.reset()
        monitor.report(note or "restored")


def minimize(run: Run) -> Ending:
    def algorithm(barrier: Barrier, monitor: Monitor) -> NoReturn:
        curvature = choose_curvature(barrier.form, as_matrix=True)
        follow(barrier, monitor, NewtonSteps(barrier, curvature))

    return drive(run, algorithm)
