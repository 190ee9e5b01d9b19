"""Whether a point solves a problem, from the problem's functions and not the solver's word."""

from typing import Any

import numpy as np
from scipy.sparse.linalg import lsqr

from .case import Case

# Solvers are asked for 1e-6, and each measures that in its own way.
FEASIBLE, STATIONARY, SAME_VALUE = 2e-6, 1e-5, 1e-5
REFUTED = 1e-2  # a claim of success with a violation or error beyond this is wrong
ACTIVE = 1e-5  # so near to a bound, a constraint may get an estimated multiplier


def _misplaced(multipliers: np.ndarray, values: np.ndarray, lower: Any, upper: Any) -> float:
    """The largest multiplier times its distance, up to 1, from the bound that its sign names."""
    distance = np.where(multipliers > 0, values - lower, upper - values)
    return np.max(abs(multipliers) * np.clip(distance, 0, 1), initial=0.0)


def measure(case: Case, x: np.ndarray, multipliers: np.ndarray | None) -> dict[str, float]:
    """Any multipliers that fit prove stationarity, so the solver's own are tried first."""
    rows = case.rows
    c, g, jacobian = rows.values(x), case.gradient(x), rows.sparse(x)
    violation = np.max(np.r_[0.0, case.lower - x, x - case.upper, rows.lower - c, c - rows.upper])

    def error(y: np.ndarray) -> float:
        on_bounds = _misplaced(g - jacobian.T @ y, x, case.lower, case.upper)
        on_rows = _misplaced(y, c, rows.lower, rows.upper)
        return np.maximum(on_bounds, on_rows) / max(1.0, abs(g).max())

    least = np.inf if multipliers is None else error(multipliers)
    if not least <= STATIONARY and np.isfinite(np.r_[g, jacobian.data]).all():
        free = np.flatnonzero(np.minimum(x - case.lower, case.upper - x) > ACTIVE)
        held = np.flatnonzero(np.minimum(c - rows.lower, rows.upper - c) <= ACTIVE)
        estimate = np.zeros(rows.m)
        if free.size and held.size:
            normals = jacobian[held][:, free].T
            estimate[held] = lsqr(normals, g[free], atol=1e-12, btol=1e-12, iter_lim=1000)[0]
        least = np.fmin(least, error(estimate))
    return {
        "f": float(case.objective(x)),
        "violation": float(violation),
        "error": float(least),
    }


def give_verdicts(rows: list[dict[str, Any]]) -> None:
    """Set `solved` and `wrong` in the rows of one problem.

    A feasible point solves it if it is stationary, or as low as the lowest stationary point that
    any solver found.
    """
    feasible = [row for row in rows if row.get("violation", np.inf) <= FEASIBLE]
    best = min((row["f"] for row in feasible if row["error"] <= STATIONARY), default=np.nan)
    for row in rows:
        row["solved"] = False
    for row in feasible:
        as_low = row["f"] <= best + SAME_VALUE * max(1.0, abs(best))
        row["solved"] = bool(np.isfinite(row["f"]) and (row["error"] <= STATIONARY or as_low))
    for row in rows:
        claimed = row.get("claimed", False) and not row["solved"]
        row["wrong"] = claimed and not (row["violation"] <= REFUTED and row["error"] <= REFUTED)
