"""Minimize the violation alone, until the main problem can go on or is shown to be infeasible.

This is the restoration phase of the filter method and the feasibility mode of the trust-region
methods: the same barrier iteration, applied to an `ElasticForm`. It cannot be the default method's
restoration, whose points lie on the bounds and carry no multipliers for them.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from lcp.compiler.jit import Vector
from lcp.status import ACCEPTABLE_FACTOR
from slcp.interior.barrier import Barrier, Iterate, new_iterate
from slcp.interior.bounds import norms, push_inside
from slcp.interior.curvature.choice import choose_curvature
from slcp.interior.elastic import COST, ElasticForm, SquaredViolation
from slcp.interior.monitor import NEGLIGIBLE, Monitor
from slcp.interior.steps.acceptance import FilterRule
from slcp.interior.steps.line_search import LineSearch
from slcp.interior.steps.system import NewtonSteps

# The main method is jammed when this many steps in a row, each cut this short, fail to make the
# required gain, at a violation that is not small.
JAMMED_STEPS, JAMMED_LENGTH, JAMMED_VIOLATION = 10, 0.05, 1e-4
STILL = 1e-7  # a step shorter than this, relative to x, also counts as cut short
FIRST_MU = 10.0  # times ‖h‖∞: frees the point from the bounds that jammed it, and smooths kinks
# θ must fall to REQUIRED_GAIN of its value, and of that at which the last restoration ended: else
# the two phases could cycle. But MOST_GAIN of its value is always enough for the second.
REQUIRED_GAIN, MOST_GAIN = 0.9, 0.1
LARGEST_MULTIPLIER = 1e3  # larger bound multipliers are left over from the jam, and are reset
RELEASE = 1e-9  # the least relative gap to start from: at less, the logarithm defeats any model
SMALLEST_MU = 1e-13
FAILURES = 10  # failed steps at which one restoration gives up; two in a row also end it
FRUITLESS_CALLS = 3  # calls allowed at feasible points, where restoration has nothing to offer


class Method(Protocol):
    def iterate(self) -> str | None:
        """Take a step and return a note on it, or None if there is none to take."""


def _newton_method(barrier: Barrier) -> Method:
    steps = NewtonSteps(barrier, choose_curvature(barrier.form, as_matrix=True))
    return LineSearch(barrier, steps, FilterRule(barrier))


def _first_order_error(elastic: Barrier, force: float) -> float:
    """Each variable's error counts relative to its own multipliers. The usual scaling, by the mean
    of all, would let one very narrow interval make any point look stationary."""
    current, (_, feasibility, centrality) = elastic.current, elastic.errors(0.0)
    own = np.bincount(elastic.form.bounds.variable, current.z, current.w.size)
    stationarity = norms((current.dual - elastic.bound_forces()) / np.maximum(1.0, own / COST))[1]
    return max(feasibility, stationarity / force, centrality / force)


class Restoration:
    _form: ElasticForm

    def __init__(
        self, monitor: Monitor, method: Callable[[Barrier], Method] = _newton_method,
        measure: type[ElasticForm] = SquaredViolation,
    ) -> None:  # fmt: skip
        self._measure = measure
        self.monitor, self.barrier, self._method = monitor, monitor.barrier, method
        self._fruitless = 0
        self._resumed = np.inf  # θ where the latest restoration ended
        self._jam_theta, self._jam_steps, self._patience = 0.0, 0, JAMMED_STEPS

    def is_jammed(self) -> bool:
        """Asked after each step: whether restoration would now do better than more steps."""
        barrier, current = self.barrier, self.barrier.current
        self._jam_steps += 1
        moves = barrier.stride > STILL * norms(current.point.x)[1]
        if (
            (barrier.alpha > JAMMED_LENGTH and moves)
            or current.theta < REQUIRED_GAIN * self._jam_theta
            or norms(current.h)[1] < max(JAMMED_VIOLATION, min(barrier.mu, barrier.unit_mu))
        ):
            self._jam_theta, self._jam_steps = current.theta, 0
        if self._jam_steps < self._patience:
            return False
        # Restoration gives up ground in f, so a method that keeps jamming gets ever more time.
        self._jam_steps, self._patience = 0, 2 * self._patience
        return True

    def recover(self, admits: Callable[[Iterate], bool] = lambda _: True) -> None:
        """Go on from a point where the main method has no step, or end the solve."""
        barrier, monitor = self.barrier, self.monitor
        if monitor.sharpened(barrier):
            return
        start = barrier.current
        if norms(start.h)[1] > barrier.negligible[1]:
            target = REQUIRED_GAIN * min(start.theta, max(self._resumed, MOST_GAIN * start.theta))
            self.restore(lambda new: new.theta <= target and admits(new))
            self._resumed = barrier.current.theta
            return
        if not barrier.lower_mu(forced=True):
            self._count_fruitless()
            self._resume(start)  # multipliers that cancel may be all that is wrong

    def restore(self, is_enough: Callable[[Iterate], bool]) -> None:
        """Reduce the violation until `is_enough` holds for a point, and make that one current."""
        barrier, monitor, options = self.barrier, self.monitor, self.monitor.run.options
        self._form = form = self._measure(monitor.form, barrier.current.h)
        elastic = Barrier(form, max(barrier.mu, FIRST_MU * form.first_violation), SMALLEST_MU)
        self._centre(elastic, self._released(), np.minimum(barrier.current.z, COST))
        method, failed, failures = self._method(elastic), False, 0
        while True:
            note = method.iterate()
            restored, force = self._project(elastic.current), form.force(elastic.current.w)
            error = _first_order_error(elastic, force)
            monitor.report_elastic(elastic, error, f"restoration, {note or 'no step'}")
            if note is not None and is_enough(restored) and self._resume(restored):
                return
            tolerance = options.tol * min(1.0, restored.theta)
            elastic.negligible = NEGLIGIBLE * force * tolerance, NEGLIGIBLE * tolerance
            failures += note is None
            stuck, failed = note is None and (failed or failures >= FAILURES), note is None
            feasible = norms(restored.h)[1] <= barrier.negligible[1]
            if feasible or ((error <= tolerance or stuck) and not monitor.sharpened(elastic)):
                break
            if failed:
                elastic.lower_mu(forced=True)
                self._centre(elastic, restored, elastic.current.z[form.inherited])
                method = self._method(elastic)
        if monitor.run.violation(restored.point) > options.feas_tol:
            if error <= ACCEPTABLE_FACTOR * options.tol:
                y = form.weights(elastic.current.y)[1] / force
                monitor.infeasible(restored.point, y, error)
            monitor.stall()
        self._count_fruitless()
        if not self._resume(restored):
            monitor.stall()

    def _count_fruitless(self) -> None:
        self._fruitless += 1
        if self._fruitless > FRUITLESS_CALLS:
            self.monitor.stall()

    def _released(self) -> Iterate:
        """The current point, moved off any bound that a jam has all but closed the gap to."""
        barrier, form = self.barrier, self.barrier.form
        d = push_inside(barrier.current.w, form.lower, form.upper, RELEASE) - barrier.current.w
        released = barrier.trial(d) if d.any() else barrier.current
        return released if released.theta < np.inf else barrier.current

    def _centre(self, elastic: Barrier, base: Iterate, z: Vector) -> None:
        """Start the elastic problem at a point, with its own variables on the central path."""
        form = self._form
        elastics, y = form.centre(base.h, elastic.mu)
        w = np.concatenate((base.w, elastics))
        gaps = w[form.bounds.variable]
        gaps[form.inherited] = base.gaps
        multipliers = elastic.mu / gaps
        multipliers[form.inherited] = z
        if not elastic.accept(new_iterate(form, w, gaps, base.point), y, multipliers):
            self.monitor.stall()

    def _project(self, iterate: Iterate) -> Iterate:
        form = self._form
        w, gaps = iterate.w[: form.base.size], iterate.gaps[form.inherited]
        return new_iterate(form.base, w, gaps, iterate.point)

    def _resume(self, restored: Iterate) -> bool:
        """A μ for which f was nearly optimal is too small for winning back what f has lost."""
        barrier = self.barrier
        lost = (restored.f - barrier.current.f) / max(1, restored.gaps.size)
        if barrier.mu < min(lost, barrier.unit_mu) and self.monitor.run.rules.allow("raise mu"):
            barrier.mu = min(lost, barrier.unit_mu)
        z = barrier.stepped_multipliers(restored.w - barrier.current.w, restored)
        if norms(z)[1] > LARGEST_MULTIPLIER:
            z = np.ones(z.size)
        return barrier.accept(restored, np.zeros(restored.h.size), z)
