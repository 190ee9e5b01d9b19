"""Fast detection of infeasibility (Nocedal, Öztoprak and Waltz): Algorithm 1 and its switches.

The main mode solves the barrier problem. When its steps can no longer reduce the linearized
violation, the feasibility mode applies the same method to the problem of least violation.
"""

from collections.abc import Callable
from typing import NoReturn, Protocol

import numpy as np

from lcp.linalg.sparse import multiply
from slcp.interior.barrier import Barrier, Iterate
from slcp.interior.bounds import length
from slcp.interior.elastic import AbsoluteViolation
from slcp.interior.monitor import Monitor
from slcp.interior.restoration import Restoration

LEAVE_MAIN, LEAVE_FEASIBILITY = 0.9, 0.1  # δ and δ̄: fractions of ‖h‖ left by a linearized step
LEAST_PROGRESS = 0.99  # ζ: the main mode goes on while the violation falls by this factor
# A switch needs LEAST_ITERATIONS in the main mode, and CONFIRMATIONS in a row that call for it.
LEAST_ITERATIONS, CONFIRMATIONS = 3, 2
# Within feas_tol only slacks can be at fault, and a switch serves just to reset the multipliers.
# It then needs more confirmations, and an ‖h‖ above ROUNDED times ‖w‖.
FEASIBLE_CONFIRMATIONS, ROUNDED = 15, 1e-10
REQUIRED_GAIN = 0.9  # 1 − σ: of the violation, before the feasibility mode may end


class Mode(Protocol):
    remaining: float  # fraction of ‖h‖ that the linearized rows kept after the latest step

    def iterate(self) -> str | None:
        """Lower μ if it is due, and take a step. Returns a note on it, or None for no step."""

    def restart(self) -> None:
        """Go on from a point that the feasibility mode has reached."""


def _violation(monitor: Monitor, iterate: Iterate) -> float:
    """‖w(x)‖ of (3.2), with the rows scaled."""
    model, c = monitor.run.model, iterate.point.c
    return length(monitor.form.scales.rows * (c - np.clip(c, model.cl, model.cu)))


def _leaves_feasibility(monitor: Monitor) -> Callable[[Iterate], bool]:
    """The test (4.16) with the condition of section 4.5, for each new point in turn."""
    last = monitor.barrier.current
    target = REQUIRED_GAIN * _violation(monitor, last)

    def is_enough(new: Iterate) -> bool:
        nonlocal last
        old, last, change = last, new, np.empty(new.h.size)
        multiply(*monitor.form.derivatives(old.w, old.point)[1], new.w - old.w, change)
        violation = _violation(monitor, new)
        linearized = min(length(old.h + change), violation)
        return violation <= target and linearized <= LEAVE_FEASIBILITY * length(old.h)

    return is_enough


def solve_in_two_modes(monitor: Monitor, method: Callable[[Barrier], Mode]) -> NoReturn:
    """Algorithm 1, with the switches of sections 4.2 and 4.5."""
    barrier = monitor.barrier
    main, feasibility = method(barrier), Restoration(monitor, method, AbsoluteViolation)
    iterations = calls = 0
    violation = _violation(monitor, barrier.current)
    while True:
        note = main.iterate()
        if note is not None:
            monitor.report(note)
        previous, violation = violation, _violation(monitor, barrier.current)
        infeasible = monitor.run.violation(barrier.current.point) > monitor.run.options.feas_tol
        stuck = main.remaining >= LEAVE_MAIN  # (4.15)
        stuck &= violation >= LEAST_PROGRESS * previous or not infeasible
        stuck &= length(barrier.current.h) > ROUNDED * length(barrier.current.w)
        iterations, calls = iterations + 1, calls + 1 if stuck else 0
        confirmed = calls >= (CONFIRMATIONS if infeasible else FEASIBLE_CONFIRMATIONS)
        if note is None or (iterations >= LEAST_ITERATIONS and confirmed):
            if infeasible or note is not None:
                feasibility.restore(_leaves_feasibility(monitor))
            else:
                feasibility.recover()
            main.restart()
            monitor.report("main mode")
            iterations = calls = 0
            violation = _violation(monitor, barrier.current)
