"""Fast detection of infeasibility (Nocedal, Öztoprak and Waltz): Algorithm 1 and its switches.

The main mode solves the barrier problem. When its steps can no longer reduce the linearized
violation, the feasibility mode applies the same method to the problem of least violation.
"""

from collections.abc import Callable
from typing import NoReturn, Protocol

import numpy as np

from lcp.compiler.jit import Vector
from lcp.linalg.sparse import multiply
from slcp.interior.barrier import Barrier, Iterate
from slcp.interior.bounds import length, norms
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
# The active gradients count as dependent after so many steps in a row, each STILL relative to x,
# with multipliers above UNBOUNDED ‖∇f‖: about the most that rounding lets tangent rows reach.
DEPENDENT_STEPS, STILL, UNBOUNDED = 5, 1e-9, 1e7


class Mode(Protocol):
    propose: Callable[[Vector], None]  # is shown each step before the functions are evaluated there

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


class _Inconsistent(Exception):
    """The main mode must give way to the feasibility mode."""


class _Switch:
    """Ends one stay in the main mode: by (4.15) and section 4.5, or for want of multipliers."""

    def __init__(self, monitor: Monitor) -> None:
        self.monitor, self._iterations, self._calls, self._called = monitor, 0, 0, False
        self._violation, self._dependent = np.inf, 0
        self._measure()

    def arrive(self) -> None:
        self._iterations += 1
        self._calls, self._called = self._calls + 1 if self._called else 0, False
        self._measure()
        self._dependent = self._dependent + 1 if _lacks_multipliers(self.monitor.barrier) else 0
        if self._dependent >= DEPENDENT_STEPS:
            self.monitor.run.remark("the active constraints' gradients are dependent here")
            self.monitor.stall()

    def _measure(self) -> None:
        run, current = self.monitor.run, self.monitor.barrier.current
        previous, self._violation = self._violation, _violation(self.monitor, current)
        self.infeasible = run.violation(current.point) > run.options.feas_tol
        self._idle = self._violation >= LEAST_PROGRESS * previous or not self.infeasible
        self._idle &= length(current.h) > ROUNDED * length(current.w)

    def examine(self, d: Vector) -> None:
        """Raises `_Inconsistent` in place of a step that confirms the need to switch."""
        at = self.monitor.barrier.current
        self._called = self._idle and length(at.h + at.times(d)) >= LEAVE_MAIN * length(at.h)
        needed = CONFIRMATIONS if self.infeasible else FEASIBLE_CONFIRMATIONS
        if self._called and self._calls + 1 >= needed and self._iterations >= LEAST_ITERATIONS:
            raise _Inconsistent


def _lacks_multipliers(barrier: Barrier) -> bool:
    """Line 19 of Algorithm 1: the point is feasible and stands still, and its multipliers have
    grown without bound and yet do not balance the gradient."""
    at = barrier.current
    return (
        barrier.stride <= STILL * max(1.0, norms(at.point.x)[1])
        and norms(at.h)[1] <= barrier.negligible[1]
        and max(norms(at.y)[1], norms(at.z)[1]) > UNBOUNDED * max(1.0, norms(at.g)[1])
        and not barrier.is_solved()
    )


def solve_in_two_modes(monitor: Monitor, method: Callable[[Barrier], Mode]) -> NoReturn:
    """Algorithm 1, with the switches of sections 4.2 and 4.5."""
    main, feasibility = method(monitor.barrier), Restoration(monitor, method, AbsoluteViolation)
    while True:
        switch = _Switch(monitor)
        main.propose = switch.examine
        try:
            while (note := main.iterate()) is not None:
                monitor.report(note)
                switch.arrive()
            inconsistent = switch.infeasible
        except _Inconsistent:
            inconsistent = True
        if inconsistent:
            feasibility.restore(_leaves_feasibility(monitor))
        else:
            feasibility.recover()
        main.restart()
        monitor.report("main mode")
