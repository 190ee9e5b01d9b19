"""From the final check's outcome to the user's result."""

import math
from typing import Any

import numpy as np

from lcp.verdict.check import Verdict, measure
from lcp.verdict.rounds import Outcome
from slcp.core.run import Run
from slcp.model.differences.comparison import suspect_derivative
from slcp.report import messages
from slcp.report.messages import Notes
from slcp.result import Result, Status

LEVEL = 1e-6  # relative difference below which two objectives are as good as equal

# These endings say nothing about their own point, so the best one seen is returned.
_UNFINISHED = frozenset({
    Status.ITERATION_LIMIT, Status.EVALUATION_LIMIT, Status.TIME_LIMIT, Status.STALLED,
    Status.EVALUATION_ERROR,
})  # fmt: skip


def conclude(run: Run, outcome: Outcome) -> Result:
    (verdict, resume), model, scales = _best_of(run, outcome.verdict), run.original, run.scales
    status, point, suspect = verdict.status, verdict.point, None
    x, y = scales.outward(point.x), run.shown(verdict.multipliers)
    if status == Status.STALLED and model.hand_written and not verdict.fades:
        suspect = suspect_derivative(model, x, run.limit)
    gradient = np.full(model.n, np.nan) if point.derivatives is None else point.derivatives[0]
    nfev, njev = model.counts.tolist()
    result = Result(
        x=x, fun=run.shown(float(point.f)), jac=run.shown(scales.inward(gradient)), status=status,
        success=status <= Status.ACCEPTABLE, constr=point.c, multipliers=y,
        bound_multipliers=run.shown(scales.inward(verdict.bound_multipliers)),
        violation=verdict.violation, optimality=verdict.optimality, nit=run.nit, nfev=nfev,
        njev=njev, history=run.history, conflicts=[], methods=run.methods,
        state={
            "method": run.method, "memory": outcome.ending.state, "resume": resume,
            "scales": outcome.scales._asdict(),
        },
    )  # fmt: skip
    if status == Status.INFEASIBLE:  # these multipliers are the violation's, not the objective's
        for name in "multipliers", "bound_multipliers":
            result[name] = scales.objective * result[name]
        result["conflicts"] = messages.conflicts(model, point.c, y, run.feas_tol)
    notes = Notes(suspect, outcome.ending.slope, verdict.noise / scales.objective, verdict.fades)
    result["message"] = messages.message(result, model, run.options, notes)
    if run.second_descent is not None:
        result["message"] += " " + messages.second_descent(*run.second_descent)
    elif len(run.methods) > 1:
        result["message"] += " " + messages.attempts(run.methods, run.method)
    return result


def _best_of(run: Run, verdict: Verdict) -> tuple[Verdict, dict[str, Any] | None]:
    """The verdict at the point to return, and if that is not the last, where to resume."""
    status, point, y = verdict[:3]
    if status not in _UNFINISHED or verdict.fades:
        return verdict, None
    run.remember(point, y)
    if verdict.lead is not None:
        run.remember(verdict.lead.point, y)
    best, stalled, resume = run.best, status == Status.STALLED, None
    # A stall's own point has the better multipliers, so it yields only to a real gain.
    level = stalled and verdict.violation <= run.feas_tol
    if best is point or (level and math.isclose(best.f, point.f, rel_tol=LEVEL)):
        return verdict, None
    if not stalled and math.isfinite(point.f):
        outward = run.scales.outward
        resume = {
            "best": outward(best.x).copy(),
            "x": outward(point.x),
            "multipliers": run.shown(y),
        }
    return measure(run, status, best, run.best_multipliers)._replace(noise=verdict.noise), resume
