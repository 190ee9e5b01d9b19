"""When the default method gives up: the attempts that suit the cause, within the same limits."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from lcp.compiler.haste import NoTime, compiling_before
from lcp.compiler.jit import Vector
from lcp.core.scales import Scales
from lcp.verdict.chances import FAILED, retry
from lcp.verdict.check import Verdict
from lcp.verdict.rounds import Outcome
from slcp.core.other_starts import FEW_VARIABLES, after_drift, scattered
from slcp.core.run import Ending, Run
from slcp.model.differences.comparison import suspect_derivative
from slcp.result import Status

Method = Callable[[Run], Ending]

# Each attempt may take this many iterations, or so many times those of the first, if that is more.
LEAST_ITERATIONS, ITERATIONS = 1500, 3
BRIEF_ITERATIONS = 50  # Newton steps solve a large system of equations soon, or not at all
LONGER_KERNELS = 10.0  # seconds by which Fletcher's largest kernel outlasts the usual ones
SLIGHT_PULL = 1e-6  # of the largest: such a multiplier plays no part in a conflict
CLEARLY_STATIONARY = 1e-3  # the first-order error of a violation's minimum that is not in doubt


def fall_back(run: Run, outcome: Outcome, method: Callable[[str], Method]) -> Outcome:
    """`method` loads one by its name. `run.method` ends as that of the outcome."""
    options, winner = run.options, run.method
    floundered, attempts = run.floundered, list(_attempts(run, outcome))
    run.impatient = run.floundered = False
    for name, x, allowance, scales in attempts:
        if outcome.verdict.status not in (*FAILED, Status.ITERATION_LIMIT) or not run.may_go_on():
            break
        run.hand_over(name, outcome.verdict.status)
        # Second derivatives stay unused, unless the user asked for them.
        hessian = "bfgs" if name == "ipm" and options.hessian != "exact" else options.hessian
        with run.allowing(allowance, hessian=hessian):
            other = _in_time(run, outcome, partial(method(name), run), scales, x)
        if other is not outcome:
            outcome, winner = other, name
    if outcome.verdict.status == Status.ITERATION_LIMIT and run.may_iterate():
        outcome = outcome._replace(verdict=outcome.verdict._replace(status=Status.STALLED))
    if floundered and outcome.verdict.status == Status.STALLED and not run.may_go_on():
        status = run.limit() or Status.ITERATION_LIMIT
        outcome = outcome._replace(verdict=outcome.verdict._replace(status=status))
    run.method = winner
    return outcome


def _in_time(
    run: Run, outcome: Outcome, minimize: Callable[[], Ending], scales: Scales, x: Vector
) -> Outcome:
    """An attempt is dropped if compiling its method might overrun `maxtime`, or if it goes
    further out than the user's functions can."""
    earlier, compiled = run.scales, run.method == run.methods[0]
    try:
        with compiling_before(math.inf if compiled else run.deadline - LONGER_KERNELS):
            return retry(run, outcome, minimize, scales, x)
    except (NoTime, OverflowError):
        run.methods.pop()
        run.adopt(earlier, run.origin)
        return outcome


class Attempt(NamedTuple):
    method: str
    x: Vector  # in the user's units
    iterations: int
    scales: Scales


def _attempts(run: Run, outcome: Outcome) -> Iterator[Attempt]:
    verdict, first, scales = outcome.verdict, run.method, run.scales
    best, allowance = scales.outward(run.best.x), max(LEAST_ITERATIONS, ITERATIONS * run.nit)
    if run.floundered and run.patience.drifted:
        for x in after_drift(run, scales.outward(verdict.point.x)):
            yield Attempt(first, x, run.nit, scales)
        yield Attempt(first, best, run.options.maxiter, scales)
    elif run.floundered:
        yield Attempt("ipm", run.origin, 2 * run.nit, scales)  # it need not keep to the rows
        if scales.variables is not None:  # the learned sizes may be the cause
            yield Attempt(first, run.origin, run.nit, scales._replace(variables=None))
        yield Attempt(first, best, run.options.maxiter, scales)  # it was only interrupted
    elif verdict.status == Status.STALLED:
        if not _is_the_models_fault(run, verdict):
            yield Attempt("slcp-ritz", best, allowance, scales)  # it forms no normal equations
            if verdict.violation > run.feas_tol:
                yield Attempt("ipm", best, allowance, scales)
    elif not _is_among_equations(run, verdict):
        if not outcome.ending.slope <= CLEARLY_STATIONARY:
            yield Attempt("slcp-ritz", best, allowance, scales)
    elif run.original.n > FEW_VARIABLES:  # the best point is a trap, and no place to begin
        yield Attempt("ipm", run.origin, BRIEF_ITERATIONS, scales)
    else:
        for x in scattered(run):
            yield Attempt(first, x, allowance, scales)
        yield Attempt("slcp-ritz", run.origin, allowance, scales)  # L1 has other traps


def _is_the_models_fault(run: Run, verdict: Verdict) -> bool:
    """Then no method would do better. Without rows, they all differ too little."""
    model, x = run.original, run.scales.outward(verdict.point.x)
    if verdict.fades or run.noise or model.m == 0:
        return True
    return model.hand_written and suspect_derivative(model, x, run.limit) is not None


def _is_among_equations(run: Run, verdict: Verdict) -> bool:
    """Then their Jacobian has lost rank here, which proves nothing about other places. It is
    otherwise with linear rows, and with more equations than variables."""
    model, pulls = run.original, abs(verdict.multipliers)
    involved = pulls > SLIGHT_PULL * pulls.max(initial=0.0)
    equations, few = (model.cl == model.cu)[involved].all(), involved.sum() <= model.n
    return bool(equations and few and not model.linear[involved].all())
