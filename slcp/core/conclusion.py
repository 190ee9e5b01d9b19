"""From a method's ending to the user's result."""

import math

import numpy as np

from slcp.core.run import Ending, Run
from slcp.core.verdict import judge
from slcp.model.differences.comparison import suspect_derivative
from slcp.report import messages
from slcp.result import Result, Status

LEVEL = 1e-6  # relative difference below which two objectives are as good as equal

# These endings say nothing about their own point, so the best one seen is returned.
_UNFINISHED = frozenset({
    Status.ITERATION_LIMIT, Status.EVALUATION_LIMIT, Status.TIME_LIMIT, Status.STALLED,
    Status.EVALUATION_ERROR,
})  # fmt: skip


def conclude(run: Run, ending: Ending) -> Result:
    """The final check: success rests on what is recomputed here, not on the claim."""
    status, point, y, state, slope = ending
    model, sense, suspect, resume = run.model, run.sense, None, None
    judged = status == Status.STALLED or status not in _UNFINISHED
    if judged:
        status, violation, optimality = judge(run, status, point, y)
    if status in _UNFINISHED:
        run.remember(point, y)
        best, multipliers = run.best, run.best_multipliers
        # A stall's own point has the better multipliers, so it yields only to a real gain.
        level = judged and violation <= run.options.feas_tol
        if best is not point and not (level and math.isclose(best.f, point.f, rel_tol=LEVEL)):
            if not judged and math.isfinite(point.f):
                resume = {"best": best.x.copy(), "x": point.x, "multipliers": sense * y}
            point, y, judged = best, multipliers, False
    if not judged:
        status, violation, optimality = judge(run, status, point, y)
    if status == Status.STALLED and model.hand_written:
        suspect = suspect_derivative(model, point.x, run.limit)
    gradient = np.full(model.n, np.nan) if point.derivatives is None else point.derivatives[0]
    nfev, njev = model.counts.tolist()
    result = Result(
        x=point.x, fun=sense * float(point.f), jac=sense * gradient, status=status,
        success=status <= Status.ACCEPTABLE, constr=point.c, multipliers=sense * y,
        bound_multipliers=sense * run.z, violation=violation, optimality=optimality,
        nit=run.nit, nfev=nfev, njev=njev, history=run.history, conflicts=[],
        state={"method": run.method, "memory": state, "resume": resume},
    )  # fmt: skip
    if status == Status.INFEASIBLE:
        result["conflicts"] = messages.conflicts(model, point.c, y, run.options.feas_tol)
    result["message"] = messages.message(result, model, run.options, suspect, slope)
    return result
