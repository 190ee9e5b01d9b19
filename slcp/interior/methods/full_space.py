"""`method="ipm"`: Wächter's line-search barrier method (chapter 3 of his thesis, 2002)."""

from typing import NoReturn

from slcp.core.run import Ending, Run
from slcp.interior.curvature.choice import choose_curvature
from slcp.interior.monitor import Monitor, drive
from slcp.interior.restoration import Restoration
from slcp.interior.steps.acceptance import RULES
from slcp.interior.steps.line_search import Directions, LineSearch
from slcp.interior.steps.system import NewtonSteps


def follow(
    monitor: Monitor, directions: Directions, restoration: Restoration | None = None
) -> NoReturn:
    """Algorithm Filter inside the outer loop, for directions from either space."""
    barrier = monitor.barrier
    rule = RULES[monitor.run.options.line_search](barrier)
    search = LineSearch(barrier, directions, rule)
    restoration = restoration or Restoration(monitor)
    if not barrier.current.y.any():
        directions.estimate_multipliers()
    while True:
        note = search.iterate()
        if note is not None:
            directions.arrive()
            monitor.report(note)
        elif directions.forget():
            continue
        if note is None or restoration.is_jammed():
            mu = barrier.mu
            rule.shun_current()
            restoration.recover(rule.admits)
            if barrier.mu != mu or not rule.admits(barrier.current):
                rule.reset()
            directions.arrive()
            monitor.report("restored")


def minimize(run: Run) -> Ending:
    def algorithm(monitor: Monitor) -> NoReturn:
        curvature = choose_curvature(monitor.form, as_matrix=True)
        follow(monitor, NewtonSteps(monitor.barrier, curvature))

    return drive(run, algorithm)
