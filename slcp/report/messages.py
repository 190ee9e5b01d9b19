"""Each ending in words, with what to try next."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from lcp.compiler.jit import Vector
from lcp.core.ending import Attempt
from lcp.core.evaluator import Evaluator
from lcp.status import Status
from slcp.options import Options

Fields = Mapping[str, Any]  # of a result

CONFLICTS_KEPT = 1000
CONFLICTS_NAMED = 5
NEGLIGIBLE = 1e-6  # a multiplier this far below the largest plays no part in a conflict

_RESUME = "The best point is returned; raise {} or go on with warm_start=result."
_MESSAGES = {
    Status.OPTIMAL: "The point is feasible and stationary, and no probe found a lower one nearby.",
    Status.ACCEPTABLE: (
        "The point is feasible, and as near optimal as rounding or noise allows: the optimality "
        "is {optimality:.1e}, against tol={tol:g}."
    ),
    Status.INFEASIBLE: (
        "The constraints cannot be met near here: the violation has a local minimum of "
        "{violation:.3g}, stationary to {slope:.0e}. {detail}Check those rows and the bounds, "
        "or try another x0."
    ),
    Status.UNBOUNDED: (
        "The objective improves without limit. Look for a missing bound or constraint, or a "
        "wrong sign."
    ),
    Status.ITERATION_LIMIT: "Reached maxiter={maxiter}. " + _RESUME.format("maxiter"),
    Status.EVALUATION_LIMIT: "Reached maxfev={maxfev}. " + _RESUME.format("maxfev"),
    Status.TIME_LIMIT: "Reached maxtime={maxtime:g} s. " + _RESUME.format("maxtime"),
    Status.STOPPED: "Stopped by the callback. Go on with warm_start=result.",
    Status.STALLED: (
        "No more progress, with violation {violation:.1e} (feas_tol={feas_tol:g}) and optimality "
        "{optimality:.1e} (tol={tol:g}). {detail}"
    ),
    Status.EVALUATION_ERROR: (
        "{detail} and no way round it was found. Start from another x0, or add bounds that keep "
        "x where the functions are defined."
    ),
}
_AT_NOISE_FLOOR = "The point is feasible, and as near optimal as noise allows: {noises}."
_ROWS_IN_NOISE = (
    "No more can be gained, since {noises}. The rows hold within that noise, but not within "
    "feas_tol={feas_tol:g}: this point would meet feas_tol={met:.0e}."
)
_FADES = (
    "There is no minimum this way: the objective goes on falling, ever more slowly, as {runaways}. "
    "Add bounds, or try another x0."
)
_RESTATE = (
    "A slope jumps there, as at abs, max, min or a norm. For a faster and more exact solve, "
    "restate it with a new variable t: minimize or limit t, with the rows t >= a and t >= b for "
    "max(a, b), t >= u and t >= -u for abs(u), or t**2 >= u @ u and t >= 0 for a norm."
)
_AT_KINK = {
    Status.ACCEPTABLE: "The point is feasible, at a kink where no nearby gradient leads lower. ",
    Status.STALLED: "No more progress, at a kink that may not be a minimum. ",
}
_UNPROBED = "The point is feasible and stationary. With probes={probes}, "
_CUT_SHORT = "the search for a lower point nearby was cut short"
RUNAWAYS_NAMED = 5


class Notes(NamedTuple):
    """What is known of an ending beyond the fields of its result."""

    suspect: str | None  # a derivative that disagrees with differences
    slope: float  # the first-order error of an infeasible ending
    noises: dict[str, float]  # of the objective, the rows and the gradient, where it matters
    runaways: list[int]  # the variables that run off while f levels out
    kink: bool
    unprobed: bool  # the option `probes` cut the check short


def conflicts(model: Evaluator, c: Vector, y: Vector, feas_tol: float) -> list[dict[str, Any]]:
    """The violated rows, worst first, then the rows that hold but stand in their way."""
    misses = abs(c - np.clip(c, model.cl, model.cu))
    multipliers = abs(y)
    rows = np.flatnonzero(
        (misses > feas_tol) | (multipliers > NEGLIGIBLE * multipliers.max(initial=0.0))
    )
    rows = rows[np.lexsort((-multipliers[rows], -misses[rows]))][:CONFLICTS_KEPT]
    return [
        {"row": i, "name": model.row_name(i), "violation": float(misses[i])} for i in rows.tolist()
    ]


def message(result: Fields, model: Evaluator, options: Options, notes: Notes) -> str:
    status, detail = result["status"], ""
    if status == Status.OPTIMAL and notes.unprobed:
        checked = "only first-order conditions were checked" if not options.probes else _CUT_SHORT
        return _UNPROBED.format(probes=options.probes) + checked + "."
    if status == Status.OPTIMAL:
        return _MESSAGES[status]
    if notes.kink:
        return _AT_KINK[status] + _RESTATE
    if status == Status.ACCEPTABLE and notes.noises:
        return _AT_NOISE_FLOOR.format(noises=_noises(notes))
    if status == Status.STALLED and notes.noises and result["violation"] > options.feas_tol:
        unit = 10 ** math.floor(math.log10(result["violation"]))
        met = unit * math.ceil(result["violation"] / unit)
        return _ROWS_IN_NOISE.format(noises=_noises(notes), feas_tol=options.feas_tol, met=met)
    if notes.runaways:
        names = ", ".join(f"x[{j}]" for j in notes.runaways[:RUNAWAYS_NAMED])
        if (more := len(notes.runaways) - RUNAWAYS_NAMED) > 0:
            names += f" and {more} more"
        return _FADES.format(runaways=f"{names} run{'s' * (len(notes.runaways) == 1)} off")
    if status == Status.INFEASIBLE:
        detail = _named(result["conflicts"], options.feas_tol)
    elif status == Status.STALLED:
        detail = _stall_advice(result, model, options, notes)
    elif status == Status.EVALUATION_ERROR:
        detail = _not_finite(result, model)
    details = {"detail": detail, "slope": notes.slope}
    return _MESSAGES[status].format_map(vars(options) | dict(result) | details)


def attempts(methods: list[str], had_succeeded: bool, last: Attempt, won: Attempt | None) -> str:
    """For a solve with fallbacks. `won` is the one whose ending is returned, if any."""
    first, others = methods[0], [name for name in dict.fromkeys(methods) if name != methods[0]]
    if won is None and had_succeeded:
        return f"A second descent, from {last.place}, found no lower solution."
    if won is not None and won.method != first:
        return f"The method {first} gave up, and this is the ending of {won.method}."
    if won is not None:
        lower = ", and is lower than the solution that x0 led to" * had_succeeded
        return f"It was reached from {won.place}{lower}."
    tried = [f"{first} from other starts"] * (methods.count(first) > 1) + others
    return f"Also tried: {', '.join(tried)}."


def _named(rows: list[dict[str, Any]], feas_tol: float) -> str:
    names = [
        row["name"] + (f" (by {row['violation']:.3g})" if row["violation"] > feas_tol else "")
        for row in rows[:CONFLICTS_NAMED]
    ]
    more = " and more in result.conflicts" if len(rows) > CONFLICTS_NAMED else ""
    return f"In conflict: {', '.join(names)}{more}. "


def _noises(notes: Notes) -> str:
    return ", and ".join(f"{name} noise of about {size:.1e}" for name, size in notes.noises.items())


def _stall_advice(result: Fields, model: Evaluator, options: Options, notes: Notes) -> str:
    if notes.suspect is not None:
        wrong = f"A derivative looks wrong: {notes.suspect}."
        return wrong + " Run slcp.check_derivatives to see them all."
    if result["violation"] > options.feas_tol:
        return "Try another x0, or scale the rows so that feas_tol is above their rounding error."
    if notes.noises:
        return f"Here {_noises(notes)}: lessen that, or raise tol."
    if model.gradient_cost:
        return "Differences may be too noisy here: give jac, or raise tol."
    return "The functions may be noisy or badly scaled here: rescale, or raise tol."


def _not_finite(result: Fields, model: Evaluator) -> str:
    if not np.isfinite(result["fun"]):
        return f"The objective is {result['fun']} at x,"
    for i in np.flatnonzero(~np.isfinite(result["constr"])).tolist():
        return f"The value of {model.row_name(i)} is {result['constr'][i]} at x,"
    for j in np.flatnonzero(~np.isfinite(result["jac"])).tolist():
        return f"Entry {j} of the gradient is {result['jac'][j]} at x,"
    starts, columns, values = model.derivatives(result["x"])[1]
    for k in np.flatnonzero(~np.isfinite(values)).tolist():
        name = model.row_name(int(starts.searchsorted(k, "right")) - 1)
        return f"The derivative of {name} by x[{columns[k]}] is {values[k]} at x,"
    return "The functions are NaN or infinite all around x,"
