"""From the driver's best ending to the user's result."""

import math
from typing import Any

import numpy as np

from lcp.attempts.candidate import Candidate, is_better
from lcp.core.ending import Attempt, Reason
from lcp.verdict.findings import Verdict, measure
from slcp.core.run import Run
from slcp.report import messages
from slcp.report.messages import Notes
from slcp.result import Result, Status

STAND_INS = "presolved", "bundle"  # for the solve's own method


def conclude(run: Run, last: Candidate, fallbacks: list[tuple[Attempt, Verdict]]) -> Result:
    """`fallbacks` is the driver's."""
    (best, resume), model = _best_point(run, last), run.original
    kink, noises = last.reason in (Reason.KINK, Reason.MIXED), _noises(run, last)
    explained = kink or last.reason is Reason.FADING or bool(np.any(run.row_noise))
    status, methods = best.verdict.status, [run.first_method, *(a.method for a, _ in fallbacks)]
    suspect = run.suspect(best) if status == Status.STALLED and not explained else None
    nfev, njev = model.counts.tolist()
    state = {
        "method": run.method if last.attempt.method in STAND_INS else last.attempt.method,
        "memory": last.state,
        "scales": last.stored_scales() if last.attempt.learns else None,
    }
    result = Result(
        best.fields(run.sense), nit=run.nit, nfev=nfev, njev=njev, history=run.history,
        conflicts=[], methods=methods, state=state | {"resume": resume},
    )  # fmt: skip
    if status == Status.INFEASIBLE:
        result["conflicts"] = messages.conflicts(
            model, result.constr, best.multipliers, run.feas_tol
        )
    slope = math.nan if last.ending is None else last.ending.slope
    runaways = list(last.verdict.runaways)
    notes = Notes(suspect, slope, noises, runaways, kink, run.probes_refused)
    result["message"] = messages.message(result, model, run.options, notes)
    if fallbacks:
        attempt, before = fallbacks[-1][0], fallbacks[0][1]
        won = last.attempt if before.point is not last.verdict.point else None
        result["message"] += " " + messages.attempts(methods, before.succeeded, attempt, won)
    return result


def _noises(run: Run, last: Candidate) -> dict[str, float]:
    if last.reason is not Reason.NOISE:
        return {}
    objective, gradient = (noise / last.scales.objective for noise in last.verdict.noise)
    rows = float(np.max(run.row_noise, initial=0.0))
    sizes = {"the rows have": rows, "the gradient has": gradient, "the objective has": objective}
    return {name: size for name, size in sizes.items() if size}


def _best_point(run: Run, last: Candidate) -> tuple[Candidate, dict[str, Any] | None]:
    """A limit or a stall says nothing about its own point, so a better iterate takes its place.
    After a limit, also returns where a warm start should resume."""
    verdict, best, stalled = last.verdict, run.best, last.verdict.status == Status.STALLED
    if verdict.status <= Status.UNBOUNDED or verdict.reason in (Reason.STOPPED, Reason.FADING):
        return last, None
    if verdict.reason is Reason.NOISE and verdict.violation > run.feas_tol:
        return last, None  # any iterate that met feas_tol did so by chance
    if verdict.lead is not None:
        point, violation = verdict.lead.point, verdict.violation
        lower = Verdict(Reason.STALLED, Status.STALLED, point, verdict.multipliers, violation)
        lead = last._replace(f=point.f / last.scales.objective, verdict=lower)
        best = lead if is_better(lead, best, run.feas_tol) else best
    # A stall's own point has the better multipliers, so it yields only to a real gain.
    margin = run.tol if stalled and verdict.violation <= run.feas_tol else 0.0
    if verdict.reason is Reason.UNDEFINED or not is_better(best, last, run.feas_tol, margin):
        return last, None
    if best.scales is not run.scales:
        run.adopt(best.scales, run.origin)
    measured = measure(run, verdict.reason, best.verdict.point, best.verdict.multipliers)
    resume = {"best": best.x.copy(), "x": last.x, "multipliers": run.sense * last.multipliers}
    resumable = not stalled and math.isfinite(last.f)
    return best._replace(verdict=measured), resume if resumable else None
