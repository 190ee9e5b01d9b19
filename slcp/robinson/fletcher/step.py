"""One iteration, as in the box of section 7: the subproblem, the filter's test (section 5),
projection steps if it fails, and the trust region."""

import math

from lcp.core.ending import Reason
from lcp.ritz import loop
from lcp.ritz.solver import Report
from lcp.ritz.sweep import MEMORY
from lcp.simplex.state import INACCURATE, PAUSED
from slcp.core.run import Point
from slcp.robinson.fletcher.phase import BoxPhase, Posed
from slcp.robinson.fletcher.projection import PROJECTION_STEPS, Test, project
from slcp.robinson.phase import Arrival

DEEPEST_CUT, SHALLOWEST_CUT = 0.1, 0.5  # of a rejected step, for the next radius
GROWTH, FAST_GROWTH = 2.0, 10.0  # of a radius that limited an accepted step
EXACT = 1e-3  # of the step: a smaller violation shows the rows to be as good as linear
ON_EDGE = 0.99  # of the radius
LEAST_RADIUS = 1e-13  # of the size of x
MOSTLY = 1 / 3  # of a step: if the way to the rows is longer, a smaller box would not hold it
HALVINGS = 5  # of such a step; one that is shorter still gains less than restoration would
GAIN = 0.25  # of the fall in h that the linearized rows promise


def take_step(phase: BoxPhase, point: Point, posed: Posed) -> Arrival | None:
    run, solver, basis = phase.run, phase.solver, phase.solver.basis.copy()
    report, steps, stop = _solve_subproblem(phase, posed)
    if stop is not None:
        return Arrival(run.evaluate(solver.x.copy()), 0, report.length, "", stop)
    if report.outcome == loop.UNDEFINED:
        return _reject(phase, point, DEEPEST_CUT * report.length)
    multipliers = solver.multipliers.copy()
    if not (solver.x != point.x).any():
        return None
    trial = run.evaluate(solver.x.copy())
    test = Test(phase, posed, -math.inf if posed.projecting else posed.value - report.value)
    found, cut = _judge(test, trial)
    if found is None or not phase.is_usable(found):
        solver.basis[:] = basis
        # Restoration's subproblem starts at the L1 solution, where φ may be higher than here.
        if posed.h == 0.0 and report.value >= posed.value and phase.weight:
            return None  # φ itself did not fall, and no smaller box mends that
        shortened = _shorten(test, point, trial, report.length, steps)
        return shortened or _reject(phase, point, cut * report.length)
    if not test.f_type:
        phase.filter.add(posed.h, posed.objective)
    if report.length >= ON_EDGE * phase.radius:
        exact = phase.measure(trial)[0] < EXACT * report.length
        phase.radius *= FAST_GROWTH if exact else GROWTH
    phase.multipliers[:], phase.step = multipliers, found.x - point.x
    phase.needs_program = found is not trial
    note = test.kind if found is trial else test.kind + ", projected"
    stalled = report.outcome == INACCURATE and report.deviation == 0.0
    return Arrival(found, steps, report.length, note, None, stalled)


def _judge(test: Test, trial: Point) -> tuple[Point | None, float]:
    """The accepted point if there is one, and the factor by which to cut the step otherwise."""
    h, objective = test.phase.measure(trial)
    if test.passes(trial, h, objective):
        return trial, DEEPEST_CUT
    if test.f_type and 0.0 < h < math.inf:
        return project(test, trial), SHALLOWEST_CUT
    return None, SHALLOWEST_CUT * min(max(test.posed.h / h if h else 1.0, 2 * DEEPEST_CUT), 1.0)


def _shorten(test: Test, point: Point, trial: Point, length: float, steps: int) -> Arrival | None:
    """Part of a rejected step that was mostly toward the rows. It costs a few values, where the
    restoration that a smaller box would call for costs linear programs."""
    phase, posed, run = test.phase, test.posed, test.phase.run
    if not (phase.trusting and posed.reach >= MOSTLY * length):
        return None
    for halvings in range(1, HALVINGS + 1):
        if run.limit() is not None:
            break
        alpha = 0.5**halvings
        x = point.x + alpha * (trial.x - point.x)
        found = run.evaluate(x.clip(run.model.xl, run.model.xu))
        h, objective = phase.measure(found)
        lower = h <= (1.0 - GAIN * alpha) * posed.h and phase.is_allowed(found)
        if lower and phase.filter.accepts(h, objective) and phase.is_usable(found):
            phase.filter.add(posed.h, posed.objective)
            phase.radius, phase.needs_program, phase.step = alpha * length, True, x - point.x
            return Arrival(found, steps, phase.radius, "h-type, shortened")
    return None


def _solve_subproblem(phase: BoxPhase, posed: Posed) -> tuple[Report, int, Reason | None]:
    """Returns how it ended, the steps that are not yet recorded, and any reason to stop."""
    run, solver = phase.run, phase.solver
    solver.fixed_multipliers[:] = phase.multipliers * phase.nonlinear
    if posed.projecting:
        return solver.advance(loop.PROJECT, PROJECTION_STEPS), 1, None
    task, left = loop.BEGIN, min(run.options.subproblem_gradients, run.last_iteration - run.nit)
    # The short steps of a sweep gain little by design, so only whole sweeps show a crawl.
    stride = 1 if run.has_callback else MEMORY if run.watched else left
    while True:
        report = solver.advance(task, min(stride, left), posed.level)
        run.raise_pending()
        left -= report.steps
        if report.outcome != PAUSED or left == 0:
            return report, max(report.steps, task == loop.BEGIN), None
        task = loop.DESCEND
        point = run.evaluate(solver.x.copy())
        stop = run.record(
            point, solver.multipliers, report.error, report.length, "subproblem", report.steps
        )
        if stop is not None:
            return report, 0, stop


def _reject(phase: BoxPhase, point: Point, radius: float) -> Arrival | None:
    phase.radius, phase.needs_program, phase.trusting = radius, True, False
    if radius < LEAST_RADIUS * phase.size:
        return None
    return Arrival(point, 0, 0.0, "", phase.run.limit())
